using System.Buffers.Binary;
using System.Globalization;
using System.Numerics;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>NumPy's array file: floats, integers and booleans of either byte order, in C or Fortran order, with one or two axes.</summary>
internal static partial class Npy
{
    private const int LongestHeader = 1 << 16;
    private const int Piece = 1 << 16;

    private delegate double Decoder(ReadOnlySpan<byte> bytes);

    public static ReadOnlySpan<byte> Magic => [0x93, (byte)'N', (byte)'U', (byte)'M', (byte)'P', (byte)'Y'];

    public static bool Holds(Stream stream) => stream.StartsWith(Magic);

    public static NumberArray Read(string path)
    {
        using Stream file = InputFile.Open(path);
        return Read(file, path);
    }

    /// <summary>Reads an array of up to so many axes, which are at most three.</summary>
    public static NumberArray Read(Stream file, string path, int mostAxes = 2)
    {
        InvalidDataException Error(string cause) => new($"{path}: {cause}.");

        byte[] start = new byte[12];
        if (
            file.ReadAtLeast(start, start.Length, throwOnEndOfStream: false) < start.Length
            || !start.AsSpan().StartsWith(Magic)
            || start[6] is < 1 or > 3
        )
            throw Error("this is not a NumPy .npy file. Save it with numpy.save");
        long length =
            start[6] == 1
                ? BinaryPrimitives.ReadUInt16LittleEndian(start.AsSpan(8))
                : BinaryPrimitives.ReadUInt32LittleEndian(start.AsSpan(8));
        file.Position = start[6] == 1 ? 10 : 12;
        byte[] bytes =
            length <= Math.Min(LongestHeader, file.Length - file.Position)
                ? new byte[length]
                : throw Error("its header is cut short");
        file.ReadExactly(bytes);

        string header = Encoding.Latin1.GetString(bytes);
        Match type = Type().Match(header);
        Match order = Order().Match(header);
        Match axes = Shape().Match(header);
        if (type.Groups[2].Value == "O")
            throw Error(
                "it holds pickled Python objects, and no numbers. Save a sparse matrix with scipy.sparse.save_npz, and convert other arrays with astype(float)"
            );
        if (!order.Success || !axes.Success || axes.Groups[1].Captures.Count > mostAxes)
            throw Error("its header must give an order and a shape with one or two axes");
        (Decoder decode, int size) = type.Groups[2].Value switch
        {
            "f8" => (As<double>(), 8),
            "f4" => (As<float>(), 4),
            "f2" => (As<Half>(), 2),
            "i8" => (As<long>(), 8),
            "i4" => (As<int>(), 4),
            "i2" => (As<short>(), 2),
            "i1" => (As<sbyte>(), 1),
            "u8" => (As<ulong>(), 8),
            "u4" => (As<uint>(), 4),
            "u2" => (As<ushort>(), 2),
            "u1" or "b1" => (As<byte>(), 1),
            "c8" or "c16" => throw Error("its elements are complex. If the imaginary parts are zero, save the real ones"),
            _ => throw Error("its elements are not plain floats or integers. Convert them with astype(float)"),
        };
        double[] sides = [.. axes.Groups[1].Captures.Select(side => double.Parse(side.Value, CultureInfo.InvariantCulture))];
        double count = sides.Aggregate((a, b) => a * b);
        if (count is < 1 or > 2e9 || count * size != file.Length - file.Position)
            throw Error(
                count switch
                {
                    < 1 => "the array is empty",
                    > 2e9 => "its shape is over the limit of 2e9 elements",
                    _ => $"its shape needs {count * size} bytes of data, but it has {file.Length - file.Position}",
                }
            );

        if (count * sizeof(double) > Limits.Memory)
            throw Error(
                $"its numbers need {Limits.Size(count * sizeof(double))}, but memory ends at {Limits.Size(Limits.Memory)}"
            );
        double[] values = new double[(int)count];
        int[] shape = Array.ConvertAll(sides, side => (int)side);
        byte[] piece = new byte[Piece * size];
        bool swap = type.Groups[1].Value == ">";
        bool transpose = shape.Length > 1 && order.Groups[1].Value == "True";
        for (int first = 0; first < values.Length; first += Piece)
        {
            file.ReadExactly(piece, 0, Math.Min(Piece, values.Length - first) * size);
            for (int i = first; i < Math.Min(values.Length, first + Piece); i++)
            {
                Span<byte> element = piece.AsSpan((i - first) * size, size);
                if (swap)
                    element.Reverse();
                values[transpose ? RowMajor(i, shape) : i] = decode(element);
            }
        }

        return new NumberArray(values, shape);
    }

    public static void WriteHeader(Stream stream, int[] shape)
    {
        string header =
            $"{{'descr': '<f8', 'fortran_order': False, 'shape': ({string.Join(", ", shape)}{(shape.Length == 1 ? "," : "")}), }}".PadRight(
                117
            ) + "\n";
        stream.Write([.. Magic, 1, 0, (byte)header.Length, 0, .. Encoding.ASCII.GetBytes(header)]);
    }

    public static void WriteValues(Stream stream, ReadOnlySpan<double> values)
    {
        for (int first = 0; first < values.Length; first += Piece)
            stream.Write(MemoryMarshal.AsBytes(values.Slice(first, Math.Min(Piece, values.Length - first))));
    }

    /// <summary>The place in C order of the element that has some place in Fortran order.</summary>
    private static int RowMajor(int place, int[] shape)
    {
        int moved = 0;
        foreach (int side in shape)
            (moved, place) = ((moved * side) + (place % side), place / side);
        return moved;
    }

    private static Decoder As<T>()
        where T : struct, INumberBase<T> => bytes => double.CreateTruncating(MemoryMarshal.Read<T>(bytes));

    [GeneratedRegex("""['"]descr['"]\s*:\s*['"]([<>|=]?)(\w+)['"]""")]
    private static partial Regex Type();

    [GeneratedRegex("""['"]fortran_order['"]\s*:\s*(True|False)""")]
    private static partial Regex Order();

    [GeneratedRegex("""['"]shape['"]\s*:\s*\(\s*(?:([0-9]{1,18})L?\s*(?:,\s*|(?=\)))){1,3}\)""")]
    private static partial Regex Shape();
}
