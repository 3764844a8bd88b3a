namespace GpSampling.Tests;

/// <summary>Variances from probes, at the least sizes at which those are cheaper than walks.</summary>
public class VarianceTests
{
    private static readonly WorkerTeam s_alone = new(1);
    private static readonly SolverOptions s_options = new() { Team = s_alone };
    private static readonly Sites s_cube = Sites.Grid(18, 17, 19);
    private static readonly Lazy<Factor> s_laplacian = new(() =>
        Prior.FromPrecision(s_cube, Problems.Dirichlet([18, 17, 19]), 0.01, s_options)
    );

    [Fact]
    public void ProbesMeetTheirToleranceOnAnyThreads()
    {
        Factor factor = s_laplacian.Value;
        double[] exact = Truth.BoxVariances([18, 17, 19]);
        double[] variances = factor.Variances(0.02, out double error, s_alone);
        Assert.InRange(Worst(exact, variances), 0, 0.02);
        Assert.InRange(error, 2e-4, 0.006);

        using var team = new WorkerTeam(3);
        Assert.Equal(variances, factor.Variances(0.02, team));
        Assert.Throws<ArgumentOutOfRangeException>(() => factor.Variances(double.NaN));
        Assert.Throws<OperationCanceledException>(() => factor.Variances(0.02, team, new CancellationToken(true)));
    }

    [Theory]
    [InlineData("smooth")]
    [InlineData("kernel")]
    [InlineData("averages")]
    [InlineData("posterior")]
    public void NoUnknownIsFurtherOffThanTheOverlapAllows(string kind)
    {
        var rough = SpectralOperator.Fractional(32, 2, 0.5);
        using var factor = (SweptFactor)(
            kind switch
            {
                // Their weights change sign, so that two rows may overlap with none between them.
                "smooth" => Prior.FromPrecision(
                    Sites.Grid(48, 48),
                    Problems.Dirichlet([48, 48]).Shifted(0.2).Squared(),
                    0.01,
                    s_options
                ),
                "kernel" => Prior.FromKernel(
                    Problems.RandomSites(1200, 2),
                    Kernel.Matern(1.5, 0.1),
                    0.05,
                    new() { Team = s_alone }
                ),
                "posterior" => Prior.FromPrecision(Sites.Grid(48, 48), PinnedBetweenSites(48), 0.01, s_options),
                _ => Prior.FromSolver(rough.Sites, rough, 0.05, s_options with { Basis = Basis.Averages }),
            }
        );
        double[] exact = factor.Variances(s_alone);
        double[] variances = new double[factor.Count];
        using var marginals = new MarginalVariances(factor, s_alone);
        marginals.Budget(0.01, walks: int.MaxValue);
        Assert.NotNull(marginals.Probe(0.01, variances, budget: 60));
        Assert.InRange(Worst(exact, variances), 1e-5, 0.003);
        Assert.Null(marginals.Probe(0.01, variances, budget: 2));
    }

    [Fact]
    public void TheMeasuredErrorSeesTheHubsOfAGraph()
    {
        const int Nodes = 6000;
        var random = new Random(5);
        List<(int, int, double)> entries = [.. Enumerable.Range(0, Nodes).Select(node => (node, node, 1.0))];
        void Join(int a, int b) => entries.AddRange((a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1));
        for (int node = 1; node < Nodes; node++)
        {
            Join(node, random.NextDouble() < 0.7 ? random.Next(Math.Max(0, node - 300), node) : (node - 1) / 500 * 500);
            if (node % 3 == 0)
                Join(node, node - 3);
        }

        using var factor = (SweptFactor)
            Prior.FromPrecision(SparseMatrix.FromEntries(Nodes, Nodes, [.. entries]), 0.01, s_options);
        double[] variances = new double[Nodes];
        using var marginals = new MarginalVariances(factor, s_alone);
        marginals.Budget(0.1, walks: int.MaxValue);
        double error = marginals.Probe(0.1, variances, budget: 100).Value;
        Assert.InRange(Worst(factor.Variances(s_alone), variances), 0.9 * error, 2 * error);
    }

    [Fact]
    public void ASmallFactorsVariancesStayExact()
    {
        using Factor factor = Prior.FromPrecision(Sites.Grid(9, 8), Problems.Dirichlet([9, 8]), 0.01, new() { Fixed = [3] });
        Assert.Equal(factor.Variances(), factor.Variances(0.1, out double error));
        Assert.Equal(0, error);
    }

    [Theory]
    [InlineData(40, 1e-3)]
    [InlineData(2500, 50)]
    public void APosteriorsVariancesMeetItsToleranceWithoutAllocating(int readings, double noise)
    {
        SparseMatrix sensors = SparseMatrix.Picking(EvenSample.Rows(s_cube.Count, readings), s_cube.Count);
        double[] values = Problems.Gaussian(sensors.RowCount);
        using var posterior = Posterior.Create(s_laplacian.Value, sensors, values, [noise], new() { Team = s_alone });
        Assert.Equal(readings < 100, posterior.Way is DataConditioning);
        double[] variances = posterior.Variances();
        Assert.InRange(posterior.Error, 2e-4, 0.02);

        double[] exact = new double[variances.Length];
        posterior.Update(values, [2 * noise]);
        long before = GC.GetAllocatedBytesForCurrentThread();
        posterior.Variances(variances);
        Assert.Equal(before, GC.GetAllocatedBytesForCurrentThread());
        posterior.Variances(exact, tolerance: 0);
        Assert.InRange(Worst(exact, variances), 2e-4, 0.02);
    }

    [Fact]
    public void AModelsMapDoesNotDependOnItsBatchOrItsFile()
    {
        var grid = Sites.PeriodicGrid(20, 20, 20);
        SparseMatrix matrix = Problems.Laplacian(20, 3, rough: false).Changed((_, _, value) => value / 400).Shifted(0.1);
        var family = PrecisionFamily.WeightedSum(
            [matrix],
            [new("weight", 1) { IsFixed = true }],
            grid,
            new("nugget", 0.05) { IsFixed = true }
        );
        var data = new Observations(Problems.RandomSites(300, 3), Problems.Gaussian(300));
        using var model = GpModel.Fit(data, family, new() { Team = s_alone, Trend = Trend.None });
        Assert.True(model.Ready.How.ProbeTolerance > 0);

        // Rows of a matrix are always walked.
        Sites targets = Problems.RandomSites(150, 3, seed: 2).Concat(grid.Subset([0, 77, 7999]));
        double[] sd = [.. model.Predict(targets).Sd];
        double[] exact = [.. model.Predict(targets, functionals: Sensors.AtPoints(grid, targets)).Sd];
        Assert.InRange(sd.Zip(exact, (a, b) => Math.Abs((a / b) - 1)).Max(), 1e-4, model.Report.PredictionError.Value / 3);

        using var stream = new MemoryStream();
        model.Save(stream);
        stream.Position = 0;
        using var loaded = GpModel.Load(stream);
        Assert.Equal(model.Ready.How, loaded.Ready.How);
        Assert.Equal([sd[151], sd[5]], [.. loaded.Predict(targets.Subset([151, 5])).Sd]);
    }

    /// <summary>A Laplacian with precise readings between its sites, each of which makes one corner follow the others.</summary>
    private static SparseMatrix PinnedBetweenSites(int side)
    {
        SparseMatrix prior = Problems.Dirichlet([side, side]);
        SparseMatrix sensors = Sensors.AtPoints(Sites.Grid(side, side), Problems.RandomSites(side * side / 8, 2));
        SparseMatrix joint = JointMatrix.Pattern(prior, sensors);
        JointMatrix.Assemble(prior, 1, sensors, [.. Enumerable.Repeat(300.0, sensors.RowCount)], joint);
        return joint;
    }

    private static double Worst(double[] exact, double[] variances) =>
        exact.Zip(variances, (truth, found) => Math.Abs(Math.Sqrt(found / truth) - 1)).Max();
}
