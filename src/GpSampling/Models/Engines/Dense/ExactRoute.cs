using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The exact likelihood. With Bⱼ = L⁻¹(∂ⱼΣ)L⁻ᵀ and z = L⁻¹y: ∂ⱼ log det = tr Bⱼ, ∂ⱼ yᵀΣ⁻¹y = −zᵀBⱼz,
/// and the Fisher information is tr(BⱼBₖ)/2.
/// </summary>
internal sealed class ExactRoute : DenseRoute
{
    private const int PartsWithLevels = 8;

    // L⁻¹∂ⱼΣ for each parameter, as blocks of columns. Then for each worker, one block for each parameter and a spare.
    private readonly NativeBlock _memory;
    private readonly double[] _partial;

    // Blocks sum apart and are added in order. With levels the sums are long, so a few parts take the blocks in turn.
    private readonly int _parts;

    public ExactRoute(Setting near, Statistics layout)
        : base(near, layout, (long)((layout.Free + 0.6) * near.Problem.Data.Count * near.Problem.Data.Count * sizeof(double)))
    {
        _memory = NativeBlock.Allocate(
            ((layout.Free * Square) + (Team.Threads * (layout.Free + 1L) * Cholesky.BlockLength)) * sizeof(double)
        );
        _parts = near.Problem.Design.Levels.Count > 0 ? Math.Min(Cholesky.Blocks, PartsWithLevels) : Cholesky.Blocks;
        _partial = new double[(long)_parts * layout.Length];
    }

    private long Square => (long)Cholesky.Order * Cholesky.Order;

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using NativeBlock.Lease lease = _memory.Acquire(this);
        if (!AddValue(values, sums, Scratch(0, 0)))
            return false;
        if (derivatives)
        {
            Array.Clear(_partial);
            Team.Run(Cholesky.Blocks, new Job(this, second: false));
            Team.Run(_parts, new Job(this, second: true));
            for (int start = 0; start < _partial.Length; start += sums.Length)
                TensorPrimitives.Add<double>(sums, _partial.AsSpan(start, sums.Length), sums);
        }

        return true;
    }

    public override void Dispose()
    {
        _memory.Dispose();
        base.Dispose();
    }

    private Region<double> Half(int parameter, int block) =>
        _memory.As<double>().Slice((parameter * Square) + ((long)block * Cholesky.BlockLength), Cholesky.BlockLength);

    private Region<double> Scratch(int worker, int index) =>
        _memory
            .As<double>()
            .Slice(
                (Layout.Free * Square) + (((worker * (Layout.Free + 1L)) + index) * Cholesky.BlockLength),
                Cholesky.BlockLength
            );

    private void SolveFromTheLeft(int block, int worker)
    {
        Region<double> all = _memory.As<double>();
        Region<double> rest = all.Slice((long)block * Cholesky.BlockLength, all.Length - ((long)block * Cholesky.BlockLength));
        DenseCholesky.Evaluate(Evaluator, Table, Table.Count, Table, block * Lanes, Scratch(worker, 0).Span, rest, Square);
        for (int j = 0; j < Layout.Free; j++)
        {
            if (Evaluator.IsNugget(j))
                Half(j, block).Span.Clear();
            for (int row = block * Lanes; Evaluator.IsNugget(j) && row < Math.Min(Table.Count, (block + 1) * Lanes); row++)
                Half(j, block)[(row * Lanes) + (row % Lanes)] = 1;
            Cholesky.Solve(Half(j, block), Cholesky.Blocks);
        }
    }

    /// <summary>Finishes a block of columns of each Bⱼ down to its diagonal. By symmetry the rows above the diagonal block count twice.</summary>
    private void SolveFromTheRight(int block, int worker)
    {
        int first = block * Lanes;
        int above = first * Lanes;
        int length = above + (Lanes * Lanes);
        Span<double> sums = _partial.AsSpan(block % _parts * Layout.Length, Layout.Length);
        Span<double> weighed = stackalloc double[(Layout.Trend + 2) * Lanes];
        for (int j = 0; j < Layout.Free; j++)
        {
            Span<double> b = Scratch(worker, j)[0, length];
            Span<double> group = sums[Layout.Derivative(j)..];
            for (int other = 0; other <= block; other++)
            {
                ReadOnlySpan<double> square = Half(j, other)[above, Lanes * Lanes];
                for (int i = 0; i < square.Length; i++)
                    b[(other * square.Length) + i] = square[(i % Lanes * Lanes) + (i / Lanes)];
            }

            Cholesky.Solve(Scratch(worker, j), block + 1);
            for (int lane = 0; lane < Lanes; lane++)
                group[Statistics.LogDeterminant] += b[above + (lane * (Lanes + 1))];

            // From here on the diagonal block is halved, so that all rows count twice.
            TensorPrimitives.Multiply<double>(b[above..], 0.5, b[above..]);
            for (int k = 0; k <= j; k++)
            {
                ReadOnlySpan<double> other = Scratch(worker, k)[0, length];
                sums[Layout.Information(j, k)] +=
                    TensorPrimitives.Dot(b, other) + TensorPrimitives.Dot(b[above..], other[above..]);
            }

            for (int a = 0; a < Whitened.Length; a++)
            {
                Span<double> withA = weighed.Slice(Math.Min(a, Layout.Trend + 1) * Lanes, Lanes);
                LaneSums.Weigh(b, Whitened[a].AsSpan(0, first + Lanes), withA);
                for (int c = Layout.FirstPartner(a); c <= a; c++)
                {
                    group[Layout.Pair(a, c)] -=
                        TensorPrimitives.Dot<double>(withA, Whitened[c].AsSpan(first, Lanes))
                        + TensorPrimitives.Dot<double>(
                            weighed.Slice(Math.Min(c, Layout.Trend + 1) * Lanes, Lanes),
                            Whitened[a].AsSpan(first, Lanes)
                        );
                }
            }
        }
    }

    private readonly struct Job(ExactRoute route, bool second) : IJob
    {
        public void Run(int item, int worker)
        {
            if (!second)
                route.SolveFromTheLeft(item, worker);
            for (int block = item; second && block < route.Cholesky.Blocks; block += route._parts)
                route.SolveFromTheRight(block, worker);
        }
    }
}
