namespace GpSampling.Cli;

/// <summary>Warns of targets that are valid, but hardly what the user meant.</summary>
internal static class TargetChecks
{
    /// <summary>A number where the data had dates, or a date where they had numbers. <paramref name="where"/> names it.</summary>
    public static void WarnOfKind(Call call, string where, double value, bool isDate, bool? wasDate)
    {
        string date = NumberText.IsInCalendar(value) ? NumberText.FormatDate(value) : "no day of the calendar";
        if (wasDate == true && !isDate)
            call.Warn(
                $"{where} is the number {value}, but the data had dates. It counts as days since 1970, and so means {date}. Write dates as year-month-day."
            );
        if (wasDate == false && isDate)
            call.Warn($"{where} is the date {date}, but the data had numbers. It counts as {value}, the days since 1970.");
    }

    /// <summary>
    /// Names each input in which all targets lie beyond the data, by more than a share of the data's extent.
    /// The first two inputs have one extent, their diagonal, unless one is a date.
    /// </summary>
    public static void WarnIfFar(Call call, Inputs inputs, double[] observed, double[] targets, double share)
    {
        int count = inputs.Names.Length;
        Extent[] data = [.. Enumerable.Range(0, count).Select(input => Extent.Of(observed, count, input))];
        Extent[] asked = [.. Enumerable.Range(0, count).Select(input => Extent.Of(targets, count, input))];
        bool isPlane = count >= 2 && !inputs.Dates.Any(input => input < 2);
        bool IsFar(int input, Extent extent)
        {
            double size = isPlane && input < 2 ? double.Hypot(data[0].Length, data[1].Length) : data[input].Length;
            double[] turns = inputs.LonLat && input == 0 ? [-360, 0, 360] : [0];
            return size > 0
                && turns.All(turn =>
                    data[input].GapTo(extent, turn) > (isPlane && input < 2 ? share : Math.Max(1, share)) * size
                );
        }

        string Text(int input, Extent extent) => extent.Text(inputs.Dates.Contains(input));
        string[] far =
        [
            .. Enumerable
                .Range(0, count)
                .Where(input => IsFar(input, asked[input]))
                .Select(input =>
                    $"{inputs.Names[input]} is {Text(input, asked[input])} there, and {Text(input, data[input])} in the data"
                ),
        ];
        bool mayBeSwapped = isPlane && (IsFar(0, asked[0]) || IsFar(1, asked[1])) && !IsFar(0, asked[1]) && !IsFar(1, asked[0]);
        if (far.Length > 0)
            call.Warn(
                $"the targets lie far from all the data, so the prediction may be little but the trend: {string.Join("; ", far)}. "
                    + (mayBeSwapped ? $"The order is {inputs.Names[0]}, then {inputs.Names[1]}." : "Check their units.")
            );
    }

    private readonly record struct Extent(double Least, double Most)
    {
        public double Length => Most - Least;

        public static Extent Of(double[] rows, int width, int column)
        {
            Extent extent = new(rows[column], rows[column]);
            for (int i = column; i < rows.Length; i += width)
                extent = new(Math.Min(extent.Least, rows[i]), Math.Max(extent.Most, rows[i]));
            return extent;
        }

        public double GapTo(Extent other, double shift) => Math.Max(other.Least + shift - Most, Least - other.Most - shift);

        public string Text(bool isDate)
        {
            string End(double value) => isDate ? NumberText.FormatDate(value) : $"{value:G8}";
            return Length == 0 ? End(Least) : $"{End(Least)} to {End(Most)}";
        }
    }
}
