namespace GpSampling;

/// <summary>How well predictions match observations that they did not see.</summary>
public readonly record struct Scores
{
    /// <summary>The root mean square error, on the data's scale.</summary>
    public double Rmse { get; private init; }

    /// <summary>The mean absolute error.</summary>
    public double Mae { get; private init; }

    /// <summary>The mean continuous ranked probability score, which also rewards honest uncertainty. Lower is better. NaN unless the data are Gaussian.</summary>
    public double Crps { get; private init; }

    /// <summary>The share of observations inside the central 95% interval. NaN unless the data are Gaussian or log-normal.</summary>
    public double Coverage { get; private init; }

    /// <summary>The mean of minus the log of the predicted density or probability. Lower is better.</summary>
    public double LogScore { get; private init; }

    /// <summary>The scores that exist, on one line.</summary>
    public override string ToString()
    {
        (string Name, double Value)[] all =
        [
            ("RMSE", Rmse),
            ("MAE", Mae),
            ("CRPS", Crps),
            ("coverage", Coverage),
            ("log score", LogScore),
        ];
        return string.Join(
            ", ",
            all.Where(score => !double.IsNaN(score.Value))
                .Select(score => FormattableString.Invariant($"{score.Name} {score.Value:G4}"))
        );
    }

    internal static Scores Of(IEnumerable<ScoredCase> cases, ResponseFamily? family)
    {
        double[] parameters = family?.Values() ?? [];
        Scores[] each =
        [
            .. cases
                .Where(c => !double.IsNaN(c.Value))
                .Select(c => family is null ? Gaussian(c.Value - c.Mean, c.Sd) : Of(c, family, parameters)),
        ];
        return each.Length == 0
            ? throw new ArgumentException("There is no observation to score.")
            : new Scores
            {
                Rmse = Math.Sqrt(each.Average(one => one.Mae * one.Mae)),
                Mae = each.Average(one => one.Mae),
                Crps = each.Average(one => one.Crps),
                Coverage = each.Average(one => one.Coverage),
                LogScore = each.Average(one => one.LogScore),
            };
    }

    /// <summary>With z = error/sd, the CRPS is sd · (z(2Φ(z) − 1) + 2φ(z) − 1/√π).</summary>
    private static Scores Gaussian(double error, double sd)
    {
        double z = error == 0 ? 0 : Math.Abs(error) / sd;
        return new Scores
        {
            Mae = Math.Abs(error),
            Crps =
                (Math.Abs(error) * ((2 * StandardNormal.Below(z)) - 1))
                + (sd * ((2 * StandardNormal.Density(z)) - (1 / Math.Sqrt(Math.PI)))),
            Coverage = z <= StandardNormal.Interval ? 1 : 0,
            LogScore = Math.Log(sd) - StandardNormal.LogDensity(z),
        };
    }

    private static Scores Of(ScoredCase c, ResponseFamily family, double[] parameters)
    {
        string? fault = c.Size > 0 ? family.Response.Fault(c.Value, c.Size) : "has no positive size";
        if (fault is not null)
            throw Require.Invalid("observed", $"The observation {c.Value} {fault}.");
        return new Scores
        {
            Mae = Math.Abs(c.Value - (c.Size * ResponseScale.Mean(family, c.Mean, c.Sd))),
            Crps = double.NaN,
            Coverage = family.NeedsLaplace ? double.NaN : Gaussian(Math.Log(c.Value / c.Size) - c.Mean, c.Sd).Coverage,
            LogScore = -ResponseScale.LogDensity(family, parameters, c.Value, c.Size, c.Mean, c.Sd),
        };
    }
}

/// <summary>An observation with its exposure or trials, and the prediction of its linear predictor, nugget included.</summary>
internal readonly record struct ScoredCase(double Value, double Size, double Mean, double Sd);
