namespace GpSampling.Tests;

/// <summary>Groups whose levels are probed, against a dense model in which each has a column.</summary>
public class ManyLevelsTests
{
    private const int Rows = 500;
    private const int Side = 9;

    private static readonly Thresholds s_probing = new()
    {
        Exact = 100,
        Small = 150,
        CheapDense = 150,
        MostDense = 150,
        FewSites = 100,
        LevelSolves = 1e4,
        DenseLevels = 50,
    };

    [Fact]
    public void LanczosGivesTheLogarithmAndTheInverseRoot()
    {
        double[] eigenvalues = [.. Enumerable.Range(0, 40).Select(i => Math.Pow(10, (i / 13.0) - 2))];
        double[] v = Problems.Gaussian(eigenvalues.Length, 1);
        double[] root = [.. v];
        var lanczos = new InverseRoot((x, y) => System.Numerics.Tensors.TensorPrimitives.Multiply(x, eigenvalues, y), v.Length);
        Assert.Equal(
            v.Zip(eigenvalues, (x, value) => x * x * Math.Log(value)).Sum(),
            lanczos.Apply(root, negligible: 1e-20),
            1e-7
        );
        Assert.All(Enumerable.Range(0, v.Length), i => Assert.Equal(v[i] / Math.Sqrt(eigenvalues[i]), root[i], 1e-6));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void ProbedLevelsGiveTheDenseModelWithinTheErrorsThatTheyReport(bool areVillages)
    {
        Sites sites = Problems.RandomSites(Rows, 2, 5);
        var random = new Random(3);
        int Village(int row) => ((int)(sites[row][0] * Side) * Side) + (int)(sites[row][1] * Side);
        int[] levelOf = [.. Enumerable.Range(0, Rows).Select(row => areVillages ? Village(row) : random.Next(Side * Side))];
        Matrix Covariance(double variance, double length, double ofGroup) =>
            (variance * DenseOperator.Matern(sites, 0.5, length).Matrix)
            + Matrix.Build.Dense(Rows, Rows, (i, j) => levelOf[i] == levelOf[j] ? ofGroup : 0);
        Matrix identity = Matrix.Build.DenseIdentity(Rows);
        double[] values = Problems.Draw(Covariance(1, 0.1, 0.3) + (0.1 * identity), 2);
        string[] names = Array.ConvertAll(levelOf, level => $"{level}");

        using var model = GpModel.Fit(
            new Observations(sites, values).WithGroups("g", names),
            Kernel.Exponential().WithNugget(),
            new()
            {
                Thresholds = s_probing,
                PredictionTolerance = 0.3,
                Neighbors = 20,
            }
        );
        FitReport fit = model.Report;
        Matrix latent = Covariance(fit.Parameters["variance"], fit.Parameters["length"], fit.Parameters["variance_g"]);
        Matrix ones = Matrix.Build.Dense(Rows, 1, 1.0);
        var dense = new DenseModel(latent + (fit.Parameters["nugget"] * identity), ones, [values], false);
        (var mean, Matrix covariance) = dense.Predict(latent, latent, ones, 0);
        NewRows rows = new NewRows(sites).WithLevels("g", names);
        Prediction found = model.Predict(rows);

        Assert.True(fit.Converged);
        Assert.InRange(model.State.How.Value.Colors, 1, (Side * Side) - 1);
        Assert.InRange(fit.LikelihoodError.Value, Math.Abs(fit.LogLikelihood - dense.LogLikelihood) / 2, 1);
        Assert.All(Enumerable.Range(0, Rows), row =>
        {
            double sd = Math.Sqrt(covariance[row, row]);
            Assert.InRange(Math.Abs(found.Mean[row] - mean[row]) / sd, 0, 0.1);
            Assert.InRange(3 * Math.Abs((found.Sd[row] / sd) - 1), 0, 2 * found.Error.Value);
        });

        double[] samples = model.Sample(rows, 32, seed: 1);
        Assert.InRange(
            samples.Select((x, i) => Math.Pow(x - mean[i % Rows], 2) / covariance[i % Rows, i % Rows]).Average(),
            0.93,
            1.07
        );
        using var file = new MemoryStream();
        model.Save(file);
        using var loaded = GpModel.Load(file.ToArray());
        Assert.Equal(found.Sd, loaded.Predict(rows).Sd);
        Assert.Equal(fit.Effects["g"], loaded.Report.Effects["g"]);
    }
}
