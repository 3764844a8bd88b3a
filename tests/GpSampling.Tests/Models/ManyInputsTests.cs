using System.Numerics.Tensors;
using CommunityToolkit.HighPerformance;

namespace GpSampling.Tests;

public class ManyInputsTests
{
    private static readonly Kernel s_mixed = (
        (Kernel.Matern(1.5, 0.7, 2).OnGroups([0, 3], [1]).With("length_1", 0.4) * Kernel.Periodic(0.37, 1.2).On(2))
        + Kernel.Linear(0.3).On(1, 4)
        + Kernel.SquaredExponential(1, 0.5).WithAxes([0.5, 0.6, 0.7, 0.8, 0.9])
    ).WithNugget(0.1);

    [Theory]
    [InlineData(4)]
    [InlineData(7)]
    [InlineData(32)]
    public void NeighborsAreTheNearestPredecessorsAndDistancesAgreeAtEveryWidth(int dimension)
    {
        Sites sites = Problems.ClusteredSites(700, dimension);
        var index = SiteIndex.Create(sites, WorkerTeam.Shared);
        using var graph = new NeighborGraph(index, 9, WorkerTeam.Shared);
        Assert.Equal(Enumerable.Range(0, 700), index.Order.Order());
        for (int row = 9; row < 700; row += 3)
            Assert.Equal(
                Enumerable
                    .Range(0, row)
                    .OrderBy(other => TensorPrimitives.Distance(sites[index.Order[row]], sites[index.Order[other]]))
                    .Take(9)
                    .Reverse(),
                graph[row].ToArray()
            );

        int axes = DistanceKernels.Padded(dimension);
        double[] numbers = Problems.Gaussian(8 * axes);
        double[] found = new double[16];
        foreach (SimdWidth width in Enum.GetValues<SimdWidth>())
        {
            DistanceKernels.For(dimension, width).FromPoint(new double[axes], numbers, found.AsSpan(0, 8));
            DistanceKernels
                .For(dimension, width)
                .ScaledSquares(
                    numbers,
                    [.. Enumerable.Range(0, axes).Select(a => 8 * a)],
                    [.. Enumerable.Repeat(1.0, axes)],
                    found.AsSpan(8)
                );
            Near.Equal(found.Select((_, i) => numbers.Where((_, at) => at % 8 == i % 8).Sum(x => x * x)), found, 1e-14);
        }
    }

    [Theory]
    [InlineData(FitMethod.Exact)]
    [InlineData(FitMethod.Compact)]
    public void AFormulaOnChosenInputsHasItsClosedFormLikelihoodAndGradient(FitMethod method)
    {
        Sites sites = Problems.RandomSites(60, 5);
        double Formula(double[] x, double[] y)
        {
            double r = Math.Sqrt(
                ((Math.Pow(x[0] - y[0], 2) + Math.Pow(x[3] - y[3], 2)) / 0.49) + Math.Pow((x[1] - y[1]) / 0.4, 2)
            );
            double periodic = Math.Exp(-2 * Math.Pow(Math.Sin(Math.PI * (x[2] - y[2]) / 0.37) / 1.2, 2));
            return (2 * DenseOperator.MaternCorrelation(1.5, r) * periodic)
                + (0.3 * ((x[1] * y[1]) + (x[4] * y[4])))
                + (0.5 * Math.Exp(-x.Select((_, a) => Math.Pow((x[a] - y[a]) / (0.5 + (0.1 * a)), 2)).Sum() / 2));
        }

        Matrix covariance = Matrix.Build.Dense(60, 60, (i, j) =>
            Formula(sites[i].ToArray(), sites[j].ToArray()) + (i == j ? 0.1 : 0)
        );
        double[] values = Problems.Draw(covariance);
        using var likelihood = Likelihood.Create(
            new Observations(sites, values),
            s_mixed,
            new() { Method = method, Neighbors = 59 }
        );
        double[] at = likelihood.Parameters.Values();
        double[] gradient = new double[at.Length];
        Near.Equal(
            Truth.LogLikelihood(covariance, Matrix.Build.Dense(60, 1, 1.0), [values], false).Value,
            likelihood.Evaluate(at, gradient),
            1e-11
        );
        double Moved(int j, double by) => likelihood.Evaluate([.. at.Select((x, k) => k == j ? x + by : x)]);
        Near.Equal(at.Select((_, j) => (Moved(j, 1e-6) - Moved(j, -1e-6)) / 2e-6), gradient, 1e-6);

        using Factor factor = Prior.FromKernel(sites, s_mixed, 1e-6);
        Near.Equal(covariance.Cholesky().DeterminantLn, factor.LogDeterminant, 1e-6);
        Near.Equal(covariance.Diagonal(), factor.Variances(), 1e-5);
    }

    [Fact]
    public void OneInverseGivesTheSameGradientAsASolveForEachParameter()
    {
        var problem = new Problem(
            new Observations(Problems.RandomSites(330, 5), Problems.Gaussian(330)),
            KernelTerm.Of(s_mixed),
            new() { Trend = Trend.Linear }
        );
        Parameter[] parameters = StartingValues.Candidates(problem).First();
        double[][] gradients =
        [
            .. ((bool[])[true, false]).Select(inverts =>
            {
                using var likelihood = Objective.Create(
                    new DenseEngine(inverts),
                    new(problem, parameters),
                    new(parameters, [], []),
                    null
                );
                double[] gradient = new double[likelihood.Parameters.Count];
                Assert.Equal(inverts, likelihood.Plan is InverseRoute);
                likelihood.Evaluate(parameters.FreeValues(), gradient);
                return gradient;
            }),
        ];
        Near.Equal(gradients[0], gradients[1], 1e-10);
    }

    [Fact]
    public void AModelOnChosenInputsSurvivesSavingAndPrints()
    {
        Sites sites = Problems.RandomSites(80, 5);
        Kernel kernel = s_mixed.WithInputNames("a", "b", "c", "d", "e");
        using var model = GpModel.Fit(
            new Observations(sites, Problems.Gaussian(80)),
            kernel.Parameters.SkipLast(1).Aggregate(kernel, (sofar, p) => sofar.Fix(p.Name))
        );
        using var stream = new MemoryStream();
        model.Save(stream);
        using var loaded = GpModel.Load(stream.ToArray());
        Assert.Equal(model.Predict(Problems.RandomSites(9, 5, 2)).Sd, loaded.Predict(Problems.RandomSites(9, 5, 2)).Sd);
        Assert.StartsWith(
            "Matern(variance 2, length_a 0.7, length_b 0.4, nu 1.5) on inputs 0, 1, 3 × Periodic(",
            loaded.Kernel.ToString()
        );
        Assert.Matches(@"length4_e +0.9\s+nugget +[\d.]+ ± ", loaded.Report.ToString());
    }

    [Fact]
    public void ThePeriodIsFoundUnderATrend()
    {
        Sites times = Problems.RandomSites(200, 1);
        double[] values =
        [
            .. Problems
                .Gaussian(200)
                .Select(
                    (z, i) => (30 * times[i][0] * times[i][0]) + Math.Exp(Math.Sin(2 * Math.PI * times[i][0] / 0.073)) + (0.1 * z)
                ),
        ];
        using var model = GpModel.Fit(
            new Observations(times, values),
            (Kernel.Periodic() + Kernel.SquaredExponential()).WithNugget()
        );
        Assert.Equal(0.073, model.Report.Parameters["period"], 2e-4);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void ManyNoisyRowsOfSixInputsPredictBetterThanTheFirstTwoThousand()
    {
        double[][] x = [.. Problems.RandomSites(21_000, 6).Coordinates.ToArray().Chunk(6)];
        double[] y =
        [
            .. x.Zip(Problems.Gaussian(21_000), (p, z) =>
                Math.Sin((3 * p[0]) + (2 * p[1]))
                + Math.Cos(4 * p[2] * p[3])
                + (p[4] * p[4])
                - (Math.Sin(2 * p[5]) * p[0])
                + (0.1 * z)
            ),
        ];
        Scores From(int rows)
        {
            using var model = GpModel.Fit(
                new Observations(x[..rows], y.AsSpan(0, rows)),
                Kernel.Matern(2.5).WithAnisotropy(6).WithNugget()
            );
            return model.Predict(x[20_000..]).Score(y.AsSpan(20_000));
        }

        Scores many = From(20_000);
        Assert.True(many.Rmse < From(2000).Rmse);
        Assert.Equal(0.95, many.Coverage, 0.02);
    }

    [Fact]
    public void CokrigingMatchesDenseAlgebraAtItsOwnMatrices()
    {
        const int N = 70;
        Sites all = Problems.RandomSites(N + 1, 2);
        Matrix Joint(double length, double[][] b, double[][] n) =>
            Matrix.Build.DenseOfRowArrays(b).KroneckerProduct(DenseOperator.Matern(all, 0.5, length).Matrix)
            + Matrix.Build.DenseOfRowArrays(n).KroneckerProduct(Matrix.Build.DenseIdentity(N + 1));
        double[] drawn = Problems.Draw(
            Joint(
                0.2,
                [
                    [1, 80],
                    [80, 1e4],
                ],
                [
                    [0.2, 10],
                    [10, 1500],
                ]
            )
        );
        bool Seen(int i) => i % (N + 1) < N && (i > N || i % 3 > 0);
        double[][] table =
        [
            .. Enumerable.Range(0, N).Select(row => (double[])[Seen(row) ? drawn[row] : double.NaN, drawn[N + 1 + row]]),
        ];
        using var fitted = CokrigingModel.Fit(all.Subset([.. Enumerable.Range(0, N)]), table, Kernel.Exponential().WithNugget());
        using var stream = new MemoryStream();
        fitted.Save(stream);
        using CokrigingModel model = CokrigingModel.From(GpModel.Load(stream.ToArray()));

        int[] seen = [.. Enumerable.Range(0, drawn.Length).Where(Seen)];
        Matrix joint = Joint(model.Report.Parameters["length"], model.FieldCovariance, model.NuggetCovariance);
        Matrix observed = Matrix.Build.Dense(seen.Length, seen.Length, (i, j) => joint[seen[i], seen[j]]);
        Matrix design = Matrix.Build.Dense(seen.Length, 2, (i, output) => seen[i] / (N + 1) == output ? 1 : 0);
        var values = MathNet.Numerics.LinearAlgebra.CreateVector.Dense([.. seen.Select(i => drawn[i])]);
        (double value, var beta, Matrix betaCovariance) = Truth.LogLikelihood(
            observed,
            design,
            [
                [.. values],
            ],
            false
        );
        Assert.True(model.Report.Converged);
        Near.Equal(value, model.Report.LogLikelihood, 1e-9);
        Near.Equal(beta, model.Report.Trend, 1e-8);

        // A new site, and a row that lacks the first output.
        foreach (int site in (int[])[N, 3])
        {
            var cross = MathNet.Numerics.LinearAlgebra.CreateVector.Dense([.. seen.Select(i => joint[site, i])]);
            var weights = observed.Solve(cross);
            var rest = MathNet.Numerics.LinearAlgebra.CreateVector.Dense([1.0, 0]) - (weights * design);
            Prediction prediction = model.Predict(all.Subset([site]), output: 0);
            Near.Equal(
                [
                    (weights * values) + (rest * beta),
                    Math.Sqrt(joint[site, site] - (weights * cross) + (rest * betaCovariance * rest)),
                ],
                [prediction.Mean[0], prediction.ObservationSd[0]],
                1e-8
            );
        }

        Prediction second = model.Predict(all.Subset([N]), output: 1);
        Assert.Equal(
            1,
            Math.Sqrt(
                model.Sample(all.Subset([N]), 4000, seed: 1).Chunk(2).Average(pair => Math.Pow(pair[1] - second.Mean[0], 2))
            ) / second.Sd[0],
            0.05
        );
    }

    [Fact]
    [Trait("Size", "Large")]
    public void OutputsThatShareOneFieldAreTunedInFewSteps()
    {
        const int N = 70;
        double[] loadings = [1, -2, 0.5, 3];
        Sites sites = Problems.RandomSites(N, 2);
        Matrix field = Matrix.Build.Dense(4, 4, (i, j) => loadings[i] * loadings[j]);
        Matrix joint =
            field.KroneckerProduct(DenseOperator.Matern(sites, 1.5, 0.25).Matrix) + (0.05 * Matrix.Build.DenseIdentity(4 * N));
        double[] drawn = Problems.Draw(joint);
        double[][] table = [.. Enumerable.Range(0, N).Select(row => drawn.Where((_, i) => i % N == row).ToArray())];
        using var model = CokrigingModel.Fit(sites, table, Kernel.Matern(1.5).WithNugget());
        Assert.True(model.Report.Converged);
        Assert.InRange(model.Report.Evaluations, 1, 400);

        // A maximum lies above the truth, by about half the 21 parameters.
        Matrix design = Matrix.Build.Dense(4 * N, 4, (i, output) => i / N == output ? 1 : 0);
        Assert.InRange(model.Report.LogLikelihood - Truth.LogLikelihood(joint, design, [drawn], false).Item1, 0, 25);
        Assert.Equal(-2, model.FieldCovariance[0][1] / model.FieldCovariance[0][0], 0.2);
    }

    [Fact]
    [System.Diagnostics.CodeAnalysis.SuppressMessage("Performance", "CA1814", Justification = "Users hold such arrays.")]
    public void MatricesAreReadByTheirIndices()
    {
        double[] byColumns = [1, 3, 5, 2, 4, 6];
        RowMatrix[] all =
        [
            new double[,]
            {
                { 1, 2 },
                { 3, 4 },
                { 5, 6 },
            },
            (double[][])
                [
                    [1, 2],
                    [3, 4],
                    [5, 6],
                ],
            new ReadOnlySpan2D<double>([1, 2, 0, 3, 4, 0, 5, 6, 0], 3, 3)[.., ..2],
            Tensor.Transpose(Tensor.Create(byColumns, [2, 3])),
        ];
        Assert.All(all, matrix => Assert.Equal([1, 2, 3, 4, 5, 6], Sites.FromPoints(matrix).Coordinates.ToArray()));
        Assert.All(all, matrix => Assert.Equal(2, Sites.FromPoints(matrix).Dimension));
        Assert.Contains(
            "Row 1",
            Assert
                .Throws<ArgumentException>(() =>
                    Sites.FromPoints(
                        (double[][])
                            [
                                [1, 2],
                                [3],
                            ]
                    )
                )
                .Message
        );
        Assert.ThrowsAny<ArgumentException>(() =>
            new Observations(
                all[0],
                [1, 2, 3],
                (double[][])
                    [
                        [1, 2, 3],
                        [4, 5, 6],
                    ]
            )
        );
    }

    [Fact]
    public void BadInputsAreNamed()
    {
        Sites sites = Problems.RandomSites(20, 4);
        static void Refused(string cause, Action work) =>
            Assert.Contains(cause, Assert.ThrowsAny<ArgumentException>(work).Message);
        Refused("Input 1 (from 0) is named twice", () => Kernel.Exponential().OnGroups([0, 1], [1]));
        Refused("Periodic kernel is not positive definite on 4", () => Prior.FromKernel(sites, Kernel.Periodic(1, 1)));
        Refused("three dimensions", () => Prior.FromSolver(sites, new KernelOperator(sites, Kernel.Exponential(1))));
        Refused("three dimensions", () => Prior.Recover(sites, new KernelOperator(sites, Kernel.Exponential(1))));
        Refused("Output 1", () =>
            CokrigingModel.Fit(
                sites,
                Problems.Gaussian(20).Select(value => (double[])[value, double.NaN]).ToArray(),
                Kernel.Exponential()
            )
        );
        using var model = GpModel.Fit(
            new Observations(sites.Beside(Sites.FromPoints(new double[20], 1)), Problems.Gaussian(20)),
            Kernel.Exponential().WithAnisotropy(5)
        );
        Assert.Contains("input 4 (from 0) is constant", model.Report.Warning);
    }
}
