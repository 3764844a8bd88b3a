namespace GpSampling;

/// <summary>
/// The basis of a regression factor for rough fields. Before a level is eliminated, each of its rows is rotated with a
/// coarser row nearby: the coarser one becomes the normalised mean of both clusters, and the finer one their difference.
/// </summary>
internal sealed class Averages
{
    // The rows that are rotated with a given one form a list, from the finest down.
    private readonly int[] _firstChild;
    private readonly int[] _nextSibling;

    /// <summary>Takes each row's partner and cosine. Those of the first level are not used.</summary>
    public Averages(int[] levelEnds, int[] partners, double[] cosines)
    {
        LevelEnds = levelEnds;
        Partners = partners;
        Cosines = cosines;
        _firstChild = new int[partners.Length];
        _nextSibling = new int[partners.Length];
        Array.Fill(_firstChild, -1);
        for (int row = levelEnds[0]; row < partners.Length; row++)
        {
            _nextSibling[row] = _firstChild[partners[row]];
            _firstChild[partners[row]] = row;
        }
    }

    public int[] LevelEnds { get; }

    public int[] Partners { get; }

    public double[] Cosines { get; }

    public int LevelStart(int level) => level == 0 ? 0 : LevelEnds[level - 1];

    /// <summary>The finest row that is rotated with a coarser one, or −1.</summary>
    public int FirstChild(int row) => _firstChild[row];

    public int NextSibling(int row) => _nextSibling[row];

    /// <summary>Rotates a level of a table with <paramref name="width"/> numbers a row. Undoing it takes the same steps backwards.</summary>
    public void Rotate(int level, Region<double> table, int width, bool undo)
    {
        int start = LevelStart(level);
        int end = LevelEnds[level];
        for (int step = 0; level > 0 && step < end - start; step++)
        {
            int row = undo ? start + step : end - 1 - step;
            Rotate(row, table[(long)Partners[row] * width, width], table[(long)row * width, width]);
        }
    }

    /// <summary>(a, b) becomes (ca + sb, sa − cb), which is its own inverse.</summary>
    public void Rotate(int row, Span<double> coarse, Span<double> fine)
    {
        double cosine = Cosines[row];
        double sine = Math.Sqrt(1 - (cosine * cosine));
        for (int i = 0; i < coarse.Length; i++)
            (coarse[i], fine[i]) = ((cosine * coarse[i]) + (sine * fine[i]), (sine * coarse[i]) - (cosine * fine[i]));
    }
}
