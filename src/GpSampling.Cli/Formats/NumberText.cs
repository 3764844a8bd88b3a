using System.Globalization;
using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>Numbers, dates and gaps as they are spelled in text files.</summary>
internal static partial class NumberText
{
    private const int LongestNumber = 400;

    public static bool IsMissing(ReadOnlySpan<char> field) => field.Length <= 4 && Missing().IsMatch(field);

    /// <summary>Whether it has the form of a number, with either decimal mark, a typographic minus or a Fortran exponent.</summary>
    public static bool IsNumber(ReadOnlySpan<char> field) => field.Length <= LongestNumber && Number().IsMatch(field);

    /// <summary>A finite number without group separators.</summary>
    public static bool TryParse(ReadOnlySpan<char> field, bool decimalComma, out double value)
    {
        value = 0;
        if (field.Length > LongestNumber || field.Contains(decimalComma ? '.' : ','))
            return false;
        Span<char> plain = stackalloc char[field.Length];
        for (int i = 0; i < field.Length; i++)
            plain[i] = field[i] switch
            {
                ',' => '.',
                '\u2212' => '-',
                'D' or 'd' => 'e',
                char other => other,
            };
        return double.TryParse(plain, NumberStyles.Float, CultureInfo.InvariantCulture, out value) && double.IsFinite(value);
    }

    /// <summary>Whether its mark could also separate thousands, as in 1,234.</summary>
    public static bool MayBeThousands(ReadOnlySpan<char> field) => Thousands().IsMatch(field);

    /// <summary>Whether it has the form of an ISO date, with or without a time.</summary>
    public static bool IsDate(ReadOnlySpan<char> field) => Date().IsMatch(field);

    /// <summary>Whether it is a date with the year last, whose day and month could be taken for each other.</summary>
    public static bool IsLocalDate(ReadOnlySpan<char> field) => LocalDate().IsMatch(field);

    /// <summary>An ISO date as days since 1970. A time without a zone is taken as UTC.</summary>
    public static bool TryParseDate(ReadOnlySpan<char> field, out double days)
    {
        DateTimeOffset moment = default;
        bool parsed =
            IsDate(field)
            && DateTimeOffset.TryParse(field, CultureInfo.InvariantCulture, DateTimeStyles.AssumeUniversal, out moment);
        days = (moment - DateTimeOffset.UnixEpoch).TotalDays;
        return parsed;
    }

    public static string FormatDate(double days) =>
        DateTime
            .UnixEpoch.AddMilliseconds(Math.Round(days * TimeSpan.MillisecondsPerDay))
            .ToString(days % 1 == 0 ? "yyyy-MM-dd" : "yyyy-MM-ddTHH:mm:ss.FFFZ", CultureInfo.InvariantCulture);

    [GeneratedRegex("^(|NA|-?NAN|#?N/A|NULL|NONE)$", RegexOptions.IgnoreCase | RegexOptions.ExplicitCapture)]
    private static partial Regex Missing();

    [GeneratedRegex(
        @"^[-+\u2212]?([0-9]+([.][0-9]*|,[0-9]+)?|[.,][0-9]+)([eEdD][-+\u2212]?[0-9]+)?$",
        RegexOptions.ExplicitCapture
    )]
    private static partial Regex Number();

    [GeneratedRegex(@"^[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}$")]
    private static partial Regex Thousands();

    [GeneratedRegex(
        @"^[0-9]{4}[-/][0-9]{2}([-/][0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2}([.][0-9]+)?)? ?(Z|[-+][0-9]{2}(:?[0-9]{2})?)?)?)?$",
        RegexOptions.ExplicitCapture
    )]
    private static partial Regex Date();

    [GeneratedRegex("^[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4}")]
    private static partial Regex LocalDate();
}
