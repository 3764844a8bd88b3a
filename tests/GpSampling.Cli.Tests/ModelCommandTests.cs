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

    [Fact]
    public void CountsWithExposureAndACategoryGiveWhatTheLibraryGives()
    {
        Sites sites = Problems.RandomSites(60, 2);
        double[] counts = [.. Problems.Gaussian(60).Select((z, i) => Math.Floor(Math.Exp(z + (2 * sites[i][0]))))];
        string[] soils = ["sand", "clay", "None"];
        File.WriteAllLines(
            Folder["d.csv"],
            ["x,y,soil,hours,n", .. counts.Select((n, i) => $"{sites[i][0]},{sites[i][1]},{soils[i % 3]},{1 + (i % 4)},{n}")]
        );
        JsonNode report = Succeed(
            "fit ~d.csv --coords x,y --value n --covariates soil --family negative-binomial --set shape=2 --fix shape --exposure hours --kernel exponential --folds 3 --plot ~f.png --out ~m.gpm"
        );
        JsonNode scores = Succeed("predict ~m.gpm --at ~d.csv --exceed 2 --out ~p.csv")["scores"];

        double[] indicators = [.. Enumerable.Range(0, 60).SelectMany(i => (double[])[i % 3 == 1 ? 1 : 0, i % 3 == 0 ? 1 : 0])];
        double[] hours = [.. counts.Select((_, i) => 1.0 + (i % 4))];
        using var model = GpModel.Fit(
            new Observations(sites, counts, indicators).WithExposure(hours),
            Kernel.Exponential(),
            new() { Family = ResponseFamily.NegativeBinomial(2).Fix("shape") }
        );
        Prediction prediction = model.Predict(sites, indicators);
        Assert.Equal(model.Report.LogLikelihood, (double)report["logLikelihood"], 1e-9);
        Assert.Equal(["intercept", "soil=clay", "soil=sand"], report["trendNames"].AsArray().Select(name => (string)name));
        Assert.Equal(model.CrossValidate(3).LogScore, (double)report["crossValidation"]["logScore"], 1e-6);
        Assert.Equal(prediction.Score(counts, hours).LogScore, (double)scores["logScore"], 1e-6);
        Assert.Equal(
            "x,y,mean,sd,sd_obs,response,response_low,response_high,exceedance",
            File.ReadLines(Folder["p.csv"]).First()
        );
        Assert.Equal(prediction.Response()[0], Read("p.csv").Values[5], 1e-6);

        Assert.Equal(4, (int)Succeed("predict ~m.gpm --box 0,0,1,1 --cell 0.5 --hold soil=clay --out ~p.csv")["sites"]);
        Folder.Write("at.csv", "x,y,soil\n0.5,0.5,peat\n");
        Assert.Contains("line 2: column 'soil' is 'peat'", Fail(2, "predict ~m.gpm --at ~at.csv --out ~p.csv"));
    }

    [Fact]
    public void SpaceTimesDatesGivesWhatTheLibraryGives()
    {
        double[][] rows =
        [
            .. Problems
                .RandomSites(50, 2)
                .Coordinates.ToArray()
                .Chunk(2)
                .Select((p, i) => (double[])[20 * p[0], 20 * p[1], i % 9, Math.Sin((4 * p[0]) + (i % 9 / 3.0))]),
        ];
        File.WriteAllLines(
            Folder["d.csv"],
            ["lon,lat,day,v", .. rows.Select(row => $"{row[0]},{row[1]},1970-01-0{row[2] + 1},{row[3]}")]
        );
        JsonNode report = Succeed(
            "fit ~d.csv --coords lon,lat,day --lonlat --value v --kernel exponential(lon,lat)*exponential(day) --out ~m.gpm"
        );
        Sites sites = Sites
            .FromLongitudeLatitude([.. rows.SelectMany(row => row[..2])])
            .Beside(Sites.FromPoints([.. rows.Select(row => row[2])], 1));
        using var model = GpModel.Fit(
            new Observations(sites, [.. rows.Select(row => row[3])]),
            (Kernel.Exponential().On(0, 1, 2) * Kernel.Exponential().On(3)).WithNugget()
        );
        Assert.Equal(model.Report.LogLikelihood, (double)report["logLikelihood"], 1e-9);
        Succeed("predict ~m.gpm --at ~d.csv --out ~p.csv");
        Assert.Equal("1970-01-02", File.ReadLines(Folder["p.csv"]).ElementAt(2).Split(',')[2]);
    }

    [Theory]
    [InlineData("--coords a,b,c,k --value v --kernel matern", "'k' is constant")]
    [InlineData("--coords a,b,A --value v --kernel matern", "column 'a' twice")]
    [InlineData("--coords a,b --value v --kernel matern(a,a)", "'a' is named twice")]
    [InlineData("--coords a,b --value v --kernel matern(a,t)", "no input 't'")]
    [InlineData("--coords a,b --value v,gone --cokrige --kernel matern", "column 'gone' has no values")]
    [InlineData("--coords a,date --value v --kernel matern", "'01/02/2020'. Such a date reads two ways")]
    [InlineData("--coords a,b --value v --family binomial --covariates c --kernel matern", "'c' separates")]
    [InlineData(
        "--coords a,b --value c --family poisson --exposure v --kernel matern",
        "Row 1 (counting from 1) has 0 as its exposure"
    )]
    [InlineData("--coords a,b --value c --family binomial --trials k --kernel matern", "Row 3")]
    public void BadColumnsAreNamed(string options, string cause)
    {
        Folder.Write(
            "d.csv",
            "a,b,c,k,v,gone,date\n1,5,1,2,0,NA,01/02/2020\n2,3,2,2,0,NA,01/03/2020\n3,8,3,2,1,NA,01/04/2020\n4,1,4,2,1,NA,01/05/2020\n"
        );
        Assert.Contains(cause, Fail(2, "fit ~d.csv --out ~m.gpm " + options));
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
