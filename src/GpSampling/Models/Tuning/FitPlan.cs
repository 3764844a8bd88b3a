namespace GpSampling;

/// <summary>
/// What a fit will do. It makes the first of its attempts, whose climbs are the <see cref="EngineChoice.Stages"/> of that problem.
/// Each further attempt has a higher floor under the nugget or another method, and is made only if the one before it fails.
/// </summary>
/// <param name="Asked">The problem that the model will be of.</param>
/// <param name="Attempts">The same, but for where its parameters start, their bounds, whether they are held, and the method.</param>
/// <param name="IsWarm">Whether the values come from an earlier fit, and so need only be checked against other starts.</param>
internal sealed record FitPlan(Problem Asked, Problem[] Attempts, bool IsWarm)
{
    /// <summary>False to stay on the first engine, where the likelihood is not wanted.</summary>
    public bool Checks { get; private init; } = true;

    /// <summary>Whether to tune once more above a floor, should rounding stop the search.</summary>
    private bool MayRetune { get; init; }

    /// <summary>From the user's own values and from guesses.</summary>
    public static FitPlan Fresh(Problem problem) => Tuning(problem, problem, isWarm: false);

    /// <summary>From a model's values, unless those came from less than half as many rows, and so say little.</summary>
    public static FitPlan Again(ModelState state, Observations data)
    {
        state.Problem.Field.RequireTunable();
        var asked = new Problem(data, state.Problem.Field, state.Problem.Options);
        bool isWarm = data.Count <= 2L * state.TunedRows;
        return Tuning(asked, SameSolver(state, isWarm ? asked.From(state.Estimate, hold: false) : asked), isWarm);
    }

    /// <summary>At a model's values, and on its prior factor. Only a nugget that is too small for the data moves.</summary>
    public static FitPlan Holding(ModelState state, Observations data, bool checks)
    {
        var asked = new Problem(data, state.Problem.Field, state.Problem.Options);
        Problem held = SameSolver(state, asked.From(state.Estimate, hold: true));
        held = held with { Field = held.Field.Holding(state.Setting.Prior), Options = held.Options with { Progress = null } };
        return new(asked, InTurn(asked, held, () => NuggetFloor.IsTooSmall(state.Setting, asked)), IsWarm: true)
        {
            Checks = checks,
        };
    }

    /// <summary>What is left to try after a failure that the next attempt may cure. Else null.</summary>
    public FitPlan? After(GpSamplingException failure) =>
        Attempts.Length > 1
        && (NuggetFloor.Applies(Asked) ? failure is NotPositiveDefiniteException : failure is ToleranceNotMetException)
            ? this with
            {
                Attempts = Attempts[1..],
            }
            : null;

    /// <summary>What is left to do after a fit. Null if that stands.</summary>
    public FitPlan? After(ModelState found) =>
        MayRetune && NuggetFloor.StoppedByRounding(found)
            ? new(Asked, InTurn(Asked, SameSolver(found, Asked.From(found.Estimate, hold: false)), () => true), IsWarm: true)
            : null;

    private static FitPlan Tuning(Problem asked, Problem started, bool isWarm) =>
        new(asked, InTurn(asked, started, () => NuggetFloor.HasRepeats(asked)), isWarm)
        {
            MayRetune = NuggetFloor.Applies(asked),
        };

    private static Problem[] InTurn(Problem asked, Problem started, Func<bool> needsFloor)
    {
        if (!NuggetFloor.Applies(asked))
            return EngineChoice.For(started).Fallback is { } other ? [started, other] : [started];
        IEnumerable<Problem> raised = NuggetFloor
            .Floors(asked, started.Field.Parameters)
            .Select(floor => NuggetFloor.Above(started, floor));
        return needsFloor() ? [.. raised.DefaultIfEmpty(started)] : [started, .. raised];
    }

    /// <summary>A solver that regression failed on once is not tried again, since that costs solves.</summary>
    private static Problem SameSolver(ModelState state, Problem problem) =>
        state.Outcome.Method == FitMethod.Recovery ? problem.ByRecovery() : problem;
}
