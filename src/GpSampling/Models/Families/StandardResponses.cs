namespace GpSampling;

/// <summary>Counts with the mean μ = size · e^η.</summary>
internal readonly struct PoissonResponse : IResponse
{
    private const double LargeCount = 1e4;

    public static string? CountFault(double value) =>
        value switch
        {
            < 0 => "is a negative count",
            _ when value % 1 != 0 => "is no whole count",
            _ => null,
        };

    public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters)
    {
        double mean = size * Math.Exp(predictor);
        double logMean = size == 1 ? predictor : predictor + Math.Log(size);
        if (value < LargeCount)
            return new((value * logMean) - mean - Gamma.LogFactorial(value), value - mean, mean);

        // Those terms cancel for large counts. With d = log(μ/y) and Stirling's series they are −y(e^d − 1 − d) − ½ log 2πy − 1/12y.
        double d = logMean - Math.Log(value);
        double excess = Math.Abs(d) < 1e-3 ? d * d / 2 * (1 + (d / 3 * (1 + (d / 4 * (1 + (d / 5)))))) : Math.Exp(d) - 1 - d;
        return new((-value * excess) - (Math.Log(2 * Math.PI * value) / 2) - (1 / (12 * value)), -value * (d + excess), mean);
    }

    public double InverseLink(double predictor) => Math.Exp(predictor);

    public double Guess(double value, double size) => Math.Log((value + 0.5) / size);

    public string? Fault(double value, double size) => CountFault(value);
}

/// <summary>Counts with the mean μ = size · e^η and the variance μ + μ²/k.</summary>
internal readonly struct NegativeBinomialResponse : IResponse
{
    public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters)
    {
        // As a function of η it is a binomial of y + k trials with the odds μ/k.
        double k = parameters[0];
        ResponseTerms terms = BinomialResponse.Trials(value, value + k, predictor + Math.Log(size / k));
        return terms with { LogDensity = terms.LogDensity + Gamma.Log(value + k) - Gamma.Log(k) - Gamma.LogFactorial(value) };
    }

    public double InverseLink(double predictor) => Math.Exp(predictor);

    public double Guess(double value, double size) => Math.Log((value + 0.5) / size);

    public string? Fault(double value, double size) => PoissonResponse.CountFault(value);
}

/// <summary>Successes in trials with the odds e^η.</summary>
internal readonly struct BinomialResponse : IResponse
{
    /// <summary>y log p + (n − y) log(1 − p), in a form that does not overflow at either end.</summary>
    public static ResponseTerms Trials(double successes, double trials, double logOdds)
    {
        double small = Math.Exp(-Math.Abs(logOdds));
        double rare = small / (1 + small);
        double rareCount = logOdds > 0 ? trials - successes : successes;
        double surprise = rareCount - (trials * rare);
        return new(
            (-rareCount * Math.Abs(logOdds)) - (trials * Math.Log(1 + small)),
            logOdds > 0 ? -surprise : surprise,
            trials * rare * (1 - rare)
        );
    }

    public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters)
    {
        ResponseTerms terms = Trials(value, size, predictor);
        return terms with
        {
            LogDensity =
                terms.LogDensity + Gamma.LogFactorial(size) - Gamma.LogFactorial(value) - Gamma.LogFactorial(size - value),
        };
    }

    public double InverseLink(double predictor) => 1 / (1 + Math.Exp(-predictor));

    public double Guess(double value, double size) => Math.Log((value + 0.5) / (size - value + 0.5));

    public string? Fault(double value, double size) =>
        size % 1 != 0 || value > size
            ? FormattableString.Invariant($"cannot be the successes of {size} trials")
            : PoissonResponse.CountFault(value);
}

/// <summary>Positive amounts with the mean μ = size · e^η and the variance μ²/k.</summary>
internal readonly struct GammaResponse : IResponse
{
    public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters)
    {
        double k = parameters[0];
        double logRatio = Math.Log(k * value / size) - predictor;
        double ratio = Math.Exp(logRatio);
        return new((k * logRatio) - ratio - Math.Log(value) - Gamma.Log(k), ratio - k, ratio);
    }

    public double InverseLink(double predictor) => Math.Exp(predictor);

    public double Guess(double value, double size) => Math.Log(value / size);

    public string? Fault(double value, double size) => value > 0 ? null : "is not positive";
}

/// <summary>η plus a scale σ times Student's t with ν degrees of freedom. An outlier's curvature is negative, so the weight is Fisher's.</summary>
internal readonly struct StudentResponse : IResponse
{
    public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters)
    {
        double nu = parameters[1];
        double spread = nu * parameters[0] * parameters[0];
        double residual = value - predictor;
        double sum = spread + (residual * residual);
        double constant = Gamma.Log((nu + 1) / 2) - Gamma.Log(nu / 2) - (0.5 * Math.Log(Math.PI * spread));
        return new(
            constant - ((nu + 1) / 2 * Math.Log(sum / spread)),
            (nu + 1) * residual / sum,
            (nu + 1) * (spread - (residual * residual)) / (sum * sum)
        )
        {
            Weight = nu * (nu + 1) / ((nu + 3) * spread),
        };
    }

    public double InverseLink(double predictor) => predictor;

    public double Guess(double value, double size) => value;
}

/// <summary>Amounts whose logarithm is Gaussian. The guess is then the exact transform, and the nugget is the noise.</summary>
internal readonly struct LogNormalResponse : IResponse
{
    public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters) =>
        throw new NotSupportedException("Log-normal data are fitted as Gaussian data.");

    public double InverseLink(double predictor) => Math.Exp(predictor);

    public double Guess(double value, double size) => Math.Log(value / size);

    public string? Fault(double value, double size) => value > 0 ? null : "is not positive, and so has no logarithm";
}
