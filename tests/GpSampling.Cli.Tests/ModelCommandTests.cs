using System.Text.Json.Nodes;

namespace GpSampling.Cli.Tests;

public class ModelCommandTests : CliTest
{
    [Fact]
    public void FitAndPredictGiveWhatTheLibraryGives()
    {
        Sites sites = Problems.RandomSites(80, 2);
        Sites targets = Sites.Grid(6, 5);
        double[] depth = Problems.Gaussian(80, 2);
        double[] values =
        [
            .. Problems.Draw(DenseOperator.Matern(sites, 1.5, 0.3, 0.05).Matrix).Zip(depth, (a, b) => a + (2 * b)),
        ];
        values[5] = double.NaN;
        Folder.Write(
            "d.csv",
            "=cmd(),y,depth,v\n" + string.Concat(values.Select((value, i) => $"{sites[i][0]},{sites[i][1]},{depth[i]},{value}\n"))
        );
        Folder.Write(
            "at.csv",
            "depth,Y,=cmd()\n"
                + string.Concat(Enumerable.Range(0, 30).Select(i => $"{depth[i]},{targets[i][1]},{targets[i][0]}\n"))
        );
        JsonNode report = Succeed(
            "fit ~d.csv --coords =cmd(),y --value v --covariates depth --kernel matern --nu 1.5 --reml --upper length=5 --folds 4 --out ~m.gpm"
        );
        Succeed(
            "predict ~m.gpm --at ~at.csv --out ~p.csv --samples 3 --seed 9 --samples-out ~s.npy --mean-png ~mean.png --sd-png ~sd.png"
        );

        using var model = GpModel.Fit(
            new Observations(sites, values, depth),
            Kernel.Matern(1.5).Free("length", upper: 5).WithNugget(),
            new() { Reml = true }
        );
        Prediction prediction = model.Predict(targets, depth.AsSpan(0, 30));
        Assert.Equal(
            (model.Report.LogLikelihood, 1, true),
            ((double)report["logLikelihood"], (int)report["leftOut"], (bool)report["converged"])
        );
        Assert.Equal(model.CrossValidate(4).Crps, (double)report["crossValidation"]["crps"]);
        Assert.Equal(
            Enumerable
                .Range(0, 30)
                .SelectMany(i => (double[])[.. targets[i], prediction.Mean[i], prediction.Sd[i], prediction.ObservationSd[i]]),
            Read("p.csv").Values
        );
        Assert.Equal(model.Sample(targets, 3, 9, covariates: depth.AsSpan(0, 30)), Read("s.npy").Values);
        Assert.Equal("\"'=cmd()\",y,mean,sd,sd_obs", File.ReadLines(Folder["p.csv"]).First());
        Assert.NotEqual(File.ReadAllBytes(Folder["mean.png"]), File.ReadAllBytes(Folder["sd.png"]));
    }

    [Fact]
    public void LongitudesWrapAndThePoleIsOnePlace()
    {
        Folder.Write(
            "d.csv",
            "lon,lat,v\n"
                + string.Concat(
                    Enumerable
                        .Range(0, 90)
                        .Select(i =>
                            $"{(i * 47 % 360) - 180},{i - 0.5},{Math.Cos(i / 20.0) + double.SinPi(i * 47 / 180.0) * double.CosPi(i / 180.0)}\n"
                        )
                )
        );
        Folder.Write("at.csv", "lon,lat\n180,10.5\n-180,10.5\n0,90\n123,90\n");
        Succeed("fit ~d.csv --coords lon,lat --lonlat --value v --kernel exponential --out ~m.gpm");
        Succeed("predict ~m.gpm --at ~at.csv --out ~p.npy");
        double[][] rows = [.. Read("p.npy").Values.Chunk(5).Select(row => row[2..])];
        Assert.Equal([rows[0], rows[2]], [rows[1], rows[3]]);
    }

    [Theory]
    [InlineData("x,y,v\n0,0,1\nNaN,1,2\n1,1,3\n", "", "line 3")]
    [InlineData("x,y,v\n0,0,1\n0,1,1\n1,1,1\n", "", "constant")]
    [InlineData("x,y,v\n0,0,1\n0,1,2\n0,0,3\n", " --nugget 0 --fix nugget", "Rows 1 and 3")]
    [InlineData("x,y,v\n0,0,1\n0,1,2\n1,1,4\n2,1,0\n", " --trend linear --covariates x", "collinear")]
    [InlineData("x,y,w\n0,0,1\n", "", "It has: x, y, w")]
    public void HopelessDataAreNamed(string table, string options, string cause)
    {
        Folder.Write("d.csv", table);
        Assert.Contains(cause, Fail(2, "fit ~d.csv --coords x,y --value v --kernel matern --out ~m.gpm" + options));
    }
}
