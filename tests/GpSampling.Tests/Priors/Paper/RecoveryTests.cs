using CsCheck;
using GpSampling.Fem;

namespace GpSampling.Tests;

public class RecoveryTests
{
    public static IEnumerable<object[]> Layouts =>
        Plans.AtEveryWidth(
            [1, Basis.Points, Probing.Batch],
            [2, Basis.Haar, Probing.Batch],
            [4, Basis.Points, Probing.Batch],
            [8, Basis.Haar, Probing.Batch],
            [8, Basis.Points, Probing.Batch],
            [16, Basis.Haar, Probing.Batch],
            [1, Basis.Haar, Probing.Adaptive],
            [4, Basis.Points, Probing.Adaptive],
            [8, Basis.Points, Probing.Adaptive],
            [8, Basis.Haar, Probing.Adaptive],
            [16, Basis.Points, Probing.Adaptive]
        );

    [SkippableTheory]
    [MemberData(nameof(Layouts))]
    public void RecoveryMatchesItsScalarTwinAtEveryWidth(int blockSize, Basis basis, Probing probing, SimdWidth width)
    {
        Plans.SkipUnlessInHardware(width);
        var covariance = new DirectSolver(Problems.Laplacian(27, 2, rough: true));
        using RecoveryPlan plan = Plans.Create(
            Sites.PeriodicGrid(27, 27),
            new()
            {
                Rho = 5.7,
                Basis = basis,
                Probing = probing,
            },
            blockSize
        );
        var twin = new ScalarRecovery(plan);
        double logDeterminant = twin.Run(covariance);
        Assert.False(plan.IsExact);
        using var factor = (RecoveredFactor)plan.Recover(covariance, width);
        Assert.Equal(width, factor.Report.Simd);
        Near.Equal(logDeterminant, factor.LogDeterminant, 1e-11);
        var entries = (
            from row in Enumerable.Range(0, plan.Layout.Rows)
            let tile = plan.Layout[row / blockSize]
            from color in Enumerable.Range(0, plan.Signs[row] == 0 ? 0 : tile.Width)
            select (
                Twin: twin[row, plan.Pattern.Owners[tile.Owner(color, row % blockSize)]],
                Ours: factor.Matrix.AllValues[tile.Value(color, row % blockSize)]
            )
        ).ToArray();
        Near.Equal(entries.Select(entry => entry.Twin), entries.Select(entry => entry.Ours), 1e-9);
    }

    [Fact]
    public void ExactPlansMatchADenseCholesky() => ForAll(60, 70, (sites, nu, options, blockSize, width) =>
        {
            DenseOperator covariance = DenseOperator.Matern(sites, nu, 0.3, nugget: 1e-3);
            using RecoveryPlan plan = Plans.Create(sites, options with { Rho = double.PositiveInfinity }, blockSize);
            using Factor factor = plan.Recover(covariance, width);
            Assert.Equal((sites.Count, sites.Count, true), (plan.Probes, covariance.Calls, plan.IsExact));
            Assert.Equal(covariance.LogDeterminant, factor.LogDeterminant, 1e-8);
            Near.Equal(covariance.Matrix, factor.Dense(FactorOperation.Covariance), 1e-11);
        });

    [Fact]
    public void TruncatedPlansApproachADenseCholesky() => ForAll(16, 700, (sites, _, options, blockSize, width) =>
        {
            DenseOperator covariance = DenseOperator.Matern(sites, 0.5, 0.3, nugget: 1e-3);
            using RecoveryPlan plan = Plans.Create(
                sites,
                options with
                {
                    Rho = sites.Dimension switch
                    {
                        1 => 64,
                        2 => 8,
                        _ => 3.2,
                    },
                    Probing = Probing.Adaptive,
                },
                blockSize
            );
            using Factor factor = plan.Recover(covariance, width);
            Assert.Equal(covariance.LogDeterminant, factor.LogDeterminant, 2e-3 * sites.Count);
            Assert.InRange(Truth.WhitenedError(factor, covariance), 0, 0.08);
        });

    [Theory]
    [InlineData("rough", 256, 600)]
    [InlineData("smooth", 256, 1400)]
    [InlineData("fractional", 64, 770)]
    [InlineData("matern-1/2", 64, 400)]
    [InlineData("matern-3/2", 64, 1100)]
    [InlineData("matern-5/2", 64, 1900)]
    [Trait("Size", "Large")]
    public void TheDefaultToleranceIsMetWithinTheProbeBudget(string problem, int side, int solves)
    {
        (Sites sites, IOperator covariance, Func<double> logDeterminant, _) = StandardProblems.Create(problem, side);
        int calls = 0;
        using Factor factor = Prior.Recover(sites, new Watched(covariance, count => calls += count));
        double whitened = Truth.WhitenedError(factor, covariance);
        double relative = Truth.OperatorError(factor, covariance);
        Assert.InRange(calls, 1, solves);
        Assert.Equal(calls, factor.Report.TotalProbes);
        Assert.InRange(Math.Max(whitened, relative), 0, 0.01);
        Assert.InRange(factor.Report.WhitenedError.Value / whitened, 0.8, 1.25);
        Assert.InRange(factor.Report.OperatorError.Value / relative, 0.8, 1.25);
        Assert.Equal(logDeterminant(), factor.LogDeterminant, 2e-4 * sites.Count);
    }

    [Theory]
    [InlineData(1, false, 1.5, 0.1)]
    [InlineData(2, false, 1.5, 0.1)]
    [InlineData(3, false, 0.5, 0)]
    [InlineData(1, true, 0.5, 0)]
    [InlineData(2, true, 0.5, 0)]
    [Trait("Size", "Large")]
    public void DominantNuggetsAndClustersReachTheDefaultTolerance(int dimension, bool clustered, double nu, double nugget)
    {
        Sites sites = clustered ? Problems.ClusteredSites(3000, dimension) : Problems.RandomSites(3000, dimension);
        DenseOperator covariance = DenseOperator.Matern(sites, nu, 0.2, nugget);
        using Factor factor = Prior.Recover(sites, covariance);
        Assert.InRange(Math.Max(Truth.WhitenedError(factor, covariance), Truth.OperatorError(factor, covariance)), 0, 0.01);
        // Clusters end at the exact factor, within the limit of 2N in all.
        Assert.InRange(factor.Report.TotalProbes, 1, clustered ? 6000 : 2300);
    }

    [Theory]
    [InlineData(false, 1500)]
    [InlineData(true, 1900)]
    [Trait("Size", "Large")]
    public void HaarBatchRecoveryReachesSevenDigits(bool supernodes, int probes)
    {
        var covariance = new DirectSolver(Problems.Laplacian(64, 2, rough: false));
        using var plan = RecoveryPlan.Create(
            Sites.PeriodicGrid(64, 64),
            new()
            {
                Rho = supernodes ? 14.3 : 12.7,
                Basis = Basis.Haar,
                Probing = Probing.Batch,
                Supernodes = supernodes,
            }
        );
        using Factor factor = plan.Recover(covariance);
        Assert.InRange(plan.Probes, 1, probes);
        Assert.InRange(Truth.OperatorError(factor, covariance), 0, 1e-7);
    }

    [Fact]
    public void GridsOfAnySizeWithOnePeriodicAxisAreRecovered()
    {
        var grid = Sites.Grid([37, 61], [true, false]);
        var covariance = new MaternSpde(grid, 1, 0.2);
        using Factor factor = Prior.Recover(grid, covariance);
        Assert.InRange(Truth.WhitenedError(factor, covariance), 0, 0.01);
        Assert.InRange(factor.Report.Probes, 1, 700);
    }

    [Fact]
    public void TheFactorHasTheSameBitsOnAnyNumberOfThreads()
    {
        var covariance = SpectralOperator.Smooth(64);
        double[] Field(int threads)
        {
            using var team = new WorkerTeam(threads);
            using Factor factor = Prior.Recover(covariance.Sites, covariance, options: new() { Team = team });
            return factor.Sample(seed: 1);
        }

        Assert.Equal(Field(1), Field(3));
    }

    [Fact]
    public void APlanServesManyOperatorsAndItsFactorsOutliveIt()
    {
        var plan = RecoveryPlan.Create(Sites.Grid(30, 30), new() { Rho = 4 });
        using Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace();
        foreach (double scale in (double[])[1e-200, 3, 1e200])
        {
            var scaled = new Scaled(900, scale);
            plan.Recover(ref scaled, factor, workspace);
            Assert.Equal(plan.Probes, scaled.Vectors);
            Near.Equal(900 * Math.Log(scale), factor.LogDeterminant, 1e-13);
        }

        plan.Dispose();
        Near.Equal(1e200, factor.Entry(5, 5), 1e-13);
    }

    [Fact]
    public void OffsetsPassTwoToThe31()
    {
        var layout = new TileLayout(8, [.. Enumerable.Range(0, 201).Select(color => color * 5000)], 200, 16);
        Assert.Equal(64L * 5000 * 200 * 201 / 2, layout.Values);
        Assert.Equal(layout.Values, layout[layout.Tiles - 1].Value(1600));
    }

    private static Gen<T> Pick<T>(params T[] choices) => Gen.Int[0, choices.Length - 1].Select(i => choices[i]);

    private static void ForAll(int cases, int mostSites, Action<Sites, double, RecoveryOptions, int, SimdWidth> property)
    {
        Gen<Sites> sites = Gen.Select(
            Gen.Int[1, mostSites],
            Pick(1, 2, 2, 2, 3),
            Gen.Int[0, 1000],
            Gen.Bool,
            (count, dimension, seed, grid) =>
                grid
                    ? Sites.Grid([.. Enumerable.Range(0, dimension).Select(axis => axis + (int)Math.Pow(count, 1.0 / dimension))])
                    : Problems.RandomSites(count, dimension, seed)
        );
        Gen<RecoveryOptions> options = Gen.Select(
            Pick(Basis.Haar, Basis.Points),
            Gen.Enum<Probing>(),
            Gen.Bool,
            (basis, probing, supernodes) =>
                new RecoveryOptions
                {
                    Basis = basis,
                    Probing = probing,
                    Supernodes = supernodes,
                }
        );
        for (ulong seed = 0; seed < (ulong)cases; seed++)
            Gen.Select(sites, Pick(0.5, 1.5, 2.5), options, Pick(1, 2, 4, 8, 16), Pick(Plans.Widths))
                .Sample(property, seed: new PCG(1, seed * 0x9E3779B97F4A7C15).ToString(), iter: 1);
    }

    private struct Scaled(int size, double scale) : IOperator
    {
        public int Vectors { get; private set; }

        public readonly int Size => size;

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
        {
            System.Numerics.Tensors.TensorPrimitives.Multiply(input, scale, output);
            Vectors += count;
        }
    }
}
