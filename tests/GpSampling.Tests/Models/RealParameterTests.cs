namespace GpSampling.Tests;

/// <summary>Parameters of any sign, and their normal priors.</summary>
public class RealParameterTests
{
    private readonly VaryingLength _field = new(side: 10, coefficients: 2);

    [Fact]
    public void ANormalPriorGivesTheDensePosteriorsModeAndSpreadAndOutlivesAFile()
    {
        double[] values = [.. Problems.Draw(Covariance([1, -1.5, -0.6, 0.1]), 1)];
        NormalPrior prior = new(0.2, 0.15);
        var family = new PrecisionFamily(
            _field.At,
            [new("variance", 1) { IsFixed = true }, Parameter.Real("level", -1), Parameter.Real("slope", 0, prior)],
            _field.Sites,
            new("nugget", 0.1) { IsFixed = true }
        );
        using var model = GpModel.Fit(new Observations(_field.Sites, values), family, new() { Average = true });

        double Likelihood(double level, double slope) =>
            new DenseModel(Covariance([1, level, slope, 0.1]), Matrix.Build.Dense(100, 1, 1.0), [values], false).LogLikelihood;
        double Posterior(double level, double slope) =>
            Likelihood(level, slope) - (Math.Pow((slope - prior.Mean) / prior.Sd, 2) / 2);
        (double level, double slope) = (model.Report.Parameters["level"], model.Report.Parameters["slope"]);
        Assert.Equal(Likelihood(level, slope), model.Report.LogLikelihood, 0.01);
        Assert.All<(double, double)>([(0.04, 0), (-0.04, 0), (0, 0.04), (0, -0.04)], step =>
            Assert.InRange(Posterior(level + step.Item1, slope + step.Item2) - Posterior(level, slope), -1, 0)
        );
        double error = model.Report.StandardErrors["slope"];
        Assert.InRange(error, 0.5 * prior.Sd, prior.Sd);
        Assert.Equal(slope - (1.96 * error), model.Report.Intervals["slope"].Low, 1e-3);
        Assert.Equal(slope, model.State.Members.Average(member => member.Report().Parameters["slope"]), 1e-9);
        Assert.Equal(4, model.State.Members.Length);

        using var file = new MemoryStream();
        model.Save(file);
        using var alone = GpModel.Load(file.ToArray());
        Assert.Equal([new("slope", prior)], alone.Report.NormalPriors);
        Assert.Equal(model.Sample(_field.Sites, 2, seed: 1), alone.Sample(_field.Sites, 2, seed: 1));
        file.Position = 0;
        using var whole = GpModel.LoadWithPrecision(file, family);
        using GpModel again = whole.Refit();
        Assert.Equal(slope, again.Report.Parameters["slope"], 0.02);
    }

    [Fact]
    public void ACoefficientInSmallUnitsEndsAtTheSameOptimum()
    {
        var data = new Observations(_field.Sites, Problems.Draw(Covariance([1, -1.5, -0.6, 0.1]), 2));
        FitReport Fit(double unit)
        {
            var family = new PrecisionFamily(
                at => _field.At([at[0], at[1], unit * at[2]]),
                [new("variance", 1), Parameter.Real("level", -1), Parameter.Real("slope")],
                _field.Sites
            );
            using var model = GpModel.Fit(data, family);
            return model.Report;
        }

        FitReport plain = Fit(unit: 1);
        Assert.All([1e-4, 1e5], unit => Assert.Equal(plain.LogLikelihood, Fit(unit).LogLikelihood, 0.02));
    }

    [Fact]
    public void AnAngleFollowsItsPriorAndAScaleRefusesOne()
    {
        Kernel kernel = Kernel.Exponential().WithAnisotropy(2, rotated: true);
        var data = new Observations(_field.Sites, Problems.Draw(Covariance([1, -1.5, 0, 0.1]), 3));
        using var model = GpModel.Fit(data, kernel.WithNormalPrior("angle", -0.5, 0.001));
        Assert.Equal(-0.5, model.Report.Parameters["angle"], 0.002);
        Assert.Contains(
            "log-normal",
            Assert.Throws<ArgumentOutOfRangeException>(() => kernel.WithNormalPrior("variance", 1, 1)).Message
        );
        Assert.Contains(
            "positive",
            Assert.Throws<ArgumentOutOfRangeException>(() => kernel.WithNormalPrior("angle", 1, 0)).Message
        );
    }

    private Matrix Covariance(double[] at) => Maps.Dense(_field.At(at)).Inverse() + Matrix.Build.DenseDiagonal(100, at[^1]);
}
