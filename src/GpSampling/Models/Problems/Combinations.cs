namespace GpSampling;

/// <summary>The features that do not work together, each refused by name. All others do. The manual's table follows this list.</summary>
internal static class Combinations
{
    public static void RequireValid(Observations data, Source source, FitOptions options)
    {
        RequireEveryOutput(data, options.Family);
        bool solver = source.Kernel is null;
        bool laplace = options.Family is { NeedsLaplace: true };
        int outputs = source.Kernel?.Components.Max(component => component.Outputs) ?? 0;
        string? fault = options.Method switch
        {
            FitMethod.Exact or FitMethod.Compact or FitMethod.Posterior when solver =>
                "A black box works only with the regression and recovery methods.",
            FitMethod.Regression or FitMethod.Elimination when !solver =>
                "Regression and elimination are for a black box. For a kernel, the posterior method does the same without solves.",
            FitMethod.Recovery when laplace => "The recovery method is for Gaussian data only.",
            FitMethod.Recovery when outputs > 0 && data.Sites.Dimension > 1 =>
                "The recovery method cannot co-krige beyond one input.",
            _ when !solver && data.Functionals is not null => "Functionals work only with a black box.",
            _ when outputs != (data.Outputs is null ? 0 : data.OutputCount) =>
                "A co-kriged model takes its rows through CokrigingModel.",
            _ when laplace && options.Reml => "Restricted likelihood is for Gaussian data only.",
            _ when laplace && (data.Replicates > 1 || data.Noise is not null) =>
                "Replicated fields and known noise variances are for Gaussian data only.",
            _ when data.Groups.Length > 0 && data.Replicates > 1 => "Groups do not work with replicated fields.",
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
    }

    public static void RequireEveryOutput(Observations data, ResponseFamily? family)
    {
        if (data.Outputs is null)
            return;
        if (family is { NeedsLaplace: true })
            throw new ArgumentException("Co-kriging is for Gaussian and log-normal data.", nameof(family));
        if (Enumerable.Range(0, data.OutputCount).Except(data.Outputs).FirstOrDefault(-1) is int output and >= 0)
            throw Require.Invalid("values", $"Output {output} (from 0) has no values.");
    }
}
