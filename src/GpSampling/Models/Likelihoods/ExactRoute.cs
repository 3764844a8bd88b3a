using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The exact likelihood. With Bⱼ = L⁻¹(∂ⱼΣ)L⁻ᵀ and z = L⁻¹y: ∂ⱼ log det = tr Bⱼ, ∂ⱼ yᵀΣ⁻¹y = −zᵀBⱼz,
/// and the Fisher information is tr(BⱼBₖ)/2.
/// </summary>
internal sealed class ExactRoute : IRoute
{
    private const int Lanes = DenseCholesky.Lanes;
    private readonly DenseCholesky _cholesky;
    private readonly KernelEvaluator _kernel;
    private readonly SiteTable _sites;
    private readonly double[]? _noise;
    private readonly double[][] _columns;
    private readonly double[][] _whitened;
    private readonly Statistics _layout;
    private readonly WorkerTeam _team;

    // L⁻¹∂ⱼΣ for each parameter, as blocks of columns. Then for each worker, one block for each parameter and a spare.
    private readonly NativeBlock _memory;
    private readonly double[] _partial;

    public ExactRoute(Observations data, Design design, Kernel kernel, Statistics layout, FitOptions options)
    {
        MemoryLimitException.ThrowIfOver(
            (long)((layout.Free + 0.6) * data.Count * data.Count * sizeof(double)),
            options.MaxBytes
        );
        _layout = layout;
        _team = options.Workers;
        _noise = data.Noise;
        _columns = design.Columns;
        _kernel = new KernelEvaluator(kernel, data.Sites);
        _sites = new SiteTable(kernel, data.Sites);
        _cholesky = new DenseCholesky(data.Count, _team);
        _whitened = Array.ConvertAll(_columns, _ => new double[_cholesky.Order]);
        _memory = NativeBlock.Allocate(
            ((layout.Free * Square) + (_team.Threads * (layout.Free + 1L) * _cholesky.BlockLength)) * sizeof(double)
        );
        _partial = new double[_cholesky.Blocks * layout.Length];
    }

    private long Square => (long)_cholesky.Order * _cholesky.Order;

    public bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using NativeBlock.Lease lease = _memory.Acquire(this);
        _kernel.Set(values);
        if (_cholesky.Factor(_kernel, _sites, _noise) >= 0)
            return false;
        sums[Statistics.LogDeterminant] = _cholesky.LogDeterminant;
        _cholesky.Whiten(_columns, _whitened, Scratch(0, 0));
        _layout.AddProducts(sums, _whitened);

        if (derivatives)
        {
            Array.Clear(_partial);
            _team.Run(_cholesky.Blocks, new Job(this, second: false));
            _team.Run(_cholesky.Blocks, new Job(this, second: true));
            for (int start = 0; start < _partial.Length; start += sums.Length)
                TensorPrimitives.Add<double>(sums, _partial.AsSpan(start, sums.Length), sums);
        }

        return true;
    }

    public void Dispose()
    {
        _memory.Dispose();
        _cholesky.Dispose();
    }

    private Region<double> Half(int parameter, int block) =>
        _memory.As<double>().Slice((parameter * Square) + ((long)block * _cholesky.BlockLength), _cholesky.BlockLength);

    private Region<double> Scratch(int worker, int index) =>
        _memory
            .As<double>()
            .Slice(
                (_layout.Free * Square) + (((worker * (_layout.Free + 1L)) + index) * _cholesky.BlockLength),
                _cholesky.BlockLength
            );

    private void SolveFromTheLeft(int block, int worker)
    {
        Region<double> all = _memory.As<double>();
        Region<double> rest = all.Slice((long)block * _cholesky.BlockLength, all.Length - ((long)block * _cholesky.BlockLength));
        DenseCholesky.Evaluate(_kernel, _sites, _sites.Count, _sites, block * Lanes, Scratch(worker, 0).Span, rest, Square);
        for (int j = 0; j < _layout.Free; j++)
        {
            if (_kernel.IsNugget(j))
                Half(j, block).Span.Clear();
            for (int row = block * Lanes; _kernel.IsNugget(j) && row < Math.Min(_sites.Count, (block + 1) * Lanes); row++)
                Half(j, block)[(row * Lanes) + (row % Lanes)] = 1;
            _cholesky.Solve(Half(j, block), _cholesky.Blocks);
        }
    }

    /// <summary>Finishes a block of columns of each Bⱼ down to its diagonal. By symmetry the rows above the diagonal block count twice.</summary>
    private void SolveFromTheRight(int block, int worker)
    {
        int first = block * Lanes;
        int above = first * Lanes;
        int length = above + (Lanes * Lanes);
        Span<double> sums = _partial.AsSpan(block * _layout.Length, _layout.Length);
        Span<double> weighed = stackalloc double[(_layout.Trend + 2) * Lanes];
        for (int j = 0; j < _layout.Free; j++)
        {
            Span<double> b = Scratch(worker, j)[0, length];
            Span<double> group = sums[_layout.Derivative(j)..];
            for (int other = 0; other <= block; other++)
            {
                ReadOnlySpan<double> square = Half(j, other)[above, Lanes * Lanes];
                for (int i = 0; i < square.Length; i++)
                    b[(other * square.Length) + i] = square[(i % Lanes * Lanes) + (i / Lanes)];
            }

            _cholesky.Solve(Scratch(worker, j), block + 1);
            for (int lane = 0; lane < Lanes; lane++)
                group[Statistics.LogDeterminant] += b[above + (lane * (Lanes + 1))];

            // From here on the diagonal block is halved, so that all rows count twice.
            TensorPrimitives.Multiply<double>(b[above..], 0.5, b[above..]);
            for (int k = 0; k <= j; k++)
            {
                ReadOnlySpan<double> other = Scratch(worker, k)[0, length];
                sums[_layout.Information(j, k)] =
                    TensorPrimitives.Dot(b, other) + TensorPrimitives.Dot(b[above..], other[above..]);
            }

            for (int a = 0; a < _columns.Length; a++)
            {
                Span<double> withA = weighed.Slice(Math.Min(a, _layout.Trend + 1) * Lanes, Lanes);
                LaneSums.Weigh(b, _whitened[a].AsSpan(0, first + Lanes), withA);
                for (int c = _layout.FirstPartner(a); c <= a; c++)
                {
                    group[_layout.Pair(a, c)] -=
                        TensorPrimitives.Dot<double>(withA, _whitened[c].AsSpan(first, Lanes))
                        + TensorPrimitives.Dot<double>(
                            weighed.Slice(Math.Min(c, _layout.Trend + 1) * Lanes, Lanes),
                            _whitened[a].AsSpan(first, Lanes)
                        );
                }
            }
        }
    }

    private readonly struct Job(ExactRoute route, bool second) : IJob
    {
        public void Run(int item, int worker)
        {
            if (second)
                route.SolveFromTheRight(item, worker);
            else
                route.SolveFromTheLeft(item, worker);
        }
    }
}
