using System.Diagnostics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// The exact likelihood of one field for many parameters, at the cost of one inverse for them all. With a = Σ⁻¹r for the
/// residual r, and uⱼ = (∂ⱼΣ)a: ∂ⱼ log det = tr(Σ⁻¹∂ⱼΣ), ∂ⱼ rᵀΣ⁻¹r = −a·uⱼ, and the average information is uⱼᵀΣ⁻¹uₖ/2.
/// </summary>
internal sealed class InverseRoute : DenseRoute
{
    // Each part sums on its own, and the parts are added in order, so the bits do not depend on the threads.
    private const int Parts = 8;

    private readonly NativeBlock _blocks;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly double[][] _residual;

    // By part and parameter: uⱼ, and the trace.
    private readonly double[][][] _products;
    private readonly double[][] _traces;

    public InverseRoute(Setting near, Statistics layout)
        : base(near, layout, DenseEngine.Bytes(near.Problem.Data.Count))
    {
        Debug.Assert(near.Problem.Data.Replicates == 1 && !near.Options.Reml, "One residual carries all derivatives.");
        _blocks = NativeBlock.Allocate((long)Team.Threads * Cholesky.BlockLength * sizeof(double));
        _gram = new double[layout.Trend * layout.Trend];
        _weights = new double[layout.Trend + 1];

        static double[][] Vectors(int count, int length) => [.. Enumerable.Range(0, count).Select(_ => new double[length])];
        _residual = Vectors(1, Cholesky.Order);
        _traces = Vectors(Parts, layout.Free);
        _products = Array.ConvertAll(_traces, _ => Vectors(layout.Free, Cholesky.Order));
    }

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using NativeBlock.Lease lease = _blocks.Acquire(this);
        if (!AddValue(values, sums, Block(0)))
            return false;
        if (!derivatives)
            return true;
        if (!Layout.SolveTrend(sums, replicates: 1, _gram, _weights))
            return false;

        Array.Clear(_residual[0]);
        for (int column = 0; column < _weights.Length; column++)
            TensorPrimitives.MultiplyAdd<double>(Whitened[column], _weights[column], _residual[0], _residual[0]);
        Cholesky.Whiten(_residual, _residual, Block(0), transposed: true);
        Team.Run(Parts, new Job(this));
        AddDerivatives(sums);
        return true;
    }

    public override void Dispose()
    {
        _blocks.Dispose();
        base.Dispose();
    }

    private Region<double> Block(int worker) =>
        _blocks.As<double>().Slice((long)worker * Cholesky.BlockLength, Cholesky.BlockLength);

    private void AddDerivatives(Span<double> sums)
    {
        double[][] u = _products[0];
        for (int j = 0; j < u.Length; j++)
        {
            Span<double> group = sums[Layout.Derivative(j)..];
            for (int part = 0; part < Parts; part++)
                group[Statistics.LogDeterminant] += _traces[part][j];
            for (int part = 1; part < Parts; part++)
                TensorPrimitives.Add<double>(u[j], _products[part][j], u[j]);

            // The trend is taken out already, so this goes where no trend is applied.
            group[Statistics.Deviations] = -TensorPrimitives.Dot<double>(_residual[0], u[j]);
        }

        Cholesky.Whiten(u, u, Block(0));
        for (int j = 0; j < u.Length; j++)
        {
            for (int k = 0; k <= j; k++)
                sums[Layout.Information(j, k)] = TensorPrimitives.Dot<double>(u[j], u[k]) / 2;
        }
    }

    /// <summary>Adds one column of each ∂ⱼΣ from its diagonal down, and by symmetry one row.</summary>
    [SkipLocalsInit]
    private void AddColumn(int column, ReadOnlySpan<double> inverse, double[][] u, double[] traces)
    {
        var pairs = new Pairs(stackalloc double[Pairs.Doubles(Evaluator.Columns)]);
        Span<double> entries = stackalloc double[(2 + Evaluator.Gradients) * Pairs.Chunk];
        double[] a = _residual[0];
        for (int start = column; start < Table.Count; start += Pairs.Chunk)
        {
            int length = Math.Min(Pairs.Chunk, Table.Count - start);
            var some = new Pairs(pairs.Columns, count: (int)Region<double>.Padded(length));
            Span<double> weights = entries.Slice(Pairs.Chunk, length);
            for (int i = 0; i < length; i++)
                weights[i] = inverse[((start + i) * Lanes) + (column % Lanes)];
            Table.Pair(start, length, Table, column, some);
            Evaluator.Evaluate(some, entries, entries[(2 * Pairs.Chunk)..], Pairs.Chunk);
            for (int j = 0; j < Evaluator.Gradients; j++)
            {
                // The diagonal is in both the column and the row.
                Span<double> slopes = entries.Slice((2 + j) * Pairs.Chunk, length);
                slopes[0] *= start == column ? 0.5 : 1;
                traces[j] += 2 * TensorPrimitives.Dot<double>(weights, slopes);
                u[j][column] += TensorPrimitives.Dot<double>(a.AsSpan(start, length), slopes);
                TensorPrimitives.MultiplyAdd<double>(slopes, a[column], u[j].AsSpan(start, length), u[j].AsSpan(start, length));
            }
        }

        if (Evaluator.IsNugget(u.Length - 1))
        {
            traces[^1] += inverse[(column * Lanes) + (column % Lanes)];
            u[^1][column] = a[column];
        }
    }

    private readonly struct Job(InverseRoute route) : IJob
    {
        public void Run(int item, int worker)
        {
            Array.Clear(route._traces[item]);
            foreach (double[] product in route._products[item])
                Array.Clear(product);
            for (int block = item; block < route.Cholesky.Blocks; block += Parts)
            {
                Interruption.Check();
                route.Cholesky.InverseColumns(block, route.Block(worker));
                for (int column = block * Lanes; column < Math.Min(route.Table.Count, (block + 1) * Lanes); column++)
                    route.AddColumn(column, route.Block(worker).Span, route._products[item], route._traces[item]);
            }
        }
    }
}
