using GpSampling.Fem;

namespace GpSampling.Tests;

/// <summary>From a solver to its matrix, and on to a factor.</summary>
public class IdentificationTests
{
    public static IEnumerable<object[]> Loads => Plans.AtEveryWidth([16], [21]);

    [SkippableTheory]
    [MemberData(nameof(Loads))]
    public void ARowsPursuitMatchesItsScalarTwin(int loads, SimdWidth width)
    {
        const int Size = 30;
        Plans.SkipUnlessInHardware(width);
        double[] f = Problems.Gaussian(Size * loads, seed: 1);
        double[] u = Problems.Gaussian(Size * loads, seed: 2);
        using var pairs = new PairTable(Size);
        for (int first = 0; first < loads; first += 8)
        {
            Range block = (first * Size)..(Math.Min(loads, first + 8) * Size);
            pairs.Add(Math.Min(8, loads - first));
            pairs.Write(first / 8, f.AsSpan(block), u.AsSpan(block), WorkerTeam.Shared);
        }

        using var fit = new RowFit(pairs, Size) { Kernels = PursuitKernels.For(width) };
        fit.Start(row: 4, [.. Enumerable.Range(0, Size)]);
        for (int step = 0; step < 9; step++)
            fit.Take(fit.Best([.. Enumerable.Repeat(1.0, Size)]));
        double[] weights = new double[9];
        double[] variances = new double[9];
        fit.Solve(weights, variances);

        Matrix columns = Matrix.Build.Dense(Size, loads, u).Transpose() * pairs.Scale;
        var twin = ScalarElimination.Pursue(columns, Matrix.Build.Dense(Size, loads, f).Row(4), steps: 9);
        Matrix chosen = Matrix.Build.DenseOfColumnVectors(twin.Terms.Select(columns.Column));
        Assert.Equal(twin.Terms, Enumerable.Range(0, 9).Select(term => fit[term]));
        Near.Equal(twin.Weights, weights, 1e-11);
        Near.Equal(chosen.TransposeThisAndMultiply(chosen).Inverse().Diagonal(), variances, 1e-11);
    }

    [Theory]
    [InlineData("laplacian", 64, 32, 20)]
    [InlineData("rough", 150, 32, 20)]
    [InlineData("box", 27, 32, 60)]
    [InlineData("cube", 32, 32, 60)]
    [InlineData("smooth", 128, 48, 64)]
    [InlineData("smooth-cube", 16, 64, 140)]
    [InlineData("anisotropic", 64, 32, 20)]
    [InlineData("channels", 64, 32, 20)]
    [InlineData("graded", 48, 48, 40)]
    [InlineData("elasticity", 40, 48, 64)]
    [InlineData("beam", 5, 96, 200)]
    [InlineData("line", 30, 32, 4)]
    [Trait("Size", "Large")]
    public void SparseSolversTakeAFewDozenSolves(string name, int side, int solves, int values)
    {
        StandardProblem problem = StandardProblems.Create(name, side);
        int calls = 0;
        using Factor factor = Prior.FromSolver(
            problem.Sites,
            new Watched(problem.Covariance, count => calls += count),
            options: new() { UnknownsPerSite = problem.Unknowns }
        );
        Assert.Equal((FactorMethod.Elimination, calls), (factor.Report.Method, factor.Report.TotalProbes));
        Assert.InRange(calls, 1, solves);
        Assert.InRange(factor.Report.StoredValues, 1, values * factor.Count);
        Assert.InRange(Truth.WhitenedError(factor, problem.Covariance), 0, 0.01);
        Assert.InRange(Truth.OperatorError(factor, problem.Covariance), 0, 0.01);
        Assert.Equal(problem.LogDeterminant(), factor.LogDeterminant, 2e-4 * factor.Count);
    }

    [Theory]
    [InlineData("exact", 1e-11)]
    [InlineData("iterated", 1e-3)]
    [InlineData("single", 1e-4)]
    [InlineData("flat cells", 1e-11)]
    [InlineData("periods not declared", 1e-11)]
    [InlineData("shuffled", 1e-11)]
    [InlineData("far ties and a hub", 1e-11)]
    public void TheMatrixIsFound(string kind, double accuracy)
    {
        Sites sites = kind switch
        {
            "flat cells" => Sites.Grid([40, 40], [true, true], [1, 0.003]),
            "periods not declared" => Sites.Grid(40, 40),
            _ => Sites.PeriodicGrid(40, 40),
        };
        SparseMatrix matrix = Problems.Laplacian(40, 2, rough: true);
        if (kind == "far ties and a hub")
        {
            (int, int)[] ties = [.. Enumerable.Range(1, 120).Select(i => (i <= 100 ? 0 : 7 * i, 13 * i))];
            IEnumerable<(int, int, double)> Spring(int i, int j) => [(i, i, 90), (j, j, 90), (i, j, -90), (j, i, -90)];
            matrix = SparseMatrix.FromEntries(
                1600,
                1600,
                [.. matrix.Entries(), .. ties.SelectMany(tie => Spring(tie.Item1, tie.Item2))]
            );
        }

        if (kind == "shuffled")
        {
            int[] order = [.. Enumerable.Range(0, 1600)];
            new Random(1).Shuffle(order);
            sites = sites.Subset(SiteIndex.Invert(order));
            matrix = SparseMatrix.FromEntries(
                1600,
                1600,
                [.. matrix.Entries().Select(e => (order[e.Row], order[e.Column], e.Value))]
            );
        }

        IOperator inner = kind == "iterated" ? Operators.FromPrecision(matrix, 1e-5) : new DirectSolver(matrix);
        using Factor factor = Prior.FromSolver(sites, (load, response) =>
        {
            inner.Apply(load, response, 1);
            foreach (ref double value in response)
                value = kind == "single" ? (float)value : value;
        });
        Assert.InRange(factor.Report.TotalProbes, 1, 32);
        Near.Equal(matrix.Dense(), factor.FoundPrecision.Dense(), accuracy);
    }

    [Theory]
    [InlineData("fractional", 32)]
    [InlineData("matern-3/2", 30)]
    public void AnAttemptThatFailsCostsNoSolve(string name, int side)
    {
        StandardProblem problem = StandardProblems.Create(name, side);
        int calls = 0;
        using Factor automatic = Prior.FromSolver(problem.Sites, new Watched(problem.Covariance, count => calls += count), 0.03);
        using Factor alone = MethodChoice.Run(problem.Sites, problem.Covariance, known: 8, 0.03, new(), null, default);
        Assert.Equal((alone.Report.TotalProbes, calls), (calls, automatic.Report.TotalProbes));
        Assert.Equal(alone.Sample(1), automatic.Sample(1));
        Assert.Null(automatic.FoundPrecision);
    }

    [Fact]
    public void EliminationByNameSaysWhyItFails()
    {
        var solver = SpectralOperator.Fractional(32, 2, 0.5);
        var options = new SolverOptions { Method = SolverMethod.Elimination, MaxSolves = 64 };
        int calls = 0;
        var error = Assert.Throws<ToleranceNotMetException>(() =>
            Prior.FromSolver(solver.Sites, new Watched(solver, count => calls += count), options: options)
        );
        Assert.Contains("no sparse matrix", error.Message);
        Assert.InRange(calls, 16, 64);
    }

    [Theory]
    [InlineData(16)]
    [InlineData(21)]
    [InlineData(60)]
    public void GivenPairsShowTheMatrixToo(int count)
    {
        StandardProblem problem = StandardProblems.Create("rough", 40);
        double[] loads = Problems.Gaussian(count * 1600);
        using Factor factor = Prior.FromPairs(problem.Sites, loads, problem.Covariance.Times(loads));
        Assert.Equal((FactorMethod.Elimination, count), (factor.Report.Method, factor.Report.TotalProbes));
        Assert.InRange(factor.Report.WhitenedError.Value / Truth.WhitenedError(factor, problem.Covariance), 0.9, 1.1);
        Assert.InRange(factor.Report.OperatorError.Value / Truth.OperatorError(factor, problem.Covariance), 0.8, 1.2);
    }
}
