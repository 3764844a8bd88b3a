namespace GpSampling;

/// <summary>How closely the rows of a pattern condition their sites.</summary>
/// <param name="Period">Steps between the sites of a class, along the densest axis.</param>
/// <param name="Rest">The share of a site's variance that further terms might still explain.</param>
/// <param name="CoarseRest">The same on the coarse lattices, which cost a sweep little and decide the operator error.</param>
/// <param name="Terms">About how many terms a row will need.</param>
internal readonly record struct StencilAim(int Period, double Rest, double CoarseRest, int Terms);

/// <summary>
/// Finds the rows of one lattice. A class has one stencil, chosen as if the lattice had no edges. Near an edge it is cut,
/// and each distinct cut is a box of its own. On the edge itself, at a seam, and on a small lattice, a box chooses among the sites that it really has.
/// </summary>
internal sealed class StencilPlanner
{
    private const int MostSitesOfSmall = 100;
    private const double CandidatesPerTerm = 1.8;
    private const int MostTerms = NeighborGraph.MaxNeighbors;

    // A stencil that loses one of its first terms leans on others that it never chose, such as those along the edge.
    private const int LeadingTerms = 4;

    private readonly GridKernel _kernel;
    private readonly LevelGeometry _level;
    private readonly StencilAim _aim;
    private readonly Index3[] _nearest;
    private readonly double _variance;
    private readonly double _rest;
    private volatile bool _gaveUp;

    private StencilPlanner(GridKernel kernel, LevelGeometry level, StencilAim aim)
    {
        _kernel = kernel;
        _level = level;
        _aim = aim;
        _variance = kernel.Variance();
        _rest = level.IsCoarse ? aim.CoarseRest : aim.Rest;
        _nearest = level.Shape.Volume > 1 ? level.Nearest(RowSolver.MostCandidates * (int)level.Ratio.Volume) : [];
    }

    /// <summary>The terms of a class amid the finest lattice. Null if even the most leave a rest above <paramref name="hopeless"/>.</summary>
    public static int? TypicalTerms(GridKernel kernel, StencilAim aim, double hopeless)
    {
        using var scratch = NativeBlock.Allocate(RowSolver.ScratchDoubles(RowSolver.MostCandidates) * sizeof(double));
        LevelGeometry level = LevelGeometry.FineToCoarse(kernel, aim.Period).First();
        Index3[] phases = level.Classes;
        var planner = new StencilPlanner(kernel, level, aim);
        Index3[] stencil = planner.Choose(
            phases[phases.Length / 2],
            default(Index3) - level.Shape,
            level.Shape,
            endless: true,
            scratch.As<double>(),
            hopeless
        );
        return planner._gaveUp ? null : stencil.Length;
    }

    /// <summary>Null if some site keeps no variance. The finest lattice is planned first, since it shows that soonest.</summary>
    public static StencilPattern? Plan(GridKernel kernel, StencilAim aim, WorkerTeam team)
    {
        long size = RowSolver.ScratchDoubles(RowSolver.MostCandidates);
        using var scratch = NativeBlock.Allocate(team.Threads * size * sizeof(double));
        List<(LevelGeometry Level, List<Row>[] Classes)> levels = [];
        foreach (LevelGeometry level in LevelGeometry.FineToCoarse(kernel, aim.Period))
        {
            var planner = new StencilPlanner(kernel, level, aim);
            Index3[] phases = level.Classes;
            var classes = new List<Row>[phases.Length];
            team.For(phases.Length, 1, (i, _, worker) =>
                classes[i] = planner.RowsOf(phases[i], scratch.As<double>().Slice(worker * size, size))
            );
            if (planner._gaveUp)
                return null;
            levels.Insert(0, (level, classes));
        }

        List<StencilBox> boxes = [];
        List<int> neighbors = [];
        foreach ((int number, (LevelGeometry level, List<Row>[] classes)) in levels.Index())
        {
            Dictionary<Index3[], int> boxOfStencil = [];
            foreach (Row row in classes.SelectMany(rows => rows.OrderBy(row => level.StageOf(row.First))))
            {
                int twin = boxOfStencil.TryAdd(row.Offsets, boxes.Count) ? -1 : boxOfStencil[row.Offsets];
                boxes.Add(new StencilBox(number, level.StageOf(row.First), row.First, row.Counts, row.Offsets.Length, twin));
                foreach (Index3 offset in row.Offsets)
                    neighbors.Add(level.Shape.Number(Wrap(row.First + offset, level.Shape)));
            }
        }

        return new StencilPattern(
            kernel.Grid,
            [.. levels.Select(l => (l.Level.Step, l.Level.Period))],
            [.. boxes],
            [.. neighbors]
        );
    }

    private static Index3 Wrap(Index3 index, Index3 shape)
    {
        for (int axis = 0; axis < 3; axis++)
            index[axis] +=
                index[axis] < 0 ? shape[axis]
                : index[axis] >= shape[axis] ? -shape[axis]
                : 0;
        return index;
    }

    private static bool Within(Index3 offset, Index3 low, Index3 high) =>
        offset[0] >= low[0]
        && offset[0] <= high[0]
        && offset[1] >= low[1]
        && offset[1] <= high[1]
        && offset[2] >= low[2]
        && offset[2] <= high[2];

    /// <summary>The boxes that tile a class.</summary>
    private List<Row> RowsOf(Index3 phase, Region<double> scratch)
    {
        Index3 shape = _level.Shape;
        Index3 period = _level.Period;
        Index3 members = Index3.Of(axis => WorkerTeam.Chunks(shape[axis] - phase[axis], period[axis]));
        var one = new Index3(1, 1, 1);
        if (shape.Volume <= MostSitesOfSmall || members.Volume == 1)
            return [.. members.Cells().Select(member => OwnRow(phase + (member * period), one, default, default, scratch))];

        (Index3 least, _) = Reach(phase + ((members - one) * period));
        Index3[] stencil = Choose(phase, least, Reach(phase).High, endless: true, scratch);
        Index3 low = Index3.Of(axis => stencil.Aggregate(0, (reach, offset) => Math.Min(reach, offset[axis])));
        Index3 high = Index3.Of(axis => stencil.Aggregate(0, (reach, offset) => Math.Max(reach, offset[axis])));
        bool IsClear(int axis, int index) => index + low[axis] >= 0 && index + high[axis] < _level.Regular[axis];

        // Along each axis, the members whose stencil is clear of both ends make one run, and every other one its own.
        List<(int First, int Count)>[] runs =
        [
            [],
            [],
            [],
        ];
        for (int axis = 0; axis < 3; axis++)
        {
            for (int index = phase[axis]; index < shape[axis]; index += runs[axis][^1].Count * period[axis])
                runs[axis]
                    .Add(
                        (
                            index,
                            IsClear(axis, index) ? WorkerTeam.Chunks(_level.Regular[axis] - high[axis] - index, period[axis]) : 1
                        )
                    );
        }

        List<Row> rows = [];
        foreach (Index3 run in Index3.Of(axis => runs[axis].Count).Cells())
        {
            Index3 first = Index3.Of(axis => runs[axis][run[axis]].First);
            Index3 counts = Index3.Of(axis => runs[axis][run[axis]].Count);
            (Index3 from, Index3 to) = Reach(first);
            bool keepsLeading = stencil.Take(LeadingTerms).All(offset => Within(offset, from, to));
            if (!keepsLeading || !Index3.All(axis => !_level.HasSeam(axis) || IsClear(axis, first[axis])))
            {
                rows.Add(OwnRow(first, counts, low, high, scratch));
                continue;
            }

            Index3[] cut = Array.FindAll(stencil, offset => Within(offset, from, to));
            rows.Add(new Row(first, counts, cut.Length == stencil.Length ? stencil : cut));
        }

        return rows;
    }

    /// <summary>The offsets from a site that stay on the lattice.</summary>
    private (Index3 Low, Index3 High) Reach(Index3 index) =>
        (
            Index3.Of(axis => _kernel.IsPeriodic(axis) ? -_level.Shape[axis] : -index[axis]),
            Index3.Of(axis => _level.Shape[axis] - (_kernel.IsPeriodic(axis) ? 0 : index[axis] + 1))
        );

    /// <summary>A box with a stencil of its own. Along a run it keeps within the offsets that are clear for all members.</summary>
    private Row OwnRow(Index3 first, Index3 counts, Index3 clearLow, Index3 clearHigh, Region<double> scratch)
    {
        (Index3 low, Index3 high) = Reach(first);
        for (int axis = 0; axis < 3; axis++)
        {
            if (counts[axis] > 1)
                (low[axis], high[axis]) = (clearLow[axis], clearHigh[axis]);
        }

        return new Row(first, counts, Choose(first, low, high, endless: false, scratch));
    }

    /// <summary>Chooses a site's terms among its nearest earlier sites, of which it takes more while it uses many of them.</summary>
    private Index3[] Choose(
        Index3 site,
        Index3 low,
        Index3 high,
        bool endless,
        Region<double> scratch,
        double hopeless = double.PositiveInfinity
    )
    {
        Span<int> candidates = stackalloc int[RowSolver.MostCandidates];
        int own = endless ? _level.ClassOf(site) : _level.StageOf(site);
        for (int most = 8 + (int)(1.3 * _aim.Terms); !_gaveUp; most = most * 3 / 2)
        {
            Interruption.Check();
            most = Math.Min(most, MostTerms);
            int wanted = (int)(CandidatesPerTerm * most) + 2;
            int count = 0;
            for (int i = 0; i < _nearest.Length && count < wanted; i++)
            {
                Index3 other = site + _nearest[i];
                if (
                    Within(_nearest[i], low, high)
                    && (endless ? _level.ClassOf(other) : _level.StageOf(Wrap(other, _level.Shape))) < own
                )
                    candidates[count++] = i;
            }

            most = count < wanted ? MostTerms : most;
            var solver = new RowSolver(_kernel, _variance, count, scratch, SimdWidth.Widest);
            for (int j = 0; j < count; j++)
            {
                Index3 offset = _nearest[candidates[j]];
                solver.Set(j, (endless ? offset : Wrap(site + offset, _level.Shape) - site) * _level.Step);
            }

            (int terms, double rest) = solver.Choose(candidates[..count], most, _rest);
            if (rest > _rest && terms == most && most < MostTerms)
                continue;
            if (rest < hopeless)
                return Array.ConvertAll(candidates[..terms].ToArray(), i => _nearest[i]);
            _gaveUp = true;
        }

        return [];
    }

    private sealed record Row(Index3 First, Index3 Counts, Index3[] Offsets);
}
