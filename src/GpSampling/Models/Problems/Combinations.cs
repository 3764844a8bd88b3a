namespace GpSampling;

/// <summary>The features that do not work together, each refused by name. All others do. The manual's table follows this list.</summary>
internal static class Combinations
{
    public static void RequireValid(Observations data, FieldTerm field, FitOptions options)
    {
        GroupTerm[] groups = GroupTerm.Of(data, options);
        Term[] terms = [field, .. groups];
        bool laplace = options.Family is { NeedsLaplace: true };
        int outputs = field.Components.Select(component => component.Outputs).DefaultIfEmpty().Max();
        string? fault = terms.Select(term => term.Refusal(data, options)).FirstOrDefault(refusal => refusal is not null);
        fault ??= options.Method switch
        {
            FitMethod.Recovery when laplace => "The recovery method is for Gaussian data only.",
            _ when outputs != (data.Outputs is null ? 0 : data.OutputCount) =>
                "A co-kriged model takes its rows through CokrigingModel.",
            _ when laplace && options.Reml => "Restricted likelihood is for Gaussian data only.",
            _ when laplace && (data.Replicates > 1 || data.Noise is not null) =>
                "Replicated fields and known noise variances are for Gaussian data only.",
            _ when data.Sizes is null => null,
            _ when options.Family is null => "An exposure or trials need a family, such as Poisson or binomial.",
            _ when !(data.SizesAreTrials ? options.Family.Traits.TakesTrials : options.Family.Traits.TakesExposure) =>
                $"The {options.Family.Kind} family takes no {(data.SizesAreTrials ? "trials" : "exposure")}.",
            _ => null,
        };
        if (fault is not null)
            throw new ArgumentException(fault);
        if (options.Method == FitMethod.Exact)
            Require.Between(data.Count, 1, options.Thresholds.MostDense, "the number of observations for the exact method");
        if (Array.Find(data.Categories, category => category.Levels.Length < 2) is { } constant)
            throw Require.Invalid(
                "covariates",
                $"The covariate '{constant.Name}' has the one level '{constant.Levels[0]}'. Leave it out."
            );
        RequireNames(field, [.. groups.Select(group => group.Variance.Name)], options);
    }

    private static void RequireNames(FieldTerm field, string[] ofGroups, FitOptions options)
    {
        foreach (Parameter given in options.GroupVariances)
        {
            if (!ofGroups.Contains(given.Name))
                throw Require.Invalid(
                    "options",
                    $"No group has the variance '{given.Name}'. There is {string.Join(", ", ofGroups.DefaultIfEmpty("none"))}."
                );
            if (given.IsFixed)
                _ = given.FixedAt(null);
        }

        IReadOnlyList<Parameter> ofFamily = options.Family?.Parameters ?? [];
        if (ofFamily.FirstOrDefault(own => field.Parameters.Any(other => other.Name == own.Name)) is { } shared)
            throw new ArgumentException($"The family and the covariance both have a parameter '{shared.Name}'. Rename one.");
        if (field.Parameters.Concat(ofFamily).FirstOrDefault(own => ofGroups.Contains(own.Name)) is { } twice)
            throw Require.Invalid(
                "observations",
                $"A group's variance and another parameter are both called '{twice.Name}'. Rename one."
            );
    }
}
