namespace GpSampling;

/// <summary>An independent effect for each level of a group. A row sees that of its own level.</summary>
/// <param name="Column">The levels.</param>
/// <param name="Variance">That of the effects, as the user gave it.</param>
internal sealed record GroupTerm(Labeling Column, Parameter Variance) : Term([Variance])
{
    // A search cannot leave a variance of almost zero.
    private const double LeastShare = 0.02;

    /// <summary>One for each group of the data.</summary>
    public static GroupTerm[] Of(Observations data, FitOptions options) => Array.ConvertAll(data.Groups, column =>
        {
            string name = $"variance_{column.Name}";
            Parameter? given = options.GroupVariances.FirstOrDefault(own => own.Name == name);
            return new GroupTerm(
                column,
                given is null ? new(name, null) : (given with { IsPositive = true, Role = Role.Other }).Validated()
            );
        });

    public override string? Refusal(Observations data, FitOptions options) =>
        data.Replicates > 1 ? "Groups do not work with replicated fields." : null;

    /// <summary>Refuses a variance that is to be tuned, and that the data cannot tell from something else.</summary>
    public void RequireIdentified(Parameter nugget)
    {
        int levels = Variance.IsFixed ? 0 : Column.Codes.Distinct().Count();
        if (levels == 1)
            throw Require.Invalid(
                "observations",
                $"The group '{Column.Name}' has only one level, which says nothing of a variance. Leave it out."
            );
        if (levels == Column.Codes.Length && !nugget.IsFixed)
            throw Require.Invalid(
                "observations",
                $"The group '{Column.Name}' has a level for every row, so its variance cannot be told from the nugget. Leave one of them out."
            );
    }

    /// <summary>The variance with a guess for its value and default bounds, from the trend's residuals and their variance.</summary>
    public Parameter Start(double[] residuals, double scale)
    {
        double value = Variance.Value
            ?? Math.Clamp(Guess(residuals, scale), Variance.Lower ?? 0, Variance.Upper ?? double.MaxValue);
        return Variance with
        {
            Value = value,
            Lower = Variance.Lower > 0 ? Variance.Lower : Math.Min(value, 1e-8 * scale),
            Upper = Variance.Upper ?? Math.Max(value, 1e6 * scale),
        };
    }

    /// <summary>The mean square of the levels' mean residuals, less what chance would give.</summary>
    private double Guess(double[] residuals, double scale)
    {
        double excess = residuals
            .Zip(Column.Codes)
            .GroupBy(row => row.Second, row => row.First)
            .Average(level => Math.Pow(level.Average(), 2) - (scale / level.Count()));
        return Math.Max(excess, LeastShare * scale);
    }
}
