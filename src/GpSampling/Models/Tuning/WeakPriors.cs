namespace GpSampling;

/// <summary>The priors that parameters without one get when predictions are averaged. They follow the data's units, and not the values that tuning starts at.</summary>
internal static class WeakPriors
{
    // A factor of 20 either way holds 95% of such a prior. The nugget's share of the variance is less sure still.
    private const double Width = 1.5;
    private const double NuggetWidth = 2;

    private const double GroupShare = 0.2;

    public static Problem Fill(Problem problem)
    {
        if (!problem.Options.Average)
            return problem;

        // Only a solver's parameters and a family's own have no guess but the value that they were given.
        Dictionary<string, Parameter> guesses = StartingValues
            .Candidates(problem, overrule: true)
            .First()
            .Concat(new StartSearch(problem).Plain.Family)
            .Concat(problem.StartingGroups().Select(group => group with { Value = GroupShare * problem.Scale }))
            .ToDictionary(guess => guess.Name);
        return problem.WithEach(parameter =>
            parameter is { IsFixed: false, IsScale: true, Prior: null }
                ? parameter with
                {
                    Prior = Around(guesses[parameter.Name]),
                }
                : parameter
        );
    }

    private static LogNormalPrior Around(Parameter guess) =>
        new(
            Math.Clamp(guess.Value!.Value, guess.Lower ?? 0, guess.Upper ?? double.MaxValue),
            guess.Role == Role.Nugget ? NuggetWidth : Width
        );
}
