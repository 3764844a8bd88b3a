using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Finds the knots of a kernel's field for some precisions of the rows. Grains of one limit share their cells.</summary>
internal sealed class KnotSearch(Setting setting, double[] precisions)
{
    private readonly Dictionary<Grain, Cells?> _cells = [];

    /// <summary>Null if noise hides too little.</summary>
    public Cells? CellsOf(Grain grain)
    {
        if (!_cells.TryGetValue(grain, out Cells? cells))
            _cells[grain] = cells = grain.Cuts > 0 ? CellsOf(grain with { Cuts = grain.Cuts - 1 })?.Halved() : Find(grain.Limit);
        return cells;
    }

    public int Count(Grain grain) => CellsOf(grain)?.Count ?? setting.Problem.Places.Count;

    public Knots Of(Grain grain)
    {
        Sites places = setting.Problem.Places;
        if (grain == default)
            return new(places, setting.Index);
        if (CellsOf(grain) is not { } cells)
            return new(places, setting.IndexInPatches);
        int[] sites = cells.KnotSites;
        return new(
            places.Subset(sites),
            SiteIndex.Create(setting.Mapped.Subset(sites), setting.Team).InPatches(setting.Team),
            cells
        );
    }

    /// <summary>The outputs at a site are alike to the search for neighbours, so no knot can stand for them. Without noise nothing is hidden.</summary>
    private Cells? Find(double limit)
    {
        Problem problem = setting.Problem;
        return limit > 0 && problem.Data.Outputs is null && TensorPrimitives.Min<double>(precisions) * problem.LeastNoise < 0.5
            ? Cells.Find(setting.Kernel!, problem.Places, setting.Mapped, problem.SumAtPlaces(precisions), limit, setting.Team)
            : null;
    }
}
