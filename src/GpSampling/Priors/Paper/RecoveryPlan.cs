using System.Diagnostics;

namespace GpSampling;

/// <summary>
/// All of a recovery that depends on the sites alone: basis, colours and owners. It tells the cost before any solve,
/// and serves any number of operators and threads.
/// </summary>
public sealed class RecoveryPlan : IDisposable
{
    internal RecoveryPlan(
        Sites sites,
        RecoveryOptions options,
        Pattern pattern,
        NativeBlock memory,
        sbyte[] signs,
        int[] levelRanks,
        double seconds
    )
    {
        Sites = sites;
        Options = options;
        Pattern = pattern;
        Memory = memory;
        Signs = signs;
        LevelRanks = Array.AsReadOnly(levelRanks);
        Seconds = seconds;
        Panels = Panel.All(Layout, signs);
        Probes = Panels.Sum(panel => panel.Probes);
    }

    /// <summary>The sites.</summary>
    public Sites Sites { get; }

    /// <summary>The options, with the basis settled.</summary>
    public RecoveryOptions Options { get; }

    /// <summary>The number of products that one recovery needs, m.</summary>
    public int Probes { get; }

    /// <summary>The values that a factor will hold: just under N·m.</summary>
    public long StoredValues => Layout.Values;

    /// <summary>The memory of the plan, one factor and one workspace together.</summary>
    public long Bytes => BytesFor(Layout, factors: 1);

    /// <summary>Whether each column has a probe of its own, so that nothing is truncated.</summary>
    public bool IsExact => Probes == Pattern.Rank;

    /// <summary>The number of columns up to the end of each level. Pass one as <see cref="RecoveryOptions.Rank"/> to stop after that level.</summary>
    public IReadOnlyList<int> LevelRanks { get; }

    internal Pattern Pattern { get; }

    internal NativeBlock Memory { get; }

    internal double Seconds { get; }

    internal TileLayout Layout => Pattern.Layout;

    internal BasisTransform Transform => Pattern.Transform;

    internal sbyte[] Signs { get; }

    internal Panel[] Panels { get; }

    internal KernelFamily Kernels => Pattern.Kernels;

    /// <summary>Plans with the library's own kernels, of block size 8.</summary>
    /// <param name="sites">Where the operator's unknowns lie.</param>
    /// <param name="options">They must give <see cref="RecoveryOptions.Rho"/>.</param>
    /// <exception cref="MemoryLimitException">The plan is over the memory limit.</exception>
    public static RecoveryPlan Create(Sites sites, RecoveryOptions options)
    {
        ArgumentNullException.ThrowIfNull(sites);
        return Create(sites, options, KernelFamily.ForDimension(sites.Dimension));
    }

    /// <summary>Plans with the kernels of a struct marked <see cref="GpKernelsAttribute"/>.</summary>
    /// <inheritdoc cref="Create(Sites, RecoveryOptions)"/>
    public static RecoveryPlan Create<TKernels>(Sites sites, RecoveryOptions options)
        where TKernels : struct, IGpKernels => Create(sites, options, KernelFamily.Of<TKernels>());

    /// <summary>Makes an empty factor for a recovery to fill. It may outlive the plan.</summary>
    public Factor CreateFactor()
    {
        using NativeBlock.Lease lease = Memory.Acquire(this);
        NativeBlock memory = NativeBlock.Allocate(StoredValues * sizeof(double)).Holding(Memory);
        return new RecoveredFactor(Sites, memory, Pattern, new StoredValues(memory.As<byte>(), IsSingle: false));
    }

    /// <summary>Makes a workspace for recoveries with this plan, and for calls on its factors.</summary>
    /// <param name="team">The threads that share each call. Null for those of the options.</param>
    /// <param name="simd">An upper limit on the width of the kernels.</param>
    public Workspace CreateWorkspace(WorkerTeam? team = null, SimdWidth simd = SimdWidth.Widest) =>
        new(Peeler.ScratchDoubles(Layout), team ?? Options.Team, simd);

    /// <summary>Fills a factor from <see cref="Probes"/> products, without allocating. <see cref="Factor.Check"/> then measures its errors.</summary>
    /// <param name="covariance">A symmetric positive definite operator. If it throws, the factor is left unusable, and plan and workspace stay usable.</param>
    /// <param name="factor">From <see cref="CreateFactor"/>.</param>
    /// <param name="workspace">From <see cref="CreateWorkspace"/>.</param>
    /// <param name="progress">Told after each block of probes.</param>
    /// <param name="cancellation">Looked at before each block of probes.</param>
    /// <exception cref="BreakdownException">ρ is too small for this operator.</exception>
    /// <exception cref="NotPositiveDefiniteException">A probe proved the operator not positive definite.</exception>
    /// <exception cref="NotSymmetricException">The first probes proved it not symmetric.</exception>
    /// <exception cref="InvalidResponseException">A response was not finite.</exception>
    public void Recover<TOperator>(
        ref TOperator covariance,
        Factor factor,
        Workspace workspace,
        IProgress<RecoveryProgress>? progress = null,
        CancellationToken cancellation = default
    )
        where TOperator : IOperator
    {
        var meter = new Meter();
        Recover(ref covariance, factor, workspace, ref meter, progress, cancellation);
    }

    /// <inheritdoc cref="Recover{TOperator}(ref TOperator, Factor, Workspace, IProgress{RecoveryProgress}, CancellationToken)"/>
    public void Recover(
        IOperator covariance,
        Factor factor,
        Workspace workspace,
        IProgress<RecoveryProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(covariance);
        Recover(ref covariance, factor, workspace, progress, cancellation);
    }

    /// <summary>
    /// Sends every probe of a batch plan to <paramref name="receiver"/>, in the order in which a recovery will ask for the responses.
    /// </summary>
    /// <param name="receiver">Gets each probe's number and its N elements in site order.</param>
    public void ExportProbes(Action<int, ReadOnlySpan<double>> receiver)
    {
        ArgumentNullException.ThrowIfNull(receiver);
        if (Options.Probing != Probing.Batch)
            throw new InvalidOperationException(
                "Adaptive probes depend on earlier responses. Plan with Probing.Batch to know them in advance."
            );
        using NativeBlock.Lease lease = Memory.Acquire(this);
        using Workspace workspace = CreateWorkspace();
        using Workspace.Session session = workspace.Enter(0);
        var empty = new TileMatrix(Layout, default, default);
        var peeler = new Peeler(this, empty, empty, workspace, session.Memory);
        int number = 0;
        foreach (Panel panel in Panels)
        {
            for (ReadOnlySpan<double> probes = peeler.Probes(panel); !probes.IsEmpty; probes = probes[Sites.Count..])
                receiver(number++, probes[..Sites.Count]);
        }
    }

    /// <summary>Recovers a factor from the responses to <see cref="ExportProbes"/>, after checking them against each other. Its errors are not measured.</summary>
    /// <param name="read">Writes the response to the probe of a given number. It is called three times for each.</param>
    /// <param name="progress">Told after each block of probes.</param>
    /// <param name="cancellation">Looked at before each block of probes.</param>
    /// <exception cref="InvalidResponseException">It names the responses that must be redone.</exception>
    public Factor RecoverFromResponses(
        Action<int, Span<double>> read,
        IProgress<RecoveryProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(read);
        MemoryLimitException.ThrowIfOver(Bytes, Options.MaxBytes);
        ResponseAudit.Run(Sites.Count, Probes, ExportProbes, read);
        int next = 0;
        using Workspace workspace = CreateWorkspace();
        return CreateFactor()
            .DisposeOnFailure(factor =>
                Recover(
                    Operators.FromFunction(Sites.Count, (_, response) => read(next++, response)),
                    factor,
                    workspace,
                    progress,
                    cancellation
                )
            );
    }

    /// <summary>Frees the plan's memory, once its factors no longer need it.</summary>
    public void Dispose() => Memory.Dispose();

    internal static void Validate(Sites sites, RecoveryOptions options, KernelFamily kernels)
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(options);
        options.Validate();
        sites.RequireSpace();
        if (kernels.Dimension != sites.Dimension)
            throw Require.Invalid(
                nameof(sites),
                $"The kernels were generated for dimension {kernels.Dimension}, but the sites have dimension {sites.Dimension}."
            );
    }

    internal static RecoveryPlan Create(Sites sites, RecoveryOptions options, KernelFamily kernels)
    {
        Validate(sites, options, kernels);
        if (options.Rho is null)
            throw new ArgumentException(
                "A plan needs Rho. Prior.Recover finds it from a tolerance, and reports it.",
                nameof(options)
            );
        long start = Stopwatch.GetTimestamp();
        var supernodes = new Supernodes(sites, options.FirstBasis, kernels.BlockSize, options.Team ?? WorkerTeam.Shared);
        return Create(new Blueprint(supernodes, options), kernels, factors: 1, start);
    }

    internal static RecoveryPlan Create(Blueprint blueprint, KernelFamily kernels, int factors, long start)
    {
        MemoryLimitException.ThrowIfOver(BytesFor(blueprint.Layout, factors), blueprint.Options.MaxBytes);
        var owners = NativeBlock.Allocate(blueprint.Layout.Owners * sizeof(int));
        OwnerSearch.Run(blueprint, kernels.Widest, owners.As<int>(), blueprint.Options.Team ?? WorkerTeam.Shared);
        var pattern = new Pattern(blueprint.Layout, owners.As<int>(), blueprint.Transform, blueprint.Rank, kernels);
        return new RecoveryPlan(
            blueprint.Supernodes.Sites,
            blueprint.Options,
            pattern,
            owners,
            blueprint.Signs,
            blueprint.Supernodes.Hierarchy.LevelEnds,
            Stopwatch.GetElapsedTime(start).TotalSeconds
        );
    }

    internal static long BytesFor(TileLayout layout, int factors) =>
        (layout.Owners * sizeof(int))
        + (factors * (layout.Values + Peeler.ScratchDoubles(layout)) * sizeof(double))
        + (64L * layout.Rows);

    internal FactorReport Describe(in Meter meter, int threads, SimdWidth simd) =>
        meter.AsRecovery() with
        {
            Basis = Options.Basis,
            Rho = Options.Rho,
            Probes = Probes,
            StoredValues = StoredValues,
            Threads = threads,
            Simd = simd,
            PlanSeconds = Seconds,
        };

    internal void Recover<TOperator>(
        ref TOperator covariance,
        Factor factor,
        Workspace workspace,
        ref Meter meter,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
        where TOperator : IOperator
    {
        ArgumentNullException.ThrowIfNull(factor);
        ArgumentNullException.ThrowIfNull(workspace);
        Operators.RequireSize(covariance.Size, Sites);
        if (factor is not RecoveredFactor { Matrix: { AllValues.IsSingle: false } matrix } || matrix.Layout != Layout)
            throw new ArgumentException("The factor was not created by this plan.", nameof(factor));
        using NativeBlock.Lease plan = Memory.Acquire(this);

        using Workspace.Session session = workspace.Enter(Peeler.ScratchDoubles(Layout));
        using Factor.Access filling = factor.BeginFill();
        new CholeskyRecovery(this, matrix, workspace, session.Memory).Run(ref covariance, ref meter, progress, cancellation);
        factor.Complete(Describe(meter, workspace.Threads, workspace.Simd));
    }
}
