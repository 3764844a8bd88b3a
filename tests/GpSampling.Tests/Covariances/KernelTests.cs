using System.Numerics;
using MathNet.Numerics;

namespace GpSampling.Tests;

public class KernelTests
{
    [Theory]
    [InlineData(0.05)]
    [InlineData(0.5)]
    [InlineData(1)]
    [InlineData(2.3)]
    [InlineData(4.5)]
    [InlineData(30)]
    public void MaternMatchesTheBesselFormula(double nu)
    {
        double[] distances = [1e-7, 0.001, 0.13, 0.5, 1, 2.7, 9];
        double Formula(double x) =>
            Math.Exp(((1 - nu) * Math.Log(2)) - SpecialFunctions.GammaLn(nu) + (nu * Math.Log(x)))
            * SpecialFunctions.BesselK(nu, x);
        Matrix matrix = DenseOperator
            .From(new KernelOperator(Sites.FromPoints([0, .. distances, 1e6], 1), Kernel.Matern(nu, 0.7, 3)))
            .Matrix;
        Near.Equal([3, .. distances.Select(r => 3 * Formula(Math.Sqrt(2 * nu) * r / 0.7)), 0], matrix.Row(0), 2e-13);
    }

    [Fact]
    public void TheOtherFamiliesAndTheirCombinationsMatchTheirFormulas()
    {
        static double At(Kernel kernel) => kernel.Covariance([1, 2], [1.3, 2.4]);
        Near.Equal(2 * Math.Exp(-0.125), At(Kernel.SquaredExponential(1, 2)), 1e-15);
        Near.Equal(Math.Pow(1 + (0.25 / 6), -3), At(Kernel.RationalQuadratic(3, 1)), 1e-15);
        Near.Equal(0.3125, At(Kernel.Spherical(1)), 1e-15);
        Assert.Equal(0, At(Kernel.Spherical(0.4)));
        Near.Equal(0.8, At(Kernel.Custom(default(Cauchy), 1)), 1e-15);
        Near.Equal(
            (0.8 + 0.3125) * 3 * Math.Exp(-0.5),
            At((Kernel.Custom(default(Cauchy), 1) + Kernel.Spherical(1)) * Kernel.Exponential(1, 3)),
            1e-15
        );
        Near.Equal(Math.Exp(-double.Hypot(0.3 / 2, 0.4 / 5)), At(Kernel.Exponential().WithAxes([2, 5])), 1e-15);
        Near.Equal(Math.Exp(-0.5 / 2), At(Kernel.Exponential().WithAxes([2, 5], [Math.Atan2(4, 3)])), 1e-15);
        double mean = (1 + (1.3 * 1.3)) / 2;
        Near.Equal(1.3 / mean * Math.Exp(-0.5 / Math.Sqrt(mean)), At(Kernel.Exponential(1).WithLocalScale(x => x[0])), 1e-15);
    }

    [Fact]
    public void ChordsCrossTheDateLineAndThePoles()
    {
        var sites = Sites.FromLongitudeLatitude([179.5, 0, -179.5, 0, 10, 90, -130, 90], radius: 1);
        Matrix matrix = DenseOperator.From(new KernelOperator(sites, Kernel.Exponential(1))).Matrix;
        Near.Equal(
            [Math.Exp(-2 * double.SinPi(0.5 / 180)), 1, Math.Exp(-Math.Sqrt(2))],
            [matrix[0, 1], matrix[2, 3], matrix[1, 2]],
            1e-14
        );
    }

    [Fact]
    public void BadKernelsAreRefused()
    {
        Assert.Throws<ArgumentOutOfRangeException>(() => Kernel.Matern(-1));
        Assert.Throws<ArgumentOutOfRangeException>(() => Kernel.Exponential(double.NaN));
        Assert.Contains(
            "length has no value",
            Assert.Throws<ArgumentException>(() => Prior.FromKernel(Sites.Grid(4), Kernel.Exponential())).Message
        );
        Assert.Contains(
            "variance, length, nu",
            Assert.Throws<ArgumentException>(() => Kernel.Exponential().With("range", 1)).Message
        );
        Assert.Throws<ArgumentException>(() => Prior.FromKernel(Sites.Grid(4, 4, 4), Kernel.Exponential().WithAxes([1, 2])));
    }

    internal readonly struct Cauchy : ICorrelation
    {
        public void Evaluate(Vector<double> distance, out Vector<double> value, out Vector<double> derivative)
        {
            value = Vector<double>.One / (Vector<double>.One + (distance * distance));
            derivative = -2 * distance * value * value;
        }
    }
}
