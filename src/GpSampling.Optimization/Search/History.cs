using System.Numerics.Tensors;

namespace GpSampling.Optimization;

/// <summary>All that the next trial depends on.</summary>
internal sealed class History(Cube cube, IReadOnlyList<Trial> trials, ulong seed)
{
    // An ask on one model of this many trials costs a few hundredths of a second.
    private const int MostOfOneModel = 400;

    // Of the ranges. A model that is sure of its minimum would put a whole batch on it, and learn no more than from one trial.
    private const double Apart = 0.01;

    private readonly HashSet<double[]> _taken = new(trials.Select(trial => trial.Values), new SameValues());

    public Cube Cube => cube;

    public IReadOnlyList<Trial> Trials => trials;

    public Draws Draws { get; } = new(seed, trials.Count);

    public bool IsExhausted => _taken.Count >= cube.Count;

    /// <summary>The complete trials that are modelled, the most telling first.</summary>
    public Trial[] Complete => field ??= Telling(TrialState.Complete, MostModelled);

    /// <summary>The same of those that failed.</summary>
    public Trial[] Failed => field ??= Telling(TrialState.Failed, MostModelled / 2);

    /// <summary>Those two in turn.</summary>
    public Trial[] Finished =>
        [.. Complete.Index().Concat(Failed.Index()).OrderBy(each => each.Index).Select(each => each.Item).Take(MostModelled)];

    /// <summary>The latest of those that are open.</summary>
    public Trial[] Open => field ??= [.. trials.Where(trial => trial.State == TrialState.Open).TakeLast(MostModelled / 2)];

    /// <summary>A prediction costs the square of this, in the model of the values and in that of each constraint.</summary>
    private int MostModelled =>
        (int)
            Math.Max(
                Surrogate.MostTuned,
                MostOfOneModel / Math.Sqrt(1 + trials.Select(trial => trial.Constraints.Count).DefaultIfEmpty().Max())
            );

    /// <summary>Whether values have had a trial, while others have had none.</summary>
    public bool IsRepeat(double[] values) => !IsExhausted && _taken.Contains(values);

    public bool IsNearOpen(double[] point) =>
        Array.Exists(Open, open => TensorPrimitives.Distance<double>(open.Point, point) < Apart);

    /// <summary>In turn the best that is left, and the farthest from all before it.</summary>
    private Trial[] Telling(TrialState state, int most)
    {
        List<Trial> left =
        [
            .. trials.Where(trial => trial.State == state).OrderBy(trial => !trial.IsFeasible).ThenBy(trial => trial.Value),
        ];

        // So few are all used, also in turn with those of the other state.
        if (left.Count <= Surrogate.MostTuned / 2)
            return [.. left];
        List<double> gaps = [.. left.Select(_ => double.PositiveInfinity)];
        var chosen = new Trial[Math.Min(left.Count, most)];
        for (int turn = 0, farthest = 0; turn < chosen.Length; turn++)
        {
            int next = turn % 2 == 0 ? 0 : farthest;
            chosen[turn] = left[next];
            left.RemoveAt(next);
            gaps.RemoveAt(next);
            farthest = 0;
            for (int i = 0; i < left.Count; i++)
            {
                gaps[i] = Math.Min(gaps[i], TensorPrimitives.Distance<double>(left[i].Point, chosen[turn].Point));
                farthest = gaps[i] > gaps[farthest] ? i : farthest;
            }
        }

        return chosen;
    }

    private sealed class SameValues : IEqualityComparer<double[]>
    {
        public bool Equals(double[]? x, double[]? y) => x.AsSpan().SequenceEqual(y);

        public int GetHashCode(double[] values) => values.Aggregate(0, HashCode.Combine);
    }
}
