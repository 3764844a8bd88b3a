using System.Runtime.InteropServices;
using System.Text;

namespace GpSampling.Cli.Tests;

public class SolverOutputTests
{
    [Theory]
    [InlineData("")]
    [InlineData("\n")]
    [InlineData("solving\n")]
    [InlineData("ok\r\n")]
    [InlineData("\e[1mLöser ── version 2.1, with a line that is long enough to be dropped in parts\e[0m\n\n")]
    public void TextBeforeEachVectorIsSetAside(string text)
    {
        const int Size = 40;
        const int Count = 3000;

        // Full doubles, single precision, a penalty, leading zeros, a tiny scale, and whole numbers.
        double[] values =
        [
            .. Problems
                .Gaussian(Size * Count)
                .Select(
                    (value, i) =>
                        (i / Size % 6) switch
                        {
                            0 => value,
                            1 => (float)value,
                            2 => i % 3 == 0 ? 1e-30 * value : value,
                            3 => i % Size < 30 ? 0 : value,
                            4 => 1e-200 * value,
                            _ => Math.Round(3 * value),
                        }
                ),
        ];
        byte[] words = Encoding.UTF8.GetBytes(text);
        using var stream = new MemoryStream([
            .. values.Chunk(Size).SelectMany(vector => words.Concat(MemoryMarshal.AsBytes<double>(vector).ToArray())),
            .. words,
        ]);

        var output = new SolverOutput(stream, Size, default);
        double[] read = new double[values.Length];
        for (int v = 0; v < Count; v++)
            Assert.Equal(Heard.Answer, output.Read(read.AsSpan(v * Size, Size), TimeSpan.FromMinutes(1)));
        Assert.Equal(values, read);
        Assert.Equal((Heard.End, 0), (output.Read(new double[Size], TimeSpan.FromMinutes(1)), output.Pending));
    }
}
