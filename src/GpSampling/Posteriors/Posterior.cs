using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The choices of a <see cref="Posterior"/>.</summary>
public sealed record PosteriorOptions
{
    /// <summary>The share by which a standard deviation may differ from the exact one under the prior factor.</summary>
    public double Tolerance { get; init; } = 0.02;

    /// <summary>The threads that do the work. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }

    internal WorkerTeam Workers => Team ?? WorkerTeam.Shared;
}

/// <summary>
/// A field with a prior factor and mean zero, given noisy observations of it. Once it is made, only the members that
/// return an array allocate. Threads that share it take turns.
/// </summary>
public sealed class Posterior : IDisposable
{
    private readonly Lock _gate = new();
    private readonly Factor _prior;
    private readonly Factor? _compressed;
    private readonly FreeUnknowns _unknowns;
    private readonly DataConditioning _dense;
    private readonly Locator? _locator;
    private readonly double[] _free;
    private readonly double[] _mean;
    private readonly SparseConditioning? _sparse;

    // The way that made the map, or null if there is none.
    private Conditioning? _map;

    // The readings behind the map, and room for the next.
    private Readings _readings;
    private Readings _next;

    // The user's matrix, whose values may change. Null while the sensors are given as points.
    private SparseMatrix? _functionals;
    private double _logLikelihood;
    private double _mapError;
    private bool _disposed;

    private Posterior(Factor prior, Plan plan, Room room, PosteriorOptions options)
    {
        (Factor free, _unknowns) = PinnedFactor.Open(prior);
        (_sparse, _compressed) = (plan.Sparse, plan.Compressed);
        _prior = _compressed ?? prior;
        Tolerance = options.Tolerance;
        _free = new double[free.Count];
        _mean = new double[Count];
        _locator = room.Locator;
        _readings = room.Create(_unknowns, plan.ColumnOfUnknown);
        _next = room.Create(_unknowns, plan.ColumnOfUnknown);
        int capacity = _sparse is null ? room.Sensors : Math.Min(room.Sensors, ConditioningChoice.MostInReserve);
        _dense = new DataConditioning(_compressed ?? free, _unknowns, _readings, capacity, options.Workers);
    }

    /// <summary>The length of a field.</summary>
    public int Count => _unknowns.Count;

    /// <summary>The posterior mean, until the next update.</summary>
    public ReadOnlySpan<double> Mean => _map is not null ? _mean : throw Unusable();

    /// <summary>The log-density of the observations under the prior and their noise.</summary>
    public double LogLikelihood
    {
        get
        {
            using Lock.Scope alone = _gate.EnterScope();
            return _logLikelihood - ((_map ?? throw Unusable()).Correction() / 2);
        }
    }

    /// <summary>
    /// The largest share by which a standard deviation is off, as measured. Once this map's variances have been asked for, it includes
    /// the error of the last ones. <see cref="PriorError"/> comes on top.
    /// </summary>
    public double Error { get; private set; }

    /// <summary>The whitened error of the prior factor in use, with any compression. Null if it was not measured.</summary>
    public double? PriorError => _prior.Report.WhitenedError;

    /// <summary>The way that made the last map.</summary>
    internal Conditioning? Way => _map;

    private double Tolerance { get; }

    /// <summary>Conditions a prior on observations, by a sparse factor of the posterior or in the space of the data, whichever costs less.</summary>
    /// <param name="prior">Any factor, which must stay alive.</param>
    /// <param name="functionals">What each observation sees, as from <see cref="Sensors"/>. A row may be as long as the field.</param>
    /// <param name="values">The observed values, less any mean of the prior.</param>
    /// <param name="noiseVariances">One positive variance for all observations, or one for each. Infinity leaves one out.</param>
    /// <param name="options">The tolerance and the threads.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <exception cref="MemoryLimitException">No sparse factor serves, and the 4m² bytes of m observations' covariance do not fit.</exception>
    /// <exception cref="ToleranceNotMetException">The noise is so small that it is lost in double precision.</exception>
    public static Posterior Create(
        Factor prior,
        SparseMatrix functionals,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> noiseVariances,
        PosteriorOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(prior);
        ArgumentNullException.ThrowIfNull(functionals);
        options ??= new();
        ToleranceSearch.RequireTolerance(options.Tolerance);
        Require.Length(functionals.ColumnCount, prior.Count, "each functional");
        Readings.Validate(values, noiseVariances, functionals.RowCount);
        Require.Finite(functionals.Values, nameof(functionals));
        double[] read = values.ToArray();
        double[] noise = noiseVariances.ToArray();

        using var interruption = new Interruption(cancellation);
        using Factor.Access access = prior.Use();
        (Factor free, FreeUnknowns unknowns) = PinnedFactor.Open(prior);
        SparseMatrix observed = unknowns.Restrict(functionals, rowsToo: false);
        var room = new Room(functionals.RowCount, functionals.Values.Length, Locator: null);
        Readings readings = room.Create(unknowns, columnOfUnknown: null);
        readings.Place(functionals);
        readings.Read(read, noise);

        // A variance is off by twice the share of its standard deviation, so half the tolerance is left for the updates to come.
        Plan OnFactor() =>
            PlanOnFactor(prior, room, options, swept =>
                FieldConditioning.Find(swept, observed, readings.Precisions, scale: 1, options.Tolerance, options.Workers)
            );
        Plan plan = ConditioningChoice.For(free, hasMatrix: prior.Precision is not null, observed) switch
        {
            ConditioningSpace.Data => default,
            ConditioningSpace.Joint
                when JointConditioning.Find(prior, unknowns, readings, options.Tolerance, options.Workers) is { } joint => new(
                joint,
                null,
                null
            ),
            _ => OnFactor(),
        };
        return new Posterior(prior, plan, room, options).DisposeOnFailure(posterior =>
            posterior.Update(functionals, read, noise)
        );
    }

    /// <summary>Plans for sensors that come, go and move, and starts with none, so that its first map is the prior's.</summary>
    /// <param name="prior">Any factor, which must stay alive.</param>
    /// <param name="capacity">The most sensors in one update.</param>
    /// <param name="noiseVariance">The least noise variance that any of them will have.</param>
    /// <param name="options">The tolerance and the threads.</param>
    /// <param name="cancellation">Stops the work.</param>
    public static Posterior CreateEmpty(
        Factor prior,
        int capacity,
        double noiseVariance,
        PosteriorOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(prior);
        options ??= new();
        ToleranceSearch.RequireTolerance(options.Tolerance);
        Require.Between(capacity, 1, Array.MaxLength / Locator.MostCorners);
        Require.Positive(noiseVariance);

        using var interruption = new Interruption(cancellation);
        using Factor.Access access = prior.Use();
        bool interpolates = prior is { UnknownsPerSite: 1, Sites.Dimension: <= 3 };
        var room = new Room(
            capacity,
            capacity * Locator.MostCorners,
            interpolates ? new Locator(prior.Sites) : null,
            Moves: true
        );
        (Factor free, FreeUnknowns unknowns) = PinnedFactor.Open(prior);
        SparseMatrix typical = SparseMatrix.Picking([.. Enumerable.Range(0, capacity).Select(i => i % free.Count)], free.Count);
        Plan plan =
            ConditioningChoice.For(free, hasMatrix: false, typical) == ConditioningSpace.Data
                ? default
                : PlanOnFactor(prior, room, options, swept =>
                    RoamingPlan.Find(swept, prior, unknowns, capacity, 1 / noiseVariance, options.Tolerance, options.Workers)
                );
        return new Posterior(prior, plan, room, options).DisposeOnFailure(posterior => posterior.Update([], []));
    }

    /// <summary>
    /// Conditions again, on new values and noise from the sensors as they last stood. It follows changes to the values of their
    /// matrix, and a prior that has been refilled, unless that was compressed. If it throws, the last map stays.
    /// </summary>
    /// <exception cref="ToleranceNotMetException">The data are more precise than was planned for, and too many to do without a pattern.</exception>
    public void Update(ReadOnlySpan<double> values, ReadOnlySpan<double> noiseVariances)
    {
        using Lock.Scope alone = _gate.EnterScope();
        if (_functionals is null)
            _next.Place(_readings);
        else
            _next.Place(_functionals);
        Take(values, noiseVariances, _functionals);
    }

    /// <summary>The same with other sensors. Their matrix may have as many rows and entries as the first had, or after <see cref="CreateEmpty"/> 32 entries for each sensor planned.</summary>
    public void Update(SparseMatrix functionals, ReadOnlySpan<double> values, ReadOnlySpan<double> noiseVariances)
    {
        ArgumentNullException.ThrowIfNull(functionals);
        using Lock.Scope alone = _gate.EnterScope();
        _next.Place(functionals);
        Take(values, noiseVariances, functionals);
    }

    /// <summary>The same with sensors at any points, which see the field as in <see cref="Sensors.AtPoints"/>. It needs a posterior from <see cref="CreateEmpty"/>.</summary>
    /// <param name="points">The sensors' coordinates, one after another: from none up to the capacity.</param>
    /// <param name="values">A value for each.</param>
    /// <param name="noiseVariances">One positive variance for all, or one for each. Infinity leaves one out.</param>
    public void UpdateAt(ReadOnlySpan<double> points, ReadOnlySpan<double> values, ReadOnlySpan<double> noiseVariances)
    {
        using Lock.Scope alone = _gate.EnterScope();
        Locator locator = _locator
            ?? throw new InvalidOperationException(
                "Sensors can move to points only in a posterior from CreateEmpty, on a prior with one unknown at each site in up to three dimensions."
            );
        _next.Place(points, locator);
        Take(values, noiseVariances, functionals: null);
    }

    /// <summary>Writes all marginal variances, by the cheapest way that stays within <see cref="PosteriorOptions.Tolerance"/>.</summary>
    public void Variances(Span<double> variances)
    {
        using Lock.Scope alone = _gate.EnterScope();
        Variances(variances, Math.Min(1, Tolerance - _mapError));
    }

    /// <summary>The same with a tolerance of their own.</summary>
    /// <param name="variances">One for each unknown.</param>
    /// <param name="tolerance">The share that reading them may add to a standard deviation's error. With 0 it adds none, at a cost that grows faster than the unknowns.</param>
    public void Variances(Span<double> variances, double tolerance)
    {
        Require.Length(variances.Length, Count, nameof(variances));
        Require.NonNegative(tolerance);
        using Lock.Scope alone = _gate.EnterScope();
        Error = _mapError + (_map ?? throw Unusable()).Variances(_free, tolerance);
        _unknowns.Scatter(_free, variances);
    }

    /// <summary>All marginal variances, in a new array.</summary>
    public double[] Variances()
    {
        double[] variances = new double[Count];
        Variances(variances);
        return variances;
    }

    /// <summary>Draws consecutive samples of a seed's stream, one after another.</summary>
    public void Sample(ulong seed, long index, Span<double> output)
    {
        using Lock.Scope alone = _gate.EnterScope();
        ArgumentOutOfRangeException.ThrowIfNegative(index);
        Require.Vectors(output.Length, Count, nameof(output));
        (_map ?? throw Unusable()).Deviations(seed, index, output);
        for (int start = 0; start < output.Length; start += Count)
            TensorPrimitives.Add(output.Slice(start, Count), _mean, output.Slice(start, Count));
    }

    /// <summary>Draws one sample into a new array.</summary>
    public double[] Sample(ulong seed, long index = 0)
    {
        double[] field = new double[Count];
        Sample(seed, index, field);
        return field;
    }

    /// <summary>Frees the memory. The prior belongs to whoever made it.</summary>
    public void Dispose()
    {
        using Lock.Scope alone = _gate.EnterScope();
        (_map, _disposed) = (null, true);
        _sparse?.Dispose();
        _dense.Dispose();
        _compressed?.Dispose();
    }

    /// <summary>A pattern on the prior's rows, for which it may have to be compressed. Where either fails, the space of the data is left.</summary>
    private static Plan PlanOnFactor(Factor prior, Room room, PosteriorOptions options, Func<SweptFactor, Conditioner> find)
    {
        (Factor free, FreeUnknowns unknowns) = PinnedFactor.Open(prior);
        Factor? compressed = null;
        try
        {
            if (free is StencilFactor repeating)
                compressed = repeating.Expand();
            else if (free is not SweptFactor { Averages: null })
                compressed = Prior.Compress(
                    free,
                    Math.Max(0.01, options.Tolerance / 2),
                    new() { Team = options.Team },
                    Interruption.Current
                );
        }
        catch (Exception error) when (error is ToleranceNotMetException or BreakdownException)
        {
            return default;
        }

        Conditioner conditioner = find((SweptFactor)(compressed ?? free));

        // A plan for sensors to come was tried on the hardest, so it stays for the others.
        if (conditioner.Error / 2 <= options.Tolerance || room.Moves || room.Sensors <= ConditioningChoice.MostInReserve)
            return new(new FactorConditioning(conditioner, prior, unknowns), compressed, conditioner.PriorFactor.RowOfSite);
        conditioner.Dispose();
        compressed?.Dispose();
        return default;
    }

    private static InvalidOperationException Unusable() =>
        new("The posterior is disposed, or its last map does not suit the prior as it was filled since.");

    /// <summary>Makes the map of the sensors that were just placed. If that fails, it makes the last one again.</summary>
    private void Take(ReadOnlySpan<double> values, ReadOnlySpan<double> noiseVariances, SparseMatrix? functionals)
    {
        _next.Read(values, noiseVariances);
        ObjectDisposedException.ThrowIf(_disposed, this);
        using Factor.Access access = _prior.Use();
        bool hadMap = _map is not null;
        _map = null;
        if (Condition(_next, out double error))
        {
            (_readings, _next, _functionals) = (_next, _readings, functionals);
            return;
        }

        _ = hadMap && Condition(_readings, out _);
        if (error <= Tolerance)
            throw new NotConvergedException(
                $"The posterior mean did not converge. Check the scale of the values and of their noise."
            );
        throw new ToleranceNotMetException(
            Tolerance,
            error,
            _sparse is null || _next.Used <= ConditioningChoice.MostInReserve
                ? "The noise may be so small beside the prior's variance that it is lost in double precision. If so, allow for more noise."
                : "The posterior's pattern does not suit these data, which may be more precise than it was planned for. Allow for more noise, or a larger tolerance."
        );
    }

    /// <summary>Conditions on the sparse plan, or where there is none or it is too narrow, in the space of the data.</summary>
    private bool Condition(Readings readings, out double error)
    {
        error = double.PositiveInfinity;
        foreach (Conditioning? way in (ReadOnlySpan<Conditioning?>)[_sparse, _dense])
        {
            if (way is null)
                continue;
            (double reached, double misfit) = way.Condition(readings, Tolerance, _free);
            error = Math.Min(error, reached);
            if (!double.IsFinite(misfit))
                continue;
            (_map, _mapError, Error) = (way, reached, reached);
            _logLikelihood = -0.5 * (misfit + (readings.Used * Math.Log(2 * Math.PI)));
            _unknowns.Scatter(_free, _mean);
            return true;
        }

        return false;
    }

    /// <summary>A sparse way if there is one, the prior as that compressed it, and the order that it wants H's columns in.</summary>
    private readonly record struct Plan(SparseConditioning? Sparse, Factor? Compressed, int[]? ColumnOfUnknown);

    /// <summary>The most sensors and entries of their matrix, whether they are yet to come, and what places them at points.</summary>
    private sealed record Room(int Sensors, int Entries, Locator? Locator, bool Moves = false)
    {
        public Readings Create(FreeUnknowns unknowns, int[]? columnOfUnknown) =>
            new(Sensors, Entries, unknowns, columnOfUnknown ?? [.. Enumerable.Range(0, unknowns.FreeCount)]);
    }
}
