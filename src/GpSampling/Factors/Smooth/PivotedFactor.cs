using System.Numerics.Tensors;
using CommunityToolkit.HighPerformance.Buffers;
using static GpSampling.PanelMatrix;

namespace GpSampling;

/// <summary>
/// Θ = LLᵀ + s²I, with the rows of L in the order of its pivots. Where s = 0, S is L itself. Otherwise, with MMᵀ = LᵀL + s²I,
/// S = sI + L(M + sI)⁻¹Lᵀ, S⁻¹ = (I − L(M + sI)⁻ᵀM⁻¹Lᵀ)/s, and det S = sᴺ⁻ʳ det M.
/// </summary>
/// <remarks>One vector also goes through the kernels of a block, which keep up with memory, and give it the same bits in any batch.</remarks>
internal sealed class PivotedFactor(
    Sites sites,
    int rank,
    NativeBlock memory,
    int[] rowOfSite,
    PanelMatrix lower,
    double nugget,
    double[] core
) : SmoothFactor(sites, rank, memory)
{
    private const int TilesPerItem = 32;

    public int[] RowOfSite => rowOfSite;

    public PanelMatrix Lower => lower;

    /// <summary>M, row after row. Empty where there is no nugget beside L.</summary>
    public double[] Core => core;

    public override double Nugget => nugget;

    public override long ValueCount => lower.Length + core.Length;

    private int Order => lower.Columns;

    internal override long ScratchDoubles(int threads) => ((long)lower.Tiles * TileOfBlock) + (2L * Order * Lanes);

    private protected override double ComputeLogDeterminant()
    {
        Span<double> room = stackalloc double[Tile];
        double sum = nugget > 0 ? (Count - Order) * Math.Log(nugget) : 0;
        for (int i = 0; i < Order; i++)
            sum += 2 * Math.Log(nugget > 0 ? core[i * (Order + 1)] : lower.Column(i / Tile, i, room)[i % Tile]);
        return sum;
    }

    private protected override void Multiply(
        FactorOperation operation,
        ReadOnlySpan<double> input,
        Noise noise,
        Span<double> output,
        Span<double> squares,
        Region<double> scratch,
        Workspace workspace
    )
    {
        noise.Fill(output, workspace.Team);
        var block = new Block(
            this,
            Region<double>.Take(ref scratch, (long)lower.Tiles * TileOfBlock),
            Region<double>.Take(ref scratch, (long)Order * Lanes),
            scratch,
            workspace
        );
        Span<double> x = block.X.Span;
        for (int first = 0, total = input.Length / Count; first < total; first += Lanes)
        {
            int count = Math.Min(Lanes, total - first);
            x[(Count * Lanes)..].Clear();
            Interleaving.Gather(input[(first * Count)..], Count, count, rowOfSite, x, Lanes);
            Apply(operation, block, count);
            if (squares.IsEmpty)
                Interleaving.Scatter(x, Lanes, rowOfSite, output[(first * Count)..], Count, count);
            else
                SumSquares(x, Lanes, squares.Slice(first, count));
        }
    }

    private protected override void Gram(ReadOnlySpan<int> sites, Span<double> matrix, Span<double> scratch)
    {
        using var rows = SpanOwner<double>.Allocate(sites.Length * Order);
        for (int i = 0; i < sites.Length; i++)
        {
            Span<double> row = rows.Span.Slice(i * Order, Order);
            lower.CopyRow(rowOfSite[sites[i]], row);
            for (int j = 0; j <= i; j++)
                matrix[(i * sites.Length) + j] = matrix[(j * sites.Length) + i] =
                    TensorPrimitives.Dot<double>(row, rows.Span.Slice(j * Order, Order)) + (sites[i] == sites[j] ? nugget : 0);
        }
    }

    private protected override void Diagonal(double[] variances, WorkerTeam team)
    {
        int[] siteOfRow = SiteIndex.Invert(rowOfSite);
        team.For(Count, TilesPerItem * Tile, (start, end, _) =>
        {
            double[] values = new double[Order];
            for (int row = start; row < end; row++)
            {
                lower.CopyRow(row, values);
                variances[siteOfRow[row]] = TensorPrimitives.SumOfSquares<double>(values) + nugget;
            }
        });
    }

    /// <summary>M is made anew for the rounded L, so that the inverse stays that of S.</summary>
    private protected override Factor Narrow()
    {
        var block = NativeBlock.Allocate(lower.Length * sizeof(float));
        PanelMatrix single = lower.In(lower.Values.NarrowInto(block.As<float>()));
        double[] rounded = nugget > 0 ? NuggetCore.Of(single, nugget, WorkerTeam.Shared) : [];
        return new PivotedFactor(Sites, Rank, block, rowOfSite, single, nugget, rounded);
    }

    private void Apply(FactorOperation operation, in Block block, int count)
    {
        Span<double> x = block.X.Span;
        switch (operation)
        {
            case FactorOperation.Covariance:
                block.Project();
                block.Expand(keep: nugget, sign: 1);
                break;
            case FactorOperation.Precision:
                Apply(FactorOperation.Whiten, block, count);
                Apply(FactorOperation.WhitenTransposed, block, count);
                break;
            case var _ when nugget > 0:
                double s = Math.Sqrt(nugget);
                bool inverse = operation is FactorOperation.Whiten or FactorOperation.WhitenTransposed;
                block.Project();
                block.Workspace.Team.Run(count, new CoreJob(this, block, operation), parallel: Order > MostWidth);
                block.Expand(keep: inverse ? 1 / s : s, sign: inverse ? -1 / s : 1);
                break;
            case FactorOperation.Sqrt:
                x[..(Order * Lanes)].CopyTo(block.W.Span);
                block.Expand(keep: 0, sign: 1);
                break;
            case FactorOperation.SqrtTransposed:
                block.Project();
                x.Clear();
                block.W.Span.CopyTo(x);
                break;
            default:
                lower.Solve(x, transposed: operation == FactorOperation.WhitenTransposed, Kernels[block.Workspace.Simd]);
                break;
        }
    }

    /// <summary>16 vectors X of N rows, their 16 of r rows W, and room for those one after another.</summary>
    private readonly record struct Block(
        PivotedFactor Factor,
        Region<double> X,
        Region<double> W,
        Region<double> Room,
        Workspace Workspace
    )
    {
        private bool IsLarge => Factor.Lower.Length > 1 << 14;

        /// <summary>W ← LᵀX.</summary>
        public void Project() => Workspace.Team.Run(Factor.Lower.Panels, new ProjectJob(this), IsLarge);

        /// <summary>X ← keep · X + sign · LW.</summary>
        public void Expand(double keep, double sign) =>
            Workspace.Team.Run(WorkerTeam.Chunks(Factor.Lower.Tiles, TilesPerItem), new ExpandJob(this, keep, sign), IsLarge);
    }

    private readonly struct ProjectJob(Block block) : IJob
    {
        public void Run(int item, int worker) =>
            block.Factor.Lower.Project(item, block.X.Span, block.W.Span, Kernels[block.Workspace.Simd]);
    }

    private readonly struct ExpandJob(Block block, double keep, double sign) : IJob
    {
        public void Run(int item, int worker)
        {
            PanelMatrix lower = block.Factor.Lower;
            for (int tile = item * TilesPerItem; tile < Math.Min(lower.Tiles, (item + 1) * TilesPerItem); tile++)
            {
                Span<double> rows = block.X[(long)tile * TileOfBlock, TileOfBlock];
                TensorPrimitives.Multiply(rows, keep, rows);
                lower.Add(tile, lower.Columns, block.W.Span, rows, sign, Kernels[block.Workspace.Simd]);
            }
        }
    }

    /// <summary>Multiplies one lane of W by what stands between L and Lᵀ.</summary>
    private readonly struct CoreJob(PivotedFactor factor, Block block, FactorOperation operation) : IJob
    {
        public void Run(int item, int worker)
        {
            int order = factor.Order;
            double s = Math.Sqrt(factor.Nugget);
            Span<double> w = block.Room[(long)item * order, order];
            for (int i = 0; i < order; i++)
                w[i] = block.W[(i * Lanes) + item];
            if (operation != FactorOperation.SqrtTransposed)
                SmallMatrix.Solve(factor.Core, order, w, shift: operation == FactorOperation.Whiten ? 0 : s);
            if (operation != FactorOperation.Sqrt)
                SmallMatrix.SolveTransposed(factor.Core, order, w, shift: operation == FactorOperation.WhitenTransposed ? 0 : s);
            for (int i = 0; i < order; i++)
                block.W[(i * Lanes) + item] = w[i];
        }
    }
}
