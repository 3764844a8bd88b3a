using System.Numerics.Tensors;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>
/// Stand-in sites for a matrix that has none: a drawing of its graph, in units of one hop. Each connected part is placed by
/// classical scaling of its hops from a few landmarks, and the parts lie side by side.
/// </summary>
internal sealed class GraphSites
{
    // Twice as many landmarks, or half as many, change the fill by a percent or two.
    private const int Landmarks = 16;

    // Hops are whole numbers, so neighbours tie. Averaging them this often saves a twentieth of the fill on meshes.
    private const int Smoothings = 2;

    // An axis is left out if the landmarks' variance along it is below this share of that along the first.
    private const double Flat = 0.05;

    // A part this small is a row of sites, since its order hardly matters.
    private const int Small = 32;

    // A site with this many entries, and far more than is usual, would draw all others together. It is a part of its own.
    private const int Hub = 64;

    private readonly int[] _starts;
    private readonly List<int> _neighbors = [];
    private readonly int[] _hops;
    private readonly int[] _queue;
    private readonly double[][] _axes;

    /// <summary>Two sites are neighbours if the matrix ties them both ways, which a boundary row whose column was kept does not.</summary>
    private GraphSites(SparseMatrix matrix, int unknowns)
    {
        int count = matrix.RowCount / unknowns;
        long longest = Math.Max(Hub, 8L * matrix.Values.Length / matrix.RowCount);
        bool IsHub(int row) => matrix.ColumnsOf(row).Length > longest;
        _starts = new int[count + 1];
        for (int row = 0; row < matrix.RowCount; row++)
        {
            foreach (int column in IsHub(row) ? [] : matrix.ColumnsOf(row))
            {
                if (!IsHub(column) && matrix.Find(column, row) >= 0)
                    _neighbors.Add(column / unknowns);
            }

            _starts[(row / unknowns) + 1] = _neighbors.Count;
        }

        _hops = [.. Enumerable.Repeat(-1, count)];
        _queue = new int[count];
        _axes = [new double[count], new double[count], new double[count]];
    }

    /// <summary>A site for each unknown of a square matrix, or for each run of several. Only its pattern counts.</summary>
    public static Sites Of(SparseMatrix precision, int unknownsPerSite = 1)
    {
        ArgumentNullException.ThrowIfNull(precision);
        Require.Between(unknownsPerSite, 1, FitKernels.Width, nameof(unknownsPerSite));
        if (precision.RowCount != precision.ColumnCount || precision.RowCount % unknownsPerSite != 0)
            throw Require.Invalid(
                nameof(precision),
                $"The matrix is {precision.RowCount} × {precision.ColumnCount}, but must be square{(unknownsPerSite > 1 ? $", with {unknownsPerSite} rows for each site" : "")}."
            );
        return new GraphSites(precision, unknownsPerSite).Draw();
    }

    /// <summary>The largest eigenvalue of a symmetric matrix and its vector, which are then taken out of it.</summary>
    private static (double Value, double[] Vector) TakeLargest(double[] matrix, int order)
    {
        // The shift makes it the largest in size too, and the powers that give a norm leave every row along its vector.
        double shift = TensorPrimitives.Norm<double>(matrix);
        double[] power = [.. matrix.Select((entry, i) => i % (order + 1) == 0 ? entry + shift : entry)];
        double value = SmallMatrix.Norm(power, order, new double[power.Length]) - shift;
        double[] vector = power.Chunk(order).MaxBy(row => TensorPrimitives.Norm<double>(row))!;
        TensorPrimitives.Divide(vector, TensorPrimitives.Norm<double>(vector), vector);
        for (int i = 0; i < matrix.Length; i++)
            matrix[i] -= value * vector[i / order] * vector[i % order];
        return (value, vector);
    }

    private Sites Draw()
    {
        int dimension = 1;
        double edge = 0;
        double[] along = _axes[0];
        for (int site = 0; site < _hops.Length; site++)
        {
            if (_hops[site] >= 0)
                continue;
            int[] part = Search(site).ToArray();
            dimension = Math.Max(dimension, part.Length > Small ? Scale(part) : Line(part));
            double shift = edge - part.Min(member => along[member]);
            foreach (int member in part)
                along[member] += shift;
            edge = part.Max(member => along[member]) + 2;
        }

        double[] coordinates = new double[_hops.Length * dimension];
        for (int i = 0; i < coordinates.Length; i++)
            coordinates[i] = _axes[i % dimension][i / dimension];
        return new Sites(coordinates, dimension, new double[dimension], []);
    }

    private int Line(int[] part)
    {
        for (int i = 0; i < part.Length; i++)
            _axes[0][part[i]] = i;
        return 1;
    }

    /// <summary>
    /// Places a part, and returns how many axes that took. With the landmarks' squared hops D, and an eigenpair (λ, v) of
    /// −D/2 centred both ways, a site whose squared hops to them are d has the coordinate −vᵀ(d − mean of D's rows) / 2√λ.
    /// </summary>
    private int Scale(int[] part)
    {
        (int[] marks, float[][] squares) = Survey(part);
        double[] means = Array.ConvertAll(squares, row => marks.Average(mark => (double)row[mark]));
        double mean = means.Average();
        double[] gram = new double[Landmarks * Landmarks];
        for (int i = 0; i < gram.Length; i++)
            gram[i] = -0.5 * (squares[i / Landmarks][marks[i % Landmarks]] - means[i / Landmarks] - means[i % Landmarks] + mean);

        double largest = 0;
        foreach ((int axis, double[] x) in _axes.Index())
        {
            (double value, double[] vector) = TakeLargest(gram, Landmarks);
            largest = Math.Max(largest, value);
            if (!(value > Flat * largest))
                return axis;
            for (int mark = 0; mark < Landmarks; mark++)
            {
                double weight = -0.5 * vector[mark] / Math.Sqrt(value);
                for (int i = 0; i < part.Length; i++)
                    x[part[i]] += weight * (squares[mark][i] - means[mark]);
            }

            for (int pass = 0; pass < Smoothings; pass++)
                Smooth(part, x);
        }

        return _axes.Length;
    }

    /// <summary>Landmarks, each the farthest from those before it, and the squared hops from each. Both count within the part.</summary>
    private (int[] Marks, float[][] Squares) Survey(int[] part)
    {
        int[] marks = new int[Landmarks];
        float[][] squares = new float[Landmarks][];
        int[] nearest = _hops.At(part);
        for (int mark = 0; mark < Landmarks; mark++)
        {
            Interruption.Check();
            marks[mark] = TensorPrimitives.IndexOfMax<int>(nearest);
            foreach (int member in part)
                _hops[member] = -1;
            Search(part[marks[mark]]);
            squares[mark] = new float[part.Length];
            for (int i = 0; i < part.Length; i++)
            {
                int hops = _hops[part[i]];
                squares[mark][i] = (float)hops * hops;
                nearest[i] = mark == 0 ? hops : Math.Min(nearest[i], hops);
            }
        }

        return (marks, squares);
    }

    /// <summary>Moves each site halfway to the mean of its neighbours.</summary>
    private void Smooth(int[] part, double[] x)
    {
        double[] sums = new double[part.Length];
        for (int i = 0; i < part.Length; i++)
        {
            foreach (int other in Neighbors(part[i]))
                sums[i] += x[other];
        }

        for (int i = 0; i < part.Length; i++)
            x[part[i]] = 0.5 * (x[part[i]] + (sums[i] / Neighbors(part[i]).Length));
    }

    /// <summary>Counts the hops from a site to all that it reaches and that have none yet. Returns those, nearest first.</summary>
    private ReadOnlySpan<int> Search(int start)
    {
        int found = 1;
        _queue[0] = start;
        _hops[start] = 0;
        for (int next = 0; next < found; next++)
        {
            foreach (int site in Neighbors(_queue[next]))
            {
                if (_hops[site] >= 0)
                    continue;
                _hops[site] = _hops[_queue[next]] + 1;
                _queue[found++] = site;
            }
        }

        return _queue.AsSpan(0, found);
    }

    private ReadOnlySpan<int> Neighbors(int site) => CollectionsMarshal.AsSpan(_neighbors)[_starts[site].._starts[site + 1]];
}
