namespace GpSampling;

/// <summary>The one place that knows where a list of parameters, or of their values, keeps the nugget: after those of the field.</summary>
internal static class NuggetLast
{
    public static Parameter[] Join(IEnumerable<Parameter> field, Parameter? nugget) =>
        nugget is null ? [.. field] : [.. field, nugget];

    public static Parameter Nugget(this IReadOnlyList<Parameter> parameters) => parameters[^1];

    public static Parameter[] Field(this IReadOnlyList<Parameter> parameters) => [.. parameters.SkipLast(1)];

    public static double Nugget(ReadOnlySpan<double> values) => values[^1];

    public static ReadOnlySpan<double> Field(ReadOnlySpan<double> values) => values[..^1];

    /// <summary>Whether a free parameter is the nugget, whose derivative is the identity.</summary>
    public static bool IsNugget(this KernelEvaluator kernel, int free) => free == kernel.Gradients;
}
