namespace GpSampling;

/// <summary>
/// A chunk of pairs of sites, as columns: the differences along each axis, and then for each component with local
/// scales the ratio of its two scales and the mean of their squares.
/// </summary>
internal readonly ref struct Pairs(Span<double> columns, int stride = Pairs.Chunk, int count = Pairs.Chunk)
{
    /// <summary>The most pairs evaluated at once: few enough for all temporaries to stay in the first cache.</summary>
    public const int Chunk = 256;

    private readonly Span<double> _columns = columns;

    public int Count => count;

    public static int Doubles(int columns) => columns * Chunk;

    public Span<double> Difference(int axis) => _columns.Slice(axis * stride, count);

    /// <summary>Column <paramref name="column"/> of a <see cref="SiteTable"/> that holds scales becomes these two.</summary>
    public Span<double> Overlap(int column, int dimension) => Difference((2 * column) - dimension);

    public Span<double> MeanSquare(int column, int dimension) => Difference((2 * column) - dimension + 1);

    /// <summary>Records two local scales a and b as (a² + b²)/2, and ab over that.</summary>
    public void SetScales(int column, int dimension, int pair, double a, double b)
    {
        double mean = ((a * a) + (b * b)) / 2;
        Overlap(column, dimension)[pair] = a * b / mean;
        MeanSquare(column, dimension)[pair] = mean;
    }
}
