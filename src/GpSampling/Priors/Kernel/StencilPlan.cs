using System.Diagnostics;

namespace GpSampling;

/// <summary>Fills the factors of a pattern. It solves each distinct row once, without allocating.</summary>
internal sealed class StencilPlan(StencilPattern pattern, double planSeconds) : IDisposable
{
    private const int BoxesPerItem = 16;

    private Binding? _binding;
    private volatile bool _disposed;

    public StencilPattern Pattern => pattern;

    public long ScratchDoubles(int threads) => threads * RowSolver.ScratchDoubles(pattern.MostNeighbors);

    public StencilFactor CreateFactor()
    {
        ObjectDisposedException.ThrowIf(_disposed, typeof(CompactPlan));
        return StencilFactor.Allocate(pattern);
    }

    /// <summary>Only the first call with a new kernel object allocates.</summary>
    /// <exception cref="NotPositiveDefiniteException">Some site's neighbourhood is not.</exception>
    public void Fill(
        Kernel kernel,
        ReadOnlySpan<double> values,
        Factor factor,
        Workspace workspace,
        CancellationToken cancellation
    )
    {
        ArgumentNullException.ThrowIfNull(factor);
        ArgumentNullException.ThrowIfNull(workspace);
        ObjectDisposedException.ThrowIf(_disposed, typeof(CompactPlan));
        if (factor is not StencilFactor { Values.IsSingle: false } target || target.Pattern != pattern)
            throw new ArgumentException("The factor was not created by this plan.", nameof(factor));

        // The binding is taken while in use, so that a second thread makes its own.
        Binding binding = Interlocked.Exchange(ref _binding, null) is { } spare && spare.Kernel == kernel ? spare : Bind(kernel);
        binding.Lags.Evaluator.Set(values.IsEmpty ? binding.OwnValues ??= kernel.Values() : values);
        using var interruption = new Interruption(cancellation);
        int lost = TryFill(binding.Lags, target, workspace);
        _binding = binding;
        if (lost >= 0)
            throw new NotPositiveDefiniteException($"site {lost} has no variance left once its neighbours are known");
    }

    /// <summary>Returns −1, or else a site whose pivot was lost, which leaves the factor unusable.</summary>
    public int TryFill(GridKernel kernel, StencilFactor factor, Workspace workspace)
    {
        long start = Stopwatch.GetTimestamp();
        using Workspace.Session session = workspace.Enter(ScratchDoubles(workspace.Threads));
        using Factor.Access filling = factor.BeginFill();
        workspace.Team.Run(
            WorkerTeam.Chunks(pattern.Boxes.Length, BoxesPerItem),
            new Job(factor, kernel, kernel.Variance(), session.Memory, workspace.Simd)
        );
        for (int b = 0; b < pattern.Boxes.Length; b++)
        {
            StencilBox box = pattern.Boxes[b];
            if (double.IsNaN(factor.Values[pattern.ValueStart(b) + box.Terms]))
                return kernel.Shape.Number(box.First * pattern.Lattices[box.Level].Step);
        }

        factor.Complete(
            new FactorReport
            {
                Method = FactorMethod.Compact,
                Basis = Basis.Points,
                Neighbors = pattern.MostNeighbors,
                StoredValues = pattern.Values,
                Threads = workspace.Threads,
                Simd = workspace.Simd,
                PlanSeconds = planSeconds,
                RecoverySeconds = Stopwatch.GetElapsedTime(start).TotalSeconds,
            }
        );
        return -1;
    }

    public void Dispose() => _disposed = true;

    private Binding Bind(Kernel kernel) =>
        KernelOperator.UsesFft(pattern.Grid, kernel)
            ? new Binding(kernel, new GridKernel(pattern.Grid, new KernelEvaluator(kernel, pattern.Grid)))
            : throw new ArgumentException("Rows repeat only for a stationary kernel. Use CompactPlan.Create.", nameof(kernel));

    private sealed record Binding(Kernel Kernel, GridKernel Lags)
    {
        public double[]? OwnValues { get; set; }
    }

    private readonly struct Job(StencilFactor factor, GridKernel kernel, double variance, Region<double> scratch, SimdWidth simd)
        : IJob
    {
        public void Run(int item, int worker)
        {
            StencilPattern pattern = factor.Pattern;
            long size = RowSolver.ScratchDoubles(pattern.MostNeighbors);
            for (int b = item * BoxesPerItem; b < Math.Min(pattern.Boxes.Length, (item + 1) * BoxesPerItem); b++)
            {
                StencilBox box = pattern.Boxes[b];
                if (box.Twin >= 0)
                    continue;
                PlaneLattice lattice = pattern.Lattices[box.Level];
                var solver = new RowSolver(kernel, variance, box.Terms, scratch.Slice(worker * size, size), simd);
                ReadOnlySpan<int> neighbors = pattern.NeighborsOf(b);
                for (int j = 0; j < neighbors.Length; j++)
                    solver.Set(j, (lattice.Shape.CellAt(neighbors[j]) - box.First) * lattice.Step);
                Span<double> row = factor.Values.Doubles[pattern.ValueStart(b), box.Terms + 1];
                if (!solver.Solve(row))
                    row[^1] = double.NaN;
            }
        }
    }
}
