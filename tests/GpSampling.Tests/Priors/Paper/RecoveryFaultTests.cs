namespace GpSampling.Tests;

public class RecoveryFaultTests
{
    private static readonly Sites s_sites = Problems.RandomSites(1200, 2);
    private static readonly DenseOperator s_matern = DenseOperator.Matern(s_sites, 0.5, 0.2);
    private static readonly Matrix s_matrix = s_matern.Matrix;

    [Fact]
    public void ResponsesThatAreNotFiniteAreNamed()
    {
        int probe = 0;
        var error = Assert.Throws<InvalidResponseException>(() =>
            RecoveryPlan
                .Create(s_sites, new() { Rho = 5 })
                .Recover(Operators.FromFunction(1200, (x, y) =>
                    {
                        s_matern.Apply(x, y, 1);
                        y[77] = probe++ == 40 ? double.NaN : y[77];
                    }))
        );
        Assert.Equal([40], error.Probes);
        Assert.Contains("site 77", error.Message);
    }

    [Fact]
    public void AsymmetryIsFoundAtCoarseAndFineScales()
    {
        DenseOperator drift = DenseOperator.From(1200, (i, j) => s_matrix[i, j] * (1 + (0.1 * (s_sites[i][0] - s_sites[j][0]))));
        Assert.Throws<NotSymmetricException>(() => RecoveryPlan.Create(s_sites, new() { Rho = 5 }).Recover(drift));
        Assert.Throws<NotSymmetricException>(() =>
            Prior.Recover(s_sites, DenseOperator.From(1200, (i, j) => s_matrix[i, j] + (j == i + 1 ? 0.05 : 0)))
        );
    }

    [Theory]
    [InlineData(2)]
    [InlineData(0.02)]
    public void IndefiniteOperatorsAreToldFromBreakdowns(double shift) =>
        Assert.Throws<NotPositiveDefiniteException>(() =>
            Prior.Recover(s_sites, DenseOperator.From(1200, (i, j) => s_matrix[i, j] - (i == j ? shift : 0)))
        );

    [Theory]
    [InlineData(Basis.Points)]
    [InlineData(Basis.Haar)]
    public void ARepeatedSiteIsNeverPassedByRounding(Basis basis)
    {
        for (int twin = 0; twin < 12; twin++)
        {
            Sites sites = s_sites.Subset([.. Enumerable.Range(0, 150), twin]);
            Assert.Throws<NotPositiveDefiniteException>(() =>
                Prior.Recover(sites, DenseOperator.Matern(sites, 0.5, 0.2), options: new() { Basis = basis })
            );
        }
    }

    [Fact]
    public void ATooSmallRhoBreaksDownAndDeflationCuresIt()
    {
        var covariance = SpectralOperator.Smooth(128);
        var options = new RecoveryOptions { Rho = 4.5, Basis = Basis.Points };
        Assert.Throws<BreakdownException>(() =>
            Prior.Recover(covariance.Sites, covariance, double.PositiveInfinity, options with { Probing = Probing.Batch })
        );
        using Factor deflated = Prior.Recover(covariance.Sites, covariance, double.PositiveInfinity, options);
        Assert.InRange(deflated.Report.WhitenedError.Value, 0, 0.1);
    }

    [Fact]
    public void AToleranceOutOfReachGivesTheBestError()
    {
        Assert.InRange(
            Assert.Throws<ToleranceNotMetException>(() => Prior.Recover(s_sites, s_matern, 1e-18)).BestError,
            1e-18,
            1e-9
        );
        Assert.InRange(
            Assert.Throws<ToleranceNotMetException>(() => Prior.Recover(s_sites, s_matern, 1e-6, new() { Rho = 5 })).BestError,
            1e-6,
            0.02
        );
    }

    [Fact]
    public void APlanOverTheMemoryLimitIsRefusedBeforeAnyProduct()
    {
        using var plan = RecoveryPlan.Create(s_sites, new() { Rho = 5 });
        Assert.Equal(
            plan.Bytes,
            Assert
                .Throws<MemoryLimitException>(() => RecoveryPlan.Create(s_sites, new() { Rho = 5, MaxBytes = plan.Bytes - 1 }))
                .RequiredBytes
        );
        Assert.InRange(
            Assert
                .Throws<MemoryLimitException>(() =>
                    RecoveryPlan.Create(Sites.Grid(600, 600), new() { Rho = 200, MaxBytes = 1 << 30 })
                )
                .RequiredBytes,
            1e11,
            1e12
        );
        Assert.Throws<MemoryLimitException>(() =>
            Prior.Recover(
                s_sites,
                new Watched(s_matern, _ => Assert.Fail("A product was asked for.")),
                options: new() { MaxBytes = 1000 }
            )
        );
    }

    [Fact]
    public void AnOperatorThatThrowsSpoilsOnlyTheFactor()
    {
        using var plan = RecoveryPlan.Create(s_sites, new() { Rho = 5 });
        using Factor factor = plan.Recover(s_matern);
        using Workspace workspace = plan.CreateWorkspace();
        double before = factor.LogDeterminant;
        int blocks = 0;
        Assert.Throws<TimeoutException>(() =>
            plan.Recover(new Watched(s_matern, _ => blocks += blocks == 5 ? throw new TimeoutException() : 1), factor, workspace)
        );
        Assert.False(factor.IsUsable);
        Assert.Throws<InvalidOperationException>(() => factor.Sample(1));
        plan.Recover(s_matern, factor, workspace);
        Assert.Equal(before, factor.LogDeterminant);
    }

    [Fact]
    public void ProgressIsReportedAndCancellationIsPrompt()
    {
        using var cancellation = new CancellationTokenSource();
        var progress = new CancelAtHalf(cancellation);
        Assert.Throws<OperationCanceledException>(() =>
            Prior.Recover(s_sites, s_matern, progress: progress, cancellation: cancellation.Token)
        );
        Assert.InRange(progress.Last.Done, progress.Last.Total / 2, (progress.Last.Total / 2) + 16);
    }

    [Fact]
    public void MisuseThrowsAndCorruptsNothing()
    {
        using var plan = RecoveryPlan.Create(s_sites, new() { Rho = 5 });
        using Factor other = Plans.Example("points");
        using Factor spare = plan.CreateFactor();
        Factor factor = plan.Recover(s_matern);
        Workspace workspace = plan.CreateWorkspace();
        double[] x = new double[2401];
        Assert.Throws<ArgumentException>(() => plan.Recover(s_matern, other, workspace));
        Assert.Throws<ArgumentException>(() => plan.Recover(SpectralOperator.Smooth(8), factor, workspace));
        Assert.Throws<ArgumentException>(() => factor.Sample(1, 0, x));
        Assert.Throws<ArgumentException>(() => factor.Sample(1, 0, x.AsSpan(0, 1200), other.CreateWorkspace()));
        Assert.Throws<ArgumentException>(() => factor.Apply(FactorOperation.Sqrt, x.AsSpan(0, 1200), x.AsSpan(1199, 1200)));
        Assert.Throws<ArgumentException>(() => factor.LogDensity([.. x[..1199], double.NaN]));
        Assert.Throws<ArgumentOutOfRangeException>(() => factor.Entry(0, 1200));

        // A second thread meets the workspace while the recovery holds it.
        var second = Assert.Throws<AggregateException>(() =>
            plan.Recover(
                new Watched(s_matern, _ => Task.Run(() => factor.Sample(1, 0, new double[1200], workspace)).Wait()),
                spare,
                workspace
            )
        );
        Assert.Contains("already in use", second.InnerException.Message);

        workspace.Dispose();
        Assert.Throws<ObjectDisposedException>(() => factor.Sample(1, 0, x.AsSpan(0, 1200), workspace));
        factor.Dispose();
        Assert.Throws<ObjectDisposedException>(() => factor.Sample(1));
        plan.Dispose();
        Assert.Throws<ObjectDisposedException>(plan.CreateFactor);
    }

    [Fact]
    public void DisposingDuringACallFreesTheMemoryAfterIt()
    {
        var plan = RecoveryPlan.Create(s_sites, new() { Rho = 5 });
        Factor factor = plan.CreateFactor();
        Workspace workspace = plan.CreateWorkspace();
        plan.Recover(
            new Watched(s_matern, _ => Array.ForEach<IDisposable>([plan, factor, workspace], item => item.Dispose())),
            factor,
            workspace
        );
        Assert.False(factor.IsUsable);
        Assert.Throws<ObjectDisposedException>(() => factor.Sample(1));
    }

    private sealed class CancelAtHalf(CancellationTokenSource cancellation) : IProgress<RecoveryProgress>
    {
        public RecoveryProgress Last { get; private set; }

        public void Report(RecoveryProgress value)
        {
            Last = value;
            if (2 * value.Done >= value.Total)
                cancellation.Cancel();
        }
    }
}
