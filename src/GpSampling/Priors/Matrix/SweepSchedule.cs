using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Lets threads share one pass over a factor whose rows come in patches. Patches of one <i>step</i> reach no row in common, so they
/// may run at once, and each row gets its terms in the order of the steps whatever the threads.
/// </summary>
/// <param name="patchStarts">The first row of each patch, and then the number of rows.</param>
internal sealed class SweepSchedule(int[] patchStarts)
{
    // A thread takes longer to join in than fewer rows take to sweep.
    private const int WorthSharing = 256;

    private readonly int[] _stepOfPatch = new int[patchStarts.Length - 1];
    private int[] _stepOfRow = [];
    private int[][] _steps = [];

    public int Patches => _stepOfPatch.Length;

    /// <summary>The schedule of a known pattern. It keeps each row's terms in the order of the rows.</summary>
    public static SweepSchedule Of(RaggedPattern pattern, int[] patchStarts)
    {
        var schedule = new SweepSchedule(patchStarts);
        schedule.Clear();
        for (int patch = schedule.Patches - 1; patch >= 0 && schedule.Patches > 1; patch--)
        {
            long first = pattern.Starts[patchStarts[patch]];
            schedule.Add(patch, pattern.Columns[first, (int)(pattern.Starts[patchStarts[patch + 1]] - first)]);
        }

        schedule.Complete();
        return schedule;
    }

    public (int Start, int End) Rows(int patch) => (patchStarts[patch], patchStarts[patch + 1]);

    /// <summary>Starts on a new pattern. Until <see cref="Complete"/>, sweeps run on one thread.</summary>
    public void Clear()
    {
        _stepOfRow = new int[patchStarts[^1]];
        _steps = [];
    }

    /// <summary>Puts a patch after all earlier ones that have reached any of its rows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(int patch, ReadOnlySpan<int> reached)
    {
        int[] stepOfRow = _stepOfRow;
        int step = 0;
        foreach (int row in reached)
            step = Math.Max(step, stepOfRow[row]);
        foreach (int row in reached)
            stepOfRow[row] = step + 1;
        _stepOfPatch[patch] = step;
    }

    public void Complete()
    {
        _stepOfRow = [];
        _steps =
        [
            .. Enumerable
                .Range(0, Patches)
                .GroupBy(patch => _stepOfPatch[patch])
                .OrderBy(step => step.Key)
                .Select(step => step.ToArray()),
        ];
    }

    /// <summary>Runs a job whose items are the patches, without allocating. Steps of fewer rows than some least stay on one thread.</summary>
    public void Run<TJob>(TJob job, bool fineFirst, WorkerTeam team, int leastRows = 0)
        where TJob : IJob, allows ref struct
    {
        for (int done = 0; done < _steps.Length; done++)
        {
            int[] patches = _steps[fineFirst ? done : _steps.Length - 1 - done];
            (int start, int end) = Rows(patches[0]);
            team.Run(patches.Length, new Step<TJob>(job, patches), parallel: (end - start) * patches.Length >= leastRows);
        }
    }

    /// <summary>As <see cref="SweptFactor.Sweep"/>, for a factor whose pattern is part of the scheduled one.</summary>
    public void Sweep(SweptFactor factor, Region<double> x, int lanes, bool solve, bool transposed, WorkerTeam team)
    {
        if (_steps.Length > 1 && factor is RaggedFactor ragged)
            Run(new SweepJob(this, ragged, x, lanes, solve, transposed), fineFirst: solve == transposed, team, WorthSharing);
        else
            factor.Sweep(x, lanes, solve, transposed, SimdWidth.Widest.Available());
    }

    private readonly ref struct Step<TJob>(TJob job, int[] patches) : IJob
        where TJob : IJob, allows ref struct
    {
        private readonly TJob _job = job;

        public void Run(int item, int worker) => _job.Run(patches[item], worker);
    }

    private readonly struct SweepJob(
        SweepSchedule schedule,
        RaggedFactor factor,
        Region<double> x,
        int lanes,
        bool solve,
        bool transposed
    ) : IJob
    {
        public void Run(int item, int worker)
        {
            (int start, int end) = schedule.Rows(item);
            factor.Sweep(x.Span, start, end, lanes, solve, transposed, RowKernels.For(SimdWidth.Widest));
        }
    }
}
