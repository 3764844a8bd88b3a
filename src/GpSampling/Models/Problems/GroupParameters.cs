namespace GpSampling;

/// <summary>The variances of a problem's groups.</summary>
internal static class GroupParameters
{
    // The levels have a dense matrix among themselves. At this order it takes 200 MB, and seconds to factor.
    private const int MostLevels = 5000;

    // A search cannot leave a variance of almost zero.
    private const double LeastShare = 0.02;

    /// <summary>One for each group, with what the user gave.</summary>
    public static Parameter[] AskedGroups(this Problem problem) =>
        [
            .. problem.Data.Groups.Select(group =>
                problem.Options.GroupVariances.FirstOrDefault(given => given.Name == NameOf(group)) is { } given
                    ? (given with { IsPositive = true, Role = Role.Other }).Validated()
                    : new Parameter(NameOf(group), null)
            ),
        ];

    /// <summary>The same with a guess for each value, and default bounds.</summary>
    public static Parameter[] StartingGroups(this Problem problem) =>
        [
            .. problem
                .AskedGroups()
                .Zip(problem.Data.Groups, (asked, group) =>
                {
                    double value = asked.Value
                        ?? Math.Clamp(Guess(problem, group), asked.Lower ?? 0, asked.Upper ?? double.MaxValue);
                    return asked with
                    {
                        Value = value,
                        Lower = asked.Lower > 0 ? asked.Lower : Math.Min(value, 1e-8 * problem.Scale),
                        Upper = asked.Upper ?? Math.Max(value, 1e6 * problem.Scale),
                    };
                }),
        ];

    public static void RequireValid(Problem problem)
    {
        Require.Between(
            problem.Data.Groups.Sum(group => group.Levels.Length),
            0,
            MostLevels,
            "the number of levels in all groups"
        );
        string[] names = Array.ConvertAll(problem.Data.Groups, NameOf);
        foreach (Parameter given in problem.Options.GroupVariances)
        {
            if (!names.Contains(given.Name))
                throw Require.Invalid(
                    "options",
                    $"No group has the variance '{given.Name}'. There is {string.Join(", ", names.DefaultIfEmpty("none"))}."
                );
            if (given.IsFixed)
                _ = given.FixedAt(null);
        }

        if (
            problem
                .Source.Parameters.Concat(problem.Options.Family?.Parameters ?? [])
                .FirstOrDefault(own => names.Contains(own.Name)) is
            { } twice
        )
            throw Require.Invalid(
                "observations",
                $"A group's variance and another parameter are both called '{twice.Name}'. Rename one."
            );
        if (Array.Find(problem.Data.Categories, category => category.Levels.Length < 2) is { } constant)
            throw Require.Invalid(
                "covariates",
                $"The covariate '{constant.Name}' has the one level '{constant.Levels[0]}'. Leave it out."
            );
    }

    /// <summary>Refuses a variance that is to be tuned, and that the data cannot tell from something else.</summary>
    public static void RequireIdentified(Problem problem)
    {
        foreach ((Labeling group, _) in problem.Data.Groups.Zip(problem.AskedGroups()).Where(pair => !pair.Second.IsFixed))
        {
            int levels = group.Codes.Distinct().Count();
            if (levels == 1)
                throw Require.Invalid(
                    "observations",
                    $"The group '{group.Name}' has only one level, which says nothing of a variance. Leave it out."
                );
            if (levels == problem.Data.Count && !problem.Source.Parameters.Nugget().IsFixed)
                throw Require.Invalid(
                    "observations",
                    $"The group '{group.Name}' has a level for every row, so its variance cannot be told from the nugget. Leave one of them out."
                );
        }
    }

    private static string NameOf(Labeling group) => $"variance_{group.Name}";

    /// <summary>The mean square of the levels' mean residuals, less what chance would give.</summary>
    private static double Guess(Problem problem, Labeling group)
    {
        double[] residuals = problem.Design.Columns[problem.Design.Count];
        double excess = residuals
            .Zip(group.Codes)
            .GroupBy(row => row.Second, row => row.First)
            .Average(level => Math.Pow(level.Average(), 2) - (problem.Scale / level.Count()));
        return Math.Max(excess, LeastShare * problem.Scale);
    }
}
