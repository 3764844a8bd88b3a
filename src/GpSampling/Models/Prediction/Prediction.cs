namespace GpSampling;

/// <summary>The posterior at some sites. The standard deviations include the uncertainty of the trend, but not that of the parameters.</summary>
public sealed class Prediction
{
    internal Prediction(double[] mean, double[] variance, double nugget)
    {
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

    /// <summary>Scores the prediction against new observations. Missing (NaN) ones are skipped.</summary>
    public Scores Score(ReadOnlySpan<double> observed)
    {
        Require.Length(observed.Length, Mean.Length, nameof(observed));
        return Scores.Of(observed.ToArray().Select((value, i) => (value - Mean[i], ObservationSd[i])));
    }
}
