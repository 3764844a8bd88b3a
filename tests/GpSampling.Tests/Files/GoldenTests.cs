namespace GpSampling.Tests;

/// <summary>
/// Pins what a seed and a saved file give. These numbers are the library's own, and other tests show that they are right.
/// If one of these fails, users' fields would change with the upgrade.
/// </summary>
public class GoldenTests
{
    [Fact]
    public void TheNoiseOfASeedStays()
    {
        double[] noise = new double[20];
        Normals.Fill(seed: 7, index: 3, noise);
        Near.Equal([0.507782732799204, 1.10923535075352, -1.1498908420602], [noise[0], noise[9], noise[19]], 1e-14);
    }

    [Fact]
    public void TheFieldsOfNewFactorsStay()
    {
        var grid = Sites.Grid(40, 30);
        using Factor recovered = Prior.Recover(grid, new MaternSpde(grid, 1, 0.2));
        using Factor compact = Prior.FromKernel(Problems.RandomSites(500, 2), Kernel.Exponential(0.2));
        double[] a = recovered.Sample(7, 3);
        double[] b = compact.Sample(7, 3);
        Near.Equal([1.00005441532972, 2.48273264966218, -0.516003496392308, -1.18391217059943], [a[0], a[^1], b[0], b[^1]], 1e-9);
    }

    [Fact]
    public void TheConditionalSamplesOfASmallModelStay()
    {
        var data = new Observations(Sites.Grid(12, 11), [.. Enumerable.Range(0, 132).Select(row => Math.Sin(row))]);
        Kernel kernel = Kernel.Matern(1.5).Fix("variance", 1).Fix("length", 0.2).WithNugget(0.1).Fix("nugget");
        using var model = GpModel.Fit(data, kernel);
        double[] fields = model.Sample(Sites.Grid(31, 29), count: 2, seed: 7);
        Near.Equal([0.336353646214517, -0.575026643630143, -0.862721552463184], [fields[0], fields[500], fields[^1]], 1e-9);
    }

    [Theory]
    [InlineData("v1-haar.gpf", -58.1755757470112, 0.00449164492562645, -0.386383196705416, 1.65461272974741)]
    [InlineData("v1-points-single.gpf", -58.2326023532057, 0.0615006293181561, 0.469613693158511, -1.39741980350515)]
    [InlineData("v1-compact.gpf", -59.3159745899336, 0.41264272825582, -0.985907049037137, 0.678812981598884)]
    [InlineData("v2-averages.gpf", 20.560739478579187, 0.039510198165387436, 1.3134355325013618, -0.8687318240419842)]
    [InlineData("v3-fixed.gpf", -29.047979755395833, 0.0021429809260400915, 0, 0.185061775664552)]
    [InlineData("v4-repeating.gpf", -209.4218167084703, 0.014524100610497139, 0.5077827327992038, 0.6482901121946074)]
    public void SavedFactorsOpenWhole(string name, double logDeterminant, double whitenedError, double first, double last)
    {
        using Factor factor = FactorFile.Open(StorageTests.Fixture(name));
        double[] field = factor.Sample(7, 3);
        Near.Equal(
            [logDeterminant, whitenedError, first, last],
            [factor.LogDeterminant, factor.Report.WhitenedError.Value, field[0], field[^1]],
            1e-13
        );
    }

    [Fact]
    public void ASavedFactorKeepsItsCorrectedLogDeterminant()
    {
        using Factor factor = FactorFile.Open(StorageTests.Fixture("v5-corrected.gpf"));
        Assert.Equal(new LogDeterminantEstimate(-87.63804165112208, 0.048430396879225755), factor.EstimateLogDeterminant());
    }

    [Fact]
    public void ASavedPlanStillRecovers()
    {
        using RecoveryPlan plan = PlanFile.Open(StorageTests.Fixture("v1.gpp"));
        DenseOperator covariance = DenseOperator.Matern(plan.Sites, 0.5, 0.3, nugget: 0.5);
        using Factor factor = plan.Recover(covariance);
        Assert.Equal((3.5, Probing.Batch, false), (plan.Options.Rho.Value, plan.Options.Probing, plan.IsExact));
        Assert.Equal(covariance.LogDeterminant, factor.LogDeterminant, 0.1);
    }

    [Theory]
    [InlineData("v2-counts.gpm", -74.82741215116134, 1.2629408510599687, 0.7881025971882568, -0.7303522866334665)]
    [InlineData("v2-solver.gpm", -27.351907717076347, -0.8194505091086526, 0.23223376028896534, -0.7102365312739622)]
    public void SavedModelsOfVersionTwoOpenWhole(string name, double logLikelihood, double response, double sd, double sample)
    {
        using var model = GpModel.Load(StorageTests.Fixture(name));
        Sites target = Problems.RandomSites(1, model.Observations.Sites.Dimension, seed: 4);
        Prediction prediction = model.Predict(target);
        Near.Equal(
            [logLikelihood, response, sd, sample],
            [model.Report.LogLikelihood, prediction.Response()[0], prediction.Sd[0], model.Sample(target, 1, seed: 7)[0]],
            1e-9
        );
    }

    [Theory]
    [InlineData("v2-outputs.gpm")]
    [InlineData("v3-outputs.gpm")]
    public void SavedModelsOfSeveralOutputsOpenWhole(string name)
    {
        using CokrigingModel model = CokrigingModel.From(GpModel.Load(StorageTests.Fixture(name)));
        double[][] covariates =
        [
            [0.5],
        ];
        Prediction prediction = model.Predict(Sites.Grid(1, 1), output: 1, covariates);
        Near.Equal(
            [
                -97.60672530984709,
                -1.501502088267519,
                0.6916637433131624,
                152.64894499476833,
                0.3462438120377553,
                4.641919611827887,
            ],
            [
                model.Report.LogLikelihood,
                model.Report.Trend[7],
                model.FieldCovariance[0][1],
                prediction.Response()[0],
                prediction.Sd[0],
                model.Sample(Sites.Grid(1, 1), 1, seed: 7, covariates)[1],
            ],
            1e-9
        );
    }

    [Fact]
    public void ASavedModelWithGroupsAndAnAverageOpensWhole()
    {
        using var model = GpModel.Load(StorageTests.Fixture("v3-terms.gpm"));
        NewRows rows = new NewRows(Sites.Grid(1, 1)).WithLevels("boat", ["b1"]).WithLevels("soil", ["sand"]);
        Assert.Equal(["trend0", "soil=sand"], model.Report.TrendNames);
        Assert.Equal(new LogNormalPrior(0.3, 1), model.Report.Priors["variance_boat"]);
        Near.Equal(
            [-62.85398228212614, 2.8294839745852522, 0.27998682826609994, 6.596402001420591, 1.504119641125594],
            [
                model.Report.LogLikelihood,
                model.Report.Intervals["variance_boat"].High,
                model.Report.Effects["boat"]["b2"],
                model.Predict(rows).Response()[0],
                model.Sample(rows, 2, seed: 7)[1],
            ],
            1e-9
        );
    }

    [Theory]
    [InlineData("v5-matrix.gpm", 5, -23.947295248622062, 0.6350221871768984, 0.1441343321229681, 0.586115982557601)]
    [InlineData("v6-matrix.gpm", 5, -23.947295248622062, 0.6350221871768984, 0.1441343321229681, 0.586115982557601)]
    [InlineData("v5-probed.gpm", 1, -60.36245486273617, 0.0027435822526309956, 0.8277539937951973, -0.3132608572258542)]
    public void SavedModelsOfAMatrixAndOfProbedLevelsOpenWhole(
        string name,
        int site,
        double logLikelihood,
        double mean,
        double sd,
        double sample
    )
    {
        using var model = GpModel.Load(StorageTests.Fixture(name));
        Sites target = Sites.Numbered([site]);
        Prediction prediction = model.Predict(target);
        Near.Equal(
            [logLikelihood, mean, sd, sample],
            [model.Report.LogLikelihood, prediction.Mean[0], prediction.Sd[0], model.Sample(target, 1, seed: 7)[0]],
            1e-7
        );
    }

    [Fact]
    public void ASavedModelOpensWhole()
    {
        using var model = GpModel.Load(StorageTests.Fixture("v1.gpm"));
        Prediction prediction = model.Predict(Sites.Grid(1, 1), [0.5]);
        Assert.Equal("K", model.Labels["unit"]);
        Near.Equal(
            [-44.0202939133844, 0.0228911059000929, -0.590684164047954, 0.245372679588027, -0.865996560001517],
            [
                model.Report.LogLikelihood,
                model.Report.StandardErrors["nugget"],
                prediction.Mean[0],
                prediction.Sd[0],
                model.Sample(Sites.Grid(1, 1), 1, 7, covariates: [0.5])[0],
            ],
            1e-11
        );
    }
}
