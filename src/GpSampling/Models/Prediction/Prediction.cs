using System.Globalization;

namespace GpSampling;

/// <summary>The posterior at some sites; with a family, that of the linear predictor. The standard deviations include the uncertainty of the trend and of groups, and that of the parameters only under <see cref="FitOptions.Average"/>.</summary>
public sealed class Prediction
{
    internal Prediction(double[] mean, double[] variance, double nugget, ResponseFamily? family = null)
        : this(mean, variance, _ => nugget, family) { }

    internal Prediction(double[] mean, double[] variance, Func<int, double> nugget, ResponseFamily? family)
    {
        Family = family;
        Mean = mean;
        Sd = Array.ConvertAll(variance, Math.Sqrt);
        RowSd = [.. variance.Select((value, target) => Math.Sqrt(value + nugget(target)))];
        ObservationSd = family?.Traits.Noise?.Invoke(family.Values()) is { } noise
            ? Array.ConvertAll(RowSd, sd => Math.Sqrt((sd * sd) + noise))
            : RowSd;
    }

    /// <summary>The mean at each site.</summary>
    public double[] Mean { get; }

    /// <summary>The standard deviation of the field.</summary>
    public double[] Sd { get; }

    /// <summary>The standard deviation of a new observation, with the nugget and any noise of Student's t. With another family it is that of a new row's linear predictor.</summary>
    public double[] ObservationSd { get; }

    /// <summary>
    /// The worst error of the approximation, as measured at trial targets: in standard deviations of a mean, or three times the share by
    /// which a standard deviation is off. It counts a solver's prior factor and a family's mode too, and is 0 if all is exact.
    /// </summary>
    public double? Error { get; internal init; }

    /// <summary>The number of sites where rounding decides <see cref="Sd"/>. There it is its own rounding error, or near that, and the truth may be smaller.</summary>
    public int LimitedByRounding { get; internal init; }

    /// <summary>What the user should know: an error above the tolerance, or rounding. Null if there is nothing.</summary>
    public string? Warning { get; internal init; }

    /// <summary>The standard deviation of a new row's linear predictor, which has the nugget.</summary>
    internal double[] RowSd { get; }

    /// <summary>Whether the model's data have exposures or trials other than 1.</summary>
    internal bool NeedsSizes { get; init; }

    internal ResponseFamily? Family { get; }

    /// <summary>The expected observation on the data's scale, for an exposure of 1 or for one trial.</summary>
    public double[] Response() =>
        [.. Mean.Zip(RowSd, (mean, sd) => Family is null ? mean : ResponseScale.Mean(Family, mean, sd))];

    /// <summary>The central 95% interval on the data's scale: of a new Gaussian or log-normal observation, and else of a new row's rate, probability or mean.</summary>
    public (double[] Low, double[] High) ResponseInterval()
    {
        double[] End(double z) => [.. Mean.Zip(RowSd, (mean, sd) => Family?.InverseLink(mean + (z * sd)) ?? mean + (z * sd))];
        return (End(-StandardNormal.Interval), End(StandardNormal.Interval));
    }

    /// <summary>The probability that the quantity of <see cref="ResponseInterval"/> lies above a level.</summary>
    public double[] Exceedance(double level)
    {
        Require.Finite([level]);
        double threshold = Family is null ? level : ResponseScale.Threshold(Family, level);
        return [.. Mean.Zip(RowSd, (mean, sd) => StandardNormal.Below((mean - threshold) / sd))];
    }

    /// <summary>Scores the prediction against new observations. Missing (NaN) ones are skipped.</summary>
    public Scores Score(ReadOnlySpan<double> observed) => Score(observed, []);

    /// <summary>The same for observations with an exposure or a number of trials each.</summary>
    public Scores Score(ReadOnlySpan<double> observed, ReadOnlySpan<double> sizes)
    {
        Require.Length(observed.Length, Mean.Length, nameof(observed));
        Require.Length(sizes.IsEmpty ? Mean.Length : sizes.Length, Mean.Length, nameof(sizes));
        if (NeedsSizes && sizes.IsEmpty)
            throw new ArgumentException(
                "The model has exposures or trials, so scores need those of the new observations too.",
                nameof(sizes)
            );
        var cases = new ScoredCase[Mean.Length];
        for (int i = 0; i < cases.Length; i++)
            cases[i] = new ScoredCase(observed[i], sizes.IsEmpty ? 1 : sizes[i], Mean[i], RowSd[i]);
        return Scores.Of(cases, Family);
    }
}

/// <summary>What reports and predictions say of their errors.</summary>
internal static class Warnings
{
    public static string? OfPredictions(double error, FitOptions options) =>
        error > options.PredictionTolerance
            ? FormattableString.Invariant(
                $"predictions may be off by {error.ToString(error < 1.1 * options.PredictionTolerance ? "G3" : "G2", CultureInfo.InvariantCulture)} standard deviations, above the tolerance of {options.PredictionTolerance:G2}."
            )
            : null;

    public static string? Join(params string?[] warnings) =>
        warnings.Any(warning => warning is not null) ? string.Join(" Also, ", warnings.OfType<string>()) : null;
}
