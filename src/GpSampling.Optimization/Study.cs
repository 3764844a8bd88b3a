namespace GpSampling.Optimization;

/// <summary>
/// Seeks the minimum of a dear function: ask for a trial, evaluate it, and tell the result. The next trial depends only on the
/// space, the seed and the trials so far. Any number of threads may share a study.
/// </summary>
public sealed class Study
{
    private readonly Lock _gate = new();
    private readonly Cube _cube;
    private readonly List<Trial> _trials = [];

    // Open trials that nobody evaluates: those from a file, and those of a cancelled loop.
    private readonly PriorityQueue<Trial, int> _abandoned = new();

    /// <summary>Starts a study with no trials.</summary>
    /// <param name="space">The inputs.</param>
    /// <param name="seed">Chooses among equally good sequences of trials.</param>
    public Study(SearchSpace space, ulong seed = 0)
    {
        ArgumentNullException.ThrowIfNull(space);
        if (space.Inputs.Count == 0)
            throw new ArgumentException("The space has no inputs.", nameof(space));
        _cube = new([.. space.Inputs]);
        Seed = seed;
    }

    /// <summary>The same with a signed seed.</summary>
    public Study(SearchSpace space, long seed)
        : this(space, unchecked((ulong)seed)) { }

    /// <summary>The seed.</summary>
    public ulong Seed { get; }

    /// <summary>All trials so far, open ones included, in the order in which they were asked for or added.</summary>
    public IReadOnlyList<Trial> Trials => Locked(_trials.ToArray);

    /// <summary>The feasible trial with the least value, or null if none is feasible.</summary>
    public Trial? Best => Locked(() => _trials.Where(trial => trial.IsFeasible).MinBy(trial => trial.Value));

    /// <summary>Whether every point of a space without reals has had a trial. Further trials repeat the promising ones.</summary>
    public bool IsExhausted => Locked(() => _trials.Count >= _cube.Count && new History(_cube, _trials, Seed).IsExhausted);

    /// <summary>Reads a study that <see cref="Save(string)"/> wrote. It goes on as the saved one would have.</summary>
    /// <exception cref="InvalidDataException">The file is damaged, is no study, or is too new.</exception>
    public static Study Load(string path)
    {
        using FileStream file = File.OpenRead(path);
        return StudyFile.Read(file, $"'{path}'");
    }

    /// <summary>The same from the rest of a stream.</summary>
    public static Study Load(Stream stream)
    {
        ArgumentNullException.ThrowIfNull(stream);
        return StudyFile.Read(stream, "The stream");
    }

    /// <summary>Opens the most promising trial. It keeps away from those that are still open.</summary>
    public Trial Ask() => Locked(() => Open(Proposal.Next(new History(_cube, _trials, Seed))));

    /// <summary>Opens a trial of your own choice, such as your present defaults.</summary>
    /// <param name="inputs">A number or an option for each input, by name.</param>
    public Trial Ask(IReadOnlyDictionary<string, object> inputs) => Locked(() => Open(ValuesOf(inputs)));

    /// <summary>Gives an open trial its result.</summary>
    /// <param name="trial">One of this study's, in any order.</param>
    /// <param name="value">Less is better. NaN or +∞ if it failed, and the search then learns where trials fail.</param>
    /// <param name="constraints">It is feasible where all are at most 0. A trial without any is feasible, and those that have any have equally many.</param>
    public void Tell(Trial trial, double value, ReadOnlySpan<double> constraints = default)
    {
        ArgumentNullException.ThrowIfNull(trial);
        using Lock.Scope alone = _gate.EnterScope();
        if (_trials.ElementAtOrDefault(trial.Number) != trial)
            throw new ArgumentException(
                $"Trial {trial.Number} is from another study. A loaded study has its own open trials, in Trials.",
                nameof(trial)
            );
        if (trial.State != TrialState.Open)
            throw new ArgumentException($"Trial {trial.Number} was told already, and cannot be told twice.", nameof(trial));
        RequireCount(value, constraints);
        trial.Finish(value, constraints);
    }

    /// <summary>Adds an earlier result, such as another study's trial with its <see cref="Trial.Inputs"/>.</summary>
    /// <param name="inputs">A number or an option for each input, by name.</param>
    /// <param name="value">As for <see cref="Tell"/>.</param>
    /// <param name="constraints">As for <see cref="Tell"/>.</param>
    public Trial Add(IReadOnlyDictionary<string, object> inputs, double value, ReadOnlySpan<double> constraints = default)
    {
        using Lock.Scope alone = _gate.EnterScope();
        RequireCount(value, constraints);
        Trial trial = Open(ValuesOf(inputs));
        trial.Finish(value, constraints);
        return trial;
    }

    /// <summary>Runs more trials, one after another, and returns <see cref="Best"/>. It ends early if the space <see cref="IsExhausted"/>.</summary>
    /// <remarks>
    /// It begins with the trials that were open in a loaded file or in a cancelled call. If the function throws, its trial fails and the
    /// exception is passed on. Once the token is cancelled, that trial stays open instead. Several threads may each run a loop.
    /// </remarks>
    /// <param name="function">Evaluates a trial. NaN if it failed.</param>
    /// <param name="trials">How many to evaluate in this call.</param>
    /// <param name="checkpoint">A file that the study is saved to after each ask and each tell. To go on from it, <see cref="Load(string)"/> it first: one with other trials is refused.</param>
    /// <param name="progress">Told of each trial, with its result.</param>
    /// <param name="cancellation">Heeded before each trial. No result is lost.</param>
    public Trial? Minimize(
        Func<Trial, double> function,
        int trials,
        string? checkpoint = null,
        IProgress<Trial>? progress = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(function);
        return Minimize(trial => (function(trial), []), trials, checkpoint, progress, cancellation);
    }

    /// <summary>The same for a function that also gives constraints.</summary>
    public Trial? Minimize(
        Func<Trial, (double Value, double[] Constraints)> function,
        int trials,
        string? checkpoint = null,
        IProgress<Trial>? progress = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(function);
        ArgumentOutOfRangeException.ThrowIfNegative(trials);
        if (checkpoint is not null && Locked(() => WouldLose(checkpoint)))
            throw new IOException(
                $"'{checkpoint}' holds trials that this study lacks. Go on with Study.Load of that file, or name another."
            );
        for (int done = 0; done < trials; done++)
        {
            cancellation.ThrowIfCancellationRequested();
            if (Locked(NextOfLoop) is not { } trial)
                break;
            try
            {
                Evaluate(trial, function, checkpoint, cancellation);
            }
            finally
            {
                using Lock.Scope alone = _gate.EnterScope();
                if (trial.State == TrialState.Open)
                    _abandoned.Enqueue(trial, trial.Number);
            }

            progress?.Report(trial);
        }

        return Best;
    }

    /// <summary>For a noisy function: the feasible trial that the model expects to be least. <see cref="Best"/> may only have been lucky.</summary>
    public Trial? Recommend() => Locked(() => Insight.Recommended(new History(_cube, _trials, Seed))) ?? Best;

    /// <summary>
    /// Which inputs mattered: each one's share of the values' variance over the whole space, with its interactions, as the model sees it. The shares
    /// add up to 1, and the largest comes first. All are 0 until two values differ.
    /// </summary>
    public IReadOnlyDictionary<string, double> Importance()
    {
        double[] shares = Locked(() => Insight.Shares(new History(_cube, _trials, Seed)));
        return new OrderedDictionary<string, double>(
            _cube
                .Inputs.Zip(shares, (input, share) => KeyValuePair.Create(input.Name, share))
                .OrderByDescending(each => each.Value)
        );
    }

    /// <summary>Saves the whole study as JSON. A crash while it does leaves any older file as it was.</summary>
    public void Save(string path)
    {
        using Lock.Scope alone = _gate.EnterScope();
        AtomicFile.Write(path, Save);
    }

    /// <summary>Writes the whole study to a stream.</summary>
    public void Save(Stream stream)
    {
        ArgumentNullException.ThrowIfNull(stream);
        using Lock.Scope alone = _gate.EnterScope();
        StudyFile.Write(stream, Seed, _cube.Inputs, _trials);
    }

    /// <summary>Opens a trial that a file holds as open.</summary>
    internal void Reopen(IReadOnlyDictionary<string, object> inputs)
    {
        Trial trial = Ask(inputs);
        _abandoned.Enqueue(trial, trial.Number);
    }

    private T Locked<T>(Func<T> work)
    {
        using Lock.Scope alone = _gate.EnterScope();
        return work();
    }

    private Trial Open(double[] values)
    {
        _trials.Add(new Trial(_cube, _trials.Count, values));
        return _trials[^1];
    }

    /// <summary>Whether a file holds anything but this study as it was at some time.</summary>
    private bool WouldLose(string path)
    {
        bool IsKept(Trial saved) =>
            _trials.ElementAtOrDefault(saved.Number) is { } own
            && own.Values.SequenceEqual(saved.Values)
            && (saved.State == TrialState.Open || (own.State == saved.State && own.Value.Equals(saved.Value)));
        return new FileInfo(path) is { Exists: true, Length: > 0 } && !Load(path)._trials.TrueForAll(IsKept);
    }

    private Trial? NextOfLoop()
    {
        while (_abandoned.TryDequeue(out Trial? trial, out _))
        {
            if (trial.State == TrialState.Open)
                return trial;
        }

        return IsExhausted ? null : Ask();
    }

    private void Evaluate(
        Trial trial,
        Func<Trial, (double Value, double[] Constraints)> function,
        string? checkpoint,
        CancellationToken cancellation
    )
    {
        void Keep()
        {
            if (checkpoint is not null)
                Save(checkpoint);
        }

        Keep();
        (double Value, double[] Constraints) result;
        try
        {
            result = function(trial);
        }
        catch when (!cancellation.IsCancellationRequested && trial.State == TrialState.Open)
        {
            Tell(trial, double.NaN);
            Keep();
            throw;
        }

        Tell(trial, result.Value, result.Constraints);
        Keep();
    }

    private double[] ValuesOf(IReadOnlyDictionary<string, object> inputs)
    {
        ArgumentNullException.ThrowIfNull(inputs);
        if (inputs.Keys.Except(_cube.Inputs.Select(input => input.Name)).FirstOrDefault() is { } unknown)
            throw new ArgumentException($"The space has no input '{unknown}'.", nameof(inputs));
        return Array.ConvertAll(_cube.Inputs, input =>
            inputs.TryGetValue(input.Name, out object? given)
                ? input.Unboxed(given, nameof(inputs))
                : throw new ArgumentException($"The input '{input.Name}' has no value.", nameof(inputs))
        );
    }

    private void RequireCount(double value, ReadOnlySpan<double> constraints)
    {
        if (constraints.IsEmpty || Trial.Fails(value, constraints))
            return;
        Trial? earlier = _trials.FindLast(trial => trial is { State: TrialState.Complete, Constraints.Count: > 0 });
        if (earlier is not null && earlier.Constraints.Count != constraints.Length)
            throw new ArgumentException(
                $"The number of constraints is {constraints.Length}, but was {earlier.Constraints.Count} in trial {earlier.Number}.",
                nameof(constraints)
            );
    }
}
