using System.Buffers;
using System.Text;
using System.Text.Unicode;

namespace GpSampling.Cli;

/// <summary>Opens text as people save it: UTF-8, UTF-16 or UTF-32 with or without a mark, or a Windows code page.</summary>
internal static class TextFile
{
    public static StreamReader Open(string path)
    {
        Stream stream = InputFile.Open(path);
        return Open(stream, Inspect(stream, path), leaveOpen: false);
    }

    public static StreamReader Open(Stream stream, Encoding encoding, bool leaveOpen)
    {
        stream.Position = 0;
        return new StreamReader(stream, encoding, detectEncodingFromByteOrderMarks: true, 1 << 16, leaveOpen);
    }

    /// <summary>Checks that no line is over the limit, and gives the encoding.</summary>
    public static Encoding Inspect(Stream stream, string path)
    {
        var lines = new LineMeter(path);
        byte[] piece = new byte[1 << 16];
        stream.Position = 0;
        while (stream.Read(piece) is > 0 and int length)
            lines.Add(piece.AsSpan(0, length));
        return Detect(stream);
    }

    public static InvalidDataException Error(string path, long line, string cause) => new($"{path}, line {line}: {cause}.");

    /// <summary>
    /// Tables are mostly ASCII, so UTF-16 without a mark shows as zeros in every other byte. Code pages agree on ASCII, so a
    /// wrong guess among them can garble a column's name, which is reported, but never a number.
    /// </summary>
    private static Encoding Detect(Stream stream)
    {
        byte[] start = new byte[512];
        stream.Position = 0;
        int length = stream.ReadAtLeast(start, start.Length, throwOnEndOfStream: false);
        bool HasZeros(int parity) => start.Take(length).Where((value, i) => value == 0 && i % 2 == parity).Count() > length / 4;
        if (HasZeros(0) || HasZeros(1))
            return new UnicodeEncoding(bigEndian: !HasZeros(1), byteOrderMark: false);
        return IsUtf8(stream) ? Encoding.UTF8 : CodePagesEncodingProvider.Instance.GetEncoding(1252)!;
    }

    private static bool IsUtf8(Stream stream)
    {
        byte[] bytes = new byte[1 << 15];
        char[] text = new char[bytes.Length];
        stream.Position = 0;
        while (stream.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false) is > 0 and int length)
        {
            if (
                Utf8.ToUtf16(
                    bytes.AsSpan(0, length),
                    text,
                    out int used,
                    out _,
                    replaceInvalidSequences: false,
                    isFinalBlock: length < bytes.Length
                ) == OperationStatus.InvalidData
            )
                return false;
            stream.Position -= length - used;
        }

        return true;
    }
}
