namespace GpSampling;

/// <summary>The one place that knows where a list of parameters, or of their values, keeps the nugget: after those of the field.</summary>
internal static class NuggetLast
{
    public static Parameter[] Join(IEnumerable<Parameter> field, Parameter? nugget) =>
        nugget is null ? [.. field] : [.. field, nugget];

    /// <summary>A user's own parameters and nugget, checked. Each needs a value, unless there is no owner to name for that.</summary>
    public static Parameter[] Checked(IReadOnlyList<Parameter> parameters, Parameter? nugget, string? owner)
    {
        ArgumentNullException.ThrowIfNull(parameters);
        if (parameters.FirstOrDefault(own => own.Value is null && (owner is not null || own.IsFixed)) is { } lacking)
            throw Require.Invalid(
                nameof(parameters),
                $"{lacking.Name} needs a {(owner is null ? "value to be fixed at" : $"starting value, since {owner} gives no hint of its scale")}."
            );
        Parameter noise = (nugget ?? new Parameter("nugget", null)) with { Role = Role.Nugget, IsPositive = false };
        Parameter[] all = [.. Join(parameters, noise).Select(own => own.Validated())];
        return all.DistinctBy(own => own.Name).Count() == all.Length
            ? all
            : throw new ArgumentException("Two parameters have the same name.", nameof(parameters));
    }

    public static Parameter Nugget(this IReadOnlyList<Parameter> parameters) => parameters[^1];

    public static Parameter[] Field(this IReadOnlyList<Parameter> parameters) => [.. parameters.SkipLast(1)];

    public static double Nugget(ReadOnlySpan<double> values) => values[^1];

    public static ReadOnlySpan<double> Field(ReadOnlySpan<double> values) => values[..^1];

    /// <summary>Whether a free parameter is the nugget, whose derivative is the identity.</summary>
    public static bool IsNugget(this KernelEvaluator kernel, int free) => free == kernel.Gradients;
}
