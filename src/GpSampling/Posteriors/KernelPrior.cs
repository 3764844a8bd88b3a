using System.Diagnostics;

namespace GpSampling;

/// <summary>
/// The compact factor of a kernel's field without its nugget, on distinct sites. Unlike a public factor it allows sites that
/// their neighbours determine: such a site keeps the rounding error of its variance.
/// </summary>
internal sealed class KernelPrior : PriorFamily
{
    /// <summary>A neighbour that the others determine this closely adds nothing but rounding, and is passed over.</summary>
    public const double Redundant = 1e-12;

    private const int RowsPerItem = 16 * Bundle.Width;

    private readonly KernelEvaluator _kernel;
    private readonly BundleSites _sites;
    private readonly SparseMatrix _observed;
    private readonly BundleSize _size;
    private readonly NativeBlock _scratch;
    private readonly TileKernels _kernels;
    private readonly WorkerTeam _team;

    /// <summary>Plans the factor. The kernel's nugget, if it has one, is ignored.</summary>
    /// <param name="kernel">The kernel, with values.</param>
    /// <param name="places">The distinct sites.</param>
    /// <param name="index">Their order.</param>
    /// <param name="placeOfRow">The site of each observation.</param>
    /// <param name="neighbors">The neighbours of each site.</param>
    /// <param name="team">The threads.</param>
    public KernelPrior(Kernel kernel, Sites places, SiteIndex index, int[] placeOfRow, int neighbors, WorkerTeam team)
        : base(kernel.Field.Values())
    {
        Index = index;
        Neighbors = NeighborGraph.Fit(neighbors, places.Count);
        _team = team;
        _kernel = new KernelEvaluator(kernel.Field, places);
        _sites = new BundleSites(new SiteTable(kernel, places, index.Order));
        _size = new BundleSize(Neighbors, _kernel.Columns, Gradients: 0, Vectors: 1);
        _scratch = NativeBlock.Allocate(team.Threads * _size.Doubles * sizeof(double));
        _kernels = KernelFamily.ForDimension(places.Dimension).Widest;
        Powers[0] = kernel.Terms.Length == 1 ? 1 : 0;

        int[] rankOfPlace = SiteIndex.Invert(index.Order);
        _observed = SparseMatrix.Picking(Array.ConvertAll(placeOfRow, place => rankOfPlace[place]), places.Count);
        int[] lengths = [.. Enumerable.Range(0, places.Count).Select(row => Math.Min(row, Neighbors) + 1)];
        Factors = [RaggedFactor.Allocate(places, rankOfPlace, lengths, averages: null)];
        int[] visit = index.SpatialRanks;
        team.For(places.Count, 512, (start, end, _) =>
        {
            Span<double> squared = stackalloc double[Neighbors];
            foreach (int row in visit.AsSpan(start..end))
            {
                Span<int> columns = Current.Pattern[row];
                int found = index.Nearest(index.Space[index.Order[row]], row, columns[..^1], squared);
                Debug.Assert(found == columns.Length - 1, "A row has all its neighbours.");
                columns[^1] = row;
            }
        });
    }

    public SiteIndex Index { get; }

    public int Neighbors { get; }

    /// <summary>The sites, by rank.</summary>
    public SiteTable Table => _sites.Observed;

    protected override RaggedFactor[] Factors { get; }

    public override Conditioner Condition(double[] precisions, double tolerance) =>
        Conditioner.Widen(width => Condition(precisions, width), Neighbors, FieldConditioning.MostWidth, tolerance);

    /// <summary>A conditioner of the current factor that is yet to be factored.</summary>
    public Conditioner Condition(double[] precisions, int width)
    {
        var conditioner = new Conditioner(Current, _observed, width, () => Index, _team) { Scale = Scale };
        precisions.CopyTo(conditioner.Precisions, 0);
        return conditioner;
    }

    public override void Dispose()
    {
        Current.Dispose();
        _scratch.Dispose();
    }

    protected override bool Fill(ReadOnlySpan<double> values, RaggedFactor factor)
    {
        using Factor.Access filling = factor.BeginFill();
        _kernel.Set(values);
        _team.Run(WorkerTeam.Chunks(factor.Count, RowsPerItem), new Job(this));
        factor.Complete(default);
        return true;
    }

    private readonly struct Job(KernelPrior prior) : IJob
    {
        public void Run(int item, int worker)
        {
            RaggedFactor factor = prior.Current;
            Bundle bundle = prior._size.At(prior._scratch.As<double>(), worker, prior._kernels);
            Span<double> weights = bundle.Vector(0);
            int end = Math.Min(factor.Count, (item + 1) * RowsPerItem);
            for (int first = item * RowsPerItem; first < end; first += Bundle.Width)
            {
                for (int lane = 0; lane < Bundle.Width; lane++)
                    bundle.Set(lane, factor.NeighborsOf(Math.Min(first + lane, end - 1)), Math.Min(first + lane, end - 1));
                bundle.Evaluate(prior._sites, prior._kernel);
                bundle.Weights(weights, Redundant);
                for (int lane = 0; lane < Math.Min(Bundle.Width, end - first); lane++)
                    bundle.ToRow(weights, lane, factor.ValuesOf(first + lane));
            }
        }
    }
}
