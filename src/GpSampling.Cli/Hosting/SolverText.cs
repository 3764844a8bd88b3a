using System.Buffers;
using System.Buffers.Binary;
using System.Text;

namespace GpSampling.Cli;

/// <summary>
/// Tells what a solver prints from the doubles that follow it. A double may start with bytes that look like text, so each place
/// where the text could end is tried: in step, the exponents of the doubles are alike, and out of step they are random.
/// </summary>
internal static class SolverText
{
    /// <summary>Doubles never look like text for this many bytes.</summary>
    public const int MostMistaken = 32;

    /// <summary>The most doubles that are looked at.</summary>
    public const int MostJudged = 256;

    // The jump in exponent that a double counts for if it is subnormal or not finite. Random ones differ by about 680.
    private const int Unusual = 1024;

    /// <summary>How many leading bytes are text in UTF-8, with the controls that terminals use.</summary>
    public static int Length(ReadOnlySpan<byte> bytes)
    {
        int length = 0;
        while (
            Rune.DecodeFromUtf8(bytes[length..], out Rune rune, out int size) == OperationStatus.Done
            && (!Rune.IsControl(rune) || rune.Value is '\t' or '\n' or '\r' or '\b' or '\e')
        )
            length += size;
        return length;
    }

    /// <summary>Where the doubles start.</summary>
    /// <param name="bytes">Text, and then at least <paramref name="judged"/> doubles.</param>
    /// <param name="text">Its <see cref="Length"/>.</param>
    /// <param name="judged">The doubles to look at.</param>
    public static int End(ReadOnlySpan<byte> bytes, int text, int judged)
    {
        (int Place, double Cost) best = (text, double.PositiveInfinity);
        int alignments = 0;
        for (int place = text; place >= Math.Max(0, text - MostMistaken); place--)
        {
            // No text at all is likeliest, then whole lines, and then an unfinished line, which must be too long to be chance.
            bool endsLine = place > 0 && bytes[place - 1] is (byte)'\n' or (byte)'\r';
            bool unfinished = text >= sizeof(double) && place > text - sizeof(double);
            if ((place > 0 && !endsLine && !unfinished) || (alignments & (1 << (place % sizeof(double)))) != 0)
                continue;

            // No double ends in a line break, so one rules out the earlier places that are in step with it.
            alignments |= endsLine ? 1 << (place % sizeof(double)) : 0;
            double cost =
                (Jumps(bytes[place..], judged) + 1)
                * (
                    place == 0 ? 1
                    : endsLine ? 4
                    : 16
                );
            if (cost < best.Cost)
                best = (place, cost);
        }

        return best.Place;
    }

    /// <summary>The summed steps between the exponents of consecutive doubles that are not zero, starting from that of 1.</summary>
    private static double Jumps(ReadOnlySpan<byte> bytes, int count)
    {
        double sum = 0;
        int last = 0;
        for (int i = 0; i < count; i++)
        {
            double value = BinaryPrimitives.ReadDoubleLittleEndian(bytes[(i * sizeof(double))..]);
            if (value == 0)
                continue;
            int exponent = double.IsNormal(value) ? Math.ILogB(value) : last;
            sum += double.IsNormal(value) ? Math.Abs(exponent - last) : Unusual;
            last = exponent;
        }

        return sum;
    }
}
