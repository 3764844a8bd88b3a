namespace GpSampling.Tests;

public class LuTests
{
    [Theory]
    [InlineData(12, 0, 1)]
    [InlineData(0, -30, -1)]
    [Trait("Size", "Large")]
    public void ErrorsFallExponentiallyInRho(double wind, double shift, int sign)
    {
        Matrix inverse = Problems.AdvectionDiffusion(32, wind, shift).Inverse();
        DenseOperator forward = DenseOperator.From(inverse);
        DenseOperator backward = DenseOperator.From(inverse.Transpose());
        double[] pivots = [.. inverse.LU().U.Diagonal()];
        double[] x = Problems.Gaussian(1024);
        double[] y = new double[1024];
        double[] back = new double[1024];
        foreach (Probing probing in Enum.GetValues<Probing>())
        {
            LuFactor[] factors =
            [
                .. ((double[])[4, 7, 10]).Select(rho =>
                    LuFactor.Recover(
                        Sites.Grid(32, 32),
                        forward,
                        backward,
                        double.PositiveInfinity,
                        new() { Rho = rho, Probing = probing }
                    )
                ),
            ];
            Assert.All([0, 1], i =>
                Assert.InRange(factors[i + 1].Report.WhitenedError.Value / factors[i].Report.WhitenedError.Value, 0, 0.15)
            );
            LuFactor best = factors[^1];
            Assert.InRange(best.Report.Probes, 1, 800);
            Assert.Equal(sign, best.DeterminantSign);
            Assert.Equal(pivots.Sum(pivot => Math.Log(Math.Abs(pivot))), best.LogAbsDeterminant, 0.01);
            foreach (bool transposed in (bool[])[false, true])
            {
                best.Apply(x, y, transposed);
                best.Solve(y, back, transposed);
                Near.Equal((transposed ? backward : forward).Times(x), y, 1e-3);
                Near.Equal(x, back, 1e-9);
            }
        }
    }

    [Fact]
    public void TheSearchMeetsAToleranceAndChecksTheTranspose()
    {
        Matrix inverse = Problems.AdvectionDiffusion(27, 10, -5).Inverse();
        DenseOperator forward = DenseOperator.From(inverse);
        using var factor = LuFactor.Recover(Sites.Grid(27, 27), forward, DenseOperator.From(inverse.Transpose()), 3e-3);
        Matrix error = DenseOperator.From(Operators.FromFunction(729, (x, y) => factor.Apply(x, y))).Matrix - inverse;
        double Norm(Matrix a) =>
            Math.Sqrt(Truth.Norm(729, x => [.. a.TransposeThisAndMultiply(a * Matrix.Build.Dense(729, 1, x)).Column(0)]));
        Assert.InRange(factor.Report.OperatorError.Value / (Norm(error) / Norm(inverse)), 0.7, 1.1);
        Assert.InRange(factor.Report.Error, 0, 3e-3);
        Assert.Contains(
            "not the transpose",
            Assert.Throws<ArgumentException>(() => LuFactor.Recover(Sites.Grid(27, 27), forward, forward)).Message
        );
    }
}
