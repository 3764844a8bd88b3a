namespace GpSampling;

public sealed partial class Tracker
{
    /// <summary>Starts from a fitted model, with its kernel, its nugget and its trend. The model's last input must be time.</summary>
    /// <param name="model">Of Gaussian data, with one output, no groups and no replicates. It may be disposed afterwards.</param>
    /// <param name="sites">Where to map the field, without time. For an exact map, include the places of the model's rows.</param>
    /// <param name="capacity">The most sensors in one step.</param>
    /// <param name="keepsData">
    /// True to go on from the model's own rows, which costs a step for each of their times, and to keep learning the trend.
    /// False to start with no readings, at any time, with the trend held at the model's coefficients.
    /// </param>
    /// <param name="options">Null for all cores.</param>
    public static Tracker FromModel(
        GpModel model,
        Sites sites,
        int capacity,
        bool keepsData = true,
        TrackerOptions? options = null
    )
    {
        ArgumentNullException.ThrowIfNull(model);
        ArgumentNullException.ThrowIfNull(sites);
        Observations data = model.Observations;
        string? cause =
            model.Kernel is null ? "has no kernel"
            : model.Family is not null ? "has a family"
            : data.Outputs is not null ? "has several outputs"
            : data.Groups.Length > 0 ? "has groups"
            : data.Replicates > 1 ? "has replicates"
            : data.Sites.Periods[^1] > 0 ? "has a time that wraps around"
            : null;
        if (cause is not null)
            throw Require.Invalid(nameof(model), $"A tracker follows one Gaussian field with a kernel, and the model {cause}.");
        if (sites.Dimension != data.Sites.Dimension - 1)
            throw Require.Invalid(
                nameof(sites),
                $"The sites have {sites.Dimension} coordinates, but must have the model's {data.Sites.Dimension} without the last, which is time."
            );

        // The sites wrap around as the observations do, whatever they say themselves.
        if (!sites.Periods.SequenceEqual(data.Sites.Periods[..^1]))
            sites = Sites.FromPoints(sites.Coordinates, sites.Dimension, data.Sites.Periods[..^1]);
        var trend = new TrackedTrend(
            model.State.Problem.Options.Trend,
            data.CovariateCount,
            sites,
            keepsData ? [] : [.. model.Report.Trend]
        );
        var tracker = new Tracker(sites, model.Kernel!, capacity, trend, options ?? new());
        return keepsData ? tracker.DisposeOnFailure(made => made.Replay(data)) : tracker;
    }

    private void Replay(Observations data)
    {
        int q = data.CovariateCount;
        foreach (
            IGrouping<double, int> moment in Enumerable
                .Range(0, data.Count)
                .GroupBy(row => data.Sites[row][^1])
                .OrderBy(rows => rows.Key)
        )
        {
            foreach (int[] rows in moment.Chunk(Capacity))
                Observe(
                    moment.Key,
                    [.. rows.SelectMany(row => data.Sites[row][..^1].ToArray())],
                    data.Values.At(rows),
                    data.Noise?.At(rows) ?? [0],
                    [.. rows.SelectMany(row => data.Covariates.AsSpan(row * q, q).ToArray())]
                );
        }
    }
}
