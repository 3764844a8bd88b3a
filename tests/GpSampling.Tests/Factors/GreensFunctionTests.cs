namespace GpSampling.Tests;

public class GreensFunctionTests
{
    [Fact]
    public void PiecewiseConstantsConvergeAtFirstOrder()
    {
        (double Operator, double HilbertSchmidt) coarse = GreenOnALine.Errors(16, null);
        (double Operator, double HilbertSchmidt) fine = GreenOnALine.Errors(64, null);
        Assert.Equal(4, coarse.Operator / fine.Operator, 0.4);
        Assert.Equal(4, coarse.HilbertSchmidt / fine.HilbertSchmidt, 0.4);
    }

    [Fact]
    public void LinearPiecesConvergeFasterInBothNorms()
    {
        (double Operator, double HilbertSchmidt) coarse = GreenOnALine.Errors(256, 4);
        (double Operator, double HilbertSchmidt) fine = GreenOnALine.Errors(1024, 16);
        Assert.Equal(16, coarse.Operator / fine.Operator, 2.0);
        Assert.Equal(8, coarse.HilbertSchmidt / fine.HilbertSchmidt, 1.0);
    }

    [Fact]
    public void InTwoDimensionsTheProjectionMatchesTheMaternFunction()
    {
        var grid = Sites.PeriodicGrid(64, 64);
        using Factor factor = Prior.Recover(grid, new MaternSpde(grid, 1.5, 0.08));
        var green = GreensFunction.Projected(factor, boxes: 12, degree: 2);
        Assert.All([0.03, 0.07, 0.15], r =>
            Assert.Equal(
                (1 + (Math.Sqrt(3) * r / 0.08)) * Math.Exp(-Math.Sqrt(3) * r / 0.08),
                green.Evaluate([0.3, 0.55], [0.3 + (0.6 * r), 0.55 - (0.8 * r)]),
                0.03
            )
        );
    }
}
