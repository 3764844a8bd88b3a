namespace GpSampling;

/// <summary>A parameter in a model file. NaN stands for a value, a bound or a standard error that is absent.</summary>
internal readonly record struct StoredParameter(
    double Value,
    double Lower,
    double Upper,
    double StandardError,
    double IsFixed,
    double IsAtBound
)
{
    public static StoredParameter[] Of(IEnumerable<Parameter> parameters, FitReport report) =>
        [.. parameters.Select(parameter => Of(parameter, report))];

    public static Parameter[] Apply(IEnumerable<Parameter> named, IEnumerable<StoredParameter> stored) =>
        [.. named.Zip(stored, (parameter, numbers) => numbers.Apply(parameter).Validated())];

    private static StoredParameter Of(Parameter parameter, FitReport report) =>
        new(
            parameter.Value ?? double.NaN,
            parameter.Lower ?? double.NaN,
            parameter.Upper ?? double.NaN,
            report.StandardErrors.GetValueOrDefault(parameter.Name, double.NaN),
            parameter.IsFixed ? 1 : 0,
            report.AtBounds.Contains(parameter.Name) ? 1 : 0
        );

    private Parameter Apply(Parameter parameter) =>
        parameter with
        {
            Value = FactorFormat.Optional(Value),
            Lower = FactorFormat.Optional(Lower),
            Upper = FactorFormat.Optional(Upper),
            IsFixed = IsFixed != 0,
        };
}
