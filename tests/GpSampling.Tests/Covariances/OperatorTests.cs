namespace GpSampling.Tests;

public class OperatorTests
{
    [Theory]
    [InlineData(1e-200, 1)]
    [InlineData(1e200, 1)]
    [InlineData(1, 1e290)]
    [InlineData(1e-160, 1e-290)]
    public void ConjugateGradientsWorkAtAnyScale(double load, double stiffness)
    {
        SparseMatrix matrix = Problems.Laplacian(8, 2, rough: true);
        double[] f = Problems.Gaussian(64);
        double[] expected = new Fem.DirectSolver(matrix).Times(f);
        System.Numerics.Tensors.TensorPrimitives.Multiply(matrix.Values, stiffness, matrix.Values);
        Near.Equal(
            expected.Select(u => u * (load / stiffness)),
            Operators.FromPrecision(matrix).Times([.. f.Select(x => x * load)]),
            1e-8
        );
    }

    [Fact]
    public void ConjugateGradientsNeverCallANaNConverged()
    {
        SparseMatrix matrix = Problems.Laplacian(8, 2, rough: true);
        IOperator solver = Operators.FromPrecision(matrix);
        matrix.Values[1] = double.NaN;
        Assert.Throws<NotConvergedException>(() => solver.Times(Problems.Gaussian(64)));
    }

    [Theory]
    [InlineData(new[] { 23 }, false)]
    [InlineData(new[] { 7, 12 }, false)]
    [InlineData(new[] { 7, 16 }, true)]
    [InlineData(new[] { 5, 1, 6 }, true)]
    public void TheFftProductIsTheDirectOneWithMissingCells(int[] shape, bool periodic)
    {
        var grid = Sites.Grid(shape, [.. shape.Select((_, axis) => periodic && axis != 1)]);
        Kernel kernel = Kernel.Matern(1.5, 0.3).WithNugget(0.1);
        kernel = shape.Length == 2 && !periodic ? kernel.WithAxes([0.5, 0.1], [0.4]) : kernel;
        int[] present = [.. Enumerable.Range(0, grid.Count).Where(cell => cell % 5 != 2)];
        Near.Equal(
            DenseOperator.From(new KernelOperator(grid.Subset(present), kernel)).Matrix,
            DenseOperator.From(new KernelOperator(grid, kernel, present)).Matrix,
            1e-13
        );
    }

    [Fact]
    public void TheFftAndTheSolverGiveTheSameSpde()
    {
        var grid = Sites.Grid([9, 14], [true, false], [2, 1]);
        Near.Equal(
            DenseOperator.From(new MaternSpde(grid, 1, 0.3, 2)).Matrix,
            DenseOperator.From(new VariableSpde(grid, [.. Enumerable.Repeat(0.5, grid.Count)], 0.6, 2)).Matrix,
            1e-10
        );
    }

    [Theory]
    [InlineData(0.8)]
    [InlineData(2.5)]
    public void TheSpdeApproachesItsMaternKernel(double nu)
    {
        var grid = Sites.Grid(1001);
        double[] column = new MaternSpde(grid, nu, 0.05, 2).Times([.. Enumerable.Range(0, 1001).Select(i => i == 500 ? 1.0 : 0)]);
        Assert.All([500, 520, 580], i =>
            Assert.Equal(Kernel.Matern(nu, 0.05, 2).Covariance(grid[500], grid[i]), column[i], 0.003)
        );
    }

    [Fact]
    public void CorrelationDoesNotCrossABarrier()
    {
        var grid = Sites.Grid(40, 40);
        bool[] wall = [.. Enumerable.Range(0, 1600).Select(cell => cell % 40 is >= 19 and <= 21)];
        double[] column = VariableSpde
            .WithBarriers(grid, wall, 0.2)
            .Times([.. Enumerable.Range(0, 1600).Select(cell => cell == 817 ? 1.0 : 0)]);
        Assert.InRange(column[823] / column[811], 0, 0.02);
    }

    [Fact]
    public void ConjugateGradientsMatchADirectSolveAndRefuseBadMatrices()
    {
        SparseMatrix precision = Problems.Laplacian(20, 2, rough: true);
        double[] x = [.. Problems.Gaussian(10 * 400), .. new double[400]];
        Near.Equal(new Fem.DirectSolver(precision).Times(x), Operators.FromPrecision(precision).Times(x), 1e-9);
        Assert.Throws<NotSymmetricException>(() =>
            Operators.FromPrecision(SparseMatrix.FromEntries(2, 2, [(0, 0, 1), (1, 1, 1), (0, 1, 0.5)]))
        );
        Assert.Throws<NotPositiveDefiniteException>(() =>
            Operators.FromPrecision(SparseMatrix.FromEntries(2, 2, [(0, 0, 1), (1, 1, 1), (0, 1, 2), (1, 0, 2)])).Times([1, -1])
        );
    }
}
