using MathNet.Numerics.Distributions;
using Gammas = MathNet.Numerics.Distributions.Gamma;

namespace GpSampling.Tests;

public class FamilyTests
{
    private const int Count = 90;
    private static readonly Sites s_sites = Problems
        .RandomSites(70, 2)
        .Subset([.. Enumerable.Range(0, Count).Select(row => row % 70)]);
    private static readonly double[] s_covariate = Problems.Gaussian(Count, seed: 5);
    private static readonly double[] s_sizes = [.. Enumerable.Range(0, Count).Select(row => 1.0 + (row % 7))];

    public static TheoryData<string> Names => ["poisson", "negative-binomial", "binomial", "gamma", "student", "own"];

    [Theory]
    [MemberData(nameof(Names))]
    public void TheLikelihoodAndItsGradientMatchTheTextbook(string name)
    {
        (Observations data, ResponseFamily family, Func<int, double, double, double> logDensity) = Case(name);
        double[] at = [0.7, 0.25, 0.05, .. family.Parameters.Where(p => !p.IsFixed).Select(_ => 1.3), 0.4, 0.3];
        double Expected(double[] x) =>
            DenseLaplace
                .Solve(
                    Covariance(x[0], x[1]) + (x[2] * Matrix.Build.DenseIdentity(Count)),
                    MathNet.Numerics.LinearAlgebra.CreateVector.Dense(Count, row => x[^2] + (x[^1] * s_covariate[row])),
                    (row, predictor) => logDensity(row, predictor, x[3]),
                    name == "student" ? 5 / (7 * x[3] * x[3]) : null
                )
                .Value;
        double[] slopes =
        [
            .. at.Select(
                (_, j) =>
                    (
                        Expected([.. at.Select((x, k) => k == j ? x + 2e-3 : x)])
                        - Expected([.. at.Select((x, k) => k == j ? x - 2e-3 : x)])
                    ) / 4e-3
            ),
        ];

        foreach (FitMethod method in (FitMethod[])[FitMethod.Exact, FitMethod.Posterior])
        {
            using var likelihood = Likelihood.Create(
                data,
                Kernel.Matern(1.5).WithNugget(),
                new() { Family = family, Method = method }
            );
            double[] gradient = new double[at.Length];
            Assert.Equal(Expected(at), likelihood.Evaluate(at, gradient), 1e-4);
            Near.Equal(slopes, gradient, 2e-3);
        }
    }

    [Theory]
    [MemberData(nameof(Names))]
    public void AFitIsAMaximumPredictsItsModeAndSurvivesSaving(string name)
    {
        (Observations data, ResponseFamily family, Func<int, double, double, double> logDensity) = Case(name);
        var options = new FitOptions { Family = family };
        using var model = GpModel.Fit(data, Kernel.Matern(1.5), options);
        FitReport fit = model.Report;
        using var likelihood = Likelihood.Create(data, Kernel.Matern(1.5), options);
        double[] at = [.. likelihood.Parameters.SkipLast(2).Select(p => fit.Parameters[p.Name]), .. fit.Trend];
        Assert.True(fit.Converged);
        Assert.Equal(likelihood.Evaluate(at), fit.LogLikelihood, 1e-6);
        foreach (int j in Enumerable.Range(0, 2 * at.Length))
            Assert.True(
                likelihood.Evaluate([.. at.Select((x, k) => k == j / 2 ? x * (0.98 + (0.04 * (j % 2))) : x)])
                    < fit.LogLikelihood + 1e-4
            );

        // The variance is that for a known trend, and then a little for the trend.
        Matrix covariance = Covariance(at[0], at[1]);
        var (_, mode, weights) = DenseLaplace.Solve(
            covariance,
            MathNet.Numerics.LinearAlgebra.CreateVector.Dense(Count, row => at[^2] + (at[^1] * s_covariate[row])),
            (row, predictor) => logDensity(row, predictor, at[2]),
            name == "student" ? 5 / (7 * at[2] * at[2]) : null
        );
        Matrix inverse = (covariance + Matrix.Build.DenseOfDiagonalVector(1 / weights)).Inverse();
        Matrix x = Matrix.Build.Dense(Count, 2, (row, column) => column == 0 ? 1 : s_covariate[row]);
        Matrix trend = (x.Transpose() * inverse * x).Inverse();
        Matrix rest = x - (covariance * inverse * x);
        Prediction prediction = model.Predict(s_sites, s_covariate);
        Near.Equal(mode, prediction.Mean, 1e-5);
        Near.Equal(
            (covariance - (covariance * inverse * covariance) + (rest * trend * rest.Transpose())).Diagonal().PointwiseSqrt(),
            prediction.Sd,
            1e-4
        );
        Near.Equal(trend.Diagonal().PointwiseSqrt(), fit.TrendErrors, 1e-4);

        using var stream = new MemoryStream();
        model.Save(stream);
        stream.Position = 0;
        using GpModel loaded = name == "own" ? GpModel.LoadWithFamily(stream, family) : GpModel.Load(stream);
        Assert.Equal(prediction.Response(), loaded.Predict(s_sites, s_covariate).Response());
        Assert.Equal(fit.StandardErrors, loaded.Report.StandardErrors);
        Assert.Equal(model.CrossValidate(3).LogScore, loaded.CrossValidate(3).LogScore, 1e-9);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void ThePosteriorFactorAgreesWithTheDenseOneOnThreeThousandCounts()
    {
        Sites sites = Problems.RandomSites(3000, 2);
        var random = new Random(1);
        double[] counts =
        [
            .. new DenseKriging(sites, 1.5, 0.15, 1e-8)
                .Draw(seed: 1)
                .Select(field => (double)Poisson.Sample(random, Math.Exp(field - 2.5))),
        ];
        var options = new FitOptions { Family = ResponseFamily.Poisson };
        using var sparse = GpModel.Fit(new Observations(sites, counts), Kernel.Matern(1.5), options);
        using var dense = GpModel.Fit(
            new Observations(sites, counts),
            sparse.Kernel.Fix("variance").Fix("length"),
            options with
            {
                Method = FitMethod.Exact,
            }
        );
        Assert.Equal((FitMethod.Posterior, true), (sparse.Report.Method, sparse.Report.Converged));
        Assert.Equal(dense.Report.LogLikelihood, sparse.Report.LogLikelihood, 0.5);
        Prediction expected = dense.Predict(Sites.Grid(20, 20));
        Prediction found = sparse.Predict(Sites.Grid(20, 20));
        foreach ((int i, double sd) in expected.Sd.Index())
        {
            Assert.Equal(expected.Mean[i], found.Mean[i], 0.15 * sd);
            Assert.Equal(sd, found.Sd[i], 0.05 * sd);
        }
    }

    [Fact]
    [Trait("Size", "Large")]
    public void AKernelTooSmoothForASparseFactorIsFittedDensely()
    {
        Sites sites = Problems.RandomSites(2001, 2);
        var random = new Random(1);
        double[] field = [.. sites.Coordinates.ToArray().Chunk(2).Select(x => 2 + (Math.Sin(5 * x[0]) * Math.Cos(3 * x[1])))];
        double[] counts = [.. field.Select(value => (double)Poisson.Sample(random, Math.Exp(value)))];
        Kernel kernel = Kernel.SquaredExponential().Fix("variance", 1).Fix("length", 0.3);
        using var model = GpModel.Fit(new Observations(sites, counts), kernel, new() { Family = ResponseFamily.Poisson });
        Assert.Equal((FitMethod.Exact, true), (model.Report.Method, model.Report.Converged));
        Prediction prediction = model.Predict(sites);
        Assert.All(Enumerable.Range(0, sites.Count), i => Assert.Equal(field[i], prediction.Mean[i], 4.5 * prediction.Sd[i]));
    }

    [Fact]
    public void ASolverIsThePriorOfCounts()
    {
        var grid = Sites.PeriodicGrid(20, 20);
        Matrix covariance = DenseOperator.From(new MaternSpde(grid, 1, 0.2, 0.8)).Matrix;
        var random = new Random(1);
        double[] counts = [.. Problems.Draw(covariance).Select(field => (double)Poisson.Sample(random, Math.Exp(1 + field)))];
        var box = new BlackBox(
            grid,
            new MaternSpde(grid, 1, 0.1),
            [new("variance", 1), new("length", 0.1), new("nu", 1) { IsFixed = true }],
            new("nugget", 0) { IsFixed = true }
        );
        using var model = GpModel.Fit(new Observations(grid, counts), box, new() { Family = ResponseFamily.Poisson });
        FitReport fit = model.Report;
        var (value, mode, _) = DenseLaplace.Solve(
            DenseOperator.From(new MaternSpde(grid, 1, fit.Parameters["length"], fit.Parameters["variance"])).Matrix,
            MathNet.Numerics.LinearAlgebra.CreateVector.Dense(400, fit.Trend[0]),
            (row, predictor) => Poisson.PMFLn(Math.Exp(predictor), (int)counts[row])
        );
        Assert.Equal(value, fit.LogLikelihood, 0.1);
        Assert.Equal(0.2, fit.Parameters["length"], 3 * fit.StandardErrors["length"]);
        Assert.Equal(0, fit.Solves);
        Near.Equal(mode, model.Predict(grid).Mean, 0.01);
        Assert.InRange(model.CrossValidate(3).LogScore, 1, 3);
    }

    [Fact]
    public void StudentsFamilyIgnoresOutliersThatMisleadAGaussianFit()
    {
        Sites sites = Problems.RandomSites(150, 1);
        double[] truth = [.. sites.Coordinates.ToArray().Select(x => Math.Sin(8 * x))];
        var data = new Observations(
            sites,
            [.. Problems.Gaussian(150).Select((z, i) => truth[i] + (0.05 * z) + (i % 15 == 0 ? 6 : 0))]
        );
        double Worst(Kernel kernel, ResponseFamily family)
        {
            using var model = GpModel.Fit(data, kernel, new() { Family = family });
            return model.Predict(sites).Mean.Zip(truth, (a, b) => Math.Abs(a - b)).Max();
        }

        Assert.InRange(Worst(Kernel.Matern(2.5), ResponseFamily.Student()), 0, 0.1);
        Assert.InRange(Worst(Kernel.Matern(2.5).WithNugget(), null), 0.3, 10);
    }

    [Theory]
    [InlineData("poisson", 0, 0.3)]
    [InlineData("poisson", 900, 1.5)]
    [InlineData("binomial", 3, 4)]
    [InlineData("student", 25, 0.5)]
    public void TheDataScaleMatchesPlainIntegration(string name, double value, double sd)
    {
        ResponseFamily family = name == "student" ? ResponseFamily.Student(1.3) : Case(name).Family;
        double Expect(Func<double, double> of) =>
            Enumerable.Range(-120_000, 240_001).Sum(i => of(0.5 + (sd * i / 1e4)) * Normal.PDF(0, 1, i / 1e4)) / 1e4;
        double size = name == "binomial" ? 5 : 1;
        var prediction = new Prediction([0.5], [sd * sd], nugget: 0, family);
        Near.Equal(Expect(family.InverseLink), prediction.Response()[0], 1e-9);
        Assert.Equal(
            -Math.Log(Expect(eta => Math.Exp(family.Response.At(value, size, eta, [1.3, 4]).LogDensity))),
            prediction.Score([value], [size]).LogScore,
            1e-6
        );
        Assert.Equal(0.025, prediction.Exceedance(prediction.ResponseInterval().High[0])[0], 1e-9);
    }

    [Fact]
    public void LogNormalDataAreTheirLogarithmsWithTheWayBack()
    {
        double[] logs = Problems.Draw(Covariance(1, 0.3) + (0.2 * Matrix.Build.DenseIdentity(Count)));
        Kernel kernel = Kernel.Matern(1.5).WithNugget();
        using var plain = GpModel.Fit(new Observations(s_sites, logs), kernel);
        using var skewed = GpModel.Fit(
            new Observations(s_sites, [.. logs.Select(Math.Exp)]),
            kernel,
            new() { Family = ResponseFamily.LogNormal }
        );
        Prediction expected = plain.Predict(Sites.Grid(1, 1));
        var distribution = new LogNormal(expected.Mean[0], expected.ObservationSd[0]);
        Prediction found = skewed.Predict(Sites.Grid(1, 1));
        Near.Equal(
            [
                plain.Report.LogLikelihood - logs.Sum(),
                distribution.Mean,
                distribution.InverseCumulativeDistribution(0.025),
                1 - distribution.CumulativeDistribution(9),
                -distribution.DensityLn(2),
            ],
            [
                skewed.Report.LogLikelihood,
                found.Response()[0],
                found.ResponseInterval().Low[0],
                found.Exceedance(9)[0],
                found.Score([2]).LogScore,
            ],
            1e-7
        );
    }

    [Fact]
    public void ImpossibleAndUninformativeDataAreNamed()
    {
        var sites = Sites.Grid(6);
        void Refused(string cause, ResponseFamily family, Func<Observations> data) =>
            Assert.Contains(
                cause,
                Assert
                    .Throws<ArgumentException>(() => GpModel.Fit(data(), Kernel.Exponential(), new() { Family = family }))
                    .Message
            );
        Refused("Row 3 (counting from 1) has -1", ResponseFamily.Poisson, () => new(sites, [1, double.NaN, -1, 2, 0, 1]));
        Refused("Row 2 (counting from 1) has 0.5", ResponseFamily.NegativeBinomial(), () => new(sites, [1, 0.5, 1, 2, 0, 1]));
        Refused("Row 4", ResponseFamily.Binomial, () =>
            new Observations(sites, [1, 0, 1, 3, 0, 1]).WithTrials([2, 2, 2, 2, 2, 2])
        );
        Refused("Row 5", ResponseFamily.Poisson, () =>
            new Observations(sites, [1, 0, 1, 3, 0, 1]).WithExposure([2, 2, 2, 2, 0, 2])
        );
        Refused("Row 2", ResponseFamily.Gamma(), () => new(sites, [1, 0, 1, 3, 2, 1]));
        Refused("takes no trials", ResponseFamily.Poisson, () =>
            new Observations(sites, [1, 0, 1, 3, 0, 1]).WithTrials([4, 4, 4, 4, 4, 4])
        );
        Refused("Every value is 0", ResponseFamily.Poisson, () => new(sites, new double[6]));
        Refused("Every trial", ResponseFamily.Binomial, () => new(sites, [1, 1, 1, 1, 1, 1]));
        Refused("Covariate 2 (counting from 1) separates", ResponseFamily.Binomial, () =>
            new(sites, [1, 0, 1, 0, 0, 1], [1, 5, 2, 1, 3, 7, 4, 2, 1, 3, 2, 6])
        );
        Refused("'shade' separates", ResponseFamily.Poisson, () =>
            new(sites, [0, 0, 1, 3, 0, 1], [1, 1, 0, 0, 0, 0]) { CovariateNames = ["shade"] }
        );
        Assert.Throws<NotConvergedException>(() =>
            GpModel.Fit(
                new(sites, [1, 0, 1, 3, 0, 1]),
                Kernel.Exponential(),
                new() { Family = ResponseFamily.Custom(default(WrongSlope)) }
            )
        );
    }

    private static Matrix Covariance(double variance, double length) =>
        variance * DenseOperator.Matern(s_sites, 1.5, length).Matrix;

    /// <summary>Data drawn from a family, and its log-density by row, predictor and parameter from another library.</summary>
    private static (Observations Data, ResponseFamily Family, Func<int, double, double, double> LogDensity) Case(string name)
    {
        var random = new Random(2);
        double[] latent =
        [
            .. Problems
                .Draw(Covariance(0.8, 0.3) + (1e-9 * Matrix.Build.DenseIdentity(Count)))
                .Zip(s_covariate, (field, x) => 0.3 + field + (0.4 * x)),
        ];
        double Mean(int row, double predictor) => s_sizes[row] * Math.Exp(predictor);
        double Chance(double predictor) => 1 / (1 + Math.Exp(-predictor));
        double[] y =
        [
            .. latent.Select(
                (predictor, row) =>
                    name switch
                    {
                        "poisson" => Poisson.Sample(random, Mean(row, predictor)),
                        "negative-binomial" => Poisson.Sample(random, Gammas.Sample(random, 3, 3 / Mean(row, predictor))),
                        "binomial" => Binomial.Sample(random, Chance(predictor), (int)s_sizes[row]),
                        "gamma" => Gammas.Sample(random, 3, 3 / Mean(row, predictor)),
                        "student" => StudentT.Sample(random, predictor, 0.4, 4),
                        _ => Exponential.Sample(random, Math.Exp(-predictor)),
                    }
            ),
        ];
        var data = new Observations(s_sites, y, s_covariate);
        return name switch
        {
            "poisson" => (data.WithExposure(s_sizes), ResponseFamily.Poisson, (row, f, _) =>
                Poisson.PMFLn(Mean(row, f), (int)y[row])
            ),
            "negative-binomial" => (data.WithExposure(s_sizes), ResponseFamily.NegativeBinomial(), (row, f, k) =>
                NegativeBinomial.PMFLn(k, k / (k + Mean(row, f)), (int)y[row])
            ),
            "binomial" => (data.WithTrials(s_sizes), ResponseFamily.Binomial, (row, f, _) =>
                Binomial.PMFLn(Chance(f), (int)s_sizes[row], (int)y[row])
            ),
            "gamma" => (data.WithExposure(s_sizes), ResponseFamily.Gamma(), (row, f, k) =>
                Gammas.PDFLn(k, k / Mean(row, f), y[row])
            ),
            "student" => (data, ResponseFamily.Student(), (row, f, scale) => StudentT.PDFLn(f, scale, 4, y[row])),
            _ => (data, ResponseFamily.Custom(default(WaitingTime)), (row, f, _) => Exponential.PDFLn(Math.Exp(-f), y[row])),
        };
    }

    private readonly struct WaitingTime : IResponse
    {
        public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters)
        {
            double ratio = value * Math.Exp(-predictor);
            return new(-predictor - ratio, ratio - 1, ratio);
        }

        public double InverseLink(double predictor) => Math.Exp(predictor);

        public double Guess(double value, double size) => Math.Log(value);
    }

    private readonly struct WrongSlope : IResponse
    {
        public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters) =>
            new(-Math.Pow(value - predictor, 2), 5 + (50 * Math.Sign(value - predictor)), 1e-3);

        public double InverseLink(double predictor) => predictor;

        public double Guess(double value, double size) => value;
    }
}
