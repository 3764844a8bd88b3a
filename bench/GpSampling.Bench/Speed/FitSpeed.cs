using System.Diagnostics;
using System.Text.Json;

namespace GpSampling.Bench;

/// <summary>Whole fits of many noisy rows and their maps, beside an older release.</summary>
internal static class FitSpeed
{
    public static void Run(int rows)
    {
        foreach (string nu in (string[])["1.5", "0.5"])
        {
            string[] job = ["fit", $"{rows}", nu];
            Result own = JsonSerializer.Deserialize<Result>(Child.Run(job))!;
            Console.WriteLine($"{rows:N0} noisy rows, ν = {nu}: {own.Describe()}");
            if (Child.RunOnBaseline(job) is not { } output)
                continue;
            Result old = JsonSerializer.Deserialize<Result>(output)!;
            double apart = own.Errors.Max(error => Math.Abs(own.Values[error.Key] - old.Values[error.Key]) / error.Value);
            Console.WriteLine($"  the baseline: {old.Describe()}");
            Console.WriteLine(
                $"  the fit is {old.Fit / own.Fit:F2} times as fast and the map {old.Map / own.Map:F2}; parameters differ by {apart:F2} standard errors at most"
            );
        }
    }

    /// <summary>It uses only what is public, and maps a cell for every tenth row.</summary>
    public static void Job(int rows, double nu)
    {
        Observations data = ModelSpeed.Data(areCounts: false, rows, nu);
        long start = Stopwatch.GetTimestamp();
        using var model = GpModel.Fit(data, Kernel.Matern(nu).WithNugget());
        double seconds = Stopwatch.GetElapsedTime(start).TotalSeconds;
        int side = (int)Math.Sqrt(rows / 10);
        FitReport fit = model.Report;
        var result = new Result(
            seconds,
            Measure.Best(1, () => model.Predict(Sites.Grid(side, side))),
            Measure.PeakBytes,
            FormattableString.Invariant(
                $"likelihood within {fit.LikelihoodError:G2}, predictions within {fit.PredictionError:G2}, {(fit.Warning is null ? "no" : "a")} warning"
            ),
            fit.Parameters.ToDictionary(),
            fit.StandardErrors.ToDictionary()
        );
        Console.WriteLine(JsonSerializer.Serialize(result));
    }

    private sealed record Result(
        double Fit,
        double Map,
        long Peak,
        string Checks,
        Dictionary<string, double> Values,
        Dictionary<string, double> Errors
    )
    {
        public string Describe() => $"fit {Fit:F1} s, map {Map:F1} s, peak {Peak / 1e9:F2} GB; {Checks}";
    }
}
