namespace GpSampling;

/// <summary>Everything exactly, through a dense factor of the observations' covariance.</summary>
/// <param name="Inverts">Whether one inverse gives all derivatives, with the average information in place of Fisher's.</param>
/// <param name="Neighbors">For samples: those of a compact prior factor for Matheron's rule, or 0 for a dense factor of the targets.</param>
internal sealed record DenseEngine(bool Inverts = false, int Neighbors = 0) : ModelEngine(FitMethod.Exact, Neighbors)
{
    /// <summary>The memory of a dense factor.</summary>
    public static long Bytes(int count) => 5L * count * count;

    public override Route CreateRoute(Setting near, Statistics layout) =>
        Inverts ? new InverseRoute(near, layout) : new ExactRoute(near, layout);

    public override LatentField CreateField(Setting near, double[] precisions) => new DenseField(near);

    public override Kriging Condition(Setting setting, Approximation how) => new ExactKriging(setting);

    public override Sampler CreateSampler(SampleRequest request) =>
        Neighbors > 0
            ? new MatheronSampler((ExactKriging)request.Kriging, request.Sites, Neighbors)
            : new PivotedSampler(request);
}

/// <summary>What the two dense routes share: the factor, and the design's columns whitened by it.</summary>
internal abstract class DenseRoute : Route
{
    protected const int Lanes = DenseCholesky.Lanes;

    private readonly Problem _problem;
    private readonly double[][] _columns;

    protected DenseRoute(Setting near, Statistics layout, long bytes)
    {
        _problem = near.Problem;
        MemoryLimitException.ThrowIfOver(bytes, near.Options.MaxBytes);
        Layout = layout;
        Evaluator = new KernelEvaluator(near.Kernel, _problem.Inputs);
        Table = new SiteTable(near.Kernel, _problem.Inputs);
        Cholesky = new DenseCholesky(Table.Count, Team);
        _columns = _problem.AllColumns();
        Whitened = Array.ConvertAll(_columns, _ => new double[Cholesky.Order]);
    }

    protected Statistics Layout { get; }

    protected WorkerTeam Team => _problem.Options.Workers;

    protected KernelEvaluator Evaluator { get; }

    protected SiteTable Table { get; }

    protected DenseCholesky Cholesky { get; }

    protected double[][] Whitened { get; }

    public override void Dispose() => Cholesky.Dispose();

    /// <summary>Factors the covariance, and adds the first group of sums.</summary>
    protected bool AddValue(ReadOnlySpan<double> values, Span<double> sums, Region<double> block)
    {
        Evaluator.Set(values);
        if (Cholesky.Factor(Evaluator, Table, _problem.Data.Noise) >= 0)
            return false;
        sums[Statistics.LogDeterminant] = Cholesky.LogDeterminant;
        Cholesky.Whiten(_columns, Whitened, block);
        Layout.AddProducts(sums, Whitened);
        return true;
    }
}
