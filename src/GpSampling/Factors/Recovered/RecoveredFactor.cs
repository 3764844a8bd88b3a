namespace GpSampling;

/// <summary>S = W L P, where P permutes sites into rows, L is sparse and triangular, and W is the orthogonal basis.</summary>
internal sealed class RecoveredFactor(Sites sites, NativeBlock memory, Pattern pattern, StoredValues values)
    : Factor(sites, pattern.Rank, memory)
{
    public Pattern Pattern => pattern;

    public TileMatrix Matrix { get; } = new(pattern.Layout, pattern.Owners, values);

    public BasisTransform Transform => pattern.Transform;

    /// <summary>One or two vectors are cheaper one at a time than in a block.</summary>
    private static int LanesFor(int vectors) => vectors > 2 ? TileKernels.PanelWidth : 1;

    internal override long ScratchDoubles(int threads) => 4L * Matrix.Layout.Rows * TileKernels.PanelWidth;

    private protected override double ComputeLogDeterminant()
    {
        double sum = 0;
        for (int row = 0; row < Matrix.Layout.Rows; row++)
            sum += Math.Log(Math.Abs(Matrix.Pivot(row)));
        return 2 * sum;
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
        for (int first = 0, total = input.Length / Count, count; first < total; first += count)
        {
            var engine = new Engine(pattern.Kernels[workspace.Simd], workspace.Team, LanesFor(total - first));
            int lanes = engine.Lanes;
            int colors = Matrix.Layout.Colors;
            if (operation == FactorOperation.Sqrt && total - first > lanes + 2 && lanes > 1)
            {
                count = Math.Min(2 * lanes, total - first);
                SqrtOfTwoBlocks(
                    input.Slice(first * Count, count * Count),
                    output.Slice(first * Count, count * Count),
                    scratch,
                    engine
                );
                continue;
            }

            count = Math.Min(lanes, total - first);
            Region<double> rest = scratch;
            Region<double> x = Region<double>.Take(ref rest, (long)Matrix.Layout.Rows * lanes);
            Region<double> y = rest.Slice(0, x.Length);
            Transform.Gather(input.Slice(first * Count, count * Count), x, lanes, engine.Team);

            // Noise has no basis. Fields do, on the way in and on the way out.
            if (operation is not (FactorOperation.Sqrt or FactorOperation.WhitenTransposed))
                Transform.Analyze(x, lanes, engine.Kernels, engine.Team);
            if (operation is FactorOperation.SqrtTransposed or FactorOperation.Covariance)
            {
                Matrix.MultiplyTransposed(x, y, engine);
                (x, y) = (y, x);
            }

            if (operation is FactorOperation.Sqrt or FactorOperation.Covariance)
            {
                Matrix.Multiply(x, y, engine);
                x = y;
            }

            if (operation is FactorOperation.Whiten or FactorOperation.Precision)
                Matrix.Solve(x, colors, engine);
            if (operation is FactorOperation.WhitenTransposed or FactorOperation.Precision)
                Matrix.SolveTransposed(x, colors, engine);
            if (operation is not (FactorOperation.SqrtTransposed or FactorOperation.Whiten))
                Transform.Synthesize(x, lanes, engine.Kernels, engine.Team);

            if (squares.IsEmpty)
                Transform.Scatter(x, lanes, output.Slice(first * Count, count * Count), engine.Team);
            else
                SumSquares(x.Span, lanes, squares.Slice(first, count));
        }
    }

    private protected override void Gram(ReadOnlySpan<int> sites, Span<double> gram, Span<double> scratch) =>
        RecoveredEntries.Gram(Matrix, Transform, sites, gram, scratch);

    private protected override void Diagonal(double[] variances, WorkerTeam team) =>
        team.For(Matrix.Layout.Rows, 256, (start, end, _) =>
        {
            Span<double> scratch = stackalloc double[RecoveredEntries.ScratchDoubles(order: 1)];
            foreach (int site in Transform.SiteOfRow.AsSpan(start..end))
            {
                if (site >= 0)
                    Gram([site], variances.AsSpan(site, 1), scratch);
            }
        });

    private protected override Factor Narrow()
    {
        (NativeBlock block, Region<int> owners, StoredValues narrow) = Matrix.AllValues.Narrow(pattern.Owners);
        return new RecoveredFactor(Sites.Repeat(UnknownsPerSite), block, pattern with { Owners = owners }, narrow);
    }

    /// <summary>Sampling is bound by memory at 16 vectors, so two blocks share one pass over L.</summary>
    private void SqrtOfTwoBlocks(ReadOnlySpan<double> input, Span<double> output, Region<double> scratch, Engine engine)
    {
        long block = (long)Matrix.Layout.Rows * engine.Lanes;
        int lanes = engine.Lanes;
        int split = engine.Lanes * Count;
        Transform.Gather(input[..split], scratch.Slice(0, block), lanes, engine.Team);
        Transform.Gather(input[split..], scratch.Slice(block, block), lanes, engine.Team);
        Matrix.Multiply(scratch.Slice(0, 2 * block), scratch.Slice(2 * block, 2 * block), engine);
        for (int half = 0; half < 2; half++)
        {
            Region<double> y = scratch.Slice((2 + half) * block, block);
            Transform.Synthesize(y, lanes, engine.Kernels, engine.Team);
            Transform.Scatter(y, lanes, half == 0 ? output[..split] : output[split..], engine.Team);
        }
    }
}
