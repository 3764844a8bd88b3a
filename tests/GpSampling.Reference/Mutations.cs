namespace GpSampling.Reference;

/// <summary>Seeded damage for testing parsers.</summary>
public static class Mutations
{
    private static readonly string[] s_words =
    [
        "-1",
        "0",
        "2147483647",
        "99999999999999999999",
        "1e999",
        "NaN",
        "\"",
        "\n",
        ",",
        " ",
        "$",
        "(",
        "\0",
    ];

    /// <summary>Copies of a file with a few bytes changed, cut, repeated or replaced by awkward words.</summary>
    public static IEnumerable<byte[]> Of(byte[] original, int count)
    {
        var random = new Random(5);
        for (int i = 0; i < count; i++)
        {
            byte[] bytes = [.. original];
            for (int edits = random.Next(1, 4); edits > 0 && bytes.Length > 0; edits--)
            {
                int at = random.Next(bytes.Length);
                int end = Math.Min(bytes.Length, at + random.Next(1, 8));
                bytes = random.Next(9) switch
                {
                    0 => bytes[..at],
                    1 or 2 => [.. bytes[..at], .. bytes[end..]],
                    3 => [.. bytes[..end], .. bytes[at..]],
                    4 or 5 => [.. bytes[..at], (byte)(bytes[at] ^ (1 << random.Next(8))), .. bytes[(at + 1)..]],
                    _ => [.. bytes[..at], .. s_words[random.Next(s_words.Length)].Select(c => (byte)c), .. bytes[(at + 1)..]],
                };
            }

            yield return bytes;
        }
    }
}
