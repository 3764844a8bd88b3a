namespace GpSampling;

/// <summary>
/// Signed sums of levels. Each level has one colour, and those of a colour lie far apart, so that Σ vᵀAv over the colours' probes v
/// is the trace of any A that ties only near levels. Random signs take the bias out of the other ties.
/// </summary>
internal sealed class LevelProbes
{
    /// <summary>Enough where levels are scattered over the field, since M is then nearly diagonal.</summary>
    public const int LeastColors = 4;

    public const int MostColors = 64;

    private const ulong Seed = 28;

    private readonly int[] _colorOf;
    private readonly double[][] _signs;

    /// <summary>Each level in turn takes the colour whose nearest level so far is the farthest.</summary>
    public LevelProbes(Problem problem, int colors)
    {
        Sites centers = Centers(problem.Data.Sites, problem.Design.Levels);
        WorkerTeam team = problem.Options.Workers;
        var index = SiteIndex.InOrder(
            centers,
            SiteIndex.InOrder(centers, [.. Enumerable.Range(0, centers.Count)], team).SpatialRanks,
            team
        );
        Colors = Math.Min(colors, centers.Count);
        _colorOf = new int[centers.Count];
        int[] nearest = new int[3 * Colors];
        double[] squared = new double[nearest.Length];
        int[] placeOfColor = new int[Colors];
        for (int rank = 0; rank < index.Count; rank++)
        {
            Array.Fill(placeOfColor, int.MaxValue);
            for (int i = index.Nearest(centers[index.Order[rank]], rank, nearest, squared) - 1; i >= 0; i--)
                placeOfColor[_colorOf[index.Order[nearest[i]]]] = i;
            _colorOf[index.Order[rank]] = Array.IndexOf(placeOfColor, placeOfColor.Max());
        }

        _signs = [new double[centers.Count], new double[centers.Count]];
        Normals.Fill(Seed, 0, _signs[0]);
        Normals.Fill(Seed, 1, _signs[1]);
    }

    public int Colors { get; }

    /// <summary>The colours at which an error that falls with their root, or faster, is down to a goal.</summary>
    public static int Needed(int colors, double error, double goal) =>
        error <= goal
            ? colors
            : (int)Math.Min(MostColors, Math.Max(2 * colors, Math.Ceiling(colors * Math.Pow(error / goal, 2))));

    /// <summary>Writes a colour's probe with the first or the second set of signs. Their difference measures the error.</summary>
    public void Write(int color, int set, Span<double> probe)
    {
        for (int level = 0; level < probe.Length; level++)
            probe[level] = _colorOf[level] == color ? Math.CopySign(1, _signs[set][level]) : 0;
    }

    /// <summary>The mean site of each level's rows.</summary>
    private static Sites Centers(Sites sites, LevelColumns levels)
    {
        int dimension = Math.Min(sites.Dimension, Sites.MostForSolvers);
        double[] centers = new double[levels.Count * dimension];
        int[] counts = new int[levels.Count];
        for (int row = 0; row < sites.Count; row++)
        {
            foreach (int level in levels.Matrix.ColumnsOf(row))
            {
                counts[level]++;
                for (int axis = 0; axis < dimension; axis++)
                    centers[(level * dimension) + axis] +=
                        (sites[row][axis] - centers[(level * dimension) + axis]) / counts[level];
            }
        }

        return Sites.FromPoints(centers, dimension);
    }
}
