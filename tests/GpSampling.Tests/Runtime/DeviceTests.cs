using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Tests;

public class DeviceTests
{
    private static readonly Sites s_grid = Sites.Grid(18, 18);

    [Theory]
    [InlineData("grid", 1e-4)]
    [InlineData("scattered", 0.01)]
    [InlineData("fixed", 1e-4)]
    public void SensorsComeGoAndMove(string kind, double noise)
    {
        Sites sites = kind == "scattered" ? Problems.RandomSites(300, 2) : s_grid;
        int[] held = [.. Enumerable.Range(0, 18)];
        using Factor prior =
            kind == "fixed"
                ? Prior.FromSolver(
                    sites,
                    new Fem.DirectSolver(Problems.Dirichlet([18, 18], held)),
                    0.01,
                    new SolverOptions { Fixed = held }
                )
                : Prior.FromKernel(sites, Kernel.Matern(1.5, 0.3));
        using var posterior = Posterior.CreateEmpty(prior, capacity: 60, noise);
        Near.Equal(prior.Variances(), posterior.Variances(), 1e-5);
        Assert.Equal(0, posterior.LogLikelihood);

        var random = new Random(1);
        foreach ((int count, double spread) in ((int, double)[])[(1, 0.8), (60, 0.8), (60, 0.05), (17, 0.8)])
        {
            double[] points = [.. Enumerable.Range(0, 2 * count).Select(_ => 0.1 + (spread * random.NextDouble()))];
            double[] values = [.. points.Chunk(2).Select(point => Math.Sin(4 * point[0]))];
            posterior.UpdateAt(points, values, [noise]);
            IsExact(
                posterior,
                prior,
                Sensors.AtPoints(sites, Sites.FromPoints(points, 2)),
                values,
                [.. values.Select(_ => noise)]
            );
        }

        Assert.Throws<ArgumentOutOfRangeException>(() => posterior.UpdateAt(new double[122], new double[61], [noise]));
    }

    [Fact]
    public void AnyHalfOfTheSensorsCanBeSwitchedOff()
    {
        using Factor prior = Prior.FromKernel(s_grid, Kernel.Matern(1.5, 0.3));
        SparseMatrix sensors = Sensors.AtPoints(s_grid, Problems.RandomSites(100, 2));
        double[] values = new double[100];
        sensors.Apply(prior.Sample(1), values, 1);
        using var posterior = Posterior.Create(prior, sensors, values, [1e-4]);
        var random = new Random(2);
        for (int round = 0; round < 12; round++)
        {
            double[] noise = [.. values.Select(_ => random.Next(2) == 0 ? 1e-4 : double.PositiveInfinity)];
            posterior.Update(values, noise);
            IsExact(posterior, prior, sensors, values, noise);
        }
    }

    [Fact]
    public void ReadingsTooPreciseForThePatternStillGiveTheMapAndItsSamples()
    {
        const int Draws = 2000;
        using Factor prior = Prior.FromKernel(s_grid, Kernel.Matern(1.5, 0.3));
        SparseMatrix sensors = Sensors.AtPoints(s_grid, Problems.RandomSites(40, 2));
        double[] values = Problems.Gaussian(40);
        using var posterior = Posterior.Create(prior, sensors, values, [100], new() { Tolerance = 1e-3 });
        posterior.Update(values, [1e-6]);
        Assert.InRange(posterior.Error, 0, 1e-7);
        IsExact(posterior, prior, sensors, values, [.. values.Select(_ => 1e-6)]);

        double[] draws = new double[Draws * s_grid.Count];
        posterior.Sample(seed: 1, index: 0, draws);
        double[] variances = posterior.Variances();
        for (int site = 0; site < s_grid.Count; site += 13)
            Assert.Equal(
                1,
                draws.Chunk(s_grid.Count).Average(draw => Math.Pow(draw[site] - posterior.Mean[site], 2)) / variances[site],
                0.15
            );
        Assert.Equal(draws[^s_grid.Count..], posterior.Sample(seed: 1, Draws - 1));
    }

    [Fact]
    public void EditedWeightsCountAndAFailedUpdateLeavesTheLastMap()
    {
        using Factor prior = Prior.FromKernel(s_grid, Kernel.Exponential(0.3));
        SparseMatrix sensors = Sensors.AtSites(s_grid, [3, 200, 200]);
        using var posterior = Posterior.Create(prior, sensors, [1, 2, 3], [0.1]);
        sensors.Values[1] = -2;
        posterior.Update([1, 2, 3], [0.1]);
        IsExact(posterior, prior, sensors, [1, 2, 3], [0.1, 0.1, 0.1]);

        double[] Map() =>
            [.. posterior.Mean, .. posterior.Variances(), .. posterior.Sample(1), posterior.LogLikelihood, posterior.Error];
        double[] before = Map();
        Assert.ThrowsAny<GpSamplingException>(() => posterior.Update([1e200, 2, 3], [0.5]));
        Assert.Equal(before, Map());
        Assert.Throws<ArgumentException>(() => posterior.Update([1, double.NaN, 3], [0.5]));
        Assert.Equal(before, Map());
    }

    /// <summary>Compares with dense conditioning of the prior factor's own covariance.</summary>
    private static void IsExact(Posterior posterior, Factor prior, SparseMatrix sensors, double[] values, double[] noise)
    {
        int[] on = [.. Enumerable.Range(0, values.Length).Where(i => double.IsFinite(noise[i]))];
        Matrix<double> h = Matrix<double>.Build.Dense(on.Length, prior.Count, (i, site) => sensors[on[i], site]);
        Matrix<double> cross = Matrix<double>.Build.DenseOfColumnArrays(
            h.EnumerateRows().Select(row => prior.Apply(FactorOperation.Covariance, row.ToArray()))
        );
        var seen = ((h * cross) + Matrix<double>.Build.DenseOfDiagonalArray([.. on.Select(i => noise[i])])).Cholesky();
        Vector<double> y = Vector<double>.Build.Dense([.. on.Select(i => values[i])]);
        Vector<double> explained = cross.PointwiseMultiply(seen.Solve(cross.Transpose()).Transpose()).RowSums();
        Near.Equal(cross * seen.Solve(y), posterior.Mean.ToArray(), 1e-4);
        Assert.Equal(
            -((y * seen.Solve(y)) + seen.DeterminantLn + (on.Length * Math.Log(2 * Math.PI))) / 2,
            posterior.LogLikelihood,
            0.05
        );
        foreach ((double before, double taken, double found) in prior.Variances().Zip(explained, posterior.Variances()))
            Assert.Equal(Math.Sqrt(before - taken), Math.Sqrt(found), 0.02 * Math.Sqrt(before - taken));
    }
}
