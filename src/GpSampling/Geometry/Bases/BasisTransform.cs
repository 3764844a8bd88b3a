namespace GpSampling;

/// <summary>(a, b) becomes (ca + sb, sa − cb): a normalised sum in <paramref name="First"/> and a wavelet in <paramref name="Second"/>.</summary>
internal readonly record struct Rotation(int First, int Second, double Cosine, double Sine);

/// <summary>
/// The orthogonal map between vectors in site order and interleaved rows in a factor's order:
/// a permutation, and for Haar a tree of rotations. Rows that pad a tile hold zero.
/// </summary>
internal sealed class BasisTransform
{
    // A block's rows for this many sites take 256 kB, which stays in the second cache.
    private const int SitesPerItem = 2048;

    // Stretches of rotations that share no row, and the rest, which join them.
    private readonly List<(int Start, int End)> _subtrees = [];
    private readonly List<int> _trunk = [];

    // The next rotation to touch each row's site, and the next to touch each rotation's sum. −1 at the root.
    private readonly int[] _firstRotation;
    private readonly int[] _nextRotation;
    private readonly int[] _padding;

    /// <param name="rowOfSite">A one-to-one map into the rows.</param>
    /// <param name="rows">The number of rows, with padding.</param>
    /// <param name="rotations">On rows, in the post-order of a binary tree.</param>
    public BasisTransform(int[] rowOfSite, int rows, Rotation[] rotations)
    {
        RowOfSite = rowOfSite;
        Rotations = rotations;
        SiteOfRow = new int[rows];
        Array.Fill(SiteOfRow, -1);
        for (int site = 0; site < rowOfSite.Length; site++)
            SiteOfRow[rowOfSite[site]] = site;
        _padding = [.. Enumerable.Range(0, rows).Where(row => SiteOfRow[row] < 0)];

        _firstRotation = new int[rotations.Length > 0 ? rows : 0];
        _nextRotation = new int[rotations.Length];
        Array.Fill(_firstRotation, -1);
        for (int i = rotations.Length - 1; i >= 0; i--)
        {
            _nextRotation[i] = _firstRotation[rotations[i].First];
            _firstRotation[rotations[i].First] = _firstRotation[rotations[i].Second] = i;
        }

        int[] sizes = new int[rotations.Length];
        for (int i = 0; i < rotations.Length; i++)
        {
            sizes[i]++;
            if (_nextRotation[i] >= 0)
                sizes[_nextRotation[i]] += sizes[i];
        }

        for (int i = 0; i < rotations.Length; i++)
        {
            if (sizes[i] > SitesPerItem)
                _trunk.Add(i);
            else if (_nextRotation[i] < 0 || sizes[_nextRotation[i]] > SitesPerItem)
                _subtrees.Add((i + 1 - sizes[i], i + 1));
        }
    }

    public int[] RowOfSite { get; }

    /// <summary>The inverse of <see cref="RowOfSite"/>, with −1 for padding.</summary>
    public int[] SiteOfRow { get; }

    public Rotation[] Rotations { get; }

    /// <summary>Interleaves up to <paramref name="lanes"/> vectors into rows. Spare lanes get zero.</summary>
    public void Gather(ReadOnlySpan<double> vectors, Region<double> rows, int lanes, WorkerTeam team)
    {
        team.Run(
            WorkerTeam.Chunks(RowOfSite.Length, SitesPerItem),
            new GatherJob
            {
                Map = RowOfSite,
                Vectors = vectors,
                Rows = rows,
                Lanes = lanes,
            }
        );
        foreach (int row in _padding)
            rows[(long)row * lanes, lanes].Clear();
    }

    /// <summary>The inverse of <see cref="Gather"/>.</summary>
    public void Scatter(Region<double> rows, int lanes, Span<double> vectors, WorkerTeam team) =>
        team.Run(
            WorkerTeam.Chunks(RowOfSite.Length, SitesPerItem),
            new ScatterJob
            {
                Map = RowOfSite,
                Vectors = vectors,
                Rows = rows,
                Lanes = lanes,
            }
        );

    /// <summary>Turns gathered values into coefficients of the basis.</summary>
    public void Analyze(Region<double> rows, int lanes, TileKernels kernels, WorkerTeam team)
    {
        var job = new RotateJob(this, rows, lanes, kernels, upwards: true);
        team.Run(_subtrees.Count, job);
        foreach (int i in _trunk)
            job.Rotate(i);
    }

    /// <summary>The inverse of <see cref="Analyze"/>.</summary>
    public void Synthesize(Region<double> rows, int lanes, TileKernels kernels, WorkerTeam team)
    {
        var job = new RotateJob(this, rows, lanes, kernels, upwards: false);
        for (int i = _trunk.Count - 1; i >= 0; i--)
            job.Rotate(_trunk[i]);
        team.Run(_subtrees.Count, job);
    }

    /// <summary>Lists the functions that are not zero at a site, with their values there, if there is room. Returns their number.</summary>
    public int Expand(int site, Span<(int Row, double Weight)> terms)
    {
        int row = RowOfSite[site];
        double weight = 1;
        int count = 0;
        for (int i = Rotations.Length > 0 ? _firstRotation[row] : -1; i >= 0; i = _nextRotation[i], count++)
        {
            (int first, int second, double cosine, double sine) = Rotations[i];
            if (count < terms.Length)
                terms[count] = (second, weight * (row == first ? sine : -cosine));
            (row, weight) = (first, weight * (row == first ? cosine : sine));
        }

        if (count < terms.Length)
            terms[count] = (row, weight);
        return count + 1;
    }

    private readonly ref struct GatherJob : IJob
    {
        public required int[] Map { get; init; }

        public required ReadOnlySpan<double> Vectors { get; init; }

        public required Region<double> Rows { get; init; }

        public required int Lanes { get; init; }

        public void Run(int item, int worker)
        {
            int start = item * SitesPerItem;
            Interleaving.Gather(
                Vectors[start..],
                Map.Length,
                Vectors.Length / Map.Length,
                Map.AsSpan(start, Math.Min(SitesPerItem, Map.Length - start)),
                Rows.Span,
                Lanes
            );
        }
    }

    private readonly ref struct ScatterJob : IJob
    {
        public required int[] Map { get; init; }

        public required Span<double> Vectors { get; init; }

        public required Region<double> Rows { get; init; }

        public required int Lanes { get; init; }

        public void Run(int item, int worker)
        {
            int start = item * SitesPerItem;
            Interleaving.Scatter(
                Rows.Span,
                Lanes,
                Map.AsSpan(start, Math.Min(SitesPerItem, Map.Length - start)),
                Vectors[start..],
                Map.Length,
                Vectors.Length / Map.Length
            );
        }
    }

    private readonly struct RotateJob(BasisTransform basis, Region<double> rows, int lanes, TileKernels kernels, bool upwards)
        : IJob
    {
        public void Run(int item, int worker)
        {
            (int start, int end) = basis._subtrees[item];
            for (int i = start; i < end; i++)
                Rotate(upwards ? i : start + end - 1 - i);
        }

        public void Rotate(int index)
        {
            (int first, int second, double c, double s) = basis.Rotations[index];
            if (lanes == 1)
                (rows[first], rows[second]) = ((c * rows[first]) + (s * rows[second]), (s * rows[first]) - (c * rows[second]));
            else
                kernels.Rotate(rows[(long)first * lanes, lanes], rows[(long)second * lanes, lanes], c, s);
        }
    }
}
