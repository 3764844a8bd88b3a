namespace GpSampling;

/// <summary>Everything exactly and in linear time, by a Kalman filter and its smoother, for a kernel that is Markov along one input.</summary>
/// <param name="Neighbors">The most harmonics of a cycle.</param>
internal sealed record MarkovEngine(int Neighbors = TimeTerm.UsualHarmonics) : ModelEngine(FitMethod.Markov, Neighbors)
{
    public override bool Probes(Problem problem) => false;

    public override Route CreateRoute(Setting near, Statistics layout) => new MarkovRoute(near, layout, Neighbors);

    public override LatentField CreateField(Setting near, double[] precisions) => new MarkovField(near, Neighbors);

    public override Kriging Condition(Setting setting, Approximation how) => new MarkovKriging(setting, Neighbors) { How = how };

    public override Sampler? CreateSampler(SampleRequest request) =>
        MarkovSampler.Create((MarkovKriging)request.Kriging, request.Sites);

    /// <summary>A kernel of a problem that has a timeline.</summary>
    public static MarkovForm FormOf(Kernel kernel, Problem problem) =>
        new(kernel, problem.Inputs.Dimension, problem.Timeline!.Axis);

    /// <summary>About the memory of a model's predictions.</summary>
    public static double SmootherBytes(Setting setting, int harmonics)
    {
        Problem problem = setting.Problem;
        double size =
            (double)problem.Timeline!.Stations.Count
            * new TimeModel(FormOf(MarkovForm.Held(setting.Kernel), problem), harmonics).Size;
        return KalmanSmoother.Bytes(problem.Data.Count, size, problem.Design.Levels.Count + problem.Design.Columns.Length);
    }

    public static void RequireMemory(double bytes, FitOptions options) =>
        MemoryLimitException.ThrowIfOver((long)bytes, options.MaxBytes);
}
