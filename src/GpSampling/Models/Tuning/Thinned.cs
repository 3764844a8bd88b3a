using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A few of many rows, on which a start can be found. Half are scattered and show the long scales, and half lie in patches and show the short ones.</summary>
internal static class Thinned
{
    private const int Patches = 32;

    /// <summary>The problem on about so many rows. Null if they cannot stand for all, as where a rare output would be lost.</summary>
    public static Problem? Of(Problem problem, int count)
    {
        Observations data = problem.Data;
        if (data.Outputs is not null)
            return null;
        int half = count / 2;
        List<int> rows = [.. EvenSample.Rows(data.Count, half)];
        AddPatches(data.Sites, half, rows);
        rows.Sort();
        try
        {
            FitOptions options = problem.Options with { Family = null };
            return new Problem(data.Subset([.. rows.Distinct()]), problem.Field, options) is { Design.Variance: > 0 } few
                ? few
                : null;
        }
        catch (ArgumentException)
        {
            // A covariate that seldom varies can be constant in these rows.
            return null;
        }
    }

    /// <summary>Whether the rows determine every free variance and length to within its own size. A weak field may need all rows to show.</summary>
    public static bool Determine(Parameter[] found, double[] information)
    {
        Parameter[] free = [.. found.Where(parameter => !parameter.IsFixed)];
        Dictionary<string, double> errors = new Information(new(found, [], []), information).StandardErrors(free.Length);
        return free.Where(parameter => parameter.Role is Role.Variance or Role.Length)
            .All(parameter => errors.TryGetValue(parameter.Name, out double error) && error < parameter.Value);
    }

    /// <summary>Adds the rows in some cells of a lattice, each of which has a share of the wanted rows on average.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void AddPatches(Sites sites, int wanted, List<int> rows)
    {
        (double Least, double Most)[] ranges = sites.Ranges();
        double side = Math.Ceiling(Math.Pow((double)sites.Count * Patches / wanted, 1.0 / sites.Dimension));
        double[] scales = Array.ConvertAll(ranges, range => range.Most > range.Least ? side / (range.Most - range.Least) : 0);

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        int CellOf(int row)
        {
            int cell = 0;
            for (int axis = 0; axis < scales.Length; axis++)
                cell = (cell * 1_000_003) + (int)((sites[row][axis] - ranges[axis].Least) * scales[axis]);
            return cell;
        }

        // A cell that is drawn several times has that much more room, in its first place.
        Span<int> cells = stackalloc int[Patches];
        Span<int> room = stackalloc int[Patches];
        for (int patch = 0; patch < Patches; patch++)
        {
            cells[patch] = CellOf(EvenSample.InPart(patch, Patches, sites.Count));
            room[cells.IndexOf(cells[patch])] += 2 * wanted / Patches;
        }

        for (int row = 0; row < sites.Count; row++)
        {
            if (cells.IndexOf(CellOf(row)) is int patch and >= 0 && room[patch]-- > 0)
                rows.Add(row);
        }
    }
}
