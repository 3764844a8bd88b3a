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
    private double _logLikelihood;
    private bool _usable;

    private Posterior(Conditioner conditioner, Factor prior, Factor? ownPrior, FreeUnknowns unknowns, double tolerance)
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
    }

    /// <summary>The length of a field.</summary>
    public int Count => _unknowns.Count;

    /// <summary>The posterior mean, until the next <see cref="Update"/>.</summary>
    public ReadOnlySpan<double> Mean => _usable ? _mean : throw Unusable();

    /// <summary>The log-density of the observations under the prior and their noise.</summary>
    public double LogLikelihood => _usable ? _logLikelihood : throw Unusable();

    /// <summary>The largest share by which the posterior factor has a standard deviation off, as measured. <see cref="PriorError"/> comes on top.</summary>
    public double Error => _conditioner.Error / 2;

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
    /// <exception cref="ToleranceNotMetException">No pattern within reason is wide enough.</exception>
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
        double[] precisions = new double[functionals.RowCount];
        Validate(values, noiseVariances, precisions.Length);
        Invert(noiseVariances, precisions);

        using var interruption = new Interruption(cancellation);
        using Factor.Access access = prior.Use(inverse: true);
        (Factor free, FreeUnknowns unknowns) = PinnedFactor.Open(prior);
        Factor? own = free is SweptFactor { Averages: null } ? null : Compress(free, options, cancellation);

        // Half the tolerance is left for the updates to come.
        Conditioner conditioner = FieldConditioning.Find(
            (SweptFactor)(own ?? free),
            unknowns.Restrict(functionals, rowsToo: false),
            precisions,
            scale: 1,
            options.Tolerance,
            options.Team ?? WorkerTeam.Shared
        );
        double[] copy = values.ToArray();
        return new Posterior(conditioner, prior, own, unknowns, options.Tolerance).DisposeOnFailure(posterior =>
            posterior.Finish(copy)
        );
    }

    /// <summary>Conditions again, on new values and noise from the same functionals. It also follows a prior that has been refilled, unless that was compressed.</summary>
    /// <exception cref="ToleranceNotMetException">The pattern is too narrow for these. Create the posterior with the most precise data that it will see.</exception>
    public void Update(ReadOnlySpan<double> values, ReadOnlySpan<double> noiseVariances)
    {
        Validate(values, noiseVariances, _conditioner.Precisions.Length);
        using Lock.Scope alone = _gate.EnterScope();
        using NativeBlock.Lease lease = _conditioner.Acquire();
        using Factor.Access access = _prior.Use();
        _usable = false;
        Invert(noiseVariances, _conditioner.Precisions);
        _conditioner.FactorAndMeasure();
        Finish(values);
    }

    /// <summary>Writes all marginal variances.</summary>
    public void Variances(Span<double> variances)
    {
        Require.Length(variances.Length, Count, nameof(variances));
        using Lock.Scope alone = _gate.EnterScope();
        using Workspace.Session session = _usable ? _workspace.Enter(0) : throw Unusable();
        variances.Clear();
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
        _deviations.Sample(seed, index, output, _workspace);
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
        _workspace.Dispose();
        _ownPrior?.Dispose();
    }

    /// <summary>A variance is off by twice the share of its standard deviation, so half the tolerance is on the safe side.</summary>
    private static Factor Compress(Factor prior, PosteriorOptions options, CancellationToken cancellation)
    {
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

    private static InvalidOperationException Unusable() => new("The posterior is disposed, or its last update failed.");

    private static void Validate(ReadOnlySpan<double> values, ReadOnlySpan<double> noiseVariances, int count)
    {
        Require.Length(values.Length, count, nameof(values));
        Require.Length(noiseVariances.Length == 1 ? count : noiseVariances.Length, count, nameof(noiseVariances));
        for (int i = 0; i < count; i++)
        {
            double noise = noiseVariances[i % noiseVariances.Length];
            if (!(noise > 0) || (double.IsFinite(noise) && !double.IsFinite(values[i])))
                throw Require.Invalid(
                    nameof(values),
                    $"Observation {i} is {values[i]} with noise variance {noise}. It needs a finite value and positive noise, or infinite noise to leave it out."
                );
        }
    }

    private static void Invert(ReadOnlySpan<double> noiseVariances, Span<double> precisions)
    {
        for (int i = 0; i < precisions.Length; i++)
            precisions[i] = 1 / noiseVariances[i % noiseVariances.Length];
    }

    private void Finish(ReadOnlySpan<double> values)
    {
        if (!(Error <= Tolerance))
            throw new ToleranceNotMetException(
                Tolerance,
                Error,
                "The posterior's pattern is too narrow for data this precise. Allow for more noise, or a larger tolerance."
            );
        Array.Clear(_rows);
        if (!_conditioner.Solve(values, _rows, worker: 0))
            throw new NotConvergedException(
                $"The posterior mean did not converge. Check the scale of the values and of their noise."
            );
        int used = _conditioner.Precisions.Length - _conditioner.Precisions.AsSpan().Count(0.0);
        _logLikelihood =
            -0.5 * (_conditioner.Energy(values, _rows) + _conditioner.LogDeterminant() + (used * Math.Log(2 * Math.PI)));
        for (int number = 0; number < _conditioner.Count; number++)
            _mean[_unknowns.UnknownOf(number)] = _rows[_conditioner.PriorFactor.RowOfSite[number]];
        _deviations.Complete(default);
        _usable = true;
    }

    private readonly ref struct VarianceJob(Posterior owner, Region<double> scratch, Span<double> variances) : IJob
    {
        private readonly Span<double> _variances = variances;

        public void Run(int item, int worker)
        {
            const int Batch = AncestorWalk.Batch;
            RaggedFactor factor = owner._conditioner.PosteriorFactor;
            int doubles = AncestorWalk.ScratchDoubles(factor.Count, Batch);
            ReadOnlySpan<int> unknowns = owner._nearby.AsSpan(item * Batch, Math.Min(Batch, factor.Count - (item * Batch)));
            var walk = new AncestorWalk(factor, Batch, scratch[(long)worker * doubles, doubles]);
            for (int lane = 0; lane < unknowns.Length; lane++)
                walk.At(factor.RowOfSite[unknowns[lane]])[lane] = 1;
            Span<double> found = stackalloc double[Batch];
            walk.Run(NegligibleWeight, found);
            for (int lane = 0; lane < unknowns.Length; lane++)
                _variances[owner._unknowns.UnknownOf(unknowns[lane])] = found[lane];
        }
    }
}
