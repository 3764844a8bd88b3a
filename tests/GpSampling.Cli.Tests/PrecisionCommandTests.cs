using System.Text.Json.Nodes;
using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Cli.Tests;

public class PrecisionCommandTests : CliTest
{
    private const int Areas = 64;
    private const string Fit = "fit ~d.csv --value v --precision ";

    private static readonly SparseMatrix s_graph = Maps.Laplacian(Areas, seed: 2);

    private string Both => $"{Folder["graph.mtx"]},{Folder["identity.mtx"]}";

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void WeightsAreTunedWithoutCoordinatesAndTheMapIsTheDenseOne(bool hasRays)
    {
        const int Rows = 90;
        SparseMatrix rows = hasRays
            ? Maps.Rays(Sites.Grid(8, 8), Rows, seed: 1)
            : SparseMatrix.FromEntries(Rows, Areas, [.. Enumerable.Range(0, Rows).Select(row => (row, 7 * row % Areas, 1.0))]);
        Matrix<double> h = Maps.Dense(rows);
        Vector<double> field = CreateVector.Dense(Problems.Draw(Maps.Dense(s_graph, 2, 0.3).Inverse(), 1)) + 3;
        double[] values = [.. (h * field) + (0.3 * CreateVector.Dense(Problems.Gaussian(Rows, 5)))];
        WriteMatrices();
        MatrixMarket.Write(Folder["h.mtx"], rows);
        File.WriteAllLines(Folder["d.csv"], ["area,v", .. values.Select((value, row) => $"{7 * row % Areas},{value}")]);
        File.WriteAllLines(
            Folder["t.csv"],
            [hasRays ? "index" : "area", .. Enumerable.Range(0, Areas).Select(area => $"{area}")]
        );

        JsonNode report = Succeed($"{Fit}{Both} {(hasRays ? "--functionals ~h.mtx" : "--index area")} --out ~m.gpm");
        double Tuned(string name) => (double)report["parameters"][name];
        Matrix<double> prior = Maps.Dense(s_graph, Tuned("weight1"), Tuned("weight2")).Inverse();
        Matrix<double> ones = CreateMatrix.Dense(Areas, 1, 1.0);
        var dense = new DenseModel(
            (h * prior * h.Transpose()) + (Tuned("nugget") * CreateMatrix.DenseIdentity<double>(Rows)),
            h * ones,
            [values],
            false
        );
        Assert.Equal((true, null), ((bool)report["converged"], (int?)report["solves"]));
        Assert.Equal(dense.LogLikelihood, (double)report["logLikelihood"], 0.05);

        Succeed("predict ~m.gpm --at ~t.csv --out ~p.npy");
        (Vector<double> mean, Matrix<double> covariance) = dense.Predict(h * prior, prior, ones, 0);
        Assert.All(Read("p.npy").Values.Chunk(4).Index(), target =>
        {
            double sd = Math.Sqrt(covariance[target.Index, target.Index]);
            Assert.Equal(target.Index, target.Item[0]);
            Assert.Equal(mean[target.Index], target.Item[1], 0.05 * sd);
            Assert.Equal(sd, target.Item[2], 0.02 * sd);
        });
    }

    [Fact]
    public void UnequalMatricesStrayIndicesAndBadWeightsAreNamed()
    {
        WriteMatrices();
        MatrixMarket.Write(Folder["small.mtx"], Maps.Identity(5));
        File.WriteAllLines(
            Folder["d.csv"],
            ["area,far,v", .. Problems.Gaussian(Areas).Select((value, row) => $"{row},{row + 1},{value}")]
        );
        Assert.Contains("small.mtx", Fail(2, $"{Fit}{Folder["graph.mtx"]},{Folder["small.mtx"]} --index area --out ~m.gpm"));
        Assert.Contains($"index {Areas}", Fail(2, $"{Fit}{Both} --index far --out ~m.gpm"));
        Assert.Contains("weight2 -1", Fail(3, $"{Fit}{Both} --index area --set weight1=1,weight2=-1 --out ~m.gpm"));
        Assert.Contains("--index", Fail(2, $"{Fit}{Both} --out ~m.gpm"));
    }

    [Fact]
    public void ANormalPriorMakesAWeightRealAndHoldsIt()
    {
        WriteMatrices();
        File.WriteAllLines(Folder["d.csv"], ["area,v", .. Problems.Gaussian(Areas).Select((value, row) => $"{row},{value}")]);
        string fit = $"{Fit}{Both} --index area --out ~m.gpm";
        JsonNode report = Succeed($"{fit} --tune weight1=0.1,weight2=1 --real weight2 --normal-prior weight1=-0.02:0.001");
        Assert.Equal(-0.02, (double)report["parameters"]["weight1"], 0.002);
        Assert.Contains("mean:sd", Fail(2, $"{fit} --normal-prior weight1=3"));
        Assert.Contains("nugget cannot be negative", Fail(2, $"{fit} --real nugget"));
        Assert.Contains("no parameter 'slope'", Fail(2, $"{fit} --real slope"));
    }

    private void WriteMatrices()
    {
        MatrixMarket.Write(Folder["graph.mtx"], s_graph);
        MatrixMarket.Write(Folder["identity.mtx"], Maps.Identity(Areas));
    }
}
