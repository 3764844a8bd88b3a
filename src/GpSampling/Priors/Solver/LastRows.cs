using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>
/// Finds rows that are too long for the pairs, or that reach far. By symmetry the short rows that are solved give their entries
/// with those rows, so all of these count as one term. Any other entry is with another <i>open</i> row, and those are few.
/// </summary>
internal sealed class LastRows
{
    // The comparisons of responses that may go into ties between distant sites, such as a periodic boundary that was not declared.
    private const long MostComparisons = 400_000_000;
    private const int MostAlike = 256;

    private readonly ArraySegment<int>[] _rows;
    private readonly PairTable _pairs;
    private readonly bool[] _isOpen;
    private readonly int[] _open;
    private readonly ILookup<int, int> _given;

    /// <summary>Takes stock of the rows that are solved so far. An empty one is not.</summary>
    public LastRows(ArraySegment<int>[] rows, PairTable pairs)
    {
        _rows = rows;
        _pairs = pairs;
        _isOpen = Array.ConvertAll(rows, row => row.Count == 0 || MatrixFit.IsLong(row.Count, pairs.Count));
        _open = [.. Enumerable.Range(0, rows.Length).Where(row => _isOpen[row])];
        List<(int Row, int Other)> given = [];
        for (int other = 0; other < rows.Length; other++)
        {
            foreach (int row in _isOpen[other] ? [] : rows[other].AsSpan())
            {
                if (rows[row].Count == 0)
                    given.Add((row, other));
            }
        }

        _given = given.ToLookup(entry => entry.Row, entry => entry.Other);
    }

    /// <summary>The entries of a row in ascending order, or none.</summary>
    public int[] Find(RowPursuit pursuit, int row, SolverNoise noise)
    {
        double[] sum = new double[_given.Contains(row) ? _pairs.Blocks * PairTable.Block : 0];
        foreach (int other in _given[row])
            _pairs.AddResponses(other, pursuit.WeightOf(other, _rows[other], row), sum);
        pursuit.Begin(row);
        pursuit.OfferNearest(2 * Pilot.Nearest, other => _isOpen[other]);
        if ((long)_open.Length * _open.Length <= MostComparisons)
        {
            int near = pursuit.Candidates;
            foreach ((int rank, int other) in Alike(row).Index())
                pursuit.Offer(other, Math.Min(near, Pilot.Nearest) + (rank / 8));
        }

        int terms = pursuit.Run(noise, sum, takesBesides: sum.Length > 0);
        return terms == 0 ? [] : [.. pursuit.Entries(terms, noise).ToArray().Union(_given[row]).Order()];
    }

    /// <summary>The open rows whose responses are nearest to a row's own, as those that it is tied to tend to be.</summary>
    private int[] Alike(int row)
    {
        ReadOnlySpan<Vector512<double>> responses = _pairs.Responses(0).Cast<Vector512<double>>().Span;
        int[] alike = new int[MostAlike];
        Span<double> squared = stackalloc double[MostAlike];
        int found = 0;
        double reach = double.PositiveInfinity;
        foreach (int other in _open)
        {
            Vector512<double> gap = responses[other] - responses[row];
            if (Vector512.Dot(gap, gap) is double distance && distance < reach)
                reach = KdTree.Insert(other, distance, alike, squared, ref found);
        }

        return alike[..found];
    }
}
