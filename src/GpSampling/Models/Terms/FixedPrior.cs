namespace GpSampling;

/// <summary>A family with one member: a factor that is known already, and that it does not own.</summary>
internal sealed class FixedPrior(
    RaggedFactor factor,
    SparseMatrix functionals,
    IReadOnlyList<Parameter> parameters,
    FitOptions options
) : PriorFamily(parameters.Field().Values())
{
    protected override RaggedFactor[] Factors { get; } = [factor];

    public override Conditioner Condition(double[] precisions, double tolerance) =>
        ConditioningChoice.ForModel(Current, functionals, precisions, Scale, tolerance, options.Workers, options.Tolerance);

    public override RaggedFactor Finish(ReadOnlySpan<double> values) => Current.Share();

    public override void Dispose() { }

    protected override bool Fill(ReadOnlySpan<double> values, RaggedFactor factor) => true;
}
