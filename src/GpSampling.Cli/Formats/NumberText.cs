using System.Globalization;
using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>Numbers, dates and gaps as they are spelled in text files.</summary>
internal static partial class NumberText
{
    /// <summary>Stands for a workbook's formula that has no stored result. No text holds this character.</summary>
    public const string Uncalculated = "\uFDD0";

    private const int LongestNumber = 400;
    private const int LongestShown = 60;

    /// <summary>As much of a field as a message can show.</summary>
    public static string Shortened(ReadOnlySpan<char> field) =>
        field.Length <= LongestShown ? field.ToString() : $"{field[..LongestShown]}...";

    public static bool IsMissing(ReadOnlySpan<char> field) => field.Length <= 4 && Missing().IsMatch(field);

    /// <summary>Whether it has the form of a number, with either decimal mark, a typographic minus or a Fortran exponent.</summary>
    public static bool IsNumber(ReadOnlySpan<char> field) =>
        field.Length <= LongestNumber && (Number().IsMatch(field) || BareExponent().IsMatch(field));

    public static bool IsWhole(string field) => field.Length > 0 && field.All(char.IsAsciiDigit);

    /// <summary>Whether fields count up in steps of 1.</summary>
    public static bool Counts(IEnumerable<string> fields, int from) =>
        fields.Index().All(field => field.Item == $"{from + field.Index}");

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
        if (double.TryParse(plain, NumberStyles.Float, CultureInfo.InvariantCulture, out value))
            return double.IsFinite(value);
        return BareExponent().IsMatch(plain) && TryParse($"{plain[..^4]}e{plain[^4..]}", decimalComma: false, out value);
    }

    /// <summary>Whether its mark could also separate thousands, as in 1,234.</summary>
    public static bool MayBeThousands(ReadOnlySpan<char> field) => Thousands().IsMatch(field);

    /// <summary>Whether it has the form of an ISO date, with or without a time.</summary>
    public static bool IsDate(ReadOnlySpan<char> field) => Date().IsMatch(field);

    /// <summary>Whether it is a date with the year last, whose day and month could be taken for each other.</summary>
    public static bool IsLocalDate(ReadOnlySpan<char> field) => LocalDate().IsMatch(field);

    /// <summary>Whether it is a date and time that ends in the name of a zone other than UTC. One such name may mean several zones.</summary>
    public static bool HasNamedZone(ReadOnlySpan<char> field) =>
        field.LastIndexOf(' ') is > 0 and int blank
        && field[..blank].Contains(':')
        && IsDate(field[..blank])
        && field[(blank + 1)..] is [>= 'A' and <= 'Z', _, _, ..];

    /// <summary>An ISO date as days since 1970. A time without a zone is taken as UTC.</summary>
    public static bool TryParseDate(ReadOnlySpan<char> field, out double days)
    {
        days = 0;
        if (!IsDate(field))
            return false;
        bool parsed =
            DateTimeOffset.TryParse(
                field,
                CultureInfo.InvariantCulture,
                DateTimeStyles.AssumeUniversal,
                out DateTimeOffset moment
            )
            || DateTimeOffset.TryParse(Extended(field), CultureInfo.InvariantCulture, DateTimeStyles.AssumeUniversal, out moment);
        days = (moment - DateTimeOffset.UnixEpoch).TotalDays;
        return parsed;
    }

    /// <summary>Whether a number of days since 1970 falls in the years 1 to 9999.</summary>
    public static bool IsInCalendar(double days) => days is >= -719_162 and <= 2_932_896;

    /// <summary>What lies outside the calendar stays a number.</summary>
    public static string FormatDate(double days) =>
        IsInCalendar(days)
            ? DateTime
                .UnixEpoch.AddMilliseconds(Math.Round(days * TimeSpan.MillisecondsPerDay))
                .ToString(days % 1 == 0 ? "yyyy-MM-dd" : "yyyy-MM-ddTHH:mm:ss.FFFZ", CultureInfo.InvariantCulture)
            : days.ToString("R", CultureInfo.InvariantCulture);

    /// <summary>Spells 20200131T0630 with its dashes and colons, and drops the word UTC or GMT.</summary>
    private static string Extended(ReadOnlySpan<char> field) =>
        Basic()
            .Replace(field.ToString().Replace("UTC", "").Replace("GMT", "").Trim(), match =>
                match.Result(match.Groups[6].Success ? "$1-$2-$3T$4:$5:$6" : "$1-$2-$3T$4:$5")
            );

    [GeneratedRegex("^([0-9]{4})([0-9]{2})([0-9]{2})T([0-9]{2})([0-9]{2})([0-9]{2})?")]
    private static partial Regex Basic();

    [GeneratedRegex("^(|NA|-?NAN|#?N/A|NULL|NONE|\uFDD0)$", RegexOptions.IgnoreCase | RegexOptions.ExplicitCapture)]
    private static partial Regex Missing();

    [GeneratedRegex(
        @"^[-+\u2212]?([0-9]+([.][0-9]*|,[0-9]+)?|[.,][0-9]+)([eEdD][-+\u2212]?[0-9]+)?$",
        RegexOptions.ExplicitCapture
    )]
    private static partial Regex Number();

    /// <summary>Fortran drops the E before an exponent of three digits, as in 0.12345-100. A range such as 2.5-100 has fewer decimals.</summary>
    [GeneratedRegex("^[-+]?[0-9]?[.][0-9]{2,}[-+][1-3][0-9]{2}$")]
    private static partial Regex BareExponent();

    [GeneratedRegex(@"^[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}$")]
    private static partial Regex Thousands();

    [GeneratedRegex(
        """
            ^( [0-9]{4}[-/][0-9]{2}
             | [0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}
             | ( [0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2} [T\ ] [0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.][0-9]+)?)?
               | [0-9]{8} T [0-9]{4}([0-9]{2}([.][0-9]+)?)? )
               \ ?( Z | UTC | GMT | (UTC|GMT)?[-+][0-9]{2}(:?[0-9]{2})? | [+]00:?00\ UTC )?
            )$
            """,
        RegexOptions.ExplicitCapture | RegexOptions.IgnorePatternWhitespace
    )]
    private static partial Regex Date();

    [GeneratedRegex("^[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4}")]
    private static partial Regex LocalDate();
}
