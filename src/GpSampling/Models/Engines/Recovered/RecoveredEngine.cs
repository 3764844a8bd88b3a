namespace GpSampling;

/// <summary>A factor of the observations' covariance, recovered from products. It serves where a field is too rough for regression.</summary>
internal sealed record RecoveredEngine() : ModelEngine(FitMethod.Recovery, 0)
{
    public override Route CreateRoute(Setting near, Statistics layout) => new RecoveryRoute(near, layout);

    public override Kriging Condition(Setting setting, Approximation how) => new BlackBoxKriging(setting);

    public override Sampler CreateSampler(SampleRequest request) => new SolverSampler(request);

    private sealed class SolverSampler(SampleRequest request) : Sampler
    {
        public override double[] Draw(Noise noise) => ((BlackBoxKriging)request.Kriging).Deviations(request, noise);

        public override void Dispose() { }
    }
}
