namespace GpSampling;

/// <summary>
/// A chunk of pairs of sites, as columns: the differences along each axis, and then for each
/// <i>feature</i>, which is a function of one site, its values at both.
/// </summary>
internal readonly ref struct Pairs(Span<double> columns, int stride = Pairs.Chunk, int count = Pairs.Chunk)
{
    /// <summary>The most pairs evaluated at once: few enough for all temporaries to stay in the first cache.</summary>
    public const int Chunk = 256;

    private readonly Span<double> _columns = columns;

    public int Count => count;

    /// <summary>All columns, <see cref="Stride"/> apart.</summary>
    public Span<double> Columns => _columns;

    public int Stride => stride;

    public static int Doubles(int columns) => columns * Chunk;

    public Span<double> Difference(int axis) => _columns.Slice(axis * stride, count);

    /// <summary>A feature at the first site of each pair. Its number is its column in a <see cref="SiteTable"/>.</summary>
    public Span<double> First(int column, int dimension) => Difference((2 * column) - dimension);

    public Span<double> Second(int column, int dimension) => Difference((2 * column) - dimension + 1);

    public void SetFeature(int column, int dimension, int pair, double first, double second)
    {
        First(column, dimension)[pair] = first;
        Second(column, dimension)[pair] = second;
    }
}
