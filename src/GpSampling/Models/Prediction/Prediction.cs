namespace GpSampling;

/// <summary>The posterior at some sites; with a family, that of the linear predictor. The standard deviations include the uncertainty of the trend, but not that of the parameters.</summary>
public sealed class Prediction
{
    private readonly ResponseFamily? _family;

    internal Prediction(double[] mean, double[] variance, double nugget, ResponseFamily? family = null)
    {
        _family = family;
        Mean = mean;
        Sd = Array.ConvertAll(variance, Math.Sqrt);
        ObservationSd = Array.ConvertAll(variance, value => Math.Sqrt(value + nugget));
    }

    /// <summary>The mean at each site.</summary>
    public double[] Mean { get; }

    /// <summary>The standard deviation of the field.</summary>
    public double[] Sd { get; }

    /// <summary>The standard deviation of a new observation, with the nugget.</summary>
    public double[] ObservationSd { get; }

    /// <summary>
    /// The error of the approximation, as measured for the model: in standard deviations of a mean, or three times the share by
    /// which a standard deviation is off. It is 0 for the exact method, and null where it is not measured.
    /// </summary>
    public double? Error { get; internal init; }

    /// <summary>The number of sites where rounding decides <see cref="Sd"/>. There it is its own rounding error, or near that, and the truth may be smaller.</summary>
    public int LimitedByRounding { get; internal init; }

    /// <summary>What the user should know: an error above the tolerance, or rounding. Null if there is nothing.</summary>
    public string? Warning { get; internal init; }

    /// <summary>The expected observation on the data's scale, for an exposure of 1 or for one trial.</summary>
    public double[] Response() =>
        [.. Mean.Zip(ObservationSd, (mean, sd) => _family is null ? mean : ResponseScale.Mean(_family, mean, sd))];

    /// <summary>The central 95% interval on the data's scale: of a new Gaussian or log-normal observation, and else of a new row's rate, probability or mean.</summary>
    public (double[] Low, double[] High) ResponseInterval()
    {
        double[] End(double z) =>
            [.. Mean.Zip(ObservationSd, (mean, sd) => _family?.InverseLink(mean + (z * sd)) ?? mean + (z * sd))];
        return (End(-StandardNormal.Interval), End(StandardNormal.Interval));
    }

    /// <summary>The probability that the quantity of <see cref="ResponseInterval"/> lies above a level.</summary>
    public double[] Exceedance(double level)
    {
        Require.Finite([level]);
        double threshold = _family is null ? level : ResponseScale.Link(_family, level);
        return [.. Mean.Zip(ObservationSd, (mean, sd) => StandardNormal.Below((mean - threshold) / sd))];
    }

    /// <summary>Scores the prediction against new observations. Missing (NaN) ones are skipped.</summary>
    public Scores Score(ReadOnlySpan<double> observed) => Score(observed, []);

    /// <summary>The same for observations with an exposure or a number of trials each.</summary>
    public Scores Score(ReadOnlySpan<double> observed, ReadOnlySpan<double> sizes)
    {
        Require.Length(observed.Length, Mean.Length, nameof(observed));
        Require.Length(sizes.IsEmpty ? Mean.Length : sizes.Length, Mean.Length, nameof(sizes));
        var cases = new ScoredCase[Mean.Length];
        for (int i = 0; i < cases.Length; i++)
            cases[i] = new ScoredCase(observed[i], sizes.IsEmpty ? 1 : sizes[i], Mean[i], ObservationSd[i]);
        return Scores.Of(cases, _family);
    }
}
