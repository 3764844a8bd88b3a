namespace GpSampling.Tests;

/// <summary>The corrected log-determinant, against closed forms and exact factors.</summary>
public class LogDeterminantTests
{
    private static readonly WorkerTeam s_alone = new(1);
    private static readonly Sites s_grid = Sites.Grid(40, 40);
    private static readonly SparseMatrix s_matrix = Problems.Dirichlet([40, 40]);
    private static readonly double s_truth = Truth.LogDeterminantOfInverse(s_matrix);

    [Theory]
    [InlineData(0.01)]
    [InlineData(0.2)]
    public void TheStandardErrorIsThatOfTheSeeds(double tolerance)
    {
        using Factor factor = Prior.FromPrecision(s_grid, s_matrix, tolerance);
        double[] scores =
        [
            .. Enumerable
                .Range(0, 60)
                .Select(seed => factor.EstimateLogDeterminant(seed: (ulong)seed, team: s_alone).Value)
                .Select(estimate => (estimate.Value - s_truth) / estimate.StandardError),
        ];
        Assert.InRange(scores.Count(score => Math.Abs(score) <= 2), 54, 60);
        Assert.InRange(Math.Sqrt(scores.Average(score => score * score)), 0.6, 1.2);
    }

    [Fact]
    public void ASmallerErrorCanBeAskedForAndIsKept()
    {
        using Factor factor = Prior.FromPrecision(s_grid, s_matrix, 0.1);
        double first = factor.LogDeterminantError.Value;
        LogDeterminantEstimate fine = factor.EstimateLogDeterminant(first / 8, team: s_alone).Value;
        Assert.InRange(fine.StandardError, first / 12, first / 8);
        Assert.Equal(s_truth, fine.Value, 3 * fine.StandardError);
        Assert.True(Math.Abs(factor.LogDeterminant - s_truth) > 6 * fine.StandardError);
        Assert.Throws<ToleranceNotMetException>(() => factor.EstimateLogDeterminant(1e-9));

        using var stream = new MemoryStream();
        using Factor single = factor.ToSinglePrecision();
        single.Save(stream);
        using Factor loaded = FactorFile.Load(stream.ToArray());
        Assert.Equal((fine.Value, fine.StandardError), (loaded.CorrectedLogDeterminant, loaded.LogDeterminantError));
        Assert.Contains(
            "Pass the matrix",
            Assert.Throws<InvalidOperationException>(() => loaded.EstimateLogDeterminant(1e-3)).Message
        );

        using var team = new WorkerTeam(3);
        Assert.Equal(
            loaded.EstimateLogDeterminant(null, s_matrix, team: s_alone),
            loaded.EstimateLogDeterminant(null, s_matrix, team: team)
        );
        Assert.Equal(s_truth, loaded.CorrectedLogDeterminant.Value, 3 * first);
        SparseMatrix negated = s_matrix.Changed((_, _, value) => -value);
        Assert.Throws<NotPositiveDefiniteException>(() => loaded.EstimateLogDeterminant(precision: negated));
    }

    [Theory]
    [InlineData("found")]
    [InlineData("regression")]
    [InlineData("recovered")]
    [InlineData("compressed")]
    [InlineData("entries")]
    [InlineData("refilled")]
    public void EveryMethodThatSeesTheTruthGivesAnEstimate(string kind)
    {
        var covariance = SpectralOperator.Fractional(32, 2, 1);
        Factor Found() => Prior.FromSolver(covariance.Sites, covariance, 0.1);
        Factor Compressed()
        {
            using Factor found = Found();
            return Prior.Compress(found, 0.1);
        }

        Factor Refilled()
        {
            using var plan = EliminationPlan.FromSolver(covariance.Sites, covariance, 0.1);
            using Workspace workspace = plan.CreateWorkspace();
            Factor target = plan.CreateFactor();
            plan.Recover(covariance, target, workspace);
            return target;
        }

        using Factor factor = kind switch
        {
            "found" => Found(),
            "regression" => Prior.FromSolver(covariance.Sites, covariance, 0.1, new() { Method = SolverMethod.Regression }),
            "recovered" => Prior.Recover(covariance.Sites, covariance, 0.1),
            "entries" => Prior.FromEntries(covariance.Sites, covariance, 0.1),
            "compressed" => Compressed(),
            _ => Refilled(),
        };
        Assert.InRange(factor.LogDeterminantError.Value, 0, 2);
        Assert.Equal(covariance.LogDeterminant, factor.CorrectedLogDeterminant.Value, 3 * factor.LogDeterminantError.Value);
    }

    [Fact]
    public void FixedUnknownsAreLeftOut()
    {
        int[] held = [0, 5, 800];
        using Factor factor = Prior.FromPrecision(s_grid, s_matrix, 0.05, new() { Fixed = held });
        double truth = Truth.LogDeterminantOfInverse(Problems.Dirichlet([40, 40], held));
        Assert.Equal(truth, factor.CorrectedLogDeterminant.Value, 3 * factor.LogDeterminantError.Value);
    }

    [Fact]
    public void ASmoothFactorsErrorIsABoundAndASingularOneHasNone()
    {
        Sites sites = Problems.RandomSites(300, 2);
        Kernel kernel = Kernel.SquaredExponential(0.4);
        using Factor factor = Prior.FromKernel(sites, kernel.WithNugget(0.01));
        Matrix theta = Matrix.Build.Dense(300, 300, (i, j) => kernel.Covariance(sites[i], sites[j]) + (i == j ? 0.01 : 0));
        Assert.InRange(factor.LogDeterminantError.Value, 0, 0.1);
        Assert.Equal(
            theta.Cholesky().DeterminantLn,
            factor.CorrectedLogDeterminant.Value,
            factor.LogDeterminantError.Value + 1e-9
        );

        using Factor singular = Prior.FromKernel(sites, kernel);
        using Factor old = FactorFile.Open(StorageTests.Fixture("v3-fixed.gpf"));
        Assert.All([singular, old], unknown => Assert.Null(unknown.CorrectedLogDeterminant ?? unknown.LogDeterminantError));
    }
}
