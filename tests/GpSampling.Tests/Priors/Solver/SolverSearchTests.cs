using System.Numerics.Tensors;
using System.Text.RegularExpressions;
using GpSampling.Fem;

namespace GpSampling.Tests;

/// <summary>The search copes with the meshes and solvers that users have, spends within bounds, and says what is wrong in time.</summary>
public class SolverSearchTests
{
    [Theory]
    [InlineData("slit", 40, 208)]
    [InlineData("parts", 40, 208)]
    [InlineData("slits", 40, 300)]
    [InlineData("graded", 40, 208)]
    [Trait("Size", "Large")]
    public void AwkwardMeshesTakeFewSolves(string name, int cells, int budget)
    {
        StandardProblem problem = MeshPriors.Create(name, cells);
        var log = new Log(problem.Covariance);
        using Factor factor = Prior.FromSolver(problem.Sites, log.Solver, progress: log);
        Assert.InRange(log.Solves, 1, budget);
        Assert.Empty(log.Notices);
        Assert.InRange(
            Math.Max(Truth.WhitenedError(factor, problem.Covariance), Truth.OperatorError(factor, problem.Covariance)),
            0,
            0.01
        );
    }

    [Fact]
    public void GivenPairsCopeWithASlit()
    {
        StandardProblem problem = MeshPriors.Create("slit", 30);
        double[] loads = Problems.Gaussian(180 * problem.Sites.Count);
        using Factor factor = Prior.FromPairs(problem.Sites, loads, problem.Covariance.Times(loads));
        Assert.InRange(Truth.WhitenedError(factor, problem.Covariance), 0, 0.01);
    }

    [Theory]
    [InlineData(30)]
    [InlineData(87)]
    [InlineData(88)]
    [InlineData(200)]
    [InlineData(330)]
    [InlineData(1000)]
    [Trait("Size", "Large")]
    public void AnOperatorWithNoStructureCostsLittleMoreThanItsSize(int size)
    {
        Matrix covariance = DenseOperator.Matern(Problems.RandomSites(size, 2, seed: 5), 1.5, 0.1).Matrix;
        var log = new Log(DenseOperator.From(size, (i, j) => covariance[i, j]));
        using Factor factor = Prior.FromSolver(Problems.RandomSites(size, 2), log.Solver, 1e-5, progress: log);
        Assert.InRange(log.Solves, size, 1.25 * size);
        Assert.Equal(log.Solves, factor.Report.TotalProbes);
        Assert.Equal(covariance.Cholesky().DeterminantLn, factor.LogDeterminant, 1e-5);
        if (size < 1000)
            return;

        (int before, string notice) = log.Notices[^1];
        Assert.InRange(before, 1, 999);
        Assert.InRange(
            int.Parse(Regex.Match(notice, "about ([0-9,]+)").Groups[1].Value.Replace(",", ""), null) - log.Solves,
            0,
            20
        );
    }

    [Fact]
    public void ThePapersMethodGivesNoticeToo()
    {
        var log = new Log(new DirectSolver(Problems.Laplacian(32, 2, rough: false)));
        using Factor factor = Prior.Recover(Problems.RandomSites(1024, 2), log.Solver, progress: log);
        Assert.InRange(log.Notices[0].Solves, 1, 999);
        Assert.Contains("order of its unknowns", log.Notices[0].Text);
    }

    [Fact]
    public void AnotherBandedOrderIsNamedAfterTheFirstLoads()
    {
        // The unknowns go row by row, and the sites diagonal by diagonal, so that most keep two neighbours.
        StandardProblem problem = MeshPriors.Create("square", 36);
        Sites sites = problem.Sites.Subset([.. Enumerable.Range(0, 37 * 37).OrderBy(node => (node / 37) + (node % 37))]);
        (int solves, string notice) = Assert.Single(Starved(sites, problem.Covariance).Notices);
        Assert.Equal(96, solves);
        Assert.Contains("order of its unknowns", notice);
    }

    [Fact]
    public void ReversedAxesAreNamedAndTheAdviceWorks()
    {
        int[] shape = [30, 20];
        var solver = new DirectSolver(Problems.Dirichlet(shape));
        using Factor slow = Prior.FromSolver(Sites.Grid(20, 30), solver);
        Assert.Contains("fit the grid 30x20.", slow.Report.Warning);
        using Factor advised = Prior.FromSolver(Sites.Grid(shape), solver);
        Assert.Equal((FactorMethod.Elimination, null), (advised.Report.Method, advised.Report.Warning));
    }

    [Fact]
    public void ReversedAxesShowInThreeDimensionsToo()
    {
        double[] response = new double[6 * 9 * 12];
        new DirectSolver(Problems.Dirichlet([6, 9, 12])).Apply(Problems.Gaussian(response.Length), response, 1);
        Assert.Contains("fit the grid 6x9x12.", Plausibility.ReversedAxes(Sites.Grid(12, 9, 6), response));
        Assert.Null(Plausibility.ReversedAxes(Sites.Grid(6, 9, 12), response));
    }

    [Fact]
    public void RowsThatAreSmoothAndUnrelatedAreNoReversedAxes()
    {
        double[] steps = Problems.Gaussian(20 * 60);
        double[] response = [.. steps.Select((_, i) => (10 * steps[i / 60]) + (0.1 * steps[(i / 60 * 60)..i].Sum()))];
        Assert.Null(Plausibility.ReversedAxes(Sites.Grid(20, 60), response));
    }

    [Fact]
    public void HardButValidOperatorsAreNotDoubted()
    {
        StandardProblem rotated = MeshPriors.Create("rotated", 36);
        Assert.Empty(Starved(rotated.Sites, rotated.Covariance).Notices);

        StandardProblem elastic = StandardProblems.Create("elasticity", 24);
        double[] load = Problems.Gaussian(elastic.Covariance.Size);
        Assert.Null(Plausibility.Doubt(elastic.Sites.Repeat(2), load, elastic.Covariance.Times(load), WorkerTeam.Shared));
    }

    [Fact]
    public void NoiseIsNamedEarlyAndShapedLoadsGetPastIt()
    {
        StandardProblem problem = MeshPriors.Create("square", 40);
        var random = new Random(1);
        var log = new Log(Operators.FromFunction(problem.Sites.Count, (load, response) =>
            {
                problem.Covariance.Apply(load, response, 1);
                double typical = TensorPrimitives.Norm<double>(response) / Math.Sqrt(response.Length);
                foreach (ref double value in response)
                    value += 3e-6 * typical * (random.NextDouble() - 0.5);
            }));
        using Factor factor = Prior.FromSolver(problem.Sites, log.Solver, progress: log);
        (int solves, string notice) = Assert.Single(log.Notices);
        Assert.InRange(solves, 1, 100);
        Assert.Matches("noisy.*Tighten", notice);
        Assert.Equal(notice, factor.Report.Warning);
        Assert.InRange(log.Solves, 1, 350);
        Assert.InRange(Truth.WhitenedError(factor, problem.Covariance), 0, 0.01);
    }

    [Fact]
    public void ASpentBudgetWithNoFactorNamesTheCause()
    {
        StandardProblem problem = StandardProblems.Create("channels", 40);
        var error = Assert.Throws<ToleranceNotMetException>(() =>
            Prior.FromSolver(
                problem.Sites,
                problem.Covariance,
                options: new() { MaxSolves = 60, Method = SolverMethod.Regression }
            )
        );
        Assert.Equal(double.PositiveInfinity, error.BestError);
        Assert.Matches("no usable factor.*budget of 60.*not positive", error.Message);
    }

    /// <summary>A search whose budget ends after the first trial.</summary>
    private static Log Starved(Sites sites, IOperator covariance)
    {
        var log = new Log(covariance);
        Assert.Throws<ToleranceNotMetException>(() => Prior.FromSolver(sites, log.Solver, 0.01, new() { MaxSolves = 110 }, log));
        return log;
    }

    /// <summary>Counts a solver's loads, and notes how many had gone out at each notice.</summary>
    private sealed class Log(IOperator solver) : IProgress<RecoveryProgress>
    {
        public IOperator Solver => new Watched(solver, count => Solves += count);

        public int Solves { get; private set; }

        public List<(int Solves, string Text)> Notices { get; } = [];

        public void Report(RecoveryProgress value)
        {
            if (value.Notice is { } notice)
                Notices.Add((Solves, notice));
        }
    }
}
