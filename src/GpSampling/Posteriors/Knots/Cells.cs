using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Sites in cells so small that noise hides the field's detail within each. One site of a cell, its <i>knot</i>, stands for all.</summary>
/// <remarks>
/// Given the knots around it, a site keeps a variance d. The data of a cell, whose precisions add up to w, can tell the share
/// t = d·w of that. Taking what is left at each site for independent noise thus costs about t² of log-likelihood for each cell.
/// </remarks>
internal sealed class Cells
{
    /// <summary>The knots from which a cell's sites are interpolated. With the site itself they fill whole tiles.</summary>
    public const int Neighbors = 15;

    // The first cuts are made unmeasured.
    private const int Fewest = 2 * (Neighbors + 1);

    // A cut divides t by up to about this much, which it does for a very smooth field on a plane.
    private const double GainOfCut = 12;

    // A knot costs about as much as three plain sites. A few are worth it with fewer, since they make a better posterior factor.
    private const double UsualFill = 3;
    private const double LeastFill = 1.5;
    private const int Few = 50_000;

    // With this many sites to a cell, or fewer, the last cuts tell how the next will go.
    private const int Telling = 64;

    private readonly Item[] _items;
    private readonly Sites _space;
    private readonly WorkerTeam _team;
    private Cell[] _cells;

    private Cells(Sites places, Sites space, Item[] items, Cell[] cells, WorkerTeam team)
    {
        Places = places;
        _space = space;
        _team = team;
        _items = items;
        _cells = cells;
    }

    /// <summary>All sites.</summary>
    public Sites Places { get; }

    public int Count => _cells.Length;

    /// <summary>Whether they hold so few sites each that all sites might as well be knots.</summary>
    public bool AreNearlyBare => Count * LeastFill > Places.Count;

    /// <summary>The site that is the knot of each cell. Cells that follow each other lie near each other.</summary>
    public int[] KnotSites => Array.ConvertAll(_cells, cell => cell.Knot);

    /// <summary>Cuts cells until each has a t within a limit. Returns null if that leaves too few sites to a cell.</summary>
    /// <param name="kernel">The kernel, with values.</param>
    /// <param name="places">The distinct sites.</param>
    /// <param name="space">The same where the kernel has its neighbours.</param>
    /// <param name="precisions">Those of all observations at each site together.</param>
    /// <param name="limit">The largest t.</param>
    /// <param name="team">The threads.</param>
    public static Cells? Find(Kernel kernel, Sites places, Sites space, double[] precisions, double limit, WorkerTeam team)
    {
        if (space.Dimension > Sites.MostForSolvers || places.Count < LeastFill * Fewest)
            return null;
        var cells = new Cells(places, space, Item.Number(space, team), [new(0, places.Count, Knot: 0, Share: 0)], team);
        while (cells.Count < Fewest)
            cells.Cut(_ => 1);
        double most = Math.Max(places.Count / UsualFill, Math.Min(Few, places.Count / LeastFill));
        for ((int Count, double Variance) before = default; cells.Count <= most; )
        {
            cells.Measure(kernel, precisions, limit);
            if (Array.TrueForAll(cells._cells, cell => cell.Share <= limit))
                return cells;
            if (Array.Exists(cells._cells, cell => double.IsNaN(cell.Share)))
                return null;

            // If d falls as a power γ of the number of cells, a cell will end in (t/limit)^(1/(1 + γ)) pieces.
            double variance = cells._cells.Sum(cell => cell.Variance * cell.Length);
            double power = Math.Log(before.Variance / variance) / Math.Log((double)cells.Count / before.Count);
            double Pieces(Cell cell) => Math.Clamp(Math.Pow(cell.Share / limit, 1 / (1 + power)), 1, cell.Length);
            if (cells.Count * Telling >= places.Count && power > 0 && cells._cells.Sum(Pieces) > most)
                return null;
            before = (cells.Count, variance);
            cells.Cut(cell => cell.Share > limit ? (int)Math.Clamp(Math.Log(cell.Share / limit, GainOfCut) + 0.8, 1, 4) : 0);
        }

        return null;
    }

    /// <summary>Up to twice as many cells.</summary>
    public Cells Halved()
    {
        // A cut moves sites only within their cell, so both can share them.
        var finer = new Cells(Places, _space, _items, _cells, _team);
        finer.Cut(_ => 1);
        return finer;
    }

    /// <summary>The sites of a cell, as their ids.</summary>
    public ReadOnlySpan<Item> Members(int cell) => _items.AsSpan(_cells[cell].Start, _cells[cell].Length);

    /// <summary>The sum of a value over the sites of a cell.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Sum(int cell, double[] bySite)
    {
        double sum = 0;
        foreach (Item member in Members(cell))
            sum += bySite[member.Id];
        return sum;
    }

    /// <summary>Writes the ranks of the knots around a knot, with its own first.</summary>
    public static void Around(SiteIndex knots, int rank, Span<int> ranks)
    {
        knots.Nearest(knots.Space[knots.Order[rank]], knots.Count, ranks, stackalloc double[ranks.Length]);

        // Sites that differ only along an input that the kernel ignores are equally near.
        ranks[ranks.IndexOf(rank) is int place and >= 0 ? place : ^1] = ranks[0];
        ranks[0] = rank;
    }

    /// <summary>Halves each cell some times over.</summary>
    private void Cut(Func<Cell, int> times)
    {
        int chunk = WorkerTeam.Chunks(Count, 256);
        var parts = new List<Cell>[WorkerTeam.Chunks(Count, chunk)];
        _team.For(Count, chunk, (start, end, _) =>
        {
            List<Cell> part = parts[start / chunk] = [];
            foreach (Cell cell in _cells.AsSpan(start..end))
            {
                if (times(cell) is > 0 and int wanted)
                    Cut(cell.Start, cell.Length, wanted, part);
                else
                    part.Add(cell);
            }
        });
        _cells = [.. parts.SelectMany(part => part)];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Cut(int start, int length, int times, List<Cell> pieces)
    {
        Span<Item> items = _items.AsSpan(start, length);
        Box box = Box.Around(items);
        if (times == 0 || length == 1)
        {
            pieces.Add(new(start, length, Item.Nearest(items, box.Center).Id, length == 1 ? 0 : double.PositiveInfinity));
            return;
        }

        int low = Item.Bisect(items, box);
        Cut(start, low, times - 1, pieces);
        Cut(start + low, length - low, times - 1, pieces);
    }

    /// <summary>Finds t from eight sites of each cell that is still above the limit. More knots can only lower that of the others.</summary>
    private void Measure(Kernel kernel, double[] precisions, double limit)
    {
        int[] knots = KnotSites;
        SiteIndex index = SiteIndex.InOrder(_space.Subset(knots), [.. Enumerable.Range(0, Count)], _team);
        var evaluator = KernelEvaluator.At(kernel.Field, Places);
        var table = new SiteTable(kernel, Places, knots);
        var size = new BundleSize(Neighbors, evaluator.Columns, Gradients: 0, Vectors: 1);
        using var scratch = NativeBlock.Allocate(_team.Threads * size.Doubles * sizeof(double));
        _team.For(Count, 64, (start, end, worker) =>
        {
            Bundle bundle = size.At(scratch.As<double>(), worker, KernelFamily.ForDimension(Places.Dimension).Widest);
            var sites = new BundleSites(table, Predicted: new SiteTable(table, Bundle.Width));
            Span<int> around = stackalloc int[Neighbors];
            for (int number = start; number < end; number++)
            {
                if (_cells[number].Share <= limit)
                    continue;
                ReadOnlySpan<Item> members = Members(number);
                Around(index, number, around);
                for (int lane = 0; lane < Bundle.Width; lane++)
                {
                    sites.Predicted!.Set(lane, Places[members[EvenSample.InPart(lane, Bundle.Width, members.Length)].Id]);
                    bundle.Set(lane, around, Count + lane);
                }

                bundle.Evaluate(sites, evaluator);
                bundle.Weights(bundle.Vector(0), KernelPrior.Redundant);
                double variance = TensorPrimitives.Average<double>(bundle.Vector(0)[bundle.Last..]);
                _cells[number] = _cells[number] with { Share = variance * Sum(number, precisions), Variance = variance };
            }
        });
    }

    /// <summary>A stretch of the items, with its t and its mean d as last measured.</summary>
    private readonly record struct Cell(int Start, int Length, int Knot, double Share, double Variance = 0);
}
