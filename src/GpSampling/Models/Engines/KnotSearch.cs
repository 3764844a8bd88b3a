using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Finds the knots of a kernel's field for some precisions of the rows. Grains of one limit share their cells.</summary>
internal sealed class KnotSearch(Setting setting, double[] precisions)
{
    // Twice this doubles the error of a likelihood. With half of it a posterior factor needs more than its widest pattern.
    private const double MostBlur = 0.01;

    private readonly Dictionary<Grain, Cells?> _cells = [];

    /// <summary>Null if noise hides too little.</summary>
    public Cells? CellsOf(Grain grain)
    {
        if (!_cells.TryGetValue(grain, out Cells? cells))
            _cells[grain] = cells = grain.Cuts > 0 ? Halve(CellsOf(grain with { Cuts = grain.Cuts - 1 })) : Find(grain.Limit);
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
            cells,
            setting.IsSmooth ? Blur(cells, grain) : null
        );
    }

    /// <summary>
    /// Noise on the knots of a very smooth field, without which the factors' weights grow until they break down. Like what a
    /// cell hides, it is a small share of the noise of the cell's mean. Each finer grain halves that share, and so measures its harm.
    /// </summary>
    private double[] Blur(Cells cells, Grain grain)
    {
        double[] bySite = setting.Problem.SumAtPlaces(precisions);
        double share = Math.ScaleB(Math.Min(MostBlur, grain.Limit), -grain.Cuts);
        return [.. Enumerable.Range(0, cells.Count).Select(cell => share / cells.Sum(cell, bySite))];
    }

    /// <summary>A very smooth field keeps its cells however small, since only their knots are blurred.</summary>
    private Cells? Halve(Cells? cells) =>
        cells?.Halved() is { } finer && (!finer.AreNearlyBare || setting.IsSmooth) ? finer : null;

    /// <summary>The outputs at a site are alike to the search for neighbours, so no knot can stand for them. Without noise nothing is hidden.</summary>
    private Cells? Find(double limit)
    {
        Problem problem = setting.Problem;
        return limit > 0 && problem.Data.Outputs is null && TensorPrimitives.Min<double>(precisions) * problem.LeastNoise < 0.5
            ? Cells.Find(setting.Kernel, problem.Places, setting.Mapped, problem.SumAtPlaces(precisions), limit, setting.Team)
            : null;
    }
}
