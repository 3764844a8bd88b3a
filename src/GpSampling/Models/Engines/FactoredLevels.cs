using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A few levels, by the Cholesky factor of M. That costs a solve for each, so only the gain asks for it anew.</summary>
internal sealed class FactoredLevels : GroupedField
{
    private readonly double[][] _columns;

    // The field's state for each level's column, from which the next solve starts.
    private readonly double[][] _smoothed;
    private readonly double[] _factor;
    private bool _hasFactor;
    private bool _isCurrent;

    public FactoredLevels(LatentField inner, Problem problem)
        : base(inner, problem.Design.Levels)
    {
        _columns = problem.AllColumns()[..Count];
        _smoothed = Array.ConvertAll(_columns, _ => new double[inner.StateLength]);
        _factor = new double[Count * Count];
    }

    public override double LevelGain
    {
        get
        {
            if (!_isCurrent && !FactorLevels())
                return double.NaN;
            double sum = 0;
            for (int level = 0; level < Count; level++)
                sum += Math.Log(LevelVariances[level] * Math.Pow(_factor[level * (Count + 1)], 2));
            return sum;
        }
    }

    public override int RootCount => Count;

    /// <summary>A column of L⁻ᵀ as the effects, and the field's mean for minus those.</summary>
    public override void WriteRoot(int number, Span<double> state)
    {
        Span<double> own = state[..^Count];
        Span<double> effects = state[^Count..];
        state.Clear();
        effects[number] = 1;
        SmallMatrix.SolveTransposed(_factor, Count, effects[..(number + 1)]);
        for (int level = 0; level <= number; level++)
            TensorPrimitives.MultiplyAdd(_smoothed[level], -effects[level], own, own);
    }

    public override bool Factor()
    {
        _isCurrent = false;
        return Inner.Factor();
    }

    /// <summary>The field's own variance given the effects, plus wᵀM⁻¹w for what the field leaves of a row's levels, w = z − (HX)ᵀ.</summary>
    public override double[] Variances(int[] rows)
    {
        double[] variances = Inner.Variances(rows);
        if (!_isCurrent && !FactorLevels())
            return Array.ConvertAll(variances, _ => double.NaN);
        double[][] left = Array.ConvertAll(rows, _ => new double[Count]);
        double[] seen = new double[Precisions.Length];
        for (int level = 0; level < Count; level++)
        {
            Inner.Observe(_smoothed[level], seen);
            for (int i = 0; i < rows.Length; i++)
                left[i][level] = _columns[level][rows[i]] - seen[rows[i]];
        }

        for (int i = 0; i < rows.Length; i++)
        {
            SmallMatrix.Solve(_factor, Count, left[i]);
            variances[i] += TensorPrimitives.SumOfSquares<double>(left[i]);
        }

        return variances;
    }

    protected override bool Prepare() => _hasFactor || FactorLevels();

    protected override void Precondition(ReadOnlySpan<double> r, Span<double> z)
    {
        r.CopyTo(z);
        SmallMatrix.Solve(_factor, Count, z);
        SmallMatrix.SolveTransposed(_factor, Count, z);
    }

    private bool FactorLevels()
    {
        bool solved = Inner.SolveAll(_columns, _smoothed);
        for (int level = 0; level < Count; level++)
        {
            if (!solved)
                Array.Clear(_smoothed[level]);
            Weigh(_columns[level], _smoothed[level], _factor.AsSpan(level * Count, Count));
            _factor[level * (Count + 1)] += 1 / LevelVariances[level];
        }

        return _isCurrent = _hasFactor = solved && SmallMatrix.Cholesky(_factor, Count) < 0;
    }
}
