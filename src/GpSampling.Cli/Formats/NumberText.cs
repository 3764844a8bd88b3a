using System.Globalization;

namespace GpSampling.Cli;

/// <summary>Numbers as they are spelled in text files.</summary>
internal static class NumberText
{
    public static bool IsMissing(string field) =>
        field.Length <= 4 && field.ToUpperInvariant() is "" or "NA" or "NAN" or "-NAN" or "N/A" or "#N/A" or "NULL" or "NONE";

    /// <summary>A finite number, with a typographic minus or a Fortran exponent allowed, but no group separators.</summary>
    public static bool TryParse(string field, bool decimalComma, out double value)
    {
        value = 0;
        return !field.Contains(decimalComma ? '.' : ',')
            && double.TryParse(
                field.Replace(',', '.').Replace('\u2212', '-').Replace('D', 'E').Replace('d', 'e'),
                NumberStyles.Float,
                CultureInfo.InvariantCulture,
                out value
            )
            && double.IsFinite(value);
    }

    public static bool IsNumber(string field) => TryParse(field, field.Contains(','), out _);
}
