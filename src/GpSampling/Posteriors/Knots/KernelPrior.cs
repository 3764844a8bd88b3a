using System.Diagnostics;

namespace GpSampling;

/// <summary>
/// The compact factor of a kernel's field without its nugget, on its knots. Unlike a public factor it allows sites that
/// their neighbours determine: such a site keeps the rounding error of its variance.
/// </summary>
internal sealed class KernelPrior : PriorFamily
{
    /// <summary>A neighbour that the others determine this closely adds nothing but rounding, and is passed over.</summary>
    public const double Redundant = 1e-12;

    private const int RowsPerItem = 16 * Bundle.Width;

    private readonly KernelEvaluator _kernel;
    private readonly Sensing _observed;
    private readonly CellSensing? _cells;
    private readonly BundleSize _size;
    private readonly NativeBlock _scratch;
    private readonly TileKernels _kernels;
    private readonly WorkerTeam _team;

    /// <summary>Plans the factor. The kernel's nugget, if it has one, is ignored.</summary>
    /// <param name="kernel">The kernel, with values.</param>
    /// <param name="knots">Where the field is held.</param>
    /// <param name="placeOfRow">The site of each observation, among all distinct ones.</param>
    /// <param name="neighbors">The neighbours of each knot.</param>
    /// <param name="team">The threads.</param>
    public KernelPrior(Kernel kernel, Knots knots, int[] placeOfRow, int neighbors, WorkerTeam team)
        : base(kernel.Field.Values())
    {
        (Sites places, SiteIndex index, Cells? cells, double[]? blur) = knots;
        Index = index;
        Neighbors = NeighborGraph.Fit(neighbors, places.Count);
        _team = team;
        _kernel = new KernelEvaluator(kernel.Field, places);
        Sites = new BundleSites(new SiteTable(kernel, places, index.Order), blur?.At(index.Order));
        _size = new BundleSize(Math.Max(Neighbors, Cells.Neighbors), _kernel.Columns, Gradients: 0, Vectors: 1);
        _scratch = NativeBlock.Allocate(team.Threads * _size.Doubles * sizeof(double));
        _kernels = KernelFamily.ForDimension(places.Dimension).Widest;
        Powers[0] = kernel.Terms.Length == 1 ? 1 : 0;

        int[] rankOfPlace = SiteIndex.Invert(index.Order);
        _cells = cells is null ? null : new CellSensing(cells, index, Sites, placeOfRow, team);
        _observed = (Sensing?)_cells ?? new MatrixSensing(SparseMatrix.Picking(rankOfPlace.At(placeOfRow), places.Count));
        int[] lengths = [.. Enumerable.Range(0, places.Count).Select(row => Math.Min(row, Neighbors) + 1)];
        Factors = [RaggedFactor.Allocate(places, rankOfPlace, lengths, averages: null)];
        index.Predecessors(Neighbors, team, (row, nearest, _) =>
        {
            Span<int> columns = Current.Pattern[row];
            Debug.Assert(nearest.Length == columns.Length - 1, "A row has all its neighbours.");
            nearest.CopyTo(columns);
            columns[^1] = row;
        });
    }

    public SiteIndex Index { get; }

    public int Neighbors { get; }

    /// <summary>The knots by rank, with their blur.</summary>
    public BundleSites Sites { get; }

    protected override RaggedFactor[] Factors { get; }

    /// <summary>Makes some rows of a factor the kriging of each from its neighbours. The sites come by row.</summary>
    public static void FillRows(
        RaggedFactor factor,
        int start,
        int end,
        in Bundle bundle,
        BundleSites sites,
        KernelEvaluator kernel
    )
    {
        Span<double> weights = bundle.Vector(0);
        for (int first = start; first < end; first += Bundle.Width)
        {
            for (int lane = 0; lane < Bundle.Width; lane++)
                bundle.Set(lane, factor.NeighborsOf(Math.Min(first + lane, end - 1)), Math.Min(first + lane, end - 1));
            bundle.Evaluate(sites, kernel);
            bundle.Weights(weights, Redundant);
            for (int lane = 0; lane < Math.Min(Bundle.Width, end - first); lane++)
                bundle.ToRow(weights, lane, factor.ValuesOf(first + lane));
        }
    }

    public override bool Set(ReadOnlySpan<double> values, bool isTrial = false)
    {
        bool found = base.Set(values, isTrial);
        _cells?.Rescale(Scale);
        return found;
    }

    public override FactorConditioner Condition(double[] precisions, double tolerance) =>
        FactorConditioner.Widen(width => Condition(precisions, width), Neighbors, FieldConditioning.MostWidth, tolerance);

    /// <summary>A conditioner of the current factor that is yet to be factored.</summary>
    public FactorConditioner Condition(double[] precisions, int width)
    {
        var conditioner = new FactorConditioner(Current, _observed, width, () => Index, _team, Index.PatchStarts)
        {
            Scale = Scale,
        };
        precisions.CopyTo(conditioner.Precisions, 0);
        conditioner.AddHidden();
        return conditioner;
    }

    public override void Dispose()
    {
        Current.Dispose();
        _cells?.Dispose();
        _scratch.Dispose();
    }

    protected override bool Fill(ReadOnlySpan<double> values, RaggedFactor factor)
    {
        using Factor.Access filling = factor.BeginFill();
        _kernel.Set(values);
        _team.Run(WorkerTeam.Chunks(factor.Count, RowsPerItem), new Job(this));
        _team.Run(_cells?.Groups ?? 0, new CellJob(this));
        factor.Complete(default);
        return true;
    }

    private Bundle BundleOf(int worker, int neighbors) =>
        new(_scratch.As<double>().Slice(worker * _size.Doubles, _size.Doubles), _size with { Neighbors = neighbors }, _kernels);

    private readonly struct CellJob(KernelPrior prior) : IJob
    {
        public void Run(int item, int worker) => prior._cells!.Fill(item, prior.BundleOf(worker, Cells.Neighbors), prior._kernel);
    }

    private readonly struct Job(KernelPrior prior) : IJob
    {
        public void Run(int item, int worker)
        {
            int end = Math.Min(prior.Current.Count, (item + 1) * RowsPerItem);
            FillRows(prior.Current, item * RowsPerItem, end, prior.BundleOf(worker, prior.Neighbors), prior.Sites, prior._kernel);
        }
    }
}
