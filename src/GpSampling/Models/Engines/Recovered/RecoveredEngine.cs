namespace GpSampling;

/// <summary>A factor of the observations' covariance, recovered from products. It serves where a field is too rough for regression.</summary>
internal sealed record RecoveredEngine() : ModelEngine(FitMethod.Recovery, 0)
{
    public override Route CreateRoute(Setting near, Statistics layout) => new RecoveryRoute(near, Box(near), layout);

    public override Kriging Condition(Setting setting, Approximation how) => new BlackBoxKriging(setting, Box(setting));

    public override Sampler CreateSampler(SampleRequest request) => new SolverSampler(request);

    /// <summary>The black box at these parameters, or the kernel hidden in one.</summary>
    private static BlackBox Box(Setting setting)
    {
        if (setting.Kernel is not { } kernel)
            return setting.Problem.Source.Box!.With(setting.Parameters);
        Sites inputs = setting.Problem.Inputs;
        return new(
            inputs,
            new KernelOperator(inputs, kernel.Field, team: setting.Options.Team),
            kernel.Field.Parameters,
            kernel.Nugget
        );
    }

    private sealed class SolverSampler(SampleRequest request) : Sampler
    {
        public override double[] Draw(Noise noise) => ((BlackBoxKriging)request.Kriging).Deviations(request, noise);

        public override void Dispose() { }
    }
}
