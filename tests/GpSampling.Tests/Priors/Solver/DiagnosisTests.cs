using System.Runtime.Loader;
using GpSampling.Fem;

namespace GpSampling.Tests;

/// <summary>A cause that is named is the true one, and its cure works.</summary>
public class DiagnosisTests
{
    private const int Side = 22;
    private const int Size = Side * Side;

    private static readonly Sites s_grid = Sites.Grid(Side, Side);

    [Theory]
    [InlineData("plus a constant")]
    [InlineData("with its mean held")]
    [InlineData("with a weighted mean held")]
    [InlineData("two scales")]
    public void ASoundOperatorThatLooksSingularIsFactored(string kind)
    {
        Matrix neumann = Problems.Laplacian(Side, 2, rough: false, potential: 0).Dense();
        neumann -= Matrix.Build.DenseOfDiagonalVector(neumann.RowSums());
        Matrix weights = Matrix.Build.Dense(Size, 1, (i, _) => (1 + (i % 4)) / (double)Side);
        Matrix Spde(double length) => DenseOperator.From(new MaternSpde(s_grid, 1, length)).Matrix;
        var solver = new DenseOperator(
            kind switch
            {
                "plus a constant" => Problems.Laplacian(Side, 2, rough: false).Dense().Inverse() + 1,
                "with its mean held" => (neumann + (1.0 / Size)).Inverse(),
                "with a weighted mean held" => (neumann + weights.TransposeAndMultiply(weights)).Inverse(),
                _ => Spde(0.4) + Spde(0.1),
            }
        );
        using Factor factor = Prior.FromSolver(kind == "two scales" ? s_grid : Sites.PeriodicGrid(Side, Side), solver, 0.05);
        Assert.InRange(Truth.WhitenedError(factor, solver), 0, 0.05);
    }

    [Fact]
    public void CentredRightHandSidesAreNoNullSpace()
    {
        SparseMatrix matrix = Problems.Laplacian(Side, 2, rough: false);
        double[] loads = [.. Problems.Gaussian(24 * Size).Chunk(Size).SelectMany(Centred)];
        using Factor factor = Prior.FromPairs(Sites.PeriodicGrid(Side, Side), loads, new DirectSolver(matrix).Times(loads), 0.01);
        Assert.Equal(Truth.LogDeterminantOfInverse(matrix), factor.LogDeterminant, 0.1);
    }

    [Fact]
    public void TheErrorOfASecondOrderWalkFromPairsIsNotOverstated()
    {
        const int Steps = 3000;
        double[] difference = [1, -2, 1];
        var walk = SparseMatrix
            .FromEntries(
                Steps,
                Steps,
                [
                    .. from start in Enumerable.Range(0, Steps - 2)
                    from a in Enumerable.Range(0, 3)
                    from b in Enumerable.Range(0, 3)
                    select (start + a, start + b, difference[a] * difference[b]),
                ]
            )
            .Shifted(1e-9);
        double[] loads = Problems.Gaussian(40 * Steps);
        using Factor factor = Prior.FromPairs(
            Sites.Grid(Steps),
            loads,
            new DirectSolver(walk).Times(loads),
            0.01,
            new() { Method = SolverMethod.Elimination }
        );
        double[] back = factor.Apply(FactorOperation.SqrtTransposed, walk.Times(factor.Apply(FactorOperation.Sqrt, loads)));
        double truth = Math.Sqrt(back.Zip(loads, (a, b) => (a - b) * (a - b)).Average());
        Assert.InRange(factor.Report.WhitenedError.Value / truth, 0.5, 3);
    }

    [Fact]
    public void APlanWarnsWhenItMissesItsToleranceAndANewOneCuresThat()
    {
        static SparseMatrix Stretched(double ratio) =>
            Problems
                .Dirichlet([Side, Side])
                .Changed(
                    (i, j, value) =>
                        i == j ? value * (1 + ratio) / 2
                        : Math.Abs(i - j) == 1 ? ratio * value
                        : value
                );
        static FactorReport Fill(SparseMatrix typical, SparseMatrix matrix)
        {
            using Factor factor = Plans.Filled(s_grid, typical, matrix, 0.02);
            return factor.Report;
        }

        Assert.Contains("tolerance of 0.02", Fill(Stretched(1), Stretched(200)).Warning);
        Assert.Null(Fill(Stretched(200), Stretched(200)).Warning);

        using var regression = RegressionPlan.Create(s_grid, new DirectSolver(Stretched(1)), 0.02);
        using Factor fitted = regression.CreateFactor();
        using Workspace scratch = regression.CreateWorkspace();
        regression.Recover(new DirectSolver(Stretched(1)), fitted, scratch);
        Assert.Null(fitted.Report.Warning);
        regression.Recover(DenseOperator.Matern(s_grid, 1.5, 0.3, nugget: 0.05), fitted, scratch);
        Assert.Contains("tolerance of 0.02", fitted.Report.Warning);
    }

    [Fact]
    public void ACentredCovarianceMatrixIsRefusedAsAMatrixAndANuggetCuresIt()
    {
        Sites sites = Sites.Grid(8, 8);
        Matrix identity = Matrix.Build.DenseIdentity(64);
        Matrix centred = (identity - (1.0 / 64)) * DenseOperator.Matern(sites, 0.5, 0.3).Matrix * (identity - (1.0 / 64));
        Factor Build(Matrix matrix) => Prior.FromSolver(sites, Operators.FromMatrix(64, matrix.ToRowMajorArray()));
        Assert.Matches("^The covariance matrix.*rows sum to zero.*nugget", Refusal(() => Build(centred)));
        Build(centred + (1e-4 * identity)).Dispose();
    }

    [Fact]
    public void AReversedSignIsToldFromAnIndefiniteOperator()
    {
        Matrix covariance = Problems.Dirichlet([Side, Side]).Dense().Inverse();
        Assert.Contains("sign may be reversed", Refusal(() => Prior.FromSolver(s_grid, new DenseOperator(-covariance))));
        string mixed = Refusal(() =>
            Prior.FromSolver(
                s_grid,
                new DenseOperator(covariance - (covariance.Trace() / Size * Matrix.Build.DenseIdentity(Size)))
            )
        );
        Assert.DoesNotContain("reversed", mixed);
    }

    [Theory]
    [InlineData(-180, 180, 20)]
    [InlineData(-170.1, 189.9, 20)]
    [InlineData(0, 360, 6)]
    public void BothEndsOfTheLongitudesAreNamedAsOnePlace(double west, double east, int neighbors)
    {
        Sites Globe(int meridians) =>
            Sites.FromLongitudeLatitude([
                .. from row in Enumerable.Range(-3, 7)
                from column in Enumerable.Range(0, meridians)
                from angle in (double[])[column == 24 ? east : west + (15 * column), 20 * row]
                select angle,
            ]);
        Kernel kernel = Kernel.Exponential(3000, 1);
        Factor Build(Sites sites, Kernel of) => Prior.FromKernel(sites, of, 0.5, new() { Neighbors = neighbors });
        string message = Refusal(() => Build(Globe(25), kernel));
        int[] twins = [.. message.Split(' ').Where(word => word.All(char.IsDigit)).Select(int.Parse)];
        Assert.Contains("same place", message);
        Assert.Equal((0, 24), (twins[0] % 25, twins[1] - twins[0]));
        if (west == -180)
            Assert.Contains("sites 0 and 24", Refusal(() => Prior.Recover(Globe(25), new KernelOperator(Globe(25), kernel))));
        Build(Globe(24), kernel).Dispose();
        Build(Globe(25), kernel.WithNugget(0.01)).Dispose();
    }

    [Theory]
    [InlineData("areas")]
    [InlineData("island")]
    [InlineData("walk")]
    public void AGraphIsRefusedInItsOwnWordsAndTheCureWorks(string kind)
    {
        const int Count = 60;
        int linked = kind == "island" ? Count - 1 : Count;
        (int, int)[] edges =
        [
            .. from area in Enumerable.Range(0, linked)
            from step in (int[])(kind == "walk" ? [1] : [1, 7])
            where area + step < linked
            select (area, area + step),
        ];
        SparseMatrix Laplacian(double shift) =>
            SparseMatrix.FromEntries(
                Count,
                Count,
                [
                    .. edges.SelectMany(e =>
                        ((int, int, double)[])
                            [(e.Item1, e.Item1, 1), (e.Item2, e.Item2, 1), (e.Item1, e.Item2, -1), (e.Item2, e.Item1, -1)]
                    ),
                    .. Enumerable.Range(0, shift == 0 ? 0 : Count).Select(area => (area, area, shift)),
                ]
            );
        foreach (
            Func<SparseMatrix, object> use in (Func<SparseMatrix, object>[])
                [m => Prior.FromPrecision(m), m => new DirectSolver(m)]
        )
        {
            Assert.Matches("graph.*a little of the identity", Refusal(() => use(Laplacian(0))));
            Assert.Contains(kind == "island" ? "its sign" : "indefinite", Refusal(() => use(Laplacian(-0.01))));
            (use(Laplacian(1e-4)) as IDisposable)?.Dispose();
        }
    }

    [Fact]
    public void AMissingTriangleIsNamedOnlyWhereOneIsMissing()
    {
        SparseMatrix matrix = Problems.Dirichlet([6, 6]);
        string Message(SparseMatrix of) => Assert.Throws<NotSymmetricException>(() => new DirectSolver(of)).Message;
        Assert.Contains("triangle", Message(matrix.Changed((i, j, value) => j > i ? 0 : value)));
        Assert.DoesNotContain("triangle", Message(matrix.Changed((i, j, value) => j > i ? value / 2 : value)));
    }

    [Fact]
    public void ABinaryWithoutTheCLibraryGoesWithoutHints()
    {
        var context = new WithoutLibraries();
        Type block = context.LoadFromAssemblyPath(typeof(Prior).Assembly.Location).GetType("GpSampling.NativeBlock");
        using var memory = (IDisposable)block.GetMethod("Allocate").Invoke(null, [8L << 20]);
        block.GetMethod("Discard").Invoke(memory, [8L << 20]);
        Assert.Equal(OperatingSystem.IsLinux() ? 1 : 0, context.Asked);
    }

    private static string Refusal(Func<object> work) => Assert.Throws<NotPositiveDefiniteException>(work).Message;

    private static IEnumerable<double> Centred(double[] vector)
    {
        double mean = vector.Average();
        return vector.Select(value => value - mean);
    }

    private sealed class WithoutLibraries : AssemblyLoadContext
    {
        public int Asked { get; private set; }

        protected override nint LoadUnmanagedDll(string unmanagedDllName)
        {
            Asked++;
            throw new DllNotFoundException(unmanagedDllName);
        }
    }
}
