namespace GpSampling;

/// <summary>
/// Amounts with exact zeros, the mean μ = size · e^η and the variance φμᵖ for 1 &lt; p &lt; 2: a Poisson number of gamma amounts.
/// The log-density is yμ^(1−p)/φ(1 − p) − μ^(2−p)/φ(2 − p), and a series that does not depend on η.
/// </summary>
internal readonly struct TweedieResponse : IResponse
{
    // Terms below e^−37 of the largest are lost in rounding.
    private const double Negligible = -37;

    // A zero has no logarithm, and stands for a small amount.
    private const double SmallAmount = 1e-3;

    /// <summary>All but the series, which costs far more.</summary>
    public static ResponseTerms WithoutSeries(double value, double size, double predictor, ReadOnlySpan<double> parameters)
    {
        (double dispersion, double p) = (parameters[0], parameters[1]);
        double logMean = size == 1 ? predictor : predictor + Math.Log(size);
        double seen = value == 0 ? 0 : value * Math.Exp((1 - p) * logMean) / dispersion;
        double expected = Math.Exp((2 - p) * logMean) / dispersion;
        return new((seen / (1 - p)) - (expected / (2 - p)), seen - expected, ((p - 1) * seen) + ((2 - p) * expected));
    }

    /// <summary>
    /// log Σⱼ zʲ/(y j! Γ(jk)) over the number j of amounts, whose shape is k = (2 − p)/(p − 1), with
    /// z = (y/(p − 1))ᵏ/((2 − p)φ^(1+k)). The terms peak near j = y^(2−p)/φ(2 − p) (Dunn and Smyth, 2005).
    /// </summary>
    public static double Series(double value, ReadOnlySpan<double> parameters)
    {
        if (value == 0)
            return 0;
        (double dispersion, double p) = (parameters[0], parameters[1]);
        double shape = (2 - p) / (p - 1);
        double logZ = (shape * Math.Log(value / (p - 1))) - Math.Log(2 - p) - ((1 + shape) * Math.Log(dispersion));
        double Term(double j) => (j * logZ) - Gamma.LogFactorial(j) - Gamma.Log(j * shape);

        double peak = Math.Max(1, Math.Round(Math.Pow(value, 2 - p) / (dispersion * (2 - p))));
        if (!(peak < 1e12))
            return double.NaN;

        // The terms form a bell of the width √(j(p − 1)). Two of them in each width give its sum to rounding.
        double stride = Math.Max(1, Math.Floor(Math.Sqrt(peak * (p - 1)) / 2));
        double top = Term(peak);
        double sum = 1;
        foreach (double step in (ReadOnlySpan<double>)[stride, -stride])
        {
            for (double j = peak + step; j >= 1 && Term(j) - top is > Negligible and double term; j += step)
                sum += Math.Exp(term);
        }

        return top + Math.Log(sum * stride / value);
    }

    /// <summary>A warning for data that are counts. Near the power 1 the density is a comb, which grows without bound on their lattice.</summary>
    public static string? Doubt(double[] values, double[] parameters)
    {
        const string Cure =
            "use the Poisson or the negative binomial family. Tweedie's likelihood is a density and theirs are probabilities, so the two do not compare.";
        return Array.TrueForAll(values, double.IsInteger) ? $"every value is a whole number. If they are counts, {Cure}"
            : parameters[1] < 1.01
                ? $"the power is all but 1, where the density peaks at the multiples of the dispersion. If the values are counts in some unit, {Cure}"
            : null;
    }

    public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters)
    {
        ResponseTerms terms = WithoutSeries(value, size, predictor, parameters);
        return terms with { LogDensity = terms.LogDensity + Series(value, parameters) };
    }

    public double InverseLink(double predictor) => Math.Exp(predictor);

    public double Guess(double value, double size) => Math.Log(value > 0 ? value / size : SmallAmount);

    public string? Fault(double value, double size) => value < 0 ? "is a negative amount" : null;
}
