using System.Diagnostics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>The sites behind a bundle's rows: the observed ones, which carry noise, and after them any that are predicted.</summary>
internal sealed record BundleSites(
    SiteTable Observed,
    double[]? Noise = null,
    SiteTable? Predicted = null,
    bool WithNugget = true
);

/// <summary>
/// One thread's memory for eight sites at a time, one in each lane. Each lane holds the covariance matrix of some
/// neighbours followed by the site itself. Places that are not needed come first, and hold the identity.
/// </summary>
internal readonly struct Bundle
{
    public const int Width = TileKernels.BundleWidth;
    private const int Unused = -1;
    private readonly Region<double> _matrix;
    private readonly Region<double> _gradients;
    private readonly Region<double> _pairs;
    private readonly Region<double> _coordinates;
    private readonly Region<double> _vectors;
    private readonly Region<int> _rows;
    private readonly TileKernels _kernels;

    public Bundle(Region<double> memory, in BundleSize size, TileKernels kernels)
    {
        Order = size.Order;
        _kernels = kernels;
        _matrix = Region<double>.Take(ref memory, size.Triangle);
        _gradients = Region<double>.Take(ref memory, (long)size.Gradients * size.Triangle);
        _pairs = Region<double>.Take(ref memory, (long)size.Columns * size.Triangle);
        _coordinates = Region<double>.Take(ref memory, size.Columns * Order * Width);
        _rows = Region<double>.Take(ref memory, Order * Width).Cast<int>();
        _vectors = memory;
    }

    public int Order { get; }

    public Span<double> Matrix => _matrix.Span;

    /// <summary>The place of the site itself in a vector, for lane 0.</summary>
    public int Last => (Order - 1) * Width;

    /// <summary>For each place and lane, the row that it stands for, or a negative number.</summary>
    public Span<int> Rows => _rows[0, Order * Width];

    /// <summary>The place of an entry in a packed lower triangle, for lane 0.</summary>
    public static int Entry(int row, int column) => ((row * (row + 1) / 2) + column) * Width;

    public Span<double> Vector(int index) => _vectors[(long)index * Order * Width, Order * Width];

    public Span<double> VectorsFrom(int index) => _vectors.Span[(index * Order * Width)..];

    public Span<double> Gradient(int index) => _gradients[index * _matrix.Length, (int)_matrix.Length];

    /// <summary>After <see cref="Factor"/>, one over a site's conditional standard deviation, or 0 if its neighbours determine it.</summary>
    public double Precision(int lane) => _matrix[_matrix.Length - Width + lane];

    /// <summary>Assigns a lane. Neighbours equal to the site's own row are skipped.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Set(int lane, ReadOnlySpan<int> neighbors, int row)
    {
        Debug.Assert(lane < Width && neighbors.Length < Order);
        Span<int> rows = Rows;
        for (int place = 0, skipped = Order - 1 - neighbors.Length; place < Order - 1; place++)
            rows[(place * Width) + lane] =
                place < skipped || neighbors[place - skipped] == row ? Unused : neighbors[place - skipped];
        rows[Last + lane] = row;
    }

    /// <summary>Assigns consecutive rows of a graph. Lanes past its end repeat its last row.</summary>
    public void Set(NeighborGraph graph, int firstRow)
    {
        for (int lane = 0; lane < Width; lane++)
        {
            int row = Math.Min(firstRow + lane, graph.SiteOfRow.Length - 1);
            Set(lane, graph[row], row);
        }
    }

    /// <summary>Copies each member's value into a vector, with 0 in unused places.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Gather(ReadOnlySpan<double> values, Span<double> vector)
    {
        Span<int> rows = Rows;
        for (int i = 0; i < rows.Length; i++)
            vector[i] = (uint)rows[i] < (uint)values.Length ? values[rows[i]] : 0;
    }

    /// <summary>Fills the matrices, and if asked their derivatives, from a kernel.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Evaluate(BundleSites sites, KernelEvaluator kernel, bool gradients = false)
    {
        Span<int> rows = Rows;
        Span<double> matrix = Matrix;
        int observed = sites.Observed.Count;
        int dimension = sites.Observed.Dimension;
        for (int column = 0; column < sites.Observed.Columns.Length; column++)
        {
            double[] first = sites.Observed.Columns[column];
            double[]? second = sites.Predicted?.Columns[column];
            Span<double> gathered = _coordinates[column * rows.Length, rows.Length];
            for (int i = 0; i < rows.Length; i++)
            {
                int row = rows[i] < 0 ? rows[Last + (i % Width)] : rows[i];
                gathered[i] = row < observed ? first[row] : second![row - observed];
            }

            if (column >= dimension)
                PairFeature(column, dimension, gathered);
        }

        for (int axis = 0; axis < dimension; axis += _kernels.Dimension)
            _kernels.Differences(_coordinates.Span[(axis * rows.Length)..], Order, _pairs.Span[(axis * matrix.Length)..]);
        for (int start = 0; start < matrix.Length; start += Pairs.Chunk)
        {
            var pairs = new Pairs(_pairs.Span[start..], matrix.Length, Math.Min(Pairs.Chunk, matrix.Length - start));
            kernel.Evaluate(
                pairs,
                matrix[start..],
                gradients && kernel.Gradients > 0 ? _gradients.Span[start..] : default,
                matrix.Length
            );
        }

        (double nugget, double[]? noise) = (sites.WithNugget ? kernel.Nugget : 0, sites.Noise);
        for (int i = 0; i < rows.Length && (nugget != 0 || noise is not null); i++)
        {
            if ((uint)rows[i] < (uint)observed)
                matrix[Entry(i / Width, i / Width) + (i % Width)] += nugget + (noise?[rows[i]] ?? 0);
        }

        MaskUnused();
    }

    /// <summary>Fills the matrices from a source of entries, through <paramref name="square"/>, which has room for one of them and then for a factor's scratch.</summary>
    public void Evaluate(ICovarianceEntries source, int[] siteOfRow, Span<double> square)
    {
        Span<int> sites = stackalloc int[Order];
        Span<int> rows = Rows;
        Span<double> matrix = Matrix;
        for (int lane = 0; lane < Width; lane++)
        {
            int count = 0;
            for (int at = lane; at < rows.Length; at += Width)
            {
                if (rows[at] >= 0)
                    sites[count++] = siteOfRow[rows[at]];
            }

            if (source is Factor factor)
                factor.Entries(sites[..count], square[..(count * count)], square[(count * count)..]);
            else
                source.Submatrix(sites[..count], square[..(count * count)]);
            if (Require.IndexOfNonFinite(square[..(count * count)]) is int bad and >= 0)
                throw Require.Invalid(
                    nameof(source),
                    $"The covariance between sites {sites[bad / count]} and {sites[bad % count]} is {square[bad]}; it must be finite."
                );
            for (int i = 0; i < count; i++)
            {
                for (int j = 0; j <= i; j++)
                {
                    double entry = matrix[Entry(Order - count + i, Order - count + j) + lane] = square[(i * count) + j];
                    double gap = entry - square[(j * count) + i];
                    if (gap != 0 && Math.Abs(gap) / Math.Abs(square[i * (count + 1)]) > 1e-6)
                        throw new NotSymmetricException("The covariance", sites[i], sites[j], entry, square[(j * count) + i]);
                }
            }
        }

        MaskUnused();
    }

    /// <summary>Factors the matrices. Returns the first place and lane whose pivot was lost, or −1.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int Factor(double least = TileKernels.LeastPivot)
    {
        Span<double> matrix = Matrix;
        _kernels.BundleCholesky(matrix, Order, least);
        for (int place = 0; place < Order; place++)
        {
            if (Vector512.IndexOf(Lanes(matrix[Entry(place, place)..])[0], 0) is int lane and >= 0)
                return (place * Width) + lane;
        }

        return -1;
    }

    public void Solve(Span<double> vector) => _kernels.BundleSolve(Matrix, Order, vector);

    public void SolveTransposed(Span<double> vector) => _kernels.BundleSolveTransposed(Matrix, Order, vector);

    public void Multiply(ReadOnlySpan<double> matrix, ReadOnlySpan<double> vector, Span<double> product) =>
        _kernels.BundleMultiply(matrix, Order, vector, product);

    /// <summary>The last row of L⁻¹, which is the site's row of the compact factor.</summary>
    public void InverseRow(Span<double> vector)
    {
        vector.Clear();
        vector[Last..].Fill(1);
        _kernels.BundleSolveTransposed(Matrix, Order, vector);
    }

    /// <summary>
    /// Factors the matrices, and writes the weights of the neighbours in the site's conditional mean, with its
    /// conditional variance in the last place. A neighbour that keeps less than <paramref name="redundant"/> of its variance gets no weight.
    /// </summary>
    public void Weights(Span<double> vector, double redundant)
    {
        Span<double> lastRow = Matrix[Entry(Order - 1, 0)..];
        Span<double> prior = stackalloc double[Width];
        lastRow[Last..].CopyTo(prior);
        _kernels.BundleCholesky(Matrix, Order, redundant);
        lastRow.CopyTo(vector);
        FinishWeights(vector, prior);
    }

    /// <summary>After <see cref="Factor"/>, the same for other sites with the same neighbours: eight rows of a table from a first, one in each lane.</summary>
    /// <returns>A bit for each lane in which rounding decides the variance, which is then its rounding error.</returns>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int WeightsFor(SiteTable targets, int first, KernelEvaluator kernel, Span<double> vector)
    {
        int length = Order * Width;
        var all = new Pairs(_pairs.Span, length, length);
        for (int column = 0; column < targets.Columns.Length; column++)
        {
            ReadOnlySpan<double> own = targets.Columns[column].AsSpan(first, Width);
            Span<double> members = _coordinates[column * length, length];
            own.CopyTo(members[Last..]);
            if (column < targets.Dimension)
            {
                Span<Vector512<double>> differences = Lanes(all.Difference(column));
                Span<Vector512<double>> others = Lanes(members);
                for (int place = 0; place < others.Length; place++)
                    differences[place] = others[place] - others[^1];
            }
            else
            {
                for (int i = 0; i < length; i++)
                    all.SetFeature(column, targets.Dimension, i, members[i], own[i % Width]);
            }
        }

        for (int start = 0; start < length; start += Pairs.Chunk)
            kernel.Evaluate(new Pairs(_pairs.Span[start..], length, Math.Min(Pairs.Chunk, length - start)), vector[start..]);
        Span<double> prior = stackalloc double[Width];
        vector[Last..].CopyTo(prior);
        Span<int> rows = Rows;
        for (int i = rows.LastIndexOf(Unused); i >= 0; i--)
            vector[i] = rows[i] < 0 ? 0 : vector[i];
        Solve(vector);
        return FinishWeights(vector, prior);
    }

    /// <summary>Turns a lane of <see cref="Weights"/> into a row of U: −b/√d for each neighbour, and then 1/√d.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void ToRow(ReadOnlySpan<double> weights, int lane, Span<double> row)
    {
        double pivot = 1 / Math.Sqrt(weights[Last + lane]);
        for (int j = 0; j < row.Length - 1; j++)
            row[j] = -pivot * weights[Last - ((row.Length - 1 - j) * Width) + lane];
        row[^1] = pivot;
    }

    /// <summary>Turns L⁻¹k into the weights, with the variance that they leave in the last place.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int FinishWeights(Span<double> vector, ReadOnlySpan<double> prior)
    {
        Span<double> explained = stackalloc double[Width];
        Span<double> squaredWeights = stackalloc double[Width];
        vector[Last..].Clear();
        LaneSums.Dot(vector, vector, explained);
        _kernels.BundleSolveTransposed(Matrix, Order, vector);
        LaneSums.Dot(vector, vector, squaredWeights);
        int limited = 0;
        for (int lane = 0; lane < Width; lane++)
        {
            vector[Last + lane] = RoundedVariance.Of(prior[lane], explained[lane], squaredWeights[lane], out bool isLimited);
            limited |= isLimited ? 1 << lane : 0;
        }

        return limited;
    }

    private static Span<Vector512<double>> Lanes(Span<double> vector) => MemoryMarshal.Cast<double, Vector512<double>>(vector);

    private void PairFeature(int column, int dimension, ReadOnlySpan<double> values)
    {
        var all = new Pairs(_pairs.Span, Matrix.Length, Matrix.Length);
        for (int i = 0, pair = 0; i < Order; i++)
        {
            for (int at = 0; at < (i + 1) * Width; at++)
                all.SetFeature(column, dimension, pair++, values[(i * Width) + (at % Width)], values[at]);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void MaskUnused()
    {
        Span<double> matrix = Matrix;
        Span<int> rows = Rows;
        int place = 0;
        for (; Vector256.LessThanAll(Vector256.Create<int>(rows[(place * Width)..]), Vector256<int>.Zero); place++)
        {
            for (int row = place; row < Order; row++)
                Lanes(matrix)[Entry(row, place) / Width] = Vector512.Create(row == place ? 1.0 : 0);
        }

        for (int lane = 0, first = place; lane < Width; lane++)
        {
            for (place = first; rows[(place * Width) + lane] < 0; place++)
            {
                for (int row = place; row < Order; row++)
                    matrix[Entry(row, place) + lane] = row == place ? 1 : 0;
            }
        }
    }
}

/// <summary>The memory that a <see cref="Bundle"/> needs.</summary>
/// <param name="Neighbors">The most neighbours of a site.</param>
/// <param name="Columns">The columns of the kernel's pairs.</param>
/// <param name="Gradients">The derivative matrices.</param>
/// <param name="Vectors">The scratch vectors.</param>
internal readonly record struct BundleSize(int Neighbors, int Columns, int Gradients, int Vectors)
{
    public int Order => (Neighbors + 4) / 4 * 4;

    public int Triangle => Order * (Order + 1) / 2 * Bundle.Width;

    public long Doubles => ((1L + Gradients + Columns) * Triangle) + ((1L + Columns + Vectors) * Order * Bundle.Width);

    /// <summary>The bundle of one worker in memory that holds one for each.</summary>
    public Bundle At(Region<double> memory, int worker, TileKernels kernels) =>
        new(memory.Slice(worker * Doubles, Doubles), this, kernels);
}
