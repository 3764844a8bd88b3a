using System.Diagnostics;
using System.Numerics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The errors of factors of one kernel on one grid, from a few sweeps and small FFTs. On a small grid they are measured.
/// On a large one they are those of a window, and so estimates.
/// </summary>
internal sealed class StencilCheck(GridKernel kernel, WorkerTeam team)
{
    private const ulong Seed = 0x5EED_C0DE_2021_0002;

    // A block is at most this share of the kernel's length, so that blocks resolve the modes that carry the variance.
    private const double BlockPerLength = 1.0 / 3;

    // A step sweeps the whole grid twice.
    private const int StepsOfLargeGrids = 6;

    private readonly int _mostCells = kernel.Shape[0] > 1 ? 1 << 18 : 1 << 16;
    private readonly int _mostBlocks = kernel.Shape[0] > 1 ? 1 << 15 : 1 << 14;

    private bool WhitenedIsEstimate => kernel.Grid.Count > _mostCells;

    private bool OperatorIsEstimate => kernel.Grid.Count > _mostBlocks;

    /// <summary>The factor's report with its errors. The operator error is left out if the whitened one is above the bound.</summary>
    public FactorReport Measure(StencilFactor factor, double bound)
    {
        long start = Stopwatch.GetTimestamp();
        double whitened = Whitened(factor);
        double? relative = whitened <= bound ? Operator(factor, clearlyBelow: bound / 2) : null;
        return factor.Report with
        {
            WhitenedError = whitened,
            WhitenedErrorIsEstimate = WhitenedIsEstimate,
            TrueLogDeterminant = LogDeterminantEstimate.OfExactRows(factor, whitened),
            OperatorError = relative,
            OperatorErrorIsEstimate = OperatorIsEstimate,
            CheckSeconds = Stopwatch.GetElapsedTime(start).TotalSeconds,
        };
    }

    /// <summary>‖E‖_F / √n for the part E of UΘUᵀ − I whose n rows lie wholly in the window, from E‖Ez‖² = ‖E‖_F².</summary>
    private double Whitened(StencilFactor factor)
    {
        double[] metric = kernel.Metric();
        Index3 cells = Shrink(kernel.Shape, _mostCells, axis => Math.Sqrt(metric[4 * axis]));
        using var products = new Products(kernel, factor, cells, new Index3(1, 1, 1), team);
        int size = products.Window.Count;

        // A probe averages as many squares as the window has rows.
        int probes = Math.Clamp((1 << 16) / size, 1, 16);

        // A row that reads a cell outside the window comes out as NaN.
        double[] reach = new double[size];
        if (WhitenedIsEstimate)
            products.Apply(FactorOperation.Whiten, reach, reach, outside: double.NaN);
        double[] z = new double[probes * size];
        double[] x = new double[z.Length];
        double[] y = new double[z.Length];
        Normals.Fill(Seed, 0, z);
        for (int i = 0; i < z.Length; i++)
            z[i] = double.IsNaN(reach[i % size]) ? 0 : Math.CopySign(1, z[i]);
        for (int at = 0; at < z.Length; at += size)
            products.Apply(FactorOperation.WhitenTransposed, z.AsSpan(at, size), x.AsSpan(at, size));
        products.Window.Covariance(x, y);
        for (int at = 0; at < z.Length; at += size)
            products.Apply(FactorOperation.Whiten, y.AsSpan(at, size), x.AsSpan(at, size));

        // z is ±1 on the rows that count and 0 elsewhere.
        TensorPrimitives.Subtract<double>(x, z, x);
        TensorPrimitives.Multiply<double>(x, z, x);
        double error = TensorPrimitives.Norm<double>(x) / TensorPrimitives.Norm<double>(z);
        return double.IsNaN(error) ? double.PositiveInfinity : error;
    }

    /// <summary>‖Pᵀ(SSᵀ − Θ)P‖₂ / ‖PᵀΘP‖₂, where P sums blocks of cells. One that is <paramref name="clearlyBelow"/> is measured less closely.</summary>
    private double Operator(StencilFactor factor, double clearlyBelow)
    {
        Index3 shape = kernel.Shape;
        double[] lengths = [Length(0), Length(1), Length(2)];
        Index3 most = Shrink(shape, _mostBlocks, axis => 1 / lengths[axis]);
        Index3 side = Index3.Of(axis =>
            (int)Math.Clamp(BlockPerLength * lengths[axis], 1, WorkerTeam.Chunks(shape[axis], most[axis]))
        );
        Index3 blocks = Index3.Of(axis => Math.Min(most[axis], shape[axis] / side[axis]));
        using var products = new Products(kernel, factor, blocks, side, team);
        int size = products.Window.Count;
        double norm = ErrorCheck.Norm(size, products.Window.Covariance, ErrorCheck.LeastLanczosSteps - 1);
        VectorProduct error = ErrorCheck.Difference(size, products.Window.Covariance, (x, y) =>
            products.Apply(FactorOperation.Covariance, x, y)
        );
        int steps = kernel.Grid.Count > _mostCells ? StepsOfLargeGrids : ErrorCheck.LanczosSteps;
        return ErrorCheck.Norm(size, error, steps, clearlyBelow * norm) / norm;
    }

    /// <summary>Halves the longest axis, down to a power of two, until a shape has few enough cells. No axis goes below 16 before all do.</summary>
    private static Index3 Shrink(Index3 shape, int most, Func<int, double> spacing)
    {
        while (shape.Volume > most)
        {
            int longest = Enumerable.Range(0, 3).MaxBy(axis => (shape[axis] > 16, shape[axis] * spacing(axis)));
            shape[longest] = (int)BitOperations.RoundUpToPowerOf2((uint)shape[longest]) / 2;
        }

        return shape;
    }

    /// <summary>The mean lag along an axis, in cells, weighted by the size of the covariance. It is at least 1.</summary>
    private double Length(int axis)
    {
        int count = Math.Min(1 << 20, kernel.IsPeriodic(axis) ? (kernel.Shape[axis] / 2) + 1 : kernel.Shape[axis]);
        double[] line = new double[count + 7];
        kernel.Line(default, axis, count, line);
        return 1 + (line.Take(count).Select((value, lag) => Math.Abs(value) * lag).Sum() / line.Take(count).Sum(Math.Abs));
    }

    /// <summary>A factor's products with vectors that are constant on the blocks of a window, in the memory of one sweep.</summary>
    private sealed class Products(GridKernel kernel, StencilFactor factor, Index3 blocks, Index3 side, WorkerTeam team)
        : IDisposable
    {
        private readonly NativeBlock _memory = NativeBlock.Allocate((long)factor.Pattern.Places * sizeof(double));

        public GridWindow Window { get; } = new(kernel, factor.Pattern.Lattices[^1], blocks, side, team);

        public void Apply(FactorOperation operation, ReadOnlySpan<double> input, Span<double> output, double outside = 0)
        {
            Region<double> x = _memory.As<double>();
            Window.Spread(input, x.Span, outside);
            new StencilSweep(factor.Pattern, factor.Values, x, lanes: 1, team, SimdWidth.Widest, parallel: true).Apply(operation);
            Window.Collect(x.Span, output);
        }

        public void Dispose() => _memory.Dispose();
    }
}
