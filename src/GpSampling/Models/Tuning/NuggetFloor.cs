namespace GpSampling;

/// <summary>
/// Keeps a free nugget as large as double precision needs. Without noise the likelihood drives it to zero, where a row that
/// repeats another, or nearly so, leaves a covariance that cannot be factored.
/// </summary>
internal static class NuggetFloor
{
    // Of the field's variance. Rounding then moves the log-likelihood by about 1e-4 for each row that is determined by the others.
    private const double LeastShare = 1e-12;

    private const double Growth = 100;
    private const int MostRaises = 5;

    /// <summary>Whether rounding, and not the data, may be what has stopped a search.</summary>
    public static bool StoppedByRounding(ModelState state) =>
        !state.Outcome.Converged && state.TunedRows > 0 && state.Setting.Nugget < Least(state.Problem, state.Setting.Parameters);

    /// <summary>Whether the user has left a kernel's nugget free, and Gaussian data have nothing else to keep their rows apart.</summary>
    public static bool Applies(Problem asked) =>
        asked is { Field.HasEntries: true, NeedsLaplace: false } && !asked.Field.Parameters.Nugget().IsFixed;

    /// <summary>Whether it would apply, had the user not fixed the nugget.</summary>
    public static bool IsHeld(Problem asked) =>
        asked is { Field.HasEntries: true, NeedsLaplace: false, Data.Outputs: null } && !Applies(asked);

    /// <summary>Whether a site has several rows, and some row has no noise of its own.</summary>
    public static bool HasRepeats(Problem problem) =>
        problem.Places.Count < problem.Data.Count && problem.Data.Noise?.Contains(0) != false;

    /// <summary>Whether a tuned nugget is too small for repeated rows. One near the floor stays, though that moves with the data's scale.</summary>
    public static bool IsTooSmall(Setting tuned, Problem asked) =>
        Growth * tuned.Nugget < Least(asked, tuned.Parameters) && HasRepeats(asked);

    /// <summary>Ever higher floors, as far as the nugget's own bound allows.</summary>
    public static IEnumerable<double> Floors(Problem asked, IEnumerable<Parameter> near) =>
        Enumerable
            .Range(0, MostRaises)
            .Select(raise => Least(asked, near) * Math.Pow(Growth, raise))
            .TakeWhile(floor => !(floor > asked.Field.Parameters.Nugget().Upper));

    /// <summary>The problem with its nugget free above a floor.</summary>
    public static Problem Above(Problem problem, double floor)
    {
        Parameter[] parameters = [.. problem.Field.Parameters];
        Parameter nugget = parameters.Nugget();
        nugget = nugget with
        {
            IsFixed = false,
            Lower = Math.Max(floor, nugget.Lower ?? 0),
            Value = nugget.Value < floor ? floor : nugget.Value,
            Prior = nugget.Prior is { } prior ? prior with { Median = Math.Max(prior.Median, floor) } : null,
        };
        return problem with { Field = problem.Field.With(NuggetLast.Join(parameters.Field(), nugget)) };
    }

    /// <summary>Whether a fit needed a floor well above an earlier nugget. Floors follow the variance, and such drift is no news.</summary>
    public static bool HasRisen(ModelState state, ModelState before) =>
        state.Setting.Parameters.Nugget().Lower > 10 * before.Setting.Nugget && state.Setting.Nugget > before.Setting.Nugget;

    /// <summary>The state, with a warning that its nugget was raised.</summary>
    public static ModelState Reported(ModelState state, ModelState before)
    {
        string raised = FormattableString.Invariant(
            $"the nugget was raised from {before.Setting.Nugget:G3} to {state.Setting.Nugget:G3}, since {Cause(state.Problem)}."
        );
        return state with { Outcome = state.Outcome with { Warning = Warnings.Join(state.Outcome.Warning, raised) } };
    }

    /// <summary>What to do where the nugget may not be raised.</summary>
    public static NotPositiveDefiniteException TooSmall(ModelState before, Problem asked) =>
        new(
            $"The covariance is not positive definite in double precision: the nugget is held at {before.Setting.Nugget:G3}, and {Cause(asked)}",
            FormattableString.Invariant(
                $"Add a nugget that is free, with WithNugget(), or fix it at {Growth * Math.Max(before.Setting.Nugget, Least(before.Problem, before.Setting.Parameters)):G1} or more."
            )
        );

    private static string Cause(Problem problem) =>
        HasRepeats(problem)
            ? "some rows repeat the sites of others"
            : "some rows determine others to within rounding, as near sites or a very smooth kernel make them";

    private static double Least(Problem problem, IEnumerable<Parameter> near)
    {
        bool isStationary = problem.Field.Components.All(component => component.Family != Family.Linear);
        IEnumerable<double> variances = near.Where(p => isStationary && p.Role == Role.Variance).Select(p => p.Value ?? 0);
        return LeastShare * variances.Append(problem.Scale).Max();
    }
}
