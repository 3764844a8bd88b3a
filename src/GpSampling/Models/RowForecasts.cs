namespace GpSampling;

/// <summary>What a model says of <see cref="NewRows"/>, which may have levels of groups and of categorical covariates.</summary>
public static class RowForecasts
{
    /// <summary>The posterior mean and standard deviation of each row, with the effects of its levels.</summary>
    public static Prediction Predict(
        this GpModel model,
        NewRows rows,
        IProgress<ModelProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        using var interruption = new Interruption(cancellation);
        return At(model, rows).Predict(progress);
    }

    /// <summary>Draws joint samples of the same, one after another, from the number <paramref name="first"/> of a seed's stream.</summary>
    public static double[] Sample(
        this GpModel model,
        NewRows rows,
        int count,
        ulong seed,
        long first = 0,
        CancellationToken cancellation = default
    )
    {
        using var interruption = new Interruption(cancellation);
        return At(model, rows).Sample(seed, first, count);
    }

    /// <summary>Weighted sums of the expected response, on the data's scale: one for each region, in the order of their first rows.</summary>
    /// <param name="model">The model.</param>
    /// <param name="rows">The cells.</param>
    /// <param name="weights">One for each row, such as its area. Empty for 1.</param>
    /// <param name="regions">The name of each row's region. Null for one total.</param>
    /// <param name="seed">Chooses the samples, where any are drawn.</param>
    /// <param name="cancellation">Stops the work.</param>
    public static RegionTotal[] Totals(
        this GpModel model,
        NewRows rows,
        ReadOnlySpan<double> weights = default,
        IReadOnlyList<string>? regions = null,
        ulong seed = 0,
        CancellationToken cancellation = default
    )
    {
        using var interruption = new Interruption(cancellation);
        return new RegionSums(At(model, rows), weights, regions).Run(seed);
    }

    private static Forecast At(GpModel model, NewRows rows)
    {
        ArgumentNullException.ThrowIfNull(model);
        ArgumentNullException.ThrowIfNull(rows);
        return new(model.State, model.Ready, rows.For(model.Observations));
    }
}
