using System.Globalization;

namespace GpSampling.Bench;

/// <summary>The land-surface temperatures of Heaton et al. (2019). The richer model is chosen on the training cells alone, and scored once.</summary>
internal static class Satellite
{
    public static void Run()
    {
        (Sites sites, double[] values) = Read("satellite-train.csv");
        (Sites testSites, double[] truth) = Read("satellite-test.csv");
        var data = new Observations(sites, values);
        var options = new FitOptions { Trend = Trend.Linear };
        using (var plain = GpModel.Fit(data, Kernel.Exponential().WithNugget(), options))
        {
            Prediction? prediction = null;
            double means = Measure.Best(1, () => prediction = plain.Predict(testSites));
            double samples = Measure.Best(1, () => plain.Sample(testSites, 100, seed: 1));
            Console.WriteLine(
                $"exponential: fit {plain.Report.Seconds:F2} s, means {means:F2} s, 100 samples {samples:F2} s, peak {Measure.PeakBytes / 1e9:F2} GB, {prediction!.Score(truth)}"
            );
        }

        (string Name, Kernel Kernel)[] candidates =
        [
            ("exponential", Kernel.Exponential()),
            ("exponential, rotated", Kernel.Exponential().WithAnisotropy(2, rotated: true)),
            ("exponential + Matérn 3/2", Kernel.Exponential() + Kernel.Matern(1.5)),
            (
                "exponential + Matérn 3/2, each rotated",
                (Kernel.Exponential() + Kernel.Matern(1.5)).WithAnisotropy(2, rotated: true)
            ),
            ("two Matérn 3/2, each rotated", (Kernel.Matern(1.5) + Kernel.Matern(1.5)).WithAnisotropy(2, rotated: true)),
        ];
        Kernel best = candidates
            .Select(candidate =>
            {
                using var model = GpModel.Fit(data, candidate.Kernel.WithNugget(), options);
                FitReport fit = model.Report;
                Console.WriteLine(
                    $"{candidate.Name}: log-likelihood {fit.LogLikelihood:F1}, {fit.Seconds:F0} s, converged {fit.Converged}, {string.Join(", ", fit.Parameters.Select(p => $"{p.Key} {p.Value:G3}"))}"
                );
                return (
                    Kernel: model.Kernel!,
                    Akaike: fit.LogLikelihood - model.Kernel!.Parameters.Count(parameter => !parameter.IsFixed)
                );
            })
            .MaxBy(fitted => fitted.Akaike)
            .Kernel;
        best = best.Parameters.Aggregate(best, (kernel, parameter) => kernel.Fix(parameter.Name));

        // Gaps of 40 × 40 cells stand in for clouds.
        int[] gaps =
        [
            .. Enumerable
                .Range(0, sites.Count)
                .Select(i => ((int)Math.Floor(sites[i][0] / 0.37) + (2 * (int)Math.Floor(sites[i][1] / 0.37))) % 5 == 0 ? 0 : -1),
        ];
        int neighbors = ((int[])[63, 127, 255]).MinBy(count =>
        {
            using var model = GpModel.Fit(data, best, options with { PredictionNeighbors = count });
            Scores scores = model.CrossValidate(gaps);
            Console.WriteLine($"{count} neighbours on held-out training gaps: {scores}");
            return scores.Crps;
        });
        using var chosen = GpModel.Fit(data, best, options with { PredictionNeighbors = neighbors });
        Console.WriteLine($"chosen, with {neighbors} neighbours, on the test cells: {chosen.Predict(testSites).Score(truth)}");
    }

    private static (Sites, double[]) Read(string name)
    {
        double[][] rows =
        [
            .. File.ReadLines(Path.Combine(Checkout.Data!, name))
                .Skip(1)
                .Select(line => Array.ConvertAll(line.Split(','), text => double.Parse(text, CultureInfo.InvariantCulture))),
        ];
        return (Sites.FromPoints([.. rows.SelectMany(row => row[..2])], 2), Array.ConvertAll(rows, row => row[2]));
    }
}
