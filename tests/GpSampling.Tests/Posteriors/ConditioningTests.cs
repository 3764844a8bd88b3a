namespace GpSampling.Tests;

/// <summary>The ways to a posterior, each against dense algebra.</summary>
public class ConditioningTests
{
    private const int Side = 20;
    private const int Size = Side * Side;

    private static readonly Sites s_grid = Sites.Grid(Side, Side);

    [Theory]
    [InlineData("kernel")]
    [InlineData("fixed")]
    [InlineData("smooth")]
    [InlineData("recovered")]
    [InlineData("low rank")]
    public void LongRowsAreExactOnAnyFactor(string kind)
    {
        using Factor prior = kind switch
        {
            "kernel" => Prior.FromKernel(s_grid, Kernel.Exponential(0.3)),
            "smooth" => Prior.FromKernel(s_grid, Kernel.SquaredExponential(0.15)),
            "fixed" => Prior.FromPrecision(s_grid, Problems.Dirichlet([Side, Side]), 0.01, new() { Fixed = [0, 1, 77] }),
            "recovered" => Prior.Recover(s_grid, new MaternSpde(s_grid, 1, 0.2)),
            _ => Prior.Recover(s_grid, new MaternSpde(s_grid, 1, 0.2), double.PositiveInfinity, new() { Rank = 64 }),
        };
        Matrix h = Matrix.Build.Dense(37, Size, Problems.Gaussian(37 * Size)) / Side;
        var rows = SparseMatrix.FromEntries(37, Size, [.. h.EnumerateIndexed()]);
        double[] values = Problems.Gaussian(37, seed: 2);
        using var posterior = Posterior.Create(prior, rows, values, [1e-3]);
        Assert.IsType<DataConditioning>(posterior.Way);
        Matrix theta = prior.Dense(FactorOperation.Covariance);
        Matrix covariance = Check(posterior, theta, h, values, 1e-3, mean: 1e-9, likelihood: 1e-7);

        const int Draws = 1500;
        double[] draws = new double[Draws * Size];
        posterior.Sample(seed: 1, index: 0, draws);
        double[] mean = posterior.Mean.ToArray();
        Matrix seen = h * Matrix.Build.Dense(Size, Draws, draws).MapIndexed((i, _, value) => value - mean[i]);
        Assert.Equal(1, Math.Pow(seen.FrobeniusNorm(), 2) / Draws / (h * covariance * h.Transpose()).Trace(), 0.03);
        Near.Equal(draws[^Size..], posterior.Sample(seed: 1, Draws - 1), 1e-12);

        // Fewer rows then leave stale ones in the dense factor.
        posterior.Update(values, [.. values.Select((_, i) => i < 9 ? 0.1 : double.PositiveInfinity)]);
        Check(posterior, theta, h.SubMatrix(0, 9, 0, Size), values[..9], 0.1, mean: 1e-9, likelihood: 1e-7);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void ManyShortRowsGoIntoThePriorsMatrix(bool between)
    {
        SparseMatrix matrix = Problems.Dirichlet([Side, Side]);
        using Factor prior = Prior.FromPrecision(s_grid, matrix, 0.01, new() { Fixed = [5] });
        Matrix theta = Problems.Dirichlet([Side, Side], 5).Dense().Inverse();
        theta[5, 5] = 0;
        matrix.Values.Clear();
        SparseMatrix rows = between
            ? Sensors.AtPoints(s_grid, Problems.RandomSites(500, 2))
            : Sensors.AtSites(s_grid, [.. Enumerable.Range(0, 500).Select(i => i * i % Size)]);
        double noise = 0.05 * theta[210, 210];
        double[] values = [.. Problems.Gaussian(500).Select(z => z * Math.Sqrt(noise))];
        using var posterior = Posterior.Create(prior, rows, values, [noise]);
        Assert.IsType<JointConditioning>(posterior.Way);
        Check(posterior, theta, rows.Dense(), values, noise, mean: 1e-9, likelihood: 0.05);
        Assert.Equal(0, posterior.Sample(seed: 1)[5]);

        posterior.Update(values, [100 * noise]);
        Assert.True(between || posterior.Way is JointConditioning);
        Check(posterior, theta, rows.Dense(), values, 100 * noise, mean: 0.01, likelihood: 0.05, priorError: between ? 0.01 : 0);
    }

    [Fact]
    public void ThreadsChangeNoBitAndAFileKeepsItsWay()
    {
        using Factor prior = Prior.FromPrecision(s_grid, Problems.Dirichlet([Side, Side]));
        SparseMatrix rows = Sensors.Averages(s_grid, Problems.RandomSites(70, 2), radius: 0.4);
        double[] Map(int threads)
        {
            using var team = new WorkerTeam(threads);
            using var posterior = Posterior.Create(prior, rows, Problems.Gaussian(70), [0.01], new() { Team = team });
            return [.. posterior.Mean, .. posterior.Variances(), .. posterior.Sample(1), posterior.LogLikelihood];
        }

        Assert.Equal(Map(1), Map(3));
        using var stream = new MemoryStream();
        prior.Save(stream);
        using Factor loaded = FactorFile.Load(stream.ToArray());
        using var ofFile = Posterior.Create(loaded, Sensors.AtSites(s_grid, [3]), [1], [0.1]);
        Assert.IsType<FactorConditioning>(ofFile.Way);
    }

    [Fact]
    public void RowsBeyondMemoryOrPrecisionAreRefusedForThat()
    {
        using Factor prior = Prior.Recover(s_grid, new MaternSpde(s_grid, 1, 0.2), double.PositiveInfinity, new() { Rank = 64 });
        Assert.Contains(
            "2,000,000 observations",
            Assert
                .Throws<MemoryLimitException>(() =>
                    Posterior.Create(prior, Sensors.AtSites(s_grid, new int[2_000_000]), new double[2_000_000], [1])
                )
                .Message
        );
        Assert.Contains(
            "double precision",
            Assert
                .Throws<ToleranceNotMetException>(() => Posterior.Create(prior, Sensors.AtSites(s_grid, [1, 1]), [1, 2], [1e-30]))
                .Message
        );
    }

    /// <summary>Returns the exact posterior covariance.</summary>
    private static Matrix Check(
        Posterior posterior,
        Matrix theta,
        Matrix h,
        double[] values,
        double noise,
        double mean,
        double likelihood,
        double priorError = 0
    )
    {
        Matrix cross = h * theta;
        var seen = (cross.TransposeAndMultiply(h) + (noise * Matrix.Build.DenseIdentity(h.RowCount))).Cholesky();
        Matrix y = Matrix.Build.Dense(values.Length, 1, values);
        Matrix covariance = theta - cross.TransposeThisAndMultiply(seen.Solve(cross));
        Near.Equal(cross.TransposeThisAndMultiply(seen.Solve(y)).Column(0), posterior.Mean.ToArray(), mean);
        double misfit = y.TransposeThisAndMultiply(seen.Solve(y))[0, 0] + seen.DeterminantLn;
        Assert.Equal(-(misfit + (values.Length * Math.Log(2 * Math.PI))) / 2, posterior.LogLikelihood, likelihood);
        Assert.InRange(posterior.Error, 0, 0.02);
        foreach ((double exact, double found) in covariance.Diagonal().Zip(posterior.Variances()))
            Assert.Equal(Math.Sqrt(exact), Math.Sqrt(found), (posterior.Error + priorError + 1e-6) * Math.Sqrt(exact));
        return covariance;
    }
}
