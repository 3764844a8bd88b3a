using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// A kernel's field at the distinct sites, by a dense factor of K + D, where D is the noise of each site's mean.
/// Its state is the field x and then α = K⁻¹x, so that K itself is never inverted.
/// </summary>
internal sealed class DenseField : LatentField
{
    private const int Lanes = DenseCholesky.Lanes;

    private readonly int[] _placeOf;
    private readonly KernelEvaluator _kernel;
    private readonly SiteTable _sites;
    private readonly DenseCholesky _cholesky;
    private readonly NativeBlock _block;
    private readonly double[] _noise;
    private readonly double[][] _means;
    private readonly double[][] _solved;

    public DenseField(Setting near)
    {
        Problem problem = near.Problem;
        int count = problem.Places.Count;
        MemoryLimitException.ThrowIfOver(DenseEngine.Bytes(count), problem.Options.MaxBytes);
        _placeOf = problem.PlaceOfRow;
        _kernel = new KernelEvaluator(near.Kernel.Field, problem.Places);
        _sites = new SiteTable(near.Kernel, problem.Places);
        _cholesky = new DenseCholesky(count, problem.Options.Workers);
        _block = NativeBlock.Allocate((long)_cholesky.BlockLength * sizeof(double));
        _noise = new double[count];
        int atOnce = Math.Clamp(problem.Design.Levels.Count, 1, Lanes);
        _means = [.. Enumerable.Range(0, atOnce).Select(_ => new double[_cholesky.Order])];
        _solved = Array.ConvertAll(_means, _ => new double[_cholesky.Order]);
        Precisions = new double[_placeOf.Length];
    }

    public override int StateLength => 2 * Count;

    public override double[] Precisions { get; }

    public override double LogGain
    {
        get
        {
            double sum = _cholesky.LogDeterminant;
            foreach (double noise in _noise)
                sum -= Math.Log(noise);
            return sum;
        }
    }

    public override bool Iterates => false;

    private int Count => _noise.Length;

    public override bool Set(ReadOnlySpan<double> values, bool isTrial)
    {
        _kernel.Set(values);
        return true;
    }

    public override bool Factor()
    {
        Array.Clear(_noise);
        for (int row = 0; row < _placeOf.Length; row++)
            _noise[_placeOf[row]] += Precisions[row];
        TensorPrimitives.Reciprocal<double>(_noise, _noise);
        return _cholesky.Factor(_kernel, _sites, _noise) < 0;
    }

    /// <summary>With the sites' means z̄: α = (K + D)⁻¹z̄, and x = z̄ − Dα.</summary>
    public override bool Solve(ReadOnlySpan<double> values, Span<double> state)
    {
        Average(values, _means[0]);
        SolveMeans();
        ToState(0, state);
        return true;
    }

    public override bool SolveAll(double[][] columns, double[][] states)
    {
        for (int first = 0; first < columns.Length; first += _means.Length)
        {
            int count = Math.Min(_means.Length, columns.Length - first);
            for (int lane = 0; lane < count; lane++)
                Average(columns[first + lane], _means[lane]);
            SolveMeans();
            for (int lane = 0; lane < count; lane++)
                ToState(lane, states[first + lane]);
        }

        return true;
    }

    public override void Observe(ReadOnlySpan<double> state, Span<double> seen)
    {
        for (int row = 0; row < _placeOf.Length; row++)
            seen[row] = state[_placeOf[row]];
    }

    public override double Energy(ReadOnlySpan<double> state) => TensorPrimitives.Dot(state[..Count], state[Count..]);

    public override void Multiply(ReadOnlySpan<double> v, Span<double> product)
    {
        Span<double> block = _block.As<double>().Span;
        Array.Clear(_means[0]);
        for (int row = 0; row < _placeOf.Length; row++)
            _means[0][_placeOf[row]] += v[row];
        for (int first = 0; first < Count; first += Lanes)
        {
            DenseCholesky.Evaluate(_kernel, _sites, Count, _sites, first, block);
            LaneSums.Weigh(block, _means[0], _solved[0].AsSpan(first, Lanes));
        }

        Observe(_solved[0], product);
    }

    /// <summary>D − D²‖L⁻¹e‖² at each row's site.</summary>
    public override double[] Variances(int[] rows)
    {
        Region<double> block = _block.As<double>();
        double[] squares = new double[Lanes];
        List<double> variances = [];
        foreach (int[] sites in rows.Select(row => _placeOf[row]).Chunk(Lanes))
        {
            block.Span.Clear();
            foreach ((int lane, int site) in sites.Index())
                block[(site * Lanes) + lane] = _noise[site];
            _cholesky.Solve(block, _cholesky.Blocks);
            LaneSums.Dot(block.Span, block.Span, squares);
            variances.AddRange(sites.Zip(squares, (site, square) => _noise[site] - square));
        }

        return [.. variances];
    }

    public override NativeBlock.Lease Acquire() => _cholesky.Acquire();

    public override void Dispose()
    {
        _cholesky.Dispose();
        _block.Dispose();
    }

    private void Average(ReadOnlySpan<double> values, double[] means)
    {
        Array.Clear(means);
        for (int row = 0; row < _placeOf.Length; row++)
            means[_placeOf[row]] += values[row] * Precisions[row] * _noise[_placeOf[row]];
    }

    private void SolveMeans()
    {
        _cholesky.Whiten(_means, _solved, _block.As<double>());
        _cholesky.Whiten(_solved, _solved, _block.As<double>(), transposed: true);
    }

    private void ToState(int lane, Span<double> state)
    {
        for (int site = 0; site < Count; site++)
        {
            state[site] = _means[lane][site] - (_noise[site] * _solved[lane][site]);
            state[Count + site] = _solved[lane][site];
        }
    }
}
