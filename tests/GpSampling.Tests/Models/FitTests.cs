using MathNet.Numerics.Optimization;
using Vector = MathNet.Numerics.LinearAlgebra.Vector<double>;

namespace GpSampling.Tests;

public class FitTests
{
    private static readonly Sites s_sites = Problems.RandomSites(90, 2);

    [Theory]
    [InlineData(0.5, 0.3, 1, 0, false)]
    [InlineData(1.5, 0.01, 1e-6, 0, true)]
    [InlineData(2.5, 0.1, 5e3, 5.4e6, false)]
    [InlineData(0.5, 2, 1e9, 0, true)]
    public void ASmallFitFindsTheDenseOptimumInAnyUnit(double nu, double nugget, double unit, double origin, bool reml)
    {
        double[] values =
        [
            .. Problems.Draw(DenseOperator.Matern(s_sites, nu, 0.25, nugget).Matrix).Select(value => 1000 + (30 * value)),
        ];
        var sites = Sites.FromPoints([.. s_sites.Coordinates.ToArray().Select(x => origin + (unit * x))], 2);
        using var model = GpModel.Fit(new Observations(sites, values), Kernel.Matern(nu).WithNugget(), new() { Reml = reml });
        double Dense(double variance, double length, double noise) =>
            Truth
                .LogLikelihood(
                    DenseOperator.Matern(s_sites, nu, length, noise, variance).Matrix,
                    Matrix.Build.Dense(90, 1, 1.0),
                    [values],
                    reml
                )
                .Value;
        double best = -NelderMeadSimplex
            .Minimum(
                ObjectiveFunction.Value(p => -Dense(Math.Exp(p[0]), Math.Exp(p[1]), Math.Exp(p[2]))),
                Vector.Build.Dense([Math.Log(900), Math.Log(0.25), Math.Log(900 * nugget)]),
                1e-7,
                5000
            )
            .FunctionInfoAtMinimum.Value;
        IReadOnlyDictionary<string, double> found = model.Report.Parameters;
        Assert.True(model.Report.Converged);
        Assert.Equal(Dense(found["variance"], found["length"] / unit, found["nugget"]), model.Report.LogLikelihood, 1e-6);
        Assert.InRange(model.Report.LogLikelihood, best - 0.005, double.MaxValue);
    }

    [Theory]
    [InlineData(FitMethod.Exact)]
    [InlineData(FitMethod.Compact)]
    public void KnownParametersAreFoundWithinThreeStandardErrors(FitMethod method)
    {
        Sites sites = Problems.RandomSites(500, 2);
        Matrix covariance = DenseOperator.Matern(sites, 1.5, 0.15, 0.05, 2).Matrix;
        double[] values = [.. Enumerable.Range(0, 4).SelectMany(seed => Problems.Draw(covariance, seed))];
        using var model = GpModel.Fit(
            new Observations(sites, values),
            Kernel.Matern(0.7).Free("nu").WithNugget(),
            new() { Method = method, Trend = Trend.None }
        );
        Assert.All(
            new Dictionary<string, double>
            {
                ["variance"] = 2,
                ["length"] = 0.15,
                ["nu"] = 1.5,
                ["nugget"] = 0.05,
            },
            truth =>
            {
                Assert.Equal(truth.Value, model.Report.Parameters[truth.Key], 3 * model.Report.StandardErrors[truth.Key]);
                Assert.InRange(model.Report.StandardErrors[truth.Key], 0, 0.25 * truth.Value);
            }
        );
    }

    [Fact]
    [Trait("Size", "Large")]
    public void AHundredToOneAnisotropyIsFoundWithoutAStart()
    {
        Sites sites = Problems.RandomSites(3000, 2);
        using Factor prior = Prior.FromKernel(sites, Kernel.Matern(1.5).WithAxes([3, 0.03], [0.5]).WithNugget(0.01), 0.05);
        using var model = GpModel.Fit(
            new Observations(sites, prior.Sample(1)),
            Kernel.Matern(1.5).WithAnisotropy(2, rotated: true).WithNugget()
        );
        double ratio = model.Report.Parameters["lengthX"] / model.Report.Parameters["lengthY"];
        Assert.InRange(Math.Max(ratio, 1 / ratio), 70, 140);
        Assert.Equal(
            0,
            Math.IEEERemainder(model.Report.Parameters["angle"] - 0.5 + (ratio > 1 ? 0 : Math.PI / 2), Math.PI),
            0.01
        );
    }

    [Theory]
    [InlineData(200)]
    [InlineData(2400)]
    [Trait("Size", "Large")]
    public void EachAxisMayHaveItsOwnUnit(int count)
    {
        Sites sites = Problems.RandomSites(count, 2);
        using Factor prior = Prior.FromKernel(sites, Kernel.Matern(1.5).WithAxes([0.1, 0.3]).WithNugget(0.01), 0.05);
        var milliseconds = Sites.FromPoints(
            [.. sites.Coordinates.ToArray().Select((x, i) => i % 2 == 0 ? x / 100 : 1.7e12 + (3e10 * x))],
            2
        );
        Kernel kernel = Kernel.Matern(1.5).WithAnisotropy(2).WithNugget();
        using var plain = GpModel.Fit(new Observations(sites, prior.Sample(1)), kernel);
        using var timed = GpModel.Fit(new Observations(milliseconds, prior.Sample(1)), kernel);

        // Large data are ordered anew for each fit, and the approximation depends a little on the order.
        Assert.Equal(plain.Report.LogLikelihood, timed.Report.LogLikelihood, count > 2000 ? 0.2 : 1e-3);
        Near.Equal(plain.Report.Parameters["lengthY"], timed.Report.Parameters["lengthY"] / 3e10, 0.01);
    }

    [Fact]
    public void FixedAndBoundedParametersAreRespectedAndReported()
    {
        var data = new Observations(s_sites, Problems.Draw(DenseOperator.Matern(s_sites, 1.5, 0.5, 0.01).Matrix));
        using var model = GpModel.Fit(data, Kernel.Matern(1.5).Free("length", upper: 0.1).WithNugget(0.02).Fix("nugget"));
        Assert.Equal(
            (0.1, 0.02, true),
            (model.Report.Parameters["length"], model.Report.Parameters["nugget"], model.Report.Converged)
        );
        Assert.Equal(["length"], model.Report.AtBounds);
        Assert.Equal(["variance"], model.Report.StandardErrors.Keys);
    }

    [Theory]
    [InlineData(FitMethod.Exact)]
    [InlineData(FitMethod.Compact)]
    public void RepeatedSitesAndSitesOnALineWork(FitMethod method)
    {
        double[] along = [.. Enumerable.Range(0, 120).Select(i => (i / 3 / 40.0) + (i % 3 == 2 ? 1e-13 : 0))];
        double[] noise = Problems.Gaussian(120);
        var sites = Sites.FromPoints([.. along.SelectMany(t => new[] { 500_000 + (300 * t), 4_000_000 - (400 * t), 12 })], 3);
        var data = new Observations(sites, [.. along.Select((t, i) => Math.Sin(6 * t) + (0.1 * noise[i]))]);
        using var model = GpModel.Fit(data, Kernel.Matern(2.5).WithNugget(0), new() { Method = method, Trend = Trend.Linear });
        Assert.InRange(model.Report.Parameters["nugget"], 0.006, 0.016);
        Assert.Equal(Math.Sin(3), model.Predict(sites.Subset([60])).Mean[0], 0.1);
        Assert.Contains("Rows 1 and 2", Assert.Throws<ArgumentException>(() => GpModel.Fit(data, Kernel.Matern(2.5))).Message);
    }

    [Theory]
    [InlineData(1, Trend.Constant, false)]
    [InlineData(1, Trend.Linear, true)]
    [InlineData(2, Trend.Constant, false)]
    [InlineData(2, Trend.Constant, true)]
    [InlineData(2, Trend.Linear, false)]
    public void OneOrTwoObservationsWork(int count, Trend trend, bool reml)
    {
        using var model = GpModel.Fit(
            new Observations(Problems.RandomSites(count, 2), ((double[])[3, 5]).AsSpan(0, count)),
            Kernel.Exponential().WithNugget(),
            new() { Trend = trend, Reml = reml }
        );
        Prediction prediction = model.Predict(model.Observations.Sites);
        Assert.Equal(count == 1 ? 3 : 4, prediction.Mean.Average(), 1e-9);
        Assert.True(prediction.ObservationSd.All(sd => sd > 0 && double.IsFinite(sd)));
        Assert.Equal(count == 2 && trend == Trend.Constant, model.Report.Converged);
    }

    [Fact]
    public void MissingRowsAreCountedAndHopelessDataAreNamed()
    {
        double[] values = Problems.Gaussian(90);
        double[] x = Problems.Gaussian(90, 2);
        var data = new Observations(s_sites, [double.NaN, .. values[1..]], [.. x[..89], double.NaN]);
        Assert.Equal((88, 2), (data.Count, data.LeftOut));
        static string Refusal(Observations data) =>
            Assert.Throws<ArgumentException>(() => GpModel.Fit(data, Kernel.Exponential())).Message;
        Assert.Contains("constant", Refusal(new Observations(s_sites, [.. values.Select(_ => 0.1)])));
        Assert.Contains(
            "Covariate 2",
            Refusal(new Observations(s_sites, values, [.. x.SelectMany(value => new[] { value, 7 - (3 * value) })]))
        );
    }

    [Fact]
    public void ASmoothKernelOnNoiselessDataStepsBackFromSingularPoints()
    {
        Sites sites = Problems.RandomSites(400, 2);
        static double Surface(ReadOnlySpan<double> x) => Math.Sin(3 * x[0]) * Math.Cos(2 * x[1]);
        using var model = GpModel.Fit(
            new Observations(sites, [.. Enumerable.Range(0, 400).Select(i => Surface(sites[i]))]),
            Kernel.SquaredExponential().WithNugget()
        );
        var grid = Sites.Grid(30, 30);
        double[] truth = [.. Enumerable.Range(0, 900).Select(i => Surface(grid[i]))];
        Near.Equal(truth, model.Predict(grid).Mean, 1e-4);
        Near.Equal(truth, model.Sample(grid, 1, seed: 1), 0.01);
    }
}
