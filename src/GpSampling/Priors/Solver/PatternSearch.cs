using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>
/// Finds where a solver's matrix has entries. Rows that are solved stay so as pairs are added, and help the others:
/// the matrix is symmetric, and rows often look like the one before.
/// </summary>
internal sealed class PatternSearch(Neighborhoods neighborhoods, WorkerTeam team)
{
    private const int RowsPerItem = 1024;
    private const int MostRounds = 12;

    // With more rows than this open, the wider searches cost more than another block of solves is likely to.
    private const int ManyRows = 20_000;

    private readonly ArraySegment<int>[] _rows = new ArraySegment<int>[neighborhoods.Layout.Count];
    private int[] _unsolved = [.. Enumerable.Range(0, neighborhoods.Layout.Count)];
    private int _stalls;
    private bool _suspectsSums = true;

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
            Pilot = Pilot.Run(pairs, neighborhoods, workers, team, ref _suspectsSums) ?? Pilot;
            if (Pilot is null)
                return null;
            int before = _unsolved.Length;
            Solve(workers, isWide: false);
            bool triesHard = _stalls > 0 || _unsolved.Length <= Math.Max(ManyRows, Layout.Count / 20);
            for (int round = 0; triesHard && round < MostRounds && _unsolved.Length > 0; round++)
            {
                int open = _unsolved.Length;
                Solve(workers, isWide: true);
                if (_unsolved.Length > 0 && _unsolved.Length < Layout.Count / 2)
                    SolveLast(workers, pairs);
                triesHard = _unsolved.Length < 0.95 * open;
            }

            _stalls = _unsolved.Length > 0.8 * before ? _stalls + 1 : 0;
            return _unsolved.Length == 0 ? Union() : null;
        }
        finally
        {
            Array.ForEach(workers, worker => worker.Dispose());
        }
    }

    /// <summary>
    /// Tries each unsolved row like the one before it, and then among the places that most rows reach. A wide round looks
    /// further, from the entries that solved rows give it. It reads only what earlier rounds found.
    /// </summary>
    private void Solve(RowPursuit[] workers, bool isWide)
    {
        int[] rows = _unsolved;
        Dictionary<int, List<int>>? hints = isWide ? Hints() : null;
        int chunk = Math.Clamp(rows.Length / 64, 32, RowsPerItem);
        team.For(rows.Length, chunk, (start, end, worker) => Solve(workers[worker], rows.AsSpan(start..end), hints));
        _unsolved = Array.FindAll(rows, row => _rows[row].Count == 0);
    }

    private void SolveLast(RowPursuit[] workers, PairTable pairs)
    {
        var last = new LastRows(_rows, pairs);
        team.For(_unsolved.Length, 8, (start, end, worker) =>
        {
            foreach (int row in _unsolved.AsSpan(start..end))
                _rows[row] = last.Find(workers[worker], row, Pilot!.Noise);
        });
        _unsolved = Array.FindAll(_unsolved, row => _rows[row].Count == 0);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Solve(RowPursuit pursuit, ReadOnlySpan<int> rows, Dictionary<int, List<int>>? hints)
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
            if (like >= 0 && pursuit.Repeats(row))
            {
                for (int e = ends[like]; e < ends[like + 1]; e++)
                    entries.Add(entries[e] + row - rows[like]);
                ends[i + 1] = entries.Count;
                continue;
            }

            if (like >= 0)
            {
                pursuit.Begin(row);
                for (int e = ends[like]; e < ends[like + 1]; e++)
                    pursuit.Suggest(entries[e] + row - rows[like]);
                terms = pursuit.Run(noise);
            }

            if (terms == 0)
                terms = Search(pursuit, row, hints?[Layout.PlaceOf[row]], noise);
            if (terms > 0)
            {
                entries.AddRange(pursuit.Entries(terms, noise));
                pursuit.Remember(terms, noise);
                last[Layout.Kinds[row]] = i;
            }

            ends[i + 1] = entries.Count;
        }

        int[] all = [.. entries];
        for (int i = 0; i < rows.Length; i++)
            _rows[rows[i]] = new ArraySegment<int>(all, ends[i], ends[i + 1] - ends[i]);
    }

    private int Search(RowPursuit pursuit, int row, List<int>? hints, SolverNoise noise)
    {
        // A tie to one unknown of a place makes ties to its others likely.
        pursuit.Begin(row);
        foreach (int place in CollectionsMarshal.AsSpan(hints))
        {
            foreach (int unknown in Layout.At(place))
                pursuit.Suggest(unknown);
        }

        pursuit.OfferNearest(hints is null ? Pilot!.Reach : Pilot.Nearest);
        return pursuit.Run(noise);
    }

    /// <summary>For each place with an unsolved row, the places that solved rows tie it to.</summary>
    private Dictionary<int, List<int>> Hints()
    {
        Dictionary<int, List<int>> hints = [];
        bool[] isOpen = new bool[Layout.Places.Count];
        foreach (int row in _unsolved)
        {
            isOpen[Layout.PlaceOf[row]] = true;
            hints.TryAdd(Layout.PlaceOf[row], []);
        }

        for (int row = 0; row < _rows.Length; row++)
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

    /// <summary>The pattern with the mirror image of each entry. Few are missing, and only those are listed.</summary>
    private SparseMatrix Union()
    {
        List<(int Row, int Column)>[] lists = [.. Enumerable.Range(0, team.Threads).Select(_ => new List<(int, int)>())];

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        void FindMissing(int start, int end, int worker)
        {
            for (int row = start; row < end; row++)
            {
                foreach (int column in _rows[row].AsSpan())
                {
                    // Rows are too short for a vectorised search to pay.
                    bool isMirrored = false;
                    foreach (int other in _rows[column].AsSpan())
                        isMirrored |= other == row;
                    if (!isMirrored)
                        lists[worker].Add((column, row));
                }
            }
        }

        team.For(_rows.Length, 4 * RowsPerItem, FindMissing);
        foreach (IGrouping<int, int> missing in lists.SelectMany(list => list).GroupBy(entry => entry.Row, entry => entry.Column))
            _rows[missing.Key] = _rows[missing.Key].Concat(missing).Order().ToArray();

        int[] starts = new int[_rows.Length + 1];
        for (int row = 0; row < _rows.Length; row++)
            starts[row + 1] = checked(starts[row] + _rows[row].Count);
        int[] columns = GC.AllocateUninitializedArray<int>(starts[^1]);

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        void CopyRows(int start, int end, int worker)
        {
            for (int row = start; row < end; row++)
                _rows[row].AsSpan().CopyTo(columns.AsSpan(starts[row]));
        }

        team.For(_rows.Length, 4 * RowsPerItem, CopyRows);
        return new SparseMatrix(_rows.Length, starts, columns, GC.AllocateUninitializedArray<double>(columns.Length));
    }
}
