namespace GpSampling;

/// <summary>The plan on which a solver is tuned: elimination if it inverts a sparse matrix, and else regression on the same loads.</summary>
internal static class TuningPlan
{
    // With fewer sites regression always gets there, by taking them all as neighbours.
    private const int SmallestToGiveWay = 600;

    /// <summary>Finds a plan, and shows its first factor of the free unknowns to <paramref name="inspect"/>.</summary>
    public static ISolverPlan Create(
        Sites sites,
        IOperator typical,
        double tolerance,
        SolverOptions options,
        Action<Factor, FreeUnknowns> inspect
    )
    {
        using Survey survey = SolverChoice.Begin(sites, typical, tolerance, options, null, Interruption.Current);

        if (
            options.Method != SolverMethod.Regression
            && EliminationPlan.From(survey, sites, tolerance, options, Purpose.Tuning) is { } plan
        )
            return plan.DisposeOnFailure(made => inspect(made.Typical, survey.Unknowns));

        bool mayGiveWay = sites.Count > SmallestToGiveWay;
        return RegressionPlan.From(survey, sites, tolerance, options, mayGiveWay, factor => inspect(factor, survey.Unknowns));
    }
}
