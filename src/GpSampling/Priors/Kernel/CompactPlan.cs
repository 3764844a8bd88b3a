using System.Diagnostics;

namespace GpSampling;

/// <summary>
/// The maximin order and neighbours of a compact factor (Vecchia's approximation). Each row then needs only the
/// covariance of one site and its neighbours, so a factor can be refilled without allocating.
/// </summary>
public sealed class CompactPlan : IDisposable
{
    private readonly int[] _rowOfSite = [];
    private readonly NeighborGraph? _graph;
    private readonly StencilPlan? _stencils;
    private readonly KernelFamily _kernels;
    private readonly WorkerTeam? _team;
    private readonly double _seconds;
    private Binding? _binding;

    internal CompactPlan(Sites sites, SiteIndex? order, CompactOptions options)
    {
        long start = Stopwatch.GetTimestamp();
        Sites = sites;
        _team = options.Team;
        _kernels = KernelFamily.ForDimension(sites.Dimension);
        Neighbors = NeighborGraph.Fit(
            options.Neighbors
                ?? throw new ArgumentException(
                    "A plan needs Neighbors. The methods of Prior find it from a tolerance.",
                    nameof(options)
                ),
            sites.Count
        );
        MemoryLimitException.ThrowIfOver(Bytes, options.MaxBytes);
        WorkerTeam team = _team ?? WorkerTeam.Shared;
        _graph = new NeighborGraph(order ?? Order(sites, options.Ordering, team), Neighbors, team);
        _rowOfSite = new int[sites.Count];
        for (int row = 0; row < sites.Count; row++)
            _rowOfSite[Graph.SiteOfRow[row]] = row;
        _seconds = Stopwatch.GetElapsedTime(start).TotalSeconds;
    }

    private CompactPlan(StencilPlan stencils, WorkerTeam? team)
    {
        _stencils = stencils;
        _team = team;
        Sites = stencils.Pattern.Grid;
        Neighbors = stencils.Pattern.MostNeighbors;
        _kernels = KernelFamily.ForDimension(Sites.Dimension);
    }

    /// <summary>The sites.</summary>
    public Sites Sites { get; }

    /// <summary>The neighbours per site, k. Where rows repeat, the most that any has.</summary>
    public int Neighbors { get; }

    /// <summary>The values that a factor will hold: N(k + 1), or those of the distinct rows.</summary>
    public long StoredValues => _stencils?.Pattern.Values ?? (long)Sites.Count * (Neighbors + 1);

    /// <summary>The memory of the plan and one factor, with what ordering the sites needs.</summary>
    public long Bytes => _stencils?.Pattern.Bytes ?? BytesFor(Sites.Count, Neighbors);

    internal NeighborGraph Graph => _graph ?? throw new UnreachableException("Repeating rows have no graph.");

    /// <summary>Orders the sites and finds their neighbours.</summary>
    /// <param name="sites">Any sites.</param>
    /// <param name="options">They must give <see cref="CompactOptions.Neighbors"/>.</param>
    /// <exception cref="MemoryLimitException">The plan is over the memory limit.</exception>
    public static CompactPlan Create(Sites sites, CompactOptions options)
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(options);
        return new CompactPlan(sites, null, options);
    }

    /// <summary>
    /// Plans a factor whose rows repeat, as <c>Prior.FromKernel</c> builds on a grid. Its rows are chosen for one kernel, and can be
    /// filled from any stationary one, at a cost that hardly depends on the size of the grid. A fill measures no errors.
    /// </summary>
    /// <param name="grid">From <see cref="Sites.Grid(ReadOnlySpan{int})"/> or its like.</param>
    /// <param name="kernel">A stationary kernel, with typical values.</param>
    /// <param name="tolerance">The bound on the errors at those values.</param>
    /// <param name="team">Null for all cores.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <exception cref="ToleranceNotMetException">Repeating rows do not suit the kernel.</exception>
    public static CompactPlan ForGrid(
        Sites grid,
        Kernel kernel,
        double tolerance = 0.01,
        WorkerTeam? team = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(kernel);
        if (!(tolerance > 0))
            throw Require.OutOfRange(nameof(tolerance), $"The tolerance must be positive, but is {tolerance}.");
        if (!StencilSearch.Suits(Sites.RequireGrid(grid), kernel))
            throw new ArgumentException("The kernel must be stationary, and read every axis of the grid.", nameof(kernel));
        using StencilFactor found = StencilSearch.Run(grid, kernel, tolerance, new() { Team = team }, cancellation)
            ?? throw new ToleranceNotMetException(
                tolerance,
                double.PositiveInfinity,
                "Repeating rows do not suit this kernel. Prior.FromKernel has other methods."
            );
        return new CompactPlan(new StencilPlan(found.Pattern, found.Report.PlanSeconds), team);
    }

    /// <summary>Makes an empty factor to fill. It may outlive the plan.</summary>
    public Factor CreateFactor()
    {
        if (_stencils is not null)
            return _stencils.CreateFactor();
        using NativeBlock.Lease lease = Graph.Memory.Acquire(this);
        NativeBlock memory = NativeBlock.Allocate(StoredValues * sizeof(double)).Holding(Graph.Memory);
        return new CompactFactor(
            Sites,
            memory,
            _rowOfSite,
            Neighbors,
            Graph.Memory.As<int>(),
            new StoredValues(memory.As<byte>(), IsSingle: false)
        );
    }

    /// <summary>Makes a workspace for filling this plan's factors, and for calls on them.</summary>
    /// <param name="team">The threads that share each call. Null for those of the options.</param>
    /// <param name="simd">An upper limit on the width of the kernels.</param>
    public Workspace CreateWorkspace(WorkerTeam? team = null, SimdWidth simd = SimdWidth.Widest)
    {
        int threads = (team ?? _team ?? WorkerTeam.Shared).Threads;
        long doubles = _stencils is not null
            ? Math.Max(StencilFactor.ScratchDoubles(_stencils.Pattern, threads), _stencils.ScratchDoubles(threads))
            : Math.Max(
                SweptFactor.ScratchDoubles(Sites.Count, threads),
                threads * Math.Max(Size(0).Doubles, Size(Sites.Dimension + (2 * Kernel.MostFeatures(Sites.Dimension))).Doubles)
            );
        return new Workspace(doubles, team ?? _team, simd);
    }

    /// <summary>Fills a factor from any source of entries, such as a recovered factor. It allocates only what the source does, and a recovered factor does not.</summary>
    /// <exception cref="NotPositiveDefiniteException">Some site's neighbourhood is not.</exception>
    public void Fill(ICovarianceEntries source, Factor factor, Workspace workspace, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(source);
        if (_stencils is not null)
            throw new InvalidOperationException(
                "Repeating rows are filled from a kernel. For other sources, use CompactPlan.Create."
            );
        if (source == factor)
            throw new ArgumentException("A factor cannot be filled from itself.", nameof(source));
        Fill(source, null, factor, workspace, cancellation);
    }

    /// <summary>Fills a factor from a kernel at its own values.</summary>
    /// <exception cref="NotPositiveDefiniteException">Some site's neighbourhood is not.</exception>
    public void Fill(Kernel kernel, Factor factor, Workspace workspace, CancellationToken cancellation = default) =>
        Fill(kernel, default, factor, workspace, cancellation);

    /// <summary>Fills a factor from a kernel at other values. Only the first call with a new kernel object allocates.</summary>
    /// <param name="kernel">The formula.</param>
    /// <param name="values">One for each of its parameters. Empty for its own.</param>
    /// <param name="factor">From <see cref="CreateFactor"/>.</param>
    /// <param name="workspace">From <see cref="CreateWorkspace"/>.</param>
    /// <param name="cancellation">Leaves the factor unusable.</param>
    /// <exception cref="NotPositiveDefiniteException">Some site's neighbourhood is not.</exception>
    public void Fill(
        Kernel kernel,
        ReadOnlySpan<double> values,
        Factor factor,
        Workspace workspace,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(kernel);
        if (_stencils is not null)
        {
            _stencils.Fill(kernel, values, factor, workspace, cancellation);
            return;
        }

        // The binding is taken while in use, so that a second thread makes its own.
        Binding binding =
            Interlocked.Exchange(ref _binding, null) is { } spare && spare.Kernel == kernel
                ? spare
                : new Binding(
                    kernel,
                    new KernelEvaluator(kernel, Sites),
                    new BundleSites(new SiteTable(kernel, Sites, Graph.SiteOfRow))
                );
        binding.Evaluator.Set(values.IsEmpty ? binding.OwnValues ??= kernel.Values() : values);
        Fill(null, binding, factor, workspace, cancellation);
        _binding = binding;
    }

    /// <summary>Frees the plan's memory, once its factors no longer need it.</summary>
    public void Dispose()
    {
        _graph?.Dispose();
        _stencils?.Dispose();
    }

    internal static SiteIndex Order(Sites sites, Kernel? kernel, WorkerTeam team) =>
        SiteIndex.Create(kernel is null ? sites : KernelEvaluator.At(kernel, sites).Space.Map(sites), team);

    internal static long BytesFor(int sites, int neighbors) =>
        sites * (((neighbors + 1L) * (sizeof(double) + sizeof(int))) + 128);

    /// <summary>The error for a site whose pivot was lost. Its twin may come after it in the order, so all sites are searched.</summary>
    private static NotPositiveDefiniteException Singular(Sites sites, int site, bool isKernel)
    {
        (int nearest, double distance) = sites.NearestTo(site);
        if (distance == 0)
            return NotPositiveDefiniteException.OfTwins(Math.Min(site, nearest), Math.Max(site, nearest));
        string near =
            nearest < 0
                ? ""
                : FormattableString.Invariant($", and the nearest is site {nearest}, at a distance of {distance:G3}");
        FormattableString seen = $"site {site} (from 0) has no variance left once its neighbours are known{near}";
        return isKernel ? new NotPositiveDefiniteException(seen) : NotPositiveDefiniteException.OfOperator(seen);
    }

    // One vector for the row. A source of entries, which has no columns, needs more for a square matrix and its own scratch.
    private BundleSize Size(int columns) =>
        new(
            Neighbors,
            columns,
            Gradients: 0,
            Vectors: columns > 0
                ? 1
                : 1 + WorkerTeam.Chunks(Neighbors + 1 + RecoveredEntries.ScratchDoubles(order: 1), Bundle.Width)
        );

    private void Fill(
        ICovarianceEntries? source,
        Binding? binding,
        Factor factor,
        Workspace workspace,
        CancellationToken cancellation
    )
    {
        ArgumentNullException.ThrowIfNull(factor);
        ArgumentNullException.ThrowIfNull(workspace);
        if (factor is not CompactFactor { Values.IsSingle: false } target || target.RowOfSite != _rowOfSite)
            throw new ArgumentException("The factor was not created by this plan.", nameof(factor));
        long start = Stopwatch.GetTimestamp();
        BundleSize size = Size(binding?.Evaluator.Columns ?? 0);
        using NativeBlock.Lease plan = Graph.Memory.Acquire(this);

        using Workspace.Session session = workspace.Enter(workspace.Threads * size.Doubles);
        using Factor.Access filling = factor.BeginFill();
        workspace.Team.Run(
            WorkerTeam.Chunks(Sites.Count, Job.Rows),
            new Job(this, source, binding, target.Values.Doubles, size, session.Memory, _kernels[workspace.Simd], cancellation)
        );
        factor.Complete(
            new FactorReport
            {
                Method = FactorMethod.Compact,
                Basis = Basis.Points,
                Neighbors = Neighbors,
                StoredValues = StoredValues,
                Threads = workspace.Threads,
                Simd = workspace.Simd,
                PlanSeconds = _seconds,
                RecoverySeconds = Stopwatch.GetElapsedTime(start).TotalSeconds,
            }
        );
    }

    private sealed record Binding(Kernel Kernel, KernelEvaluator Evaluator, BundleSites Sites)
    {
        public double[]? OwnValues { get; set; }
    }

    private readonly struct Job(
        CompactPlan plan,
        ICovarianceEntries? source,
        Binding? binding,
        Region<double> values,
        BundleSize size,
        Region<double> scratch,
        TileKernels kernels,
        CancellationToken cancellation
    ) : IJob
    {
        public const int Rows = 16 * Bundle.Width;

        public void Run(int item, int worker)
        {
            cancellation.ThrowIfCancellationRequested();
            Bundle bundle = size.At(scratch, worker, kernels);
            Span<double> row = bundle.Vector(0);
            for (
                int first = item * Rows, end = Math.Min(plan.Sites.Count, first + Rows), k = plan.Neighbors;
                first < end;
                first += Bundle.Width
            )
            {
                bundle.Set(plan.Graph, first);
                if (binding is null)
                    bundle.Evaluate(source!, plan.Graph.SiteOfRow, bundle.VectorsFrom(1));
                else
                    bundle.Evaluate(binding.Sites, binding.Evaluator);
                if (bundle.Factor() is int lost and >= 0)
                    throw Singular(plan.Sites, plan.Graph.SiteOfRow[bundle.Rows[lost]], isKernel: binding is not null);
                bundle.InverseRow(row);
                for (int lane = 0; lane < Math.Min(Bundle.Width, end - first); lane++)
                {
                    Span<double> stored = values[(long)(first + lane) * (k + 1), k + 1];
                    for (int j = 0; j <= k; j++)
                        stored[j] = row[bundle.Last - ((k - j) * Bundle.Width) + lane];
                }
            }
        }
    }
}
