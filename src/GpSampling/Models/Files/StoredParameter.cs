namespace GpSampling;

/// <summary>A parameter in a model file. NaN stands for a bound or a standard error that is absent.</summary>
internal readonly record struct StoredParameter(
    double Value,
    double Lower,
    double Upper,
    double StandardError,
    double IsFixed,
    double IsAtBound
)
{
    public static StoredParameter Of(Parameter parameter, FitReport report) =>
        new(
            parameter.Value!.Value,
            parameter.Lower ?? double.NaN,
            parameter.Upper ?? double.NaN,
            report.StandardErrors.GetValueOrDefault(parameter.Name, double.NaN),
            parameter.IsFixed ? 1 : 0,
            report.AtBounds.Contains(parameter.Name) ? 1 : 0
        );

    public Parameter Apply(Parameter parameter) =>
        parameter with
        {
            Value = Value,
            Lower = FactorFormat.Optional(Lower),
            Upper = FactorFormat.Optional(Upper),
            IsFixed = IsFixed != 0,
        };
}
