using System.Diagnostics;
using System.Numerics.Tensors;
using static GpSampling.PanelMatrix;

namespace GpSampling;

/// <summary>Makes a <see cref="KroneckerFactor"/>. Along each axis the covariance is LLᵀ by pivots, and L's columns are then turned until they are orthogonal.</summary>
internal static class KroneckerPlan
{
    // Turning r columns of n rows takes as long as this many times nr² operations of a matrix product.
    private const double TurningWork = 200;

    /// <summary>Whether the sites are a grid, and the kernel a product over its axes.</summary>
    public static bool Suits(Sites sites, Kernel kernel) =>
        sites.Shape.Length > 1
        && kernel.Terms.Length == 1
        && kernel.Components.All(component =>
            component.LocalScale is null
            && (
                component.Inputs(sites.Dimension).Length == 1
                || (
                    component.Family == Family.SquaredExponential
                    && component.Parameters.All(parameter => parameter.Role != Role.Angle || parameter.Value == 0)
                )
            )
        );

    /// <summary>Null if an axis has a rank past the limits of memory or work.</summary>
    public static Factor? Build(Sites grid, Kernel kernel, double tolerance, long? maxBytes, WorkerTeam team)
    {
        long start = Stopwatch.GetTimestamp();
        double nugget = KernelEvaluator.At(kernel, grid).Nugget;
        List<Axis> found = [];
        for (int axis = 0; axis < grid.Dimension; axis++)
        {
            if (Factorize(grid, axis, kernel, MemoryLimitException.Allowed(maxBytes) / grid.Dimension, team) is not { } next)
                return null;
            found.Add(found.Find(next.IsLike) ?? next);
        }

        foreach (Axis axis in found.Distinct())
            Jacobi.Orthogonalize(axis.Columns, team);

        // Each line's covariance has the variance of the corner, which the product must have once.
        double[] corner = Corner(grid);
        double variance = kernel.Covariance(corner, corner);
        var memory = NativeBlock.Allocate(found.Sum(axis => axis.Layout.Length) * sizeof(double));
        Region<double> rest = memory.As<double>();
        AxisModes[] axes =
        [
            .. found.Select((axis, i) => axis.Store(Region<double>.Take(ref rest, axis.Layout.Length), i == 0 ? 1 : variance)),
        ];
        double[] shares = [.. found.Select(axis => axis.ErrorShare)];
        int modes = axes.Aggregate(1, (product, axis) => product * axis.Values.Length);
        var report = new FactorReport
        {
            Method = FactorMethod.Kronecker,
            OperatorError = shares.Sum() + (16 * SmallMatrix.Epsilon),
            WhitenedError = WhitenedBound(axes, shares, nugget) / Math.Sqrt(grid.Count),
            RecoverySeconds = Stopwatch.GetElapsedTime(start).TotalSeconds,
        };
        return new KroneckerFactor(grid, nugget > 0 ? grid.Count : modes, memory, axes, nugget).DisposeOnFailure(factor =>
            factor.Judge(kernel, report, modes, tolerance, team)
        );
    }

    private static double[] Corner(Sites grid) => [.. Enumerable.Range(0, grid.Dimension).Select(axis => grid.Spacing(axis) / 2)];

    /// <summary>The factor of the line of cells that starts at the grid's corner.</summary>
    private static Axis? Factorize(Sites grid, int axis, Kernel kernel, long maxBytes, WorkerTeam team)
    {
        int count = grid.Shape[axis];
        double[] coordinates = [.. Enumerable.Repeat(Corner(grid), count).SelectMany(corner => corner)];
        for (int i = 0; i < count; i++)
            coordinates[(i * grid.Dimension) + axis] = (i + 0.5) * grid.Spacing(axis);
        var line = Sites.FromPoints(coordinates, grid.Dimension, grid.Periods);
        double most = Math.Min(Math.Sqrt(PivotedPlan.MostWork / TurningWork / count), maxBytes / (2.0 * sizeof(double) * count));
        using var cholesky = new PivotedCholesky(line, kernel, shift: 0, reserve: Math.Min(count, MostWidth), team);
        if (!cholesky.Run(default, (int)most) || cholesky.Rank == 0)
            return null;
        double[][] columns = [.. Enumerable.Range(0, cholesky.Rank).Select(_ => new double[Region<double>.Padded(count)])];
        double[] values = new double[cholesky.Rank];
        for (int row = 0; row < count; row++)
        {
            cholesky.Lower.CopyRow(row, values);
            for (int column = 0; column < columns.Length; column++)
                columns[column][cholesky.SiteOfRow[row]] = values[column];
        }

        return new Axis(Full(count, columns.Length), columns, cholesky.Remainder);
    }

    /// <summary>
    /// Bounds ‖S⁻¹ΘS⁻ᵀ − I‖_F to first order. An axis's error δ meets each eigenvalue μ of the other axes, at worst beside its
    /// own least eigenvalue λ, and there it counts as δμ/(λμ + s²).
    /// </summary>
    private static double WhitenedBound(AxisModes[] axes, double[] shares, double nugget) =>
        axes.Select(
                (axis, i) =>
                {
                    double error = shares[i] * axis.Values.Max();
                    double least = axis.Values.Length < axis.Vectors.Rows ? 0 : axis.Values.Min();
                    IEnumerable<double> others = axes.Where((_, j) => j != i)
                        .Select(other => other.Values.AsEnumerable())
                        .Aggregate((products, values) => products.SelectMany(_ => values, (a, b) => a * b));
                    return Math.Sqrt(others.Sum(mu => Math.Pow(error * mu / ((least * mu) + nugget), 2)));
                }
            )
            .Sum();

    /// <summary>The columns of L along one axis, and the trace of what they leave.</summary>
    private sealed record Axis(PanelMatrix Layout, double[][] Columns, double Remainder)
    {
        /// <summary>The error of orthogonal columns, over their largest eigenvalue.</summary>
        public double ErrorShare =>
            (Remainder / Columns.Max(column => TensorPrimitives.SumOfSquares<double>(column))) + SmallMatrix.Epsilon;

        public bool IsLike(Axis other) =>
            (Layout.Rows, Layout.Columns) == (other.Layout.Rows, other.Layout.Columns)
            && Columns.Zip(other.Columns).All(pair => pair.First.AsSpan().SequenceEqual(pair.Second));

        /// <summary>An orthogonal column is √λ times its eigenvector.</summary>
        public AxisModes Store(Region<double> target, double divisor)
        {
            PanelMatrix vectors = Layout.In(new StoredValues(target.Cast<byte>(), IsSingle: false));
            double[] values = Array.ConvertAll(Columns, column => TensorPrimitives.SumOfSquares<double>(column));
            for (int column = 0; column < Columns.Length; column++)
            {
                for (int tile = 0; tile < vectors.Tiles; tile++)
                    TensorPrimitives.Divide(
                        Columns[column].AsSpan(tile * Tile, Tile),
                        Math.Sqrt(values[column]),
                        vectors.Part(column / MostWidth, tile).Slice(column % MostWidth * Tile, Tile)
                    );
            }

            return new AxisModes(vectors, Array.ConvertAll(values, value => value / divisor));
        }
    }
}
