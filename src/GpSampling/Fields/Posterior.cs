using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The choices of a <see cref="Posterior"/>.</summary>
public sealed record PosteriorOptions
{
    /// <summary>The share by which a standard deviation may differ from the exact one under the prior factor.</summary>
    public double Tolerance { get; init; } = 0.02;

    /// <summary>The threads that do the work. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }
}

/// <summary>
/// A field with a prior factor and mean zero, given noisy observations of it. Once it is made, only the members that
/// return an array allocate. Threads that share it take turns.
/// </summary>
public sealed class Posterior : IDisposable
{
    // Weights below this move a variance by less than a millionth.
    internal const double NegligibleWeight = 1e-8;

    private readonly Lock _gate = new();
    private readonly Conditioner _conditioner;
    private readonly Factor _prior;
    private readonly Factor? _ownPrior;
    private readonly FreeUnknowns _unknowns;
    private readonly Factor _deviations;
    private readonly Workspace _workspace;
    private readonly int[] _nearby;
    private readonly double[] _rows;
    private readonly double[] _mean;
    private readonly SensorCovariance _dense;
    private readonly Locator? _locator;

    // The readings behind the map, and room for the next.
    private Readings _readings;
    private Readings _next;

    // The user's matrix, whose values may change. Null while the sensors are given as points.
    private SparseMatrix? _functionals;

    // The prior's log-determinant when the map was made through the readings' own covariance, and else null.
    private double? _denseFor;
    private double _logLikelihood;
    private bool _usable;

    private Posterior(Conditioner conditioner, Factor prior, Factor? ownPrior, FreeUnknowns unknowns, Room room, double tolerance)
    {
        _conditioner = conditioner;
        _prior = ownPrior ?? prior;
        _ownPrior = ownPrior;
        _unknowns = unknowns;
        _deviations = PinnedFactor.Around(conditioner.PosteriorFactor, unknowns, prior.Sites.Repeat(prior.UnknownsPerSite), 1);
        Tolerance = tolerance;
        int threads = conditioner.Team.Threads;
        long walks = (long)threads * AncestorWalk.ScratchDoubles(conditioner.Count, AncestorWalk.Batch);
        _workspace = new Workspace(Math.Max(walks, _deviations.ScratchDoubles(threads)), conditioner.Team, SimdWidth.Widest);
        _nearby = SiteIndex
            .InOrder(conditioner.PosteriorFactor.Sites, [.. Enumerable.Range(0, conditioner.Count)], conditioner.Team)
            .SpatialRanks;
        _rows = new double[conditioner.Count];
        _mean = new double[Count];
        _locator = room.Locator;
        _readings = new Readings(room.Sensors, room.Entries, unknowns, conditioner.PriorFactor.RowOfSite);
        _next = new Readings(room.Sensors, room.Entries, unknowns, conditioner.PriorFactor.RowOfSite);
        _dense = new SensorCovariance(conditioner.PriorFactor, _readings);
    }

    /// <summary>The length of a field.</summary>
    public int Count => _unknowns.Count;

    /// <summary>The posterior mean, until the next update.</summary>
    public ReadOnlySpan<double> Mean => _usable ? _mean : throw Unusable();

    /// <summary>The log-density of the observations under the prior and their noise.</summary>
    public double LogLikelihood => _usable ? _logLikelihood : throw Unusable();

    /// <summary>The largest share by which the posterior factor has a standard deviation off, as measured. <see cref="PriorError"/> comes on top.</summary>
    public double Error { get; private set; }

    /// <summary>The whitened error of the prior factor in use, with any compression. Null if it was not measured.</summary>
    public double? PriorError => _prior.Report.WhitenedError;

    private double Tolerance { get; }

    /// <summary>Conditions a prior on observations. The posterior's pattern is widened until it meets the tolerance.</summary>
    /// <param name="prior">The prior, which must stay alive. One in another basis than points is compressed first.</param>
    /// <param name="functionals">What each observation sees, as from <see cref="Sensors"/>.</param>
    /// <param name="values">The observed values, less any mean of the prior.</param>
    /// <param name="noiseVariances">One positive variance for all observations, or one for each. Infinity leaves one out.</param>
    /// <param name="options">The tolerance and the threads.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <exception cref="ToleranceNotMetException">No pattern within reason is wide enough, and the observations are too many to do without.</exception>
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
        double[] precisions = new double[functionals.RowCount];
        for (int i = 0; i < precisions.Length; i++)
            precisions[i] = 1 / noiseVariances[i % noiseVariances.Length];

        using var interruption = new Interruption(cancellation);
        using Factor.Access access = prior.Use(inverse: true);
        (Factor free, FreeUnknowns unknowns) = PinnedFactor.Open(prior);
        Factor? own = Compress(free, options, cancellation);

        // Half the tolerance is left for the updates to come.
        Conditioner conditioner = FieldConditioning.Find(
            (SweptFactor)(own ?? free),
            unknowns.Restrict(functionals, rowsToo: false),
            precisions,
            scale: 1,
            options.Tolerance,
            options.Team ?? WorkerTeam.Shared
        );
        double[] read = values.ToArray();
        double[] noise = noiseVariances.ToArray();
        var room = new Room(functionals.RowCount, functionals.Values.Length, Locator: null);
        return new Posterior(conditioner, prior, own, unknowns, room, options.Tolerance).DisposeOnFailure(posterior =>
            posterior.Update(functionals, read, noise)
        );
    }

    /// <summary>Plans for sensors that come, go and move, and starts with none, so that its first map is the prior's.</summary>
    /// <param name="prior">The prior, which must stay alive. One in another basis than points is compressed first.</param>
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
        using Factor.Access access = prior.Use(inverse: true);
        bool interpolates = prior is { UnknownsPerSite: 1, Sites.Dimension: <= 3 };
        var room = new Room(capacity, capacity * Locator.MostCorners, interpolates ? new Locator(prior.Sites) : null);
        (Factor free, FreeUnknowns unknowns) = PinnedFactor.Open(prior);
        Factor? own = Compress(free, options, cancellation);
        Conditioner conditioner = RoamingPlan.Find(
            (SweptFactor)(own ?? free),
            prior,
            unknowns,
            capacity,
            1 / noiseVariance,
            options.Tolerance,
            options.Team ?? WorkerTeam.Shared
        );
        return new Posterior(conditioner, prior, own, unknowns, room, options.Tolerance).DisposeOnFailure(posterior =>
            posterior.Update([], [])
        );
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

    /// <summary>Writes all marginal variances.</summary>
    public void Variances(Span<double> variances)
    {
        Require.Length(variances.Length, Count, nameof(variances));
        using Lock.Scope alone = _gate.EnterScope();
        using Workspace.Session session = _usable ? _workspace.Enter(0) : throw Unusable();
        using Factor.Access access = _denseFor is null ? _deviations.Use() : UsePrior();
        variances.Clear();
        if (_denseFor is not null)
            _dense.Explained(_rows);
        _workspace.Team.Run(
            WorkerTeam.Chunks(_conditioner.Count, AncestorWalk.Batch),
            new VarianceJob(this, session.Memory, variances)
        );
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
        ReadOnlySpan<double> mean = Mean;
        if (_denseFor is null)
            _deviations.Sample(seed, index, output, _workspace);
        else
            SampleDensely(seed, index, output);
        for (int start = 0; start < output.Length; start += Count)
            TensorPrimitives.Add(output.Slice(start, Count), mean, output.Slice(start, Count));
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
        _usable = false;
        _conditioner.Dispose();
        _dense.Dispose();
        _workspace.Dispose();
        _ownPrior?.Dispose();
    }

    /// <summary>Null for a prior that serves as it is. A variance is off by twice the share of its standard deviation, so half the tolerance is on the safe side.</summary>
    private static Factor? Compress(Factor prior, PosteriorOptions options, CancellationToken cancellation)
    {
        if (prior is SweptFactor { Averages: null })
            return null;
        double tolerance = Math.Max(0.01, options.Tolerance / 2);
        try
        {
            return Prior.Compress(prior, tolerance, new() { Team = options.Team }, cancellation);
        }
        catch (ToleranceNotMetException error)
        {
            throw new ToleranceNotMetException(
                2 * tolerance,
                2 * error.BestError,
                "The prior must be compressed first, and compresses poorly. If it holds a nugget, move that to the noise variances. Otherwise raise the posterior's tolerance."
            );
        }
    }

    private static InvalidOperationException Unusable() =>
        new("The posterior is disposed, or its last map does not suit the refilled prior.");

    /// <summary>Makes the map of the sensors that were just placed. If that fails, it makes the last one again.</summary>
    private void Take(ReadOnlySpan<double> values, ReadOnlySpan<double> noiseVariances, SparseMatrix? functionals)
    {
        _next.Read(values, noiseVariances);
        using NativeBlock.Lease lease = _conditioner.Acquire();
        using Factor.Access access = _prior.Use();
        bool hadMap = _usable;
        _usable = false;
        if (Condition(_next, out double error))
        {
            (_readings, _next, _functionals) = (_next, _readings, functionals);
            return;
        }

        _usable = hadMap && Condition(_readings, out _);
        if (error <= Tolerance)
            throw new NotConvergedException(
                $"The posterior mean did not converge. Check the scale of the values and of their noise."
            );
        throw new ToleranceNotMetException(
            Tolerance,
            error,
            "The posterior was not planned for data this precise. Allow for more noise, or a larger tolerance."
        );
    }

    /// <summary>Conditions on the pattern, or where that is too narrow, through the readings' own covariance.</summary>
    private bool Condition(Readings readings, out double error)
    {
        _conditioner.Follow(readings);
        _conditioner.FactorAndMeasure();
        error = _conditioner.Error / 2;
        Array.Clear(_rows);
        bool sparse = error <= Tolerance && _conditioner.Solve(readings.Values, _rows, worker: 0);
        double misfit = sparse ? _conditioner.Energy(readings.Values, _rows) + _conditioner.LogDeterminant() : double.NaN;
        if (!sparse && _dense.Factor(readings) is double rounding && rounding <= Tolerance)
            (error, misfit) = (rounding, _dense.Solve(_rows));
        if (!double.IsFinite(misfit))
            return false;

        Error = error;
        _denseFor = sparse ? null : _conditioner.PriorFactor.LogDeterminant;
        _logLikelihood = -0.5 * (misfit + (readings.Used * Math.Log(2 * Math.PI)));
        Scatter(_rows, _mean);
        if (sparse)
            _deviations.Complete(default);
        _usable = true;
        return true;
    }

    /// <summary>From the order of the factors' rows to that of the unknowns. The fixed ones are left alone.</summary>
    private void Scatter(ReadOnlySpan<double> rows, Span<double> field)
    {
        for (int number = 0; number < rows.Length; number++)
            field[_unknowns.UnknownOf(number)] = rows[_conditioner.PriorFactor.RowOfSite[number]];
    }

    /// <summary>A map without a factor of its own reads the prior's, which must be as it was.</summary>
    private Factor.Access UsePrior() =>
        _conditioner.PriorFactor.LogDeterminant == _denseFor
            ? _prior.Use()
            : throw new InvalidOperationException("The prior has been refilled. Update the posterior first.");

    private void SampleDensely(ulong seed, long index, Span<double> output)
    {
        int count = Require.Vectors(output.Length, Count, nameof(output));
        using Factor.Access access = UsePrior();
        output.Clear();
        for (int sample = 0; sample < count; sample++)
            Scatter(_dense.Deviation(seed, index + sample), output.Slice(sample * Count, Count));
    }

    /// <summary>The most sensors and entries of their matrix, and what places them if they may move.</summary>
    private sealed record Room(int Sensors, int Entries, Locator? Locator);

    /// <summary>Walks the posterior factor, or the prior's for a map that has none, and then takes off what the readings explain.</summary>
    private readonly ref struct VarianceJob(Posterior owner, Region<double> scratch, Span<double> variances) : IJob
    {
        private readonly Span<double> _variances = variances;

        public void Run(int item, int worker)
        {
            const int Batch = AncestorWalk.Batch;
            bool dense = owner._denseFor is not null;
            SweptFactor factor = dense ? owner._conditioner.PriorFactor : owner._conditioner.PosteriorFactor;
            int doubles = AncestorWalk.ScratchDoubles(factor.Count, Batch);
            ReadOnlySpan<int> unknowns = owner._nearby.AsSpan(item * Batch, Math.Min(Batch, factor.Count - (item * Batch)));
            var walk = new AncestorWalk(factor, Batch, scratch[(long)worker * doubles, doubles]);
            for (int lane = 0; lane < unknowns.Length; lane++)
                walk.At(factor.RowOfSite[unknowns[lane]])[lane] = 1;
            Span<double> found = stackalloc double[Batch];
            walk.Run(dense ? 0 : NegligibleWeight, found);
            for (int lane = 0; lane < unknowns.Length; lane++)
                _variances[owner._unknowns.UnknownOf(unknowns[lane])] =
                    found[lane] - (dense ? owner._rows[factor.RowOfSite[unknowns[lane]]] : 0);
        }
    }
}
