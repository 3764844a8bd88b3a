using System.Text.Json.Nodes;
using GpSampling.Fem;
using Xunit.Abstractions;

namespace GpSampling.Cli.Tests;

/// <summary>Published values for third-party data. docs/accuracy.md names the sources.</summary>
public class RealDataTests(ITestOutputHelper output) : CliTest
{
    private const double BracketLogDeterminant = 22793.5501;

    [DataFact]
    public void TheBracketIsRecoveredWithinItsBudgets()
    {
        var truth = new DirectSolver(MatrixMarket.Read(Words("%bracket-stiffness.mtx")[0], 9785));
        foreach ((string method, int budget) in new[] { ("auto", 0), ("regression", 208), ("recovery", 2100) })
        {
            JsonNode report = Succeed(
                $"factor --mesh %bracket.msh --dirichlet boundary1,boundary2 --method {method} --out ~{method}.gpf"
            );
            using Factor factor = FactorFile.Open(Folder[$"{method}.gpf"]);
            double whitened = Truth.WhitenedError(factor, truth);
            Assert.InRange((int)report["totalProbes"], Math.Min(1, budget), budget);
            Assert.InRange(Math.Max(whitened, Truth.OperatorError(factor, truth)), 0, 0.01);
            Assert.InRange((double)report["whitenedError"] / whitened, 0.8, 1.25);
            Assert.Equal(BracketLogDeterminant, factor.LogDeterminant, 2e-4 * 9785);
        }
    }

    [DataFact]
    public void TheBracketsSolverTakesAFewDozenSolves()
    {
        var space = new FemSpace(Mesh.ReadGmsh(Words("%bracket.msh")[0]), "boundary1", "boundary2");
        using Factor factor = Prior.FromSolver(space.Sites, new DirectSolver(space.Stiffness()));
        Assert.InRange(factor.Report.TotalProbes, 1, 64);
        Assert.Equal(BracketLogDeterminant, factor.LogDeterminant, 2e-4 * 9785);
    }

    [DataFact]
    public void TheBracketsMeshGivesItsStiffnessMatrix()
    {
        var space = new FemSpace(Mesh.ReadGmsh(Words("%bracket.msh")[0]), "boundary1", "boundary2");
        Assert.Equal(Npy.Read(Words("%bracket-sites.npy")[0]).Values, space.Sites.Coordinates.ToArray());
        Assert.Equal(BracketLogDeterminant, Truth.LogDeterminantOfInverse(space.Stiffness()), 1e-4);
    }

    [DataFact]
    public void CoalAshHasThePublishedRestrictedLikelihood() =>
        Assert.Equal(
            -319.5121,
            (double)
                Succeed(
                    "fit %coalash.csv --coords x,y --value coalash --kernel matern --nu 0.5 --covariates x --reml --out ~m.gpm"
                )["logLikelihood"],
            1e-3
        );

    [DataFact]
    public void SatelliteTemperaturesScoreAsThePeersDo()
    {
        JsonNode fit = Succeed(
            "fit %satellite-train.csv --coords x,y --value temp --kernel exponential --trend linear --out ~m.gpm"
        );
        JsonNode scores = Succeed("predict ~m.gpm --at %satellite-test.csv --out ~p.csv")["scores"];
        Assert.Equal(6.164, (double)fit["parameters"]["variance"], 0.2);
        Assert.InRange((double)scores["rmse"], 0, 1.68);
        Assert.InRange((double)scores["crps"], 0, 0.87);
        Assert.InRange((double)scores["coverage"], 0.92, 0.98);
    }

    [DataFact]
    public void BothRoutesAgreeOnACropOfTheSatelliteData()
    {
        const double Step = 0.009274;
        double[][] rows = [.. ArrayFile.Read(Words("%satellite-train.csv")[0], new()).Values.Chunk(3)];
        double left = rows.Min(row => row[0]);
        double bottom = rows.Min(row => row[1]);
        var crop = rows.Select(row =>
                (
                    X: (int)Math.Round((row[0] - left) / Step) - 200,
                    Y: (int)Math.Round((row[1] - bottom) / Step) - 100,
                    Value: row[2]
                )
            )
            .Where(cell => cell.X is >= 0 and < 100 && cell.Y is >= 0 and < 100)
            .ToArray();
        var grid = Sites.Grid([100, 100], [], [100 * Step, 100 * Step]);
        var data = new Observations(
            grid.Subset([.. crop.Select(cell => (100 * cell.X) + cell.Y)]),
            [.. crop.Select(cell => cell.Value)]
        );
        Kernel start = Kernel.Exponential(0.05, 2);
        using GpModel byKernel = GpModel.Fit(data, Kernel.Exponential().WithNugget());
        using GpModel bySolver = GpModel.Fit(data, new BlackBox(grid, new KernelOperator(grid, start), start.Parameters));
        using var exact = Likelihood.Create(data, start.WithNugget(), new() { Method = FitMethod.Exact });
        double Exact(GpModel model) =>
            exact.Evaluate([.. exact.Parameters.Select(parameter => model.Report.Parameters[parameter.Name])]);
        double first = Exact(byKernel);
        double second = Exact(bySolver);
        output.WriteLine(
            $"{data.Count} cells: exact log-likelihoods {first:F3} and {second:F3}, in {byKernel.Report.Seconds:F1} s and {bySolver.Report.Seconds:F1} s"
        );
        Assert.Equal(first, second, 1.0);
    }
}
