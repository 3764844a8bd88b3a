namespace GpSampling.Bench;

/// <summary>How well the errors that models report agree with those that a dense factor shows.</summary>
internal static class Calibration
{
    // One draw in this many has over 10,000 rows. It is prime to the number of layouts, so each gets its turn.
    private const int LargeEach = 15;

    /// <summary>Runs some draws, whose numbers are their seeds, and names each whose report is not true.</summary>
    public static void Run(int count)
    {
        Result[] results = [.. Enumerable.Range(0, count).Select(Measure)];
        Console.WriteLine(
            "| Data | Draws | Predictions: covered | Tight | Worst ratio | Likelihood: covered | Tight | Worst ratio |\n|---|---|---|---|---|---|---|---|"
        );
        foreach (string layout in CalibrationDraw.Layouts)
            Print(layout, results.Where(result => result.Draw.Layout == layout));
        Print("precise rows", results.Where(result => result.Draw.IsPrecise));
        Print("noisy rows", results.Where(result => !result.Draw.IsPrecise));
        Print("with groups", results.Where(result => result.Draw.HasGroups));
        Print("tuned", results.Where(result => result.Draw.IsTuned));
        Print("over 10,000 rows", results.Where(result => result.IsLarge));
        Print("all", results);
    }

    private static Result Measure(int seed)
    {
        bool isLarge = seed % LargeEach == LargeEach - 1;
        var draw = new CalibrationDraw(seed, isLarge);
        (ErrorPair predictions, ErrorPair likelihood) = draw.Measure();
        foreach (
            (string what, ErrorPair error) in ((string, ErrorPair)[])[("Predictions", predictions), ("Likelihood", likelihood)]
        )
        {
            if (!error.Covers || !error.IsTight)
                Console.WriteLine($"{what}: reported {error.Reported:G2}, true {error.True:G2}; {draw.Description}");
        }

        return new(draw, isLarge, predictions, likelihood);
    }

    private static void Print(string name, IEnumerable<Result> some)
    {
        Result[] results = [.. some];
        static string Cells(ErrorPair[] errors) =>
            $"{errors.Average(error => error.Covers ? 1 : 0):P0} | {errors.Average(error => error.IsTight ? 1 : 0):P0} | {errors.Max(error => error.Ratio):F1}";
        if (results.Length > 0)
            Console.WriteLine(
                $"| {name} | {results.Length} | {Cells([.. results.Select(result => result.Predictions)])} | {Cells([.. results.Select(result => result.Likelihood)])} |"
            );
    }

    private sealed record Result(CalibrationDraw Draw, bool IsLarge, ErrorPair Predictions, ErrorPair Likelihood);
}
