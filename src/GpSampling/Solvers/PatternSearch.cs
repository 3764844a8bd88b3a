using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>
/// Finds where a solver's matrix has entries. Rows that are solved stay so as pairs are added, and help the others:
/// the matrix is symmetric, and rows often look like the one before.
/// </summary>
internal sealed class PatternSearch(Neighborhoods neighborhoods, WorkerTeam team)
{
    private const int RowsPerItem = 1024;
    private const int MostRounds = 12;

    // The comparisons of responses that may go into ties between distant sites, such as a periodic boundary that was not declared.
    private const long MostComparisons = 400_000_000;

    private readonly ArraySegment<int>[] _rows = new ArraySegment<int>[neighborhoods.Layout.Count];
    private int[] _unsolved = [.. Enumerable.Range(0, neighborhoods.Layout.Count)];
    private Dictionary<int, List<int>> _hints = [];
    private int _stalls;

    /// <summary>What the first rows that came out exact showed.</summary>
    public Pilot? Pilot { get; private set; }

    /// <summary>Whether more pairs have stopped helping, as when only a part of the matrix is sparse.</summary>
    public bool IsHopeless => _stalls >= 3;

    private UnknownLayout Layout => neighborhoods.Layout;

    /// <summary>Goes on with the pairs that there are now. Returns a symmetric pattern once every row is solved.</summary>
    public SparseMatrix? Continue(PairTable pairs)
    {
        RowPursuit[] workers = [.. Enumerable.Range(0, team.Threads).Select(_ => new RowPursuit(pairs, neighborhoods))];
        try
        {
            Pilot = Pilot.Run(pairs, neighborhoods, workers, team) ?? Pilot;
            if (Pilot is null)
                return null;
            int before = _unsolved.Length;
            Solve(workers, pairs, Effort.Usual);
            for (int round = 0; round < MostRounds && Solve(workers, pairs, Effort.Wide); round++) { }
            if (_unsolved.Length < Layout.Count / 4 && (long)_unsolved.Length * Layout.Count <= MostComparisons)
                Solve(workers, pairs, Effort.Anywhere);
            _stalls = _unsolved.Length > 0.8 * before ? _stalls + 1 : 0;
            return _unsolved.Length == 0 ? Union() : null;
        }
        finally
        {
            Array.ForEach(workers, worker => worker.Dispose());
        }
    }

    private enum Effort
    {
        /// <summary>Like the row before, and then among the places that most rows reach.</summary>
        Usual,

        /// <summary>From the entries that solved rows give it, and among more places.</summary>
        Wide,

        /// <summary>Also among the unknowns that respond most alike, wherever they are.</summary>
        Anywhere,
    }

    /// <summary>Tries the unsolved rows, and returns whether another round may help. A round reads only what earlier ones found.</summary>
    private bool Solve(RowPursuit[] workers, PairTable pairs, Effort effort)
    {
        int[] rows = _unsolved;
        if (effort != Effort.Usual)
            _hints = Hints();
        int chunk = Math.Clamp(rows.Length / 64, 32, RowsPerItem);
        team.For(rows.Length, chunk, (start, end, worker) => Solve(workers[worker], pairs, rows.AsSpan(start..end), effort));
        _unsolved = Array.FindAll(rows, row => _rows[row].Count == 0);
        return _unsolved.Length > 0 && _unsolved.Length < 0.97 * rows.Length;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Solve(RowPursuit pursuit, PairTable pairs, ReadOnlySpan<int> rows, Effort effort)
    {
        SolverNoise noise = Pilot!.Noise;
        List<int> entries = [];
        int[] ends = new int[rows.Length + 1];

        // For each kind, the last row that was solved, by its place in the list.
        Span<int> last = stackalloc int[FitKernels.Width];
        last.Fill(-1);
        for (int i = 0; i < rows.Length; i++)
        {
            int row = rows[i];
            int like = last[Layout.Kinds[row]];
            int terms = 0;
            if (like >= 0)
            {
                pursuit.Begin(row);
                for (int e = ends[like]; e < ends[like + 1]; e++)
                    pursuit.Suggest(entries[e] + row - rows[like]);
                terms = pursuit.Run(noise);
            }

            if (terms == 0)
                terms = Search(pursuit, pairs, row, effort, noise);
            if (terms > 0)
            {
                entries.AddRange(pursuit.Entries(terms, noise));
                last[Layout.Kinds[row]] = i;
            }

            ends[i + 1] = entries.Count;
        }

        int[] all = [.. entries];
        for (int i = 0; i < rows.Length; i++)
            _rows[rows[i]] = new ArraySegment<int>(all, ends[i], ends[i + 1] - ends[i]);
    }

    private int Search(RowPursuit pursuit, PairTable pairs, int row, Effort effort, SolverNoise noise)
    {
        pursuit.Begin(row);
        if (effort == Effort.Usual)
        {
            pursuit.OfferNearest(Pilot!.Reach);
            return pursuit.Run(noise);
        }

        // A tie to one unknown of a place makes ties to its others likely.
        List<int> hints = _hints[Layout.PlaceOf[row]];
        foreach (int place in hints)
        {
            foreach (int unknown in Layout.At(place))
                pursuit.Suggest(unknown);
        }

        if (effort == Effort.Anywhere)
        {
            foreach ((int rank, int unknown) in MostAlike(pairs, row).Index())
                pursuit.Offer(unknown, rank / 2);
        }

        pursuit.OfferNearest(effort == Effort.Wide ? 2 * Pilot.Nearest : Pilot.Nearest / 4);
        return pursuit.Run(noise);
    }

    /// <summary>For each place with an unsolved row, the places that solved rows tie it to.</summary>
    private Dictionary<int, List<int>> Hints()
    {
        Dictionary<int, List<int>> hints = [];
        bool[] isOpen = new bool[_unsolved.Length > 0 ? Layout.Places.Count : 0];
        foreach (int row in _unsolved)
        {
            isOpen[Layout.PlaceOf[row]] = true;
            hints.TryAdd(Layout.PlaceOf[row], []);
        }

        for (int row = 0; row < _rows.Length && hints.Count > 0; row++)
        {
            int own = Layout.PlaceOf[row];
            foreach (int column in _rows[row].AsSpan())
            {
                int other = Layout.PlaceOf[column];
                if (isOpen[other] && !hints[other].Contains(own))
                    hints[other].Add(own);
                if (isOpen[own] && !hints[own].Contains(other))
                    hints[own].Add(other);
            }
        }

        return hints;
    }

    /// <summary>The unknowns whose responses are nearest to a row's own, as those that it is tied to are.</summary>
    private static int[] MostAlike(PairTable pairs, int row)
    {
        ReadOnlySpan<Vector512<double>> first = pairs.Responses(0).Cast<Vector512<double>>().Span;
        ReadOnlySpan<Vector512<double>> last = pairs.Responses(pairs.Blocks - 1).Cast<Vector512<double>>().Span;
        int[] alike = new int[Pilot.Nearest];
        Span<double> squared = stackalloc double[Pilot.Nearest];
        int found = 0;
        double reach = double.PositiveInfinity;
        for (int other = 0; other < first.Length; other++)
        {
            Vector512<double> a = first[other] - first[row];
            Vector512<double> b = last[other] - last[row];
            if (Vector512.Sum((a * a) + (b * b)) is double distance && distance < reach)
                reach = KdTree.Insert(other, distance, alike, squared, ref found);
        }

        return alike[..found];
    }

    /// <summary>The pattern with the mirror image of each entry. Few are missing, and only those are listed.</summary>
    private SparseMatrix Union()
    {
        List<(int Row, int Column)>[] lists = [.. Enumerable.Range(0, team.Threads).Select(_ => new List<(int, int)>())];
        team.For(_rows.Length, 4 * RowsPerItem, (start, end, worker) =>
        {
            for (int row = start; row < end; row++)
            {
                foreach (int column in _rows[row].AsSpan())
                {
                    if (!_rows[column].AsSpan().Contains(row))
                        lists[worker].Add((column, row));
                }
            }
        });
        foreach (IGrouping<int, int> missing in lists.SelectMany(list => list).GroupBy(entry => entry.Row, entry => entry.Column))
            _rows[missing.Key] = _rows[missing.Key].Concat(missing).Order().ToArray();

        int[] starts = new int[_rows.Length + 1];
        for (int row = 0; row < _rows.Length; row++)
            starts[row + 1] = checked(starts[row] + _rows[row].Count);
        int[] columns = GC.AllocateUninitializedArray<int>(starts[^1]);
        team.For(_rows.Length, 4 * RowsPerItem, (start, end, _) =>
        {
            for (int row = start; row < end; row++)
                _rows[row].AsSpan().CopyTo(columns.AsSpan(starts[row]));
        });
        return new SparseMatrix(_rows.Length, starts, columns, GC.AllocateUninitializedArray<double>(columns.Length));
    }
}
