namespace GpSampling;

/// <summary>S = W L P, where P permutes sites into rows, L is sparse and triangular, and W is the orthogonal basis.</summary>
internal sealed class RecoveredFactor(Sites sites, int rank, NativeBlock memory, TileMatrix matrix, BasisTransform transform, KernelFamily kernels)
    : Factor(sites, rank, memory)
{
    public TileMatrix Matrix => matrix;

    public BasisTransform Transform => transform;

    /// <summary>A block costs about as much as this many single vectors.</summary>
    public static int LanesFor(int vectors) => vectors > 2 ? TileKernels.PanelWidth : 1;

    internal override long ScratchDoubles(int threads) => 2L * matrix.Layout.Rows * TileKernels.PanelWidth;

    private protected override double ComputeLogDeterminant()
    {
        double sum = 0;
        for (int row = 0; row < matrix.Layout.Rows; row++)
            sum += Math.Log(Math.Abs(matrix.Pivot(row)));
        return 2 * sum;
    }

    private protected override void Multiply(FactorOperation operation, ReadOnlySpan<double> input, Span<double> output, Span<double> squares, Region<double> scratch, Workspace workspace)
    {
        for (int first = 0, total = input.Length / Count, count; first < total; first += count)
        {
            var engine = new Engine(kernels[workspace.Simd], workspace.Team, LanesFor(total - first));
            (int lanes, int colors) = (engine.Lanes, matrix.Layout.Colors);
            count = Math.Min(lanes, total - first);
            Region<double> rest = scratch, x = Region<double>.Take(ref rest, (long)matrix.Layout.Rows * lanes), y = rest.Slice(0, x.Length);
            transform.Gather(input.Slice(first * Count, count * Count), x, lanes, engine.Team);

            // Noise has no basis. Fields do, on the way in and on the way out.
            if (operation is not (FactorOperation.Sqrt or FactorOperation.WhitenTransposed))
                transform.Analyze(x, lanes, engine.Kernels, engine.Team);
            if (operation is FactorOperation.SqrtTransposed or FactorOperation.Covariance)
            {
                matrix.MultiplyTransposed(x, y, engine);
                (x, y) = (y, x);
            }

            if (operation is FactorOperation.Sqrt or FactorOperation.Covariance)
            {
                matrix.Multiply(x, y, engine);
                x = y;
            }

            if (operation is FactorOperation.Whiten or FactorOperation.Precision)
                matrix.Solve(x, colors, engine);
            if (operation is FactorOperation.WhitenTransposed or FactorOperation.Precision)
                matrix.SolveTransposed(x, colors, engine);
            if (operation is not (FactorOperation.SqrtTransposed or FactorOperation.Whiten))
                transform.Synthesize(x, lanes, engine.Kernels, engine.Team);

            if (squares.IsEmpty)
                transform.Scatter(x, lanes, output.Slice(first * Count, count * Count), engine.Team);
            else
                SumSquares(x.Span, lanes, squares.Slice(first, count));
        }
    }

    private protected override void Gram(ReadOnlySpan<int> sites, Span<double> gram) => RecoveredEntries.Gram(matrix, transform, sites, gram);

    private protected override void Diagonal(double[] variances, WorkerTeam team) =>
        team.For(matrix.Layout.Rows, 256, (start, end, _) =>
        {
            foreach (int site in transform.SiteOfRow.AsSpan(start..end))
            {
                if (site >= 0)
                    Gram([site], variances.AsSpan(site, 1));
            }
        });

    private protected override Factor Narrow()
    {
        (NativeBlock block, Region<int> owners, StoredValues values) = matrix.AllValues.Narrow(matrix.AllOwners);
        return new RecoveredFactor(Sites, Rank, block, new TileMatrix(matrix.Layout, owners, values), transform, kernels);
    }
}
