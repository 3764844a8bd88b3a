namespace GpSampling;

/// <summary>
/// Lets threads share one sweep over an eliminated factor. Patches of one <i>step</i> reach no row in common, so they may run at
/// once, and each row gets its terms in the order of the steps whatever the threads.
/// </summary>
internal sealed class SweepSchedule(EliminationOrder order)
{
    // A thread takes longer to join in than fewer rows take to sweep.
    private const int WorthSharing = 256;

    private readonly int[] _stepOfPatch = new int[order.Patches];
    private int[] _stepOfRow = [];
    private int[][] _steps = [];

    /// <summary>Starts on a new pattern. Until <see cref="Complete"/>, sweeps run on one thread.</summary>
    public void Clear()
    {
        _stepOfRow = new int[order.Count];
        _steps = [];
    }

    /// <summary>Puts a patch after all earlier ones that have reached any of its rows.</summary>
    public void Add(int patch, ReadOnlySpan<RowChange> reached)
    {
        int step = 0;
        foreach (RowChange change in reached)
            step = Math.Max(step, _stepOfRow[change.Row]);
        foreach (RowChange change in reached)
            _stepOfRow[change.Row] = step + 1;
        _stepOfPatch[patch] = step;
    }

    public void Complete()
    {
        _stepOfRow = [];
        _steps =
        [
            .. Enumerable
                .Range(0, order.Patches)
                .GroupBy(patch => _stepOfPatch[patch])
                .OrderBy(step => step.Key)
                .Select(step => step.ToArray()),
        ];
    }

    /// <summary>Solves with U or its transpose for a bundle, in place and without allocating.</summary>
    public void Solve(RaggedFactor factor, Region<double> x, bool transposed, WorkerTeam team)
    {
        if (_steps.Length == 0)
            factor.Sweep(x, Bundle.Width, solve: true, transposed, SimdWidth.Widest);
        for (int done = 0; done < _steps.Length; done++)
        {
            int[] patches = _steps[transposed ? done : _steps.Length - 1 - done];
            int rows = order.PatchStarts[patches[0] + 1] - order.PatchStarts[patches[0]];
            team.Run(
                patches.Length,
                new Job(factor, x, order, patches, transposed),
                parallel: rows * patches.Length >= WorthSharing
            );
        }
    }

    private readonly struct Job(RaggedFactor factor, Region<double> x, EliminationOrder order, int[] patches, bool transposed)
        : IJob
    {
        public void Run(int item, int worker) =>
            factor.Sweep(
                x.Span,
                order.PatchStarts[patches[item]],
                order.PatchStarts[patches[item] + 1],
                Bundle.Width,
                solve: true,
                transposed,
                RowKernels.For(SimdWidth.Widest)
            );
    }
}
