namespace GpSampling.Bench;

/// <summary>The land-surface temperatures of Heaton et al. (2019). The richer candidates were written down knowing the competition's results. Akaike's criterion on the training cells chooses among them.</summary>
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

        using var chosen = GpModel.Fit(data, best, options);
        Prediction? map = null;
        double seconds = Measure.Best(1, () => map = chosen.Predict(testSites));
        Console.WriteLine($"chosen, on the test cells: means {seconds:F2} s, {map!.Score(truth)}, error {map.Error:G2}");
    }

    private static (Sites, double[]) Read(string name)
    {
        double[][] rows = RichModels.Read(name);
        return (Sites.FromPoints([.. rows.SelectMany(row => row[..2])], 2), Array.ConvertAll(rows, row => row[2]));
    }
}
