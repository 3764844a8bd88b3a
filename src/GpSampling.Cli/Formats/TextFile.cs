using System.Text;

namespace GpSampling.Cli;

/// <summary>Opens text as people save it: UTF-8, UTF-16 or UTF-32 with or without a mark, or a Windows code page.</summary>
internal static class TextFile
{
    public static StreamReader Open(string path)
    {
        byte[] bytes = File.ReadAllBytes(path);

        // Tables are mostly ASCII, so UTF-16 without a mark shows as zeros in every other byte. Code pages agree
        // on ASCII, so a wrong guess among them can garble a column's name, which is reported, but never a number.
        int Zeros(int parity) => bytes.Take(512).Where((value, i) => value == 0 && i % 2 == parity).Count();
        int many = Math.Min(bytes.Length, 512) / 4;
        Encoding encoding =
            Zeros(1) > many ? new UnicodeEncoding(bigEndian: false, byteOrderMark: false)
            : Zeros(0) > many ? new UnicodeEncoding(bigEndian: true, byteOrderMark: false)
            : System.Text.Unicode.Utf8.IsValid(bytes) ? Encoding.UTF8
            : CodePagesEncodingProvider.Instance.GetEncoding(1252)!;
        return new StreamReader(new MemoryStream(bytes), encoding, detectEncodingFromByteOrderMarks: true);
    }

    public static InvalidDataException Error(string path, int line, string cause) => new($"{path}, line {line}: {cause}.");
}
