using MathNet.Numerics.Distributions;

namespace GpSampling.Cli;

/// <summary>
/// Randomised quantile residuals (Dunn and Smyth): the rank of each held-out row among draws from its prediction, with ties broken at random.
/// Under a true model the ranks are uniform on (0, 1) for every family, and their normal scores are standard normal.
/// </summary>
/// <param name="Rows">The rows that were checked, among those of the model.</param>
/// <param name="Ranks">The rank of each.</param>
internal sealed record QuantileResiduals(int[] Rows, double[] Ranks)
{
    private const int MostRows = 3000;
    private const int Draws = 1000;

    // Above this mean, a Poisson count is normal to within a thousandth.
    private const double LargeCount = 1e6;

    /// <summary>Draws an observation from its mean for a size of 1, and its exposure or trials.</summary>
    private delegate double Sampler(double mean, double size);

    public double[] Scores => Array.ConvertAll(Ranks, rank => Normal.InvCDF(0, 1, rank));

    /// <summary>Kolmogorov's distance: the largest gap between the ranks' distribution and the uniform one.</summary>
    public double Distance =>
        Ranks.Order().Select((rank, i) => Math.Max(rank - ((double)i / Ranks.Length), ((i + 1.0) / Ranks.Length) - rank)).Max();

    /// <summary>The distance that independent ranks of a true model stay within 95% of the time.</summary>
    public double Limit => 1.358 / Math.Sqrt(Ranks.Length);

    public static QuantileResiduals Of(GpModel model, Prediction heldOut, double[] observed, double[] sizes)
    {
        var random = new Random(1);
        Sampler draw = SamplerOf(model, random);
        double nugget = model.Report.Parameters.GetValueOrDefault("nugget");
        double Rank(int row)
        {
            double sd = Math.Sqrt((heldOut.Sd[row] * heldOut.Sd[row]) + nugget);
            int below = 0;
            int equal = 0;
            for (int i = 0; i < Draws; i++)
            {
                double mean = model.Family!.InverseLink(Normal.Sample(random, heldOut.Mean[row], sd));
                double value = draw(Math.Clamp(mean, -1e150, 1e150), sizes.Length > 0 ? sizes[row] : 1);
                below += value < observed[row] ? 1 : 0;
                equal += value == observed[row] ? 1 : 0;
            }

            return (below + (ContinuousUniform.Sample(random, 1e-9, 1) * (equal + 1))) / (Draws + 1);
        }

        int[] rows = EvenSample.Rows(observed.Length, MostRows);
        return new(rows, Array.ConvertAll(rows, Rank));
    }

    private static Sampler SamplerOf(GpModel model, Random random)
    {
        Dictionary<string, double> own = model.Family!.Parameters.ToDictionary(
            parameter => parameter.Name,
            parameter => model.Report.Parameters.GetValueOrDefault(parameter.Name, parameter.Value ?? double.NaN)
        );
        double Amount(double shape, double mean) => shape > 0 ? mean * Gamma.Sample(random, shape, rate: shape) : 0;
        double Count(double mean) =>
            mean switch
            {
                <= 0 => 0,
                < LargeCount => Poisson.Sample(random, mean),
                _ => Math.Round(Normal.Sample(random, mean, Math.Sqrt(mean))),
            };

        // A Poisson number of gamma amounts, which together have the variance φμᵖ.
        double Tweedie(double mean, double dispersion, double power)
        {
            double rate = Math.Pow(mean, 2 - power) / (dispersion * (2 - power));
            double count = Count(rate);
            return Amount(count * (2 - power) / (power - 1), count * mean / rate);
        }

        return $"{model.Family}".Split('(')[0] switch
        {
            "Poisson" => (mean, size) => Count(size * mean),
            "NegativeBinomial" => (mean, size) => Count(Amount(own["shape"], size * mean)),
            "Binomial" => (mean, size) => Successes(random, size, mean),
            "Gamma" => (mean, size) => Amount(own["shape"], size * mean),
            "Student" => (mean, _) => StudentT.Sample(random, mean, own["scale"], own["freedom"]),
            "Tweedie" => (mean, size) => Tweedie(size * mean, own["dispersion"], own["power"]),
            string other => throw new NotSupportedException($"There are no quantile residuals for the family {other}."),
        };
    }

    /// <summary>The number of uniform draws below p. The middle one of n is beta-distributed, and leaves half of them to be counted.</summary>
    private static double Successes(Random random, double trials, double p)
    {
        if (trials <= 16)
            return Binomial.Sample(random, Math.Clamp(p, 0, 1), (int)trials);
        double half = Math.Ceiling(trials / 2);
        double middle = Beta.Sample(random, half, trials + 1 - half);
        return middle >= p
            ? Successes(random, half - 1, p / middle)
            : half + Successes(random, trials - half, (p - middle) / (1 - middle));
    }
}
