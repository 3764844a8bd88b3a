namespace GpSampling;

/// <summary>The sections of a factor whose rows repeat. The kernels check no bounds, so every index is checked here.</summary>
internal static class StencilFormat
{
    // Each level halves an axis of at most 2²⁷ cells, and the three have at most as many together.
    private const int MostLevels = 32;
    private const int LongestPeriod = 256;

    public static void Write(SectionWriter file, StencilFactor factor)
    {
        file.Add(FactorFormat.BytesEach(factor.Values));
        file.Add(Array.ConvertAll(factor.Pattern.Lattices, lattice => new Level(lattice.Step, lattice.Period)));
        file.Add(factor.Pattern.Boxes);
        file.Add(factor.Pattern.Neighbors);
        file.Add(factor.Values.Bytes);
    }

    public static StencilFactor Read(SectionReader file, Sites grid, NativeBlock memory)
    {
        int bytesEach = file.NextStruct<int>();
        Level[] levels = file.NextArray<Level>();
        StencilBox[] boxes = file.NextArray<StencilBox>();
        int[] neighbors = file.NextArray<int>();
        file.Check(!grid.Shape.IsEmpty && AreNested(levels, Index3.ShapeOf(grid)), "its lattices are not valid");
        Index3[] shapes = Array.ConvertAll(levels, level => PlaneLattice.ShapeAt(Index3.ShapeOf(grid), level.Step));
        int term = 0;
        long sites = 0;
        foreach ((int b, StencilBox box) in boxes.Index())
        {
            file.Check(
                (uint)box.Level < levels.Length
                    && (b == 0 || (boxes[b - 1].Level, boxes[b - 1].Stage).CompareTo((box.Level, box.Stage)) <= 0)
                    && (uint)box.Terms <= Math.Min(NeighborGraph.MaxNeighbors, neighbors.Length - term)
                    && (box.Twin == -1 || ((uint)box.Twin < b && boxes[box.Twin].Terms == box.Terms))
                    && Fits(box.First, box.Counts, levels[box.Level].Period, shapes[box.Level]),
                "its rows are not valid"
            );
            Index3 shape = shapes[box.Level];
            foreach (int neighbor in neighbors.AsSpan(term, box.Terms))
                file.Check(
                    (uint)neighbor < shape.Volume && Fits(shape.CellAt(neighbor), box.Counts, levels[box.Level].Period, shape),
                    "a neighbour is out of range"
                );
            term += box.Terms;
            sites += box.Counts.Volume;
        }

        file.Check(term == neighbors.Length && sites == grid.Count, "its rows are not valid");
        var pattern = new StencilPattern(grid, Array.ConvertAll(levels, level => (level.Step, level.Period)), boxes, neighbors);
        return new StencilFactor(pattern, memory, FactorFormat.ReadValues(file, bytesEach, pattern.Values));
    }

    /// <summary>Whether a box lies in its lattice.</summary>
    private static bool Fits(Index3 first, Index3 counts, Index3 period, Index3 shape)
    {
        for (int axis = 0; axis < 3; axis++)
        {
            if (first[axis] < 0 || counts[axis] < 1 || first[axis] + ((counts[axis] - 1L) * period[axis]) >= shape[axis])
                return false;
        }

        return true;
    }

    /// <summary>Whether each lattice halves some steps of the one before, down to the grid's own, and a sweep's places can be counted.</summary>
    private static bool AreNested(Level[] levels, Index3 grid)
    {
        bool IsValid(int level, int axis)
        {
            (int step, int period) = (levels[level].Step[axis], levels[level].Period[axis]);
            long finer = level + 1 < levels.Length ? levels[level + 1].Step[axis] : 1;
            return int.IsPow2(step)
                && (step == finer || (step == 2 * finer && level + 1 < levels.Length))
                && step < 2 * grid[axis]
                && int.IsPow2(period)
                && period <= LongestPeriod
                && period < 2 * WorkerTeam.Chunks(grid[axis], step);
        }

        double Padded(Level level) =>
            Index3
                .Of(axis =>
                    WorkerTeam.Chunks(PlaneLattice.ShapeAt(grid, level.Step)[axis], level.Period[axis]) * level.Period[axis]
                )
                .Volume;
        return levels.Length is >= 1 and <= MostLevels
            && Enumerable.Range(0, levels.Length).All(level => Index3.All(axis => IsValid(level, axis)))
            && levels.Sum(Padded) <= 16.0 * grid.Volume;
    }

    private readonly record struct Level(Index3 Step, Index3 Period);
}
