using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// For a prior factor that knows its matrix: the rounding elimination of the <see cref="JointMatrix"/>, in an order of its own.
/// It keeps its pattern and gains, and so is smooth, until the values have moved so far that those no longer serve.
/// </summary>
internal sealed class JointConditioner : Conditioner
{
    private readonly SparseMatrix _seen;
    private readonly SparseMatrix _joint;
    private readonly UnknownLayout _layout;
    private readonly int[] _unknownOfRow;
    private readonly double[][] _moved;
    private RoundingSearch? _search;
    private RaggedFactor? _posterior;
    private int[] _placeOfRow = [];
    private double _bound;
    private double _whitenedError;
    private double _tolerance;

    /// <summary>The first factoring plans, for a tolerance on the variances.</summary>
    public JointConditioner(RaggedFactor prior, SparseMatrix seen, double tolerance, WorkerTeam team, int[]? patchStarts)
        : base(prior, new MatrixSensing(seen.MoveColumns(prior.RowOfSite)), team, patchStarts)
    {
        _seen = seen;
        _joint = JointMatrix.Pattern(prior.Precision!, seen);
        _layout = UnknownLayout.Of(prior.Sites, 1, null, team);
        _unknownOfRow = SiteIndex.Invert(prior.RowOfSite);
        _moved = [.. Enumerable.Range(0, team.Threads).Select(_ => new double[prior.Count])];
        _tolerance = tolerance;

        // A plan for tuning ends at about a fifth of its bound, and so this one is as close as the prior's.
        _bound = Math.Clamp(5 * (prior.Report.WhitenedError ?? 1), 1e-3, 1e-2);
        Repattern();
    }

    public override RaggedFactor PosteriorFactor => _posterior!;

    /// <summary>Each rounding moves a log-determinant at random. Over N rows with the whitened error e, that is by about e√N/2.</summary>
    public override double GainError => _whitenedError * Math.Sqrt(Count) / 2;

    private SparseMatrix Prior => ((RaggedFactor)PriorFactor).Precision!;

    /// <summary>The gain is log det P − log det (Q/s).</summary>
    public override bool Factor()
    {
        JointMatrix.Assemble(Prior, Scale, _seen, Precisions, _joint);
        if (!(_search is not null && Refill()) && (IsTrial || !Plan()))
            return false;
        LogGain = PriorFactor.LogDeterminant + (Count * Math.Log(Scale)) - _posterior!.LogDeterminant;
        return double.IsFinite(LogGain);
    }

    /// <summary>The worst direction may be much worse than the usual one, so the first plan is made finer until that is met too.</summary>
    public override void FactorAndMeasure()
    {
        base.FactorAndMeasure();
        for (int finer = 0; finer < 2 && Error > _tolerance && double.IsFinite(Error); finer++)
        {
            _bound *= Math.Max(0.1, 0.5 * _tolerance / Error);
            Free();
            base.FactorAndMeasure();
        }

        _tolerance = double.PositiveInfinity;
    }

    public override double[] Variances(int[] observations) =>
        Walk(new MatrixSensing(_seen.MoveColumns(PosteriorFactor.RowOfSite)), observations, AncestorWalk.Rough);

    public override void Dispose()
    {
        base.Dispose();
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
        Team.Pass(Count, new Product(this, x, product.Span));
        return TensorPrimitives.Dot<double>(x, product.Span);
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
        _search = new RoundingSearch(_layout, _joint, new() { Team = Team }, Purpose.Tuning);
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
        (_search, _posterior) = (null, null);
    }

    private readonly ref struct Product(JointConditioner owner, ReadOnlySpan<double> x, Span<double> product) : IRowWork
    {
        private readonly ReadOnlySpan<double> _x = x;
        private readonly Span<double> _product = product;

        public double Run(int start, int end)
        {
            SparseMatrix matrix = owner.Prior;
            int[] rowOf = owner.PriorFactor.RowOfSite;
            for (int unknown = start; unknown < end; unknown++)
            {
                ReadOnlySpan<int> columns = matrix.ColumnsOf(unknown);
                ReadOnlySpan<double> values = matrix.ValuesOf(unknown);
                double sum = 0;
                for (int e = 0; e < columns.Length; e++)
                    sum += values[e] * _x[rowOf[columns[e]]];
                _product[rowOf[unknown]] = sum;
            }

            return 0;
        }
    }
}
