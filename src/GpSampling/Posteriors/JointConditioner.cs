using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// For a prior factor that knows its matrix: a <see cref="JointFactor"/>, in an order of its own.
/// It keeps its pattern and gains, and so is smooth, until the values have moved so far that those no longer serve.
/// </summary>
internal sealed class JointConditioner : Conditioner
{
    // The square root of the number of unknowns at which the rounding is as coarse as the tolerance.
    private const double UsualSide = 150;

    private readonly bool _isFine;
    private readonly double _tolerance;
    private readonly SparseMatrix _seen;
    private readonly SparseMatrix _joint;
    private readonly UnknownLayout _layout;
    private readonly int[] _unknownOfRow;
    private readonly double[][] _moved;
    private readonly LogDeterminantProbes _probes;

    // The true log-determinant of the prior at one of its fillings, once that is asked for.
    private (SweptFactor? Factor, int Fillings, LogDeterminantEstimate Estimate) _ofPrior;
    private PairedDraws? _draws;
    private JointFactor? _elimination;
    private bool _isChecked;
    private int[] _placeOfRow = [];
    private double _bound;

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
        _tolerance = tolerance;

        // A log-determinant's error grows as e√N, so many unknowns need a finer factor. Few can afford one.
        double side = Math.Sqrt(prior.Count) / UsualSide;
        _isFine = rounding is null;
        _bound = rounding is { } aim
            ? 2 * Math.Min(aim, 0.02) * Math.Min(side, 1 / side)
            : Math.Clamp(5 * (prior.Report.WhitenedError ?? 1), 1e-3, 1e-2);
        Repattern();
    }

    public override RaggedFactor PosteriorFactor => _elimination!.Factor;

    public override bool UsesMatrix => true;

    public override int Draws => _draws?.Count < Count ? _draws.Count : 0;

    /// <summary>log det P − log det (Q/s), of the matrices themselves and not of their factors.</summary>
    public override double LogGain => OfPrior.Value + (Count * Math.Log(Scale)) - OfPosterior.Value;

    /// <summary>Both estimates have the same signs, so this is on the safe side.</summary>
    public override double GainError => double.Hypot(OfPrior.StandardError, OfPosterior.StandardError);

    private RoundingSearch Search => _elimination!.Search;

    private LogDeterminantEstimate OfPrior
    {
        get
        {
            if (_ofPrior.Factor != PriorFactor || _ofPrior.Fillings != PriorFactor.Fillings)
                _ofPrior = (PriorFactor, PriorFactor.Fillings, _probes.Estimate(PriorFactor, Matrix!, JointFactor.Bundles));
            return _ofPrior.Estimate;
        }
    }

    private LogDeterminantEstimate OfPosterior => _elimination!.LogDeterminant(_probes);

    public override bool Factor()
    {
        JointMatrix.Assemble(Matrix!, Scale, _seen, Precisions, _joint);
        if (_isChecked && _elimination!.IsCurrent)
            return true;
        _isChecked = false;
        bool isFilled = _elimination?.Fill() == true;
        if (IsTrial)
            return isFilled;
        return _isChecked = (isFilled && Search.Check.Whitened(PosteriorFactor).Error <= _bound) || Plan();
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
            new(PriorFactor, Scale, Schedule, Search.Algebra[0]),
            new(PosteriorFactor, 1, Search.Columns.Schedule, Search.Algebra[1]),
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

        Search.Columns.Schedule.Sweep(PosteriorFactor, x, lanes: 1, solve: true, transposed, Team);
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

    private bool Plan()
    {
        Free();
        _elimination = JointFactor.Plan(
            _layout,
            _joint,
            _bound / 2,
            double.PositiveInfinity,
            Team,
            startsFromWhitenedError: !_isFine
        );
        if (_elimination is null)
            return false;
        Search.Algebra.Keep(bundles: 2);
        _placeOfRow = PosteriorFactor.RowOfSite.At(_unknownOfRow);
        return true;
    }

    private void Free()
    {
        _elimination?.Dispose();
        (_elimination, _isChecked) = (null, false);
    }
}
