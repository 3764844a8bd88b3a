using System.Text.Json.Nodes;
using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Cli.Tests;

public class TuningCommandTests : CliTest
{
    private const string Fit = "fit ~d.csv --coords x,y --value v --grid 32x32 --periodic --out ~m.gpm --solver dotnet";
    private static readonly string[] s_solver =
    [
        "--solver-arg",
        Checkout.Assembly("GpSampling.Harness"),
        "--solver-arg",
        "solver",
        "--solver-arg",
        "spde",
    ];

    [Fact]
    public void AProgramIsTunedAsTheLibraryWouldAndThenNeededNoMore()
    {
        var grid = Sites.PeriodicGrid(32, 32);
        Sites places = Problems.RandomSites(500, 2);
        using Factor prior = Prior.FromSolver(grid, new MaternSpde(grid, 1, 0.12, 2), 0.01);
        double[] values = new double[500];
        Sensors.AtPoints(grid, places).Apply(prior.Sample(1), values, 1);
        values = [.. values.Zip(Problems.Gaussian(500), (field, noise) => field + (0.3 * noise))];
        File.WriteAllLines(Folder["d.csv"], ["x,y,v", .. values.Select((value, i) => $"{places[i][0]},{places[i][1]},{value}")]);

        JsonNode report = Succeed(Fit + " --tune variance=1,length=0.15", s_solver);
        var box = new BlackBox(
            grid,
            new Opaque(new MaternSpde(grid, 1, 0.1)),
            [new("variance", 1), new("length", 0.15), new("nu", 1) { IsFixed = true }]
        );
        using var model = GpModel.Fit(new Observations(places, values), box);
        Assert.Equal(["variance", "length", "nugget"], report["parameters"].AsObject().Select(entry => entry.Key));
        Assert.Equal(model.Report.Solves, (int)report["solves"]);
        Assert.Equal(model.Report.LogLikelihood, (double)report["logLikelihood"], 1e-6);

        Assert.InRange((double)Succeed("predict ~m.gpm --at ~d.csv --out ~p.npy")["predictionError"], 0, 0.1);
        Assert.Equal(model.Predict(places).Sd[7], Read("p.npy").Values[(7 * 5) + 3], 1e-6);
        Assert.Contains("no parameter 'range'", Fail(2, Fit + " --tune variance=1,length=0.15 --fix range", s_solver));
        Assert.Contains("exited with code", Fail(4, Fit + " --tune variance=1", s_solver));
    }

    [Theory]
    [InlineData("--tol 0.01", "--tol is ignored")]
    [InlineData("--method exact --neighbors 9", "--neighbors has no effect")]
    public void AnOptionWithoutEffectIsWarnedOf(string options, string warning)
    {
        File.WriteAllLines(Folder["d.csv"], ["x,v", .. Problems.Gaussian(30).Select((value, i) => $"{i},{value}")]);
        (JsonNode report, string warnings) = Warned(
            $"fit ~d.csv --coords x --value v --kernel exponential {options} --out ~m.gpm"
        );
        Assert.Contains(warning, warnings);
        Assert.Equal(0, (double)report["likelihoodError"]);
    }

    [Fact]
    public void DataBetweenScatteredSitesAreInterpolatedOrTakeTheUsersRows()
    {
        const string Scattered = "fit ~d.csv --coords x,y --value v --points ~sites.npy --periodic --out ~m.gpm --solver dotnet";
        const string Fixed = " --tune variance=1,length=0.15 --nugget 0.1 --fix variance,length,nugget --trend none";
        var grid = Sites.PeriodicGrid(32, 32);
        Sites places = Problems.RandomSites(30, 2);
        double[] values = Problems.Gaussian(30);
        Write("sites.npy", grid.Coordinates.ToArray(), 1024, 2);
        File.WriteAllLines(Folder["d.csv"], ["x,y,v", .. values.Select((value, i) => $"{places[i][0]},{places[i][1]},{value}")]);

        // The mean at the data is C (C + 0.1 I)⁻¹ v, with C = HΘHᵀ.
        void AssertKriged(Func<int, double[]> row, string option)
        {
            Succeed(Scattered + Fixed + option, s_solver);
            Succeed("predict ~m.gpm --at ~d.csv --out ~p.npy" + option);
            var h = CreateMatrix.DenseOfRowArrays(Enumerable.Range(0, 30).Select(row));
            var c = h * CreateMatrix.Dense(1024, 30, new MaternSpde(grid, 1, 0.15).Times(h.ToRowMajorArray()));
            var noisy = c.MapIndexed((i, j, value) => value + (i == j ? 0.1 : 0));
            double[] mean = [.. c * noisy.Solve(CreateVector.Dense(values))];
            Assert.Equal(mean, Read("p.npy").Values.Where((_, i) => i % 5 == 2), (a, b) => Math.Abs(a - b) < 0.02);
        }

        SparseMatrix between = Sensors.AtPoints(Sites.FromPoints(grid.Coordinates, 2, [1, 1]), places);
        AssertKriged(row => [.. Enumerable.Range(0, 1024).Select(site => between[row, site])], "");

        File.WriteAllLines(
            Folder["h.mtx"],
            [
                "%%MatrixMarket matrix coordinate real general",
                "30 1024 60",
                .. Enumerable
                    .Range(0, 30)
                    .SelectMany(row => new[] { $"{row + 1} {(33 * row) + 1} 2", $"{row + 1} {(33 * row) + 2} -1" }),
            ]
        );
        AssertKriged(
            row =>
                [
                    .. Enumerable
                        .Range(0, 1024)
                        .Select(site =>
                            (site - (33 * row)) switch
                            {
                                0 => 2.0,
                                1 => -1,
                                _ => 0,
                            }
                        ),
                ],
            " --functionals ~h.mtx"
        );
        Assert.Contains(
            "30 x 1024, but it needs a row for each target",
            Fail(2, "predict ~m.gpm --at ~sites.npy --out ~p.npy --functionals ~h.mtx")
        );
    }

    [Fact]
    public void AFoldThatCannotBePredictedLeavesTheReport()
    {
        File.WriteAllLines(
            Folder["d.csv"],
            ["x,v,rare", .. Problems.Gaussian(40).Select((value, i) => $"{i},{value},{(i == 7 ? 1 : 0)}")]
        );
        (JsonNode report, string warnings) = Warned(
            "fit ~d.csv --coords x --value v --covariates rare --kernel exponential --folds 5 --out ~m.gpm"
        );
        Assert.Matches("Fold [0-4]", warnings);
        Assert.Null(report["crossValidation"]);
        Assert.Equal(40, (int)report["observations"]);
    }
}
