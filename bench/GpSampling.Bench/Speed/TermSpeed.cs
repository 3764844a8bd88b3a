using MathNet.Numerics.Distributions;

namespace GpSampling.Bench;

/// <summary>What groups add to a fit, and what a total over a million cells takes.</summary>
internal static class TermSpeed
{
    private const int Rows = 100_000;
    private const int Levels = 1000;

    /// <summary>The same field with and without the effects of levels at random, for precise data, noisy data and counts.</summary>
    public static void Groups()
    {
        Sites sites = Problems.RandomSites(Rows, 2);
        var random = new Random(1);
        int[] levelOf = [.. Enumerable.Range(0, Rows).Select(_ => random.Next(Levels))];
        double[] effects = Problems.Gaussian(Levels, 2);
        double[] field = ModelSpeed.Field(sites, 0.05);
        foreach (double? sd in (double?[])[0.1, 0.5, null])
        {
            double Observe(double truth) =>
                sd is null ? Poisson.Sample(random, Math.Exp(truth)) : Normal.Sample(random, truth, sd.Value);
            Observations grouped = new Observations(
                sites,
                [.. field.Zip(levelOf, (value, level) => Observe(value + (0.5 * effects[level])))]
            ).WithGroups("level", Array.ConvertAll(levelOf, level => $"{level}"));
            FitReport without = Fit(new Observations(sites, Array.ConvertAll(field, Observe)), areCounts: sd is null);
            FitReport with = Fit(grouped, areCounts: sd is null);
            Console.WriteLine(
                $"{Rows:N0} {(sd is null ? "counts" : $"rows with noise of sd {sd}")}: {without.Seconds:F1} s and a likelihood within {without.LikelihoodError:G2}. "
                    + $"With {Levels:N0} levels {with.Seconds:F1} s and {with.LikelihoodError:G2}"
            );
        }
    }

    public static void Totals()
    {
        Sites sites = Problems.RandomSites(5000, 2);
        double[] logs =
        [
            .. ModelSpeed.Field(sites, 0.05).Zip(Problems.Gaussian(sites.Count, 3), (own, noise) => own + (0.5 * noise)),
        ];
        foreach (ResponseFamily? family in (ResponseFamily?[])[null, ResponseFamily.LogNormal])
        {
            using var model = GpModel.Fit(
                new Observations(sites, family is null ? logs : Array.ConvertAll(logs, Math.Exp)),
                Kernel.Exponential().WithNugget(),
                new() { Family = family }
            );
            double seconds = Measure.Best(1, () =>
                Console.WriteLine(model.Totals(new NewRows(Sites.Grid(1000, 1000)))[0].Average())
            );
            Console.WriteLine(
                $"A million cells, {family?.ToString() ?? "Gaussian"}: {seconds:F1} s, peak {Measure.PeakBytes / 1e9:F2} GB"
            );
        }
    }

    private static FitReport Fit(Observations data, bool areCounts)
    {
        Kernel kernel = areCounts ? Kernel.Exponential() : Kernel.Exponential().WithNugget();
        using var model = GpModel.Fit(data, kernel, new() { Family = areCounts ? ResponseFamily.Poisson : null });
        return model.Report;
    }
}
