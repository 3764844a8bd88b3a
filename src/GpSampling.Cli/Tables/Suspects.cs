using System.Globalization;
using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>Finds numbers in a column that are probably no measurements.</summary>
internal static partial class Suspects
{
    /// <summary>The rows, with the reason for each.</summary>
    public static IEnumerable<(int Row, string Reason)> In(Func<int, double> column, int rows, bool mayBeTotal)
    {
        IEnumerable<double> known = Enumerable.Range(0, rows).Select(column).Where(double.IsFinite);
        if (known.Take(3).Count() < 3)
            yield break;
        foreach (double extreme in ((double[])[known.Min(), known.Max()]).Where(IsCode))
        {
            // It must also stand apart: by its sign, or by more than the spread of the rest.
            IEnumerable<double> rest = known.Where(value => !IsCode(value)).DefaultIfEmpty(extreme);
            double gap = Math.Max(rest.Min() - extreme, extreme - rest.Max());
            if (gap > rest.Max() - rest.Min() || (extreme < 0 && rest.Min() >= 0))
                yield return (
                    Enumerable.Range(0, rows).First(row => column(row) == extreme),
                    $"{extreme} looks like a code for no data, and was read as a number in {known.Count(value => value == extreme)} rows. If it is one, give --missing {extreme}"
                );
        }

        if (AreRunTogetherDates(known))
            yield return (
                Enumerable.Range(0, rows).First(row => double.IsFinite(column(row))),
                $"{known.First()} and all the others look like dates without dashes, but were read as numbers, which jump at the end of each month or year. Write dates as year-month-day"
            );

        double last = column(rows - 1);
        if (
            mayBeTotal
            && rows > 3
            && Math.Abs(known.Sum() - (2 * last)) < 1e-3 * Math.Abs(last)
            && known.SkipLast(1).All(value => Math.Abs(value) < 0.9 * Math.Abs(last))
        )
            yield return (
                rows - 1,
                $"{last} is the total of the rows above it, and was read as data. Delete the row if it is one"
            );
    }

    /// <summary>Whether all are like 202001 or 20200131, perhaps with a time. Round coordinates may look so too, but show few "months".</summary>
    private static bool AreRunTogetherDates(IEnumerable<double> values)
    {
        const string Longest = "yyyyMMddHHmmss";
        static bool IsDate(string text) =>
            text.Length is 6 or 8 or 10 or 12 or 14
            && DateTime.TryParseExact(text, Longest[..text.Length], CultureInfo.InvariantCulture, default, out DateTime date)
            && date.Year is >= 1800 and < 2200;
        IEnumerable<string> texts = values.Select(value => value.ToString(CultureInfo.InvariantCulture));
        return texts.All(IsDate) && (texts.First().Length > 6 || texts.DistinctBy(text => text[4..]).Count() > 2);
    }

    private static bool IsCode(double value) =>
        Math.Abs(value) >= 1e20
        || (
            Math.Abs(value) >= 99
            && (Math.Abs(value) % 100 >= 99 || double.IsInteger(value))
            && Code().IsMatch(value.ToString(CultureInfo.InvariantCulture))
        );

    [GeneratedRegex(@"^(-?9{3,}|-99)(\.(9+|25))?$|^(-?3276[78]|65535|-?214748364[78])$", RegexOptions.ExplicitCapture)]
    private static partial Regex Code();
}
