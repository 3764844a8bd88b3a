namespace GpSampling;

/// <summary>Lists of parameters that all have values.</summary>
internal static class ParameterLists
{
    public static double[] Values(this IEnumerable<Parameter> parameters) =>
        [.. parameters.Select(parameter => parameter.Value!.Value)];

    public static double[] FreeValues(this IEnumerable<Parameter> parameters) =>
        parameters.Where(parameter => !parameter.IsFixed).Values();

    public static int[] FreePlaces(this Parameter[] parameters) =>
        [.. Enumerable.Range(0, parameters.Length).Where(place => !parameters[place].IsFixed)];

    public static bool AnyFree(this IEnumerable<Parameter> parameters) => parameters.Any(parameter => !parameter.IsFixed);

    /// <summary>The list with new values for those that are free.</summary>
    public static Parameter[] Moved(this IEnumerable<Parameter> parameters, double[] free)
    {
        var values = new Queue<double>(free);
        return [.. parameters.Select(parameter => parameter.IsFixed ? parameter : parameter with { Value = values.Dequeue() })];
    }

    public static Parameter[] WithPeriodsOf(this Parameter[] parameters, Parameter[] other) =>
        [.. parameters.Zip(other, (own, found) => own.Role == Role.Period ? own.Toward(found.Value!.Value) : own)];

    public static Parameter[] AllFixed(this IEnumerable<Parameter> parameters) =>
        [.. parameters.Select(parameter => parameter with { IsFixed = true })];

    public static Dictionary<string, double> ByName(this IEnumerable<Parameter> parameters) =>
        parameters.ToDictionary(parameter => parameter.Name, parameter => parameter.Value!.Value);
}
