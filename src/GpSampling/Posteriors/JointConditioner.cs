using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// For a prior factor that knows its matrix: the rounding elimination of the <see cref="JointMatrix"/>, in an order of its own.
/// It keeps its pattern and gains, and so is smooth, until the values have moved so far that those no longer serve.
/// </summary>
internal sealed class JointConditioner : Conditioner
{
    // For each log-determinant. With a whitened error of 0.002, a million unknowns then have a standard error of 0.5.
    private const int Bundles = 4;

    private const double UsualSide = 150;

    private readonly bool _isFine;
    private readonly double _tolerance;
    private readonly SparseMatrix _seen;
    private readonly SparseMatrix _joint;
    private readonly UnknownLayout _layout;
    private readonly int[] _unknownOfRow;
    private readonly double[][] _moved;
    private readonly LogDeterminantProbes _probes;

    // The values of the joint matrix at which the factor was last filled and checked.
    private readonly double[] _factored;
    private bool _isFactored;

    // What each factor's log-determinant lacks, once that is asked for.
    private (SweptFactor? Factor, int Fillings, LogDeterminantEstimate Estimate) _ofPrior;
    private LogDeterminantEstimate? _ofPosterior;
    private PairedDraws? _draws;
    private RoundingSearch? _search;
    private RaggedFactor? _posterior;
    private int[] _placeOfRow = [];
    private double _bound;
    private double _whitenedError;

    /// <summary>The first factoring plans.</summary>
    /// <param name="prior">The prior.</param>
    /// <param name="seen">H, with the unknowns as its columns.</param>
    /// <param name="tolerance">The share by which a variance may be off.</param>
    /// <param name="rounding">The tolerance of the prior's factor. Null for the finer rounding on which the seeds of model files of version 5 rest.</param>
    /// <param name="team">The threads.</param>
    /// <param name="patchStarts">Those of the prior's rows, if threads can share them.</param>
    public JointConditioner(
        RaggedFactor prior,
        SparseMatrix seen,
        double tolerance,
        double? rounding,
        WorkerTeam team,
        int[]? patchStarts
    )
        : base(prior, new MatrixSensing(seen.MoveColumns(prior.RowOfSite)), team, patchStarts)
    {
        _seen = seen;
        _joint = JointMatrix.Pattern(prior.Precision!, seen);
        _layout = UnknownLayout.Of(prior.Sites, 1, null, team);
        _unknownOfRow = SiteIndex.Invert(prior.RowOfSite);
        _moved = [.. Enumerable.Range(0, team.Threads).Select(_ => new double[prior.Count])];
        _probes = new LogDeterminantProbes(prior.Count, team);
        _factored = new double[_joint.Values.Length];
        _tolerance = tolerance;

        // A log-determinant's error grows as e√N, so many unknowns need a finer factor. Few can afford one.
        double side = Math.Sqrt(prior.Count) / UsualSide;
        _isFine = rounding is null;
        _bound = rounding is { } aim
            ? 2 * Math.Min(aim, 0.02) * Math.Min(side, 1 / side)
            : Math.Clamp(5 * (prior.Report.WhitenedError ?? 1), 1e-3, 1e-2);
        Repattern();
    }

    public override RaggedFactor PosteriorFactor => _posterior!;

    public override bool UsesMatrix => true;

    public override int Draws => _draws?.Count < Count ? _draws.Count : 0;

    /// <summary>log det P − log det (Q/s), of the matrices themselves and not of their factors.</summary>
    public override double LogGain =>
        PriorFactor.LogDeterminant + OfPrior.Value + (Count * Math.Log(Scale)) - _posterior!.LogDeterminant - OfPosterior.Value;

    /// <summary>Both estimates have the same signs, so this is on the safe side.</summary>
    public override double GainError => double.Hypot(OfPrior.StandardError, OfPosterior.StandardError);

    private LogDeterminantEstimate OfPrior
    {
        get
        {
            if (_ofPrior.Factor != PriorFactor || _ofPrior.Fillings != PriorFactor.Fillings)
                _ofPrior = (PriorFactor, PriorFactor.Fillings, Correction(PriorFactor, Matrix!));
            return _ofPrior.Estimate;
        }
    }

    private LogDeterminantEstimate OfPosterior => _ofPosterior ??= Correction(_posterior!, _joint);

    public override bool Factor()
    {
        JointMatrix.Assemble(Matrix!, Scale, _seen, Precisions, _joint);
        if (_isFactored && _joint.Values.SequenceEqual(_factored))
            return true;
        _isFactored = false;
        _ofPosterior = null;
        if (!(_search is not null && Refill()) && (IsTrial || !Plan()))
            return false;
        _joint.Values.CopyTo(_factored);
        bool isFinite = double.IsFinite(_posterior!.LogDeterminant);
        _isFactored = isFinite && !IsTrial;
        return isFinite;
    }

    /// <summary>The worst direction may be much worse than the usual one, so the plan is made finer until that is met too.</summary>
    public override void FactorAndMeasure()
    {
        base.FactorAndMeasure();
        for (int finer = 0; finer < 2 && Error > _tolerance && double.IsFinite(Error); finer++)
        {
            _bound *= Math.Max(0.1, 0.5 * _tolerance / Error);
            Free();
            base.FactorAndMeasure();
        }
    }

    public override void PrepareMoments() => _draws = new((RaggedFactor)PriorFactor);

    public override void Repattern()
    {
        base.Repattern();
        if (_draws is not null && PriorFactor.IsUsable)
            PrepareMoments();
    }

    public override void AddMoments(Moments moments) =>
        _draws!.Add(
            moments,
            new(PriorFactor, Scale, Schedule, _search!.Algebra[0]),
            new(_posterior!, 1, _search.Columns.Schedule, _search.Algebra[1]),
            _seen,
            Precisions,
            Team
        );

    public override double[] Variances(int[] observations) =>
        Walk(new MatrixSensing(_seen.MoveColumns(PosteriorFactor.RowOfSite)), observations, AncestorWalk.Rough);

    public override void Dispose()
    {
        base.Dispose();
        _probes.Dispose();
        Free();
    }

    /// <summary>Between the two sweeps a vector is in the posterior's order.</summary>
    protected override void Root(Region<double> x, bool transposed, int worker)
    {
        Span<double> own = x.Span;
        double[] moved = _moved[worker];
        if (transposed)
        {
            own.CopyTo(moved);
            for (int row = 0; row < moved.Length; row++)
                own[_placeOfRow[row]] = moved[row];
        }

        _search!.Columns.Schedule.Sweep(PosteriorFactor, x, lanes: 1, solve: true, transposed, Team);
        if (transposed)
            return;
        own.CopyTo(moved);
        for (int row = 0; row < moved.Length; row++)
            own[row] = moved[_placeOfRow[row]];
    }

    /// <summary>Q itself is exact, and far shorter than its factor.</summary>
    protected override double MultiplyByPriorPrecision(ReadOnlySpan<double> x, Region<double> product)
    {
        Multiply(Matrix!, x, product);
        return TensorPrimitives.Dot<double>(x, product.Span);
    }

    private LogDeterminantEstimate Correction(SweptFactor factor, SparseMatrix matrix)
    {
        LogDeterminantEstimate found = _probes.Estimate(factor, matrix, Bundles);
        return new(found.Value - factor.LogDeterminant, found.StandardError);
    }

    private bool Refill()
    {
        _search!.Matrix.Read(_joint, Team);
        if (_search.Columns.Repeat(Team, SimdWidth.Widest) != Outcome.Done)
            return false;
        Thinning.Fill(_search.Columns, _posterior!, Team);
        _posterior!.Complete(default);
        _whitenedError = IsTrial ? _whitenedError : _search.Check.Whitened(_posterior).Error;
        return _whitenedError <= _bound;
    }

    private bool Plan()
    {
        Free();
        _search = new RoundingSearch(_layout, _joint, new() { Team = Team }, Purpose.Posterior)
        {
            StartsFromWhitenedError = !_isFine,
        };
        try
        {
            _posterior = _search.Run(_bound / 2, operatorBound: double.PositiveInfinity);
        }
        catch (GpSamplingException error) when (error is ToleranceNotMetException or NotPositiveDefiniteException)
        {
            // The rows fill P in, or are so precise that Q is lost in its rounding.
            Free();
            return false;
        }

        _search.Algebra.Keep(bundles: 2);
        _placeOfRow = _posterior.RowOfSite.At(_unknownOfRow);
        _whitenedError = _posterior.Report.WhitenedError!.Value;
        return true;
    }

    private void Free()
    {
        _search?.Dispose();
        _posterior?.Dispose();
        (_search, _posterior, _isFactored) = (null, null, false);
    }
}
