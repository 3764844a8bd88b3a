namespace GpSampling.Tests;

/// <summary>The errors that a model reports are near those that a dense factor shows, and are warned of where they matter.</summary>
public class CalibrationTests
{
    private static readonly Thresholds s_low = new()
    {
        Exact = 300,
        Small = 300,
        CheapDense = 0,
        MostDense = 0,
        FewSites = 500,
        Refinement = 0,
    };

    /// <summary>Clusters, whose worst targets lie a spacing or two off a rim.</summary>
    [Theory]
    [InlineData(32)]
    [InlineData(39)]
    public void ErrorsBesideGapsAreReportedInFull(int seed) => RequireCalibrated(seed);

    [Theory]
    [Trait("Size", "Large")]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(10)]
    [InlineData(13)]
    [InlineData(16)]
    [InlineData(18)]
    [InlineData(28)]
    [InlineData(33)]
    [InlineData(35)]
    [InlineData(38)]
    [InlineData(40)]
    public void AShareOfTheCampaignIsCalibrated(int seed) => RequireCalibrated(seed);

    /// <summary>Cells change the log-determinant at first order, and the misfit takes that back.</summary>
    [Fact]
    [Trait("Size", "Large")]
    public void TheLikelihoodOfALongSeriesIsNotSaidToBeFarOff()
    {
        Observations data = Noisy(Problems.RandomSites(40_000, 1), Kernel.Matern(2, 0.005, 1), sd: 0.7);
        Kernel kernel = Kernel.Matern(2, 0.005, 1).WithNugget(0.49).Fix("variance").Fix("length").Fix("nugget");
        using var model = GpModel.Fit(data, kernel);
        using var fine = GpModel.Fit(data, kernel, new() { Thresholds = new() { Hidden = 1e-3 } });
        double missed = Math.Abs(model.Report.LogLikelihood - fine.Report.LogLikelihood);
        Assert.InRange(model.Report.LikelihoodError.Value, missed / 2, Math.Max(1, 5 * missed));
        Assert.Null(model.Report.Warning);
    }

    [Fact]
    public void AWarningSaysHowFarTheParametersMayMove()
    {
        Observations data = Noisy(Problems.RandomSites(900, 2), Kernel.Matern(2.5, 0.15, 1), sd: 0.1);
        Kernel kernel = Kernel.Matern(2.5).WithNugget();
        using var exact = GpModel.Fit(data, kernel);
        using var rough = GpModel.Fit(
            data,
            kernel,
            new()
            {
                Method = FitMethod.Compact,
                Neighbors = 6,
                Thresholds = s_low with { Small = 1000 },
            }
        );
        double moved = exact.Report.StandardErrors.Max(error =>
            Math.Abs(rough.Report.Parameters[error.Key] - exact.Report.Parameters[error.Key]) / error.Value
        );
        string warning = rough.Report.Warning;
        Assert.Contains("compare models that differ by less", warning);
        double said = double.Parse(warning.Split("may move a parameter by ")[1].Split(' ')[0], null);
        Assert.InRange(said, moved / 2, 5 * moved);
    }

    /// <summary>The factor of tuning and the one that predicts check each other.</summary>
    [Fact]
    public void ALargeFitNeedsNoFactorForItsCheckAlone()
    {
        Observations data = Noisy(Problems.RandomSites(1500, 2), Kernel.Exponential(0.3, 1), sd: 1);
        var problem = new Problem(data, KernelTerm.Of(Kernel.Exponential().WithNugget()), new() { Thresholds = s_low });
        Summit summit = new Tuner(problem, EngineChoice.For(problem)).Run(isWarm: false, checks: true, reached =>
            new TunedModel(reached.Setting, reached.Optimum.Trend, FitMethod.Posterior)
            {
                Rehearsal = reached.Rehearsal,
            }.CreatePredictor()
        );
        using Predictor predictor = summit.Predictor;
        using var exact = Likelihood.Create(data, Kernel.Exponential().WithNugget());
        Assert.True(summit.Rehearsal.IsRougherThan(predictor.How, summit.Setting));
        Assert.InRange(Math.Abs(summit.Optimum.LogLikelihood - exact.Evaluate(summit.Optimum.Values)), 0, 2 * summit.ValueError);
        Assert.InRange(summit.ValueError, 0, 1);
    }

    [Fact]
    public void ASavedModelThatMindsRimsKeepsItsField()
    {
        using var model = GpModel.Load(StorageTests.Fixture("v6-rims.gpm"));
        var grid = Sites.Grid(9, 9);
        Prediction found = model.Predict(grid);
        Near.Equal(
            [251.91557831052057, 33.29094631514843, 244.41713057212522],
            [found.Mean.Sum(), found.Sd.Sum(), model.Sample(grid, 1, seed: 7).Sum()],
            1e-9
        );
    }

    private static Observations Noisy(Sites sites, Kernel kernel, double sd)
    {
        double[] field = new double[sites.Count];
        RandomField.Create(kernel, sites.Dimension, seed: 1, index: 0).Evaluate(sites.Coordinates, field);
        return new(sites, [.. field.Zip(Problems.Gaussian(sites.Count), (value, noise) => value + (sd * noise))]);
    }

    private static void RequireCalibrated(int seed)
    {
        var draw = new CalibrationDraw(seed, isLarge: false);
        (ErrorPair predictions, ErrorPair likelihood) = draw.Measure();
        Assert.All([predictions, likelihood], error =>
            Assert.True(error.Covers && error.IsTight, $"{error}; {draw.Description}")
        );
    }
}
