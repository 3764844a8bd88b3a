using System.Numerics.Tensors;
using CommunityToolkit.HighPerformance.Buffers;
using static GpSampling.PanelMatrix;

namespace GpSampling;

/// <summary>The eigenvectors and eigenvalues of a covariance along one axis, down to rounding.</summary>
internal sealed record AxisModes(PanelMatrix Vectors, double[] Values);

/// <summary>
/// Θ = QΛQᵀ + s²I on a grid, where Q and Λ are Kronecker products over the axes. S is the symmetric root, so every operation is
/// some f(Θ) = f(s²)I + Q(f(Λ + s²) − f(s²))Qᵀ.
/// </summary>
internal sealed class KroneckerFactor(Sites sites, int rank, NativeBlock memory, AxisModes[] axes, double nugget)
    : SmoothFactor(sites, rank, memory)
{
    private readonly int[] _identity = [.. Enumerable.Range(0, axes.Max(axis => axis.Vectors.Rows))];
    private readonly int _modes = axes.Aggregate(1, (modes, axis) => modes * axis.Values.Length);

    // The longest array between two axes: after the first is reduced, or before the last is expanded.
    private readonly long _between = new[] { axes[0], axes[^1] }.Max(axis =>
        (long)sites.Count / axis.Vectors.Rows * axis.Values.Length
    );

    public AxisModes[] Axes => axes;

    public override double Nugget => nugget;

    public override long ValueCount => axes.Sum(axis => axis.Vectors.Length + axis.Values.Length);

    private long BlockDoubles => Region<double>.Padded(_identity.Length) * Lanes;

    internal override long ScratchDoubles(int threads) =>
        (2 * Region<double>.Padded(_between)) + (2 * threads * BlockDoubles) + Count;

    private protected override double ComputeLogDeterminant()
    {
        double sum = _modes < Count ? (Count - _modes) * Math.Log(nugget) : 0;
        for (int mode = 0; mode < _modes; mode++)
            sum += Math.Log(Eigenvalue(mode) + nugget);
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
        Region<double> one = Region<double>.Take(ref scratch, _between);
        Region<double> other = Region<double>.Take(ref scratch, _between);
        Region<double> blocks = Region<double>.Take(ref scratch, 2 * workspace.Threads * BlockDoubles);
        double outside = _modes < Count ? Function(operation, nugget) : 0;
        for (int vector = 0; vector < input.Length / Count; vector++)
        {
            ReadOnlySpan<double> x = input.Slice(vector * Count, Count);
            Span<double> y = squares.IsEmpty ? output.Slice(vector * Count, Count) : scratch[0, Count];
            ReadOnlySpan<double> from = x;
            for (int step = 0; step < 2 * axes.Length; step++, (one, other) = (other, one))
            {
                PanelMatrix q = axes[step % axes.Length].Vectors;
                bool reduces = step < axes.Length;
                bool isLast = step == (2 * axes.Length) - 1;
                int lines = from.Length / (reduces ? q.Rows : q.Columns);
                Span<double> to = isLast ? y : one[0, lines * (reduces ? q.Columns : q.Rows)];
                var job = new AxisJob(this, q, reduces, blocks, Kernels[workspace.Simd], outside)
                {
                    From = from,
                    To = to,
                    Added = isLast && outside != 0 ? x : default,
                };
                workspace.Team.Run(WorkerTeam.Chunks(lines, Lanes), job, parallel: lines * q.Length > 1 << 18);
                for (int mode = 0; step == axes.Length - 1 && mode < _modes; mode++)
                    to[mode] *= Function(operation, Eigenvalue(mode) + nugget) - outside;
                from = to;
            }

            if (!squares.IsEmpty)
                squares[vector] = TensorPrimitives.SumOfSquares<double>(y);
        }
    }

    private protected override void Gram(ReadOnlySpan<int> sites, Span<double> matrix, Span<double> scratch)
    {
        matrix.Fill(1);
        for (int axis = axes.Length - 1, stride = 1; axis >= 0; stride *= axes[axis--].Vectors.Rows)
        {
            (PanelMatrix q, double[] values) = axes[axis];
            using var rows = SpanOwner<double>.Allocate((sites.Length + 1) * q.Columns);
            Span<double> weighted = rows.Span[^q.Columns..];
            for (int i = 0; i < sites.Length; i++)
            {
                q.CopyRow(sites[i] / stride % q.Rows, rows.Span[(i * q.Columns)..]);
                TensorPrimitives.Multiply(rows.Span.Slice(i * q.Columns, q.Columns), values, weighted);
                for (int j = 0; j <= i; j++)
                    matrix[(i * sites.Length) + j] *= TensorPrimitives.Dot<double>(
                        weighted,
                        rows.Span.Slice(j * q.Columns, q.Columns)
                    );
            }
        }

        for (int i = 0; i < sites.Length; i++)
        {
            for (int j = 0; j <= i; j++)
                matrix[(j * sites.Length) + i] = matrix[(i * sites.Length) + j] += sites[i] == sites[j] ? nugget : 0;
        }
    }

    private protected override void Diagonal(double[] variances, WorkerTeam team)
    {
        Array.Fill(variances, 1);
        for (int axis = axes.Length - 1, stride = 1; axis >= 0; stride *= axes[axis--].Vectors.Rows)
        {
            (PanelMatrix q, double[] values) = axes[axis];
            double[] row = new double[q.Columns];
            double[] along = new double[q.Rows];
            for (int i = 0; i < q.Rows; i++)
            {
                q.CopyRow(i, row);
                TensorPrimitives.Multiply<double>(row, row, row);
                along[i] = TensorPrimitives.Dot<double>(row, values);
            }

            for (int site = 0; site < Count; site++)
                variances[site] *= along[site / stride % q.Rows];
        }

        TensorPrimitives.Add(variances, nugget, variances);
    }

    private protected override Factor Narrow()
    {
        var block = NativeBlock.Allocate(axes.Sum(axis => Region<float>.Padded(axis.Vectors.Length)) * sizeof(float));
        Region<float> rest = block.As<float>();
        AxisModes[] single = Array.ConvertAll(axes, axis =>
            axis with
            {
                Vectors = axis.Vectors.In(axis.Vectors.Values.NarrowInto(Region<float>.Take(ref rest, axis.Vectors.Length))),
            }
        );
        return new KroneckerFactor(Sites, Rank, block, single, nugget);
    }

    private static double Function(FactorOperation operation, double eigenvalue) =>
        operation switch
        {
            FactorOperation.Covariance => eigenvalue,
            FactorOperation.Precision => 1 / eigenvalue,
            FactorOperation.Sqrt or FactorOperation.SqrtTransposed => Math.Sqrt(eigenvalue),
            _ => 1 / Math.Sqrt(eigenvalue),
        };

    private double Eigenvalue(int mode)
    {
        double product = 1;
        for (int axis = axes.Length - 1; axis >= 0; axis--)
        {
            (mode, int along) = Math.DivRem(mode, axes[axis].Values.Length);
            product *= axes[axis].Values[along];
        }

        return product;
    }

    /// <summary>
    /// Multiplies 16 lines along an array's first axis by Qᵀ or Q, and makes that axis the last. After all axes the order is
    /// restored. A multiple of <see cref="Added"/>, which may be the target itself, goes into the result.
    /// </summary>
    private readonly ref struct AxisJob(
        KroneckerFactor factor,
        PanelMatrix q,
        bool reduces,
        Region<double> blocks,
        TileKernels kernels,
        double multiple
    ) : IJob
    {
        public required ReadOnlySpan<double> From { get; init; }

        public required Span<double> To { get; init; }

        public required ReadOnlySpan<double> Added { get; init; }

        public void Run(int item, int worker)
        {
            (int given, int made) = reduces ? (q.Rows, q.Columns) : (q.Columns, q.Rows);
            int lines = From.Length / given;
            int first = item * Lanes;
            int count = Math.Min(Lanes, lines - first);
            Span<double> x = blocks[2 * worker * factor.BlockDoubles, (int)Region<double>.Padded(given) * Lanes];
            Span<double> y = blocks[((2 * worker) + 1) * factor.BlockDoubles, (int)Region<double>.Padded(made) * Lanes];
            ReadOnlySpan<int> inOrder = factor._identity.AsSpan(0, made);
            x[(count < Lanes ? 0 : given * Lanes)..].Clear();
            for (int i = 0; i < given; i++)
                From.Slice((i * lines) + first, count).CopyTo(x[(i * Lanes)..]);
            y.Clear();
            if (!Added.IsEmpty)
            {
                Interleaving.Gather(Added[(first * made)..], made, count, inOrder, y, Lanes);
                TensorPrimitives.Multiply(y, multiple, y);
            }

            for (int panel = 0; reduces && panel < q.Panels; panel++)
                q.Project(panel, x, y, kernels);
            for (int tile = 0; !reduces && tile < q.Tiles; tile++)
                q.Add(tile, q.Columns, x, y[(tile * TileOfBlock)..], 1, kernels);
            Interleaving.Scatter(y, Lanes, inOrder, To[(first * made)..], made, count);
        }
    }
}
