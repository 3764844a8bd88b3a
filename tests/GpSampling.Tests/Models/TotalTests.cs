using Xunit.Abstractions;

namespace GpSampling.Tests;

public class TotalTests(ITestOutputHelper log)
{
    [Theory]
    [InlineData(0.5, 0.3, 2000)]
    [InlineData(0.5, 0.3, 0)]
    [InlineData(0.5, 0, 0)]
    [InlineData(1.5, 0, 2000)]
    [InlineData(1.5, 0.01, 0)]
    public void BlocksMatchDenseKriging(double nu, double nugget, int exact)
    {
        const int Rows = 300;
        Sites cells = Sites.Grid(24, 24);
        Sites sites = Problems.RandomSites(Rows, 2);
        Matrix all = DenseOperator.Matern(sites.Concat(cells), nu, 0.2).Matrix;
        Matrix seen = all.SubMatrix(0, Rows, 0, Rows) + (nugget * Matrix.Build.DenseIdentity(Rows));
        double[] values = Problems.Draw(seen, 2);
        (var mean, Matrix covariance) = new DenseModel(seen, Matrix.Build.Dense(Rows, 1, 1.0), [values], reml: false).Predict(
            all.SubMatrix(0, Rows, Rows, cells.Count),
            all.SubMatrix(Rows, cells.Count, Rows, cells.Count),
            Matrix.Build.Dense(cells.Count, 1, 1.0),
            replicate: 0
        );

        Kernel kernel = Kernel.Matern(nu, 0.2, 1).WithNugget(nugget).Fix("variance").Fix("length").Fix("nugget");
        using var model = GpModel.Fit(
            new Observations(sites, values),
            kernel,
            new()
            {
                Thresholds = new() { Exact = exact, FewTargets = 100 },
            }
        );
        string[] regions =
        [
            .. Enumerable.Range(0, cells.Count).Select(cell => cells[cell][0] + cells[cell][1] < 0.4 ? "corner" : "rest"),
        ];
        double[] areas = [.. regions.Select((_, cell) => 1 + cells[cell][1])];
        RegionTotal[] totals = model.Totals(new NewRows(cells), areas, regions);
        Assert.Equal(["corner", "rest"], totals.Select(total => total.Name));
        foreach (RegionTotal total in totals)
        {
            var w = MathNet.Numerics.LinearAlgebra.CreateVector.Dense(cells.Count, cell =>
                regions[cell] == total.Name ? areas[cell] : 0
            );
            double sd = Math.Sqrt(w * covariance * w);
            log.WriteLine(
                $"{model.Report.PredictionMethod}: {(total.Mean - (w * mean)) / sd:F4} sd, {total.Sd / sd:F4}, {total.Draws} draws"
            );
            Assert.Equal(w * mean, total.Mean, 0.15 * sd);
            Assert.Equal(sd, total.Sd, 0.05 * sd);
            Assert.Equal(total.Mean + (1.96 * total.Sd), total.High, 1e-3 * sd);
            Assert.Equal(total.Low / w.Sum(), total.Average().Low, 1e-12);
        }
    }

    [Fact]
    public void TheTotalOfOneCellHasItsPredictionsInterval()
    {
        using var model = GpModel.Fit(
            new Observations(Sites.Grid(3, 3), [0, 1, 1, 0, 0, 1, 0, 1, 1]),
            Kernel.Exponential(0.5, 1).Fix("length").Fix("variance"),
            new() { Family = ResponseFamily.Binomial }
        );
        var cell = new NewRows(Sites.FromPoints([0.9, 0.7], 2));
        RegionTotal total = model.Totals(cell, [10]).Single();
        Prediction prediction = model.Predict(cell);
        Assert.Equal(10 * prediction.Response()[0], total.Mean, 1e-12);
        Assert.Equal(10 * prediction.ResponseInterval().Low[0], total.Low, 0.2);
        Assert.Equal(10 * prediction.ResponseInterval().High[0], total.High, 0.1);
        Assert.Contains(
            "Row 1 (counting from 1) has NaN as its weight",
            Assert.Throws<ArgumentException>(() => model.Totals(cell, [double.NaN])).Message
        );
    }
}
