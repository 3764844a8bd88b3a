using GpSampling.Fem;

namespace GpSampling.Tests;

public class RegressionTests
{
    private static SolverOptions Regression => new() { Method = SolverMethod.Regression };

    public static IEnumerable<object[]> Layouts =>
        Plans.AtEveryWidth([1, 1, false], [2, 1, true], [4, 1, false], [8, 1, true], [4, 2, true], [1, 3, false]);

    [SkippableTheory]
    [MemberData(nameof(Layouts))]
    public void APassMatchesItsScalarTwin(int blockSize, int unknowns, bool averages, SimdWidth width)
    {
        const int Loads = 52;
        const int Stride = 56;
        Plans.SkipUnlessInHardware(width);
        Sites sites = Problems.RandomSites(150, 2);
        int size = 150 * unknowns;
        Matrix coupling = Matrix.Build.Dense(unknowns, unknowns, (i, j) => i == j ? 1 : 0.3);
        Matrix f = Matrix.Build.Dense(size, Loads, Problems.Gaussian(size * Loads));
        Matrix u = DenseOperator.Matern(sites, 0.5, 0.05).Matrix.KroneckerProduct(coupling) * f;

        WorkerTeam team = WorkerTeam.Shared;
        var order = new RegressionOrder(sites, KdTree.Over(sites, team), unknowns, blockSize, team);
        var pass = new RegressionPass(new RegressionPattern(order, 24, team), averages ? order.CreateAverages() : null);
        using var memory = NativeBlock.Allocate(8 * ((2 * size * Stride) + pass.ScratchDoubles(Stride, team.Threads)));
        Region<double> rest = memory.As<double>();
        var pairs = new PairTables(
            Region<double>.Take(ref rest, size * Stride),
            Region<double>.Take(ref rest, size * Stride),
            Loads,
            Stride
        );
        for (int first = 0; first < Loads; first += 8)
        {
            Range block = (first * size)..(Math.Min(Loads, first + 8) * size);
            TableJob.Copy(f.ToColumnMajorArray().AsSpan(block), order.RowOfUnknown, pairs.Loads, first, 1, team);
            TableJob.Copy(u.ToColumnMajorArray().AsSpan(block), order.RowOfUnknown, pairs.Responses, first, 1, team);
        }

        Assert.Equal(-1, pass.Run(pairs, goal: null, rest, team, width, default).FailedRow);
        using RaggedFactor factor = FactorAssembly.Allocate(sites.Repeat(unknowns), pass, team);
        FactorAssembly.Fill(pass, pairs, factor, team);
        Near.Equal(ScalarRegression.Values(factor, f, u), factor.Values.Doubles.Span.ToArray(), 1e-8);
    }

    [Theory]
    [InlineData("rough", 256, 128)]
    [InlineData("smooth", 256, 144)]
    [InlineData("fractional", 128, 256)]
    [InlineData("matern-1/2", 64, 256)]
    [InlineData("matern-3/2", 64, 320)]
    [InlineData("matern-5/2", 64, 450)]
    [InlineData("anisotropic", 64, 160)]
    [InlineData("channels", 64, 320)]
    [InlineData("elasticity", 64, 288)]
    [InlineData("cube", 20, 288)]
    [InlineData("line", 40, 80)]
    [InlineData("nugget", 45, 400)]
    [InlineData("clustered", 30, 320)]
    [Trait("Size", "Large")]
    public void TheDefaultToleranceIsMetWithinTheBudget(string name, int side, int budget)
    {
        StandardProblem problem = StandardProblems.Create(name, side);
        int calls = 0;
        using Factor factor = Prior.FromSolver(
            problem.Sites,
            new Watched(problem.Covariance, count => calls += count),
            options: Regression with
            {
                UnknownsPerSite = problem.Unknowns,
            }
        );
        double whitened = Truth.WhitenedError(factor, problem.Covariance);
        Assert.InRange(calls, 1, budget);
        Assert.Equal(calls, factor.Report.TotalProbes);
        Assert.InRange(Math.Max(whitened, Truth.OperatorError(factor, problem.Covariance)), 0, 0.01);
        Assert.InRange(factor.Report.WhitenedError.Value, 0.8 * whitened, (1.25 * whitened) + 1e-9);
        Assert.Equal(problem.LogDeterminant(), factor.LogDeterminant, 2e-4 * factor.Count);
        Assert.Same(problem.Sites, factor.Sites);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void APlanGivesTheSameBitsOnAnyThreadsAndServesOtherSolvers()
    {
        var grid = Sites.PeriodicGrid(160, 160);
        var solver = new MaternSpde(grid, 1, 0.1);
        using var plan = RegressionPlan.Create(grid, solver, 0.03);
        solver.SetParameters([3, 0.05, 1]);
        using Factor factor = plan.CreateFactor();
        double[][] samples =
        [
            .. ((int[])[1, 3]).Select(threads =>
            {
                using var team = new WorkerTeam(threads);
                using Workspace workspace = plan.CreateWorkspace(team);
                plan.Recover(solver, factor, workspace);
                return factor.Sample(1);
            }),
        ];
        Assert.Equal(samples[0], samples[1]);
        double estimate = factor.Report.WhitenedError.Value;
        Assert.InRange(factor.Check(solver).Error, estimate / 2, Math.Min(0.03, 2 * estimate));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(9)]
    [InlineData(50)]
    public void FewSitesAreExactByEitherMethod(int count)
    {
        Sites sites = Problems.RandomSites(count, 2);
        DenseOperator covariance = DenseOperator.Matern(sites, 0.5, 0.3);
        using Factor automatic = Prior.FromSolver(sites, covariance);
        using Factor forced = Prior.FromSolver(sites, covariance, 1e-6, new() { Method = SolverMethod.Regression });
        Assert.Equal((FactorMethod.Recovery, FactorMethod.Regression), (automatic.Report.Method, forced.Report.Method));
        Assert.InRange(automatic.Report.TotalProbes, count, count + 22);
        Near.Equal(covariance.Matrix, automatic.Dense(FactorOperation.Covariance), 1e-10);
        Near.Equal(covariance.Matrix, forced.Dense(FactorOperation.Covariance), 1e-6);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void ATightToleranceTurnsToThePapersMethodWithItsUnknowns()
    {
        StandardProblem problem = StandardProblems.Create("elasticity", 22);
        using Factor factor = MethodChoice.Run(
            problem.Sites,
            problem.Covariance,
            known: 8,
            1e-10,
            new() { UnknownsPerSite = 2 },
            null,
            default
        );
        Assert.Equal((FactorMethod.Recovery, 2, 484), (factor.Report.Method, factor.UnknownsPerSite, factor.Sites.Count));
        Assert.InRange(factor.Report.TotalProbes, 1, 1.25 * factor.Count);
        Assert.Equal(problem.LogDeterminant(), factor.LogDeterminant, 1e-7);
    }

    [Theory]
    [InlineData("single", 1)]
    [InlineData("iterative", 1)]
    [InlineData("exact", 1e-200)]
    [InlineData("exact", 1e200)]
    [Trait("Size", "Large")]
    public void ImperfectAndBadlyScaledSolversWork(string kind, double scale)
    {
        SparseMatrix precision = Problems.Laplacian(64, 2, rough: true);
        var exact = new DirectSolver(precision);
        IOperator inner = kind == "iterative" ? Operators.FromPrecision(precision, 1e-8) : exact;
        void Solve(ReadOnlySpan<double> load, Span<double> response)
        {
            inner.Apply(load, response, 1);
            foreach (ref double value in response)
                value = kind == "single" ? (float)value : scale * value;
        }

        foreach ((SolverMethod method, int solves) in new[] { (SolverMethod.Regression, 128), (SolverMethod.Auto, 32) })
        {
            using Factor factor = Prior.FromSolver(Sites.PeriodicGrid(64, 64), Solve, options: new() { Method = method });
            Assert.InRange(factor.Report.TotalProbes, 1, solves);
            Assert.Equal(Truth.LogDeterminantOfInverse(precision) + (4096 * Math.Log(scale)), factor.LogDeterminant, 2e-4 * 4096);
        }
    }

    [Fact]
    [Trait("Size", "Large")]
    public void BadSolversAndSpentBudgetsAreNamed()
    {
        var good = SpectralOperator.Smooth(64);
        Sites grid = good.Sites;
        T Failure<T>(Action<double[], double> spoil)
            where T : Exception => Assert.Throws<T>(() => Prior.FromSolver(grid, (load, response) =>
                {
                    double[] answer = good.Times(load.ToArray());
                    spoil(answer, load.ToArray().Max());
                    answer.CopyTo(response);
                }));

        Failure<InvalidResponseException>((answer, _) => answer[5] = double.NaN);
        Failure<NotSymmetricException>((answer, _) => Array.Copy(answer, 0, answer, 1, 4095));
        Assert.Throws<NotPositiveDefiniteException>(() =>
            Prior.FromSolver(grid, new SpectralOperator(64, 2, lambda => -1 / (1 + lambda)))
        );
        Assert.Throws<NotPositiveDefiniteException>(() =>
            Prior.FromSolver(grid, new SpectralOperator(64, 2, lambda => (1 / (1 + lambda)) - 5e-5))
        );

        var random = new Random(1);
        var noisy = Failure<ToleranceNotMetException>(
            (answer, size) =>
            {
                foreach (ref double value in answer.AsSpan())
                    value += 2e-10 * size * (random.NextDouble() - 0.5);
            }
        );
        Assert.Contains("noisy", noisy.Message);

        int calls = 0;
        var spent = Assert.Throws<ToleranceNotMetException>(() =>
            Prior.FromSolver(grid, new Watched(good, count => calls += count), options: Regression with { MaxSolves = 70 })
        );
        Assert.Contains("budget", spent.Message);
        Assert.InRange(calls, 40, 70);
        Assert.InRange(spent.BestError, 0.01, 1);

        using var source = new CancellationTokenSource();
        Assert.Throws<OperationCanceledException>(() =>
            Prior.FromSolver(grid, new Watched(good, _ => source.Cancel()), cancellation: source.Token)
        );
    }

    [Fact]
    public void GivenPairsGiveAFactorWithHonestEstimates()
    {
        StandardProblem problem = StandardProblems.Create("rough", 48);
        const int Size = 48 * 48;
        double[] loads = Problems.Gaussian(75 * Size);
        double[] responses = problem.Covariance.Times(loads);
        using Factor factor = Prior.FromPairs(problem.Sites, loads, responses, options: Regression);
        Assert.True(factor.Report.WhitenedErrorIsEstimate && factor.Report.OperatorErrorIsEstimate);
        Assert.InRange(factor.Report.WhitenedError.Value / Truth.WhitenedError(factor, problem.Covariance), 0.5, 2);
        Assert.InRange(factor.Report.OperatorError.Value / Truth.OperatorError(factor, problem.Covariance), 0.5, 10);

        string Refusal(int count, double tolerance) =>
            Assert
                .Throws<ToleranceNotMetException>(() =>
                    Prior.FromPairs(
                        problem.Sites,
                        loads.AsMemory(0, count * Size),
                        responses.AsMemory(0, count * Size),
                        tolerance,
                        Regression
                    )
                )
                .Message;
        Assert.Contains("too few", Refusal(10, 0.01));
        Assert.Contains("too few", Refusal(40, 1e-4));
        Array.Copy(responses, 0, responses, 9 * Size, Size);
        Assert.Equal([9], Assert.Throws<InvalidResponseException>(() => Prior.FromPairs(problem.Sites, loads, responses)).Probes);
        Array.Copy(loads, 0, loads, 9 * Size, Size);
        Assert.Contains("load 9", Refusal(75, 0.01));
    }
}
