using MathNet.Numerics.Distributions;

namespace GpSampling.Tests;

/// <summary>Cells, patches and thinned starts. Low thresholds let data that a dense factor can check reach them.</summary>
public class ManyRowsTests
{
    private const double Length = 0.6;
    private const double Nugget = 3;

    private static readonly Thresholds s_low = new()
    {
        Tiny = 50,
        SecondStart = 50,
        Exact = 100,
        Small = 100,
        CheapDense = 0,
        MostDense = 0,
        FewSites = 200,
        Refinement = 0,
    };

    private static readonly Sites s_targets = Problems.RandomSites(100, 2, seed: 9);

    public static IEnumerable<object[]> Shapes =>
        from shape in (string[])["square", "tracks", "clusters", "gap", "repeated"]
        from nu in (double[])[1.5, double.PositiveInfinity]
        select new object[] { shape, nu };

    [Theory]
    [MemberData(nameof(Shapes))]
    public void AFewKnotsPredictAsAllSitesDo(string shape, double nu)
    {
        Sites sites =
            shape == "repeated"
                ? Problems.RandomSites(900, 2).Subset([.. Enumerable.Range(0, 1200).Select(row => row % 900)])
                : Problems.Shaped(shape, 1200);
        double length = nu < 2 ? Length : Length / 3;
        var dense = new DenseKriging(sites, nu, length, Nugget);
        double[] values = dense.Draw(seed: 2);
        using GpModel model = Held(sites, values, nu, length);
        Assert.InRange(KnotsOf(model), 32, 600);

        Prediction found = model.Predict(s_targets);
        (double[] means, Func<int, int, double> covariance) = dense.Predict(values, s_targets);
        Assert.InRange(found.Error.Value, 0, 0.1);
        for (int i = 0; i < means.Length; i++)
        {
            double sd = Math.Sqrt(covariance(i, i));
            Assert.InRange(Math.Abs(found.Mean[i] - means[i]) / sd, 0, Math.Max(0.02, 2 * found.Error.Value));
            Assert.InRange(3 * Math.Abs((found.Sd[i] / sd) - 1), 0, Math.Max(0.02, 2 * found.Error.Value));
        }

        double missed = Math.Abs(model.Report.LogLikelihood - dense.LogLikelihood(values));
        Assert.InRange(missed, 0, Math.Max(0.25, 2 * model.Report.LikelihoodError.Value));
    }

    /// <summary>The targets are far closer than the knots, and run from among the data to where these say nothing.</summary>
    [Fact]
    public void SamplesOfAVerySmoothFieldHaveTheExactCovariance()
    {
        const int Draws = 6000;
        Sites sites = Problems.RandomSites(1200, 2);
        var dense = new DenseKriging(sites, double.PositiveInfinity, 0.2, Nugget);
        double[] values = dense.Draw(seed: 2);
        using GpModel model = Held(sites, values, double.PositiveInfinity, 0.2);
        var line = Sites.FromPoints(
            [.. Enumerable.Range(0, 200).SelectMany(i => new[] { 0.5 + (i / 200.0), 0.3 + (i / 900.0) })],
            2
        );
        (double[] means, Func<int, int, double> covariance) = dense.Predict(values, line);
        double[][] fields = [.. model.Sample(line, Draws, seed: 1).Chunk(line.Count)];
        double Sampled(int a, int b) => fields.Average(field => (field[a] - means[a]) * (field[b] - means[b]));
        for (int a = 0; a < line.Count; a += 9)
        {
            for (int b = 0; b <= a; b += 3)
                Assert.Equal(covariance(a, b), Sampled(a, b), 0.08 * Math.Sqrt(covariance(a, a) * covariance(b, b)));
        }
    }

    [Theory]
    [InlineData("smooth")]
    [InlineData("smooth counts")]
    [InlineData("gaussian")]
    [InlineData("reml")]
    [InlineData("counts")]
    public void TuningOnKnotsEndsWhereTheDenseLikelihoodDoes(string kind)
    {
        (bool counts, bool smooth) = (
            kind.EndsWith("counts", StringComparison.Ordinal),
            kind.StartsWith("smooth", StringComparison.Ordinal)
        );
        Observations data =
            kind == "smooth" ? Drawn(1200, double.PositiveInfinity, length: 0.15, Nugget) : Data(1200, counts, waves: 1);
        Kernel shape = smooth ? Kernel.SquaredExponential() : Kernel.Matern(1.5);
        Kernel kernel = counts ? shape : shape.WithNugget();
        var options = new FitOptions { Family = counts ? ResponseFamily.Poisson : null, Reml = kind == "reml" };
        using var exact = GpModel.Fit(data, kernel, options with { Method = FitMethod.Exact });
        using var model = GpModel.Fit(data, kernel, options with { Thresholds = s_low });
        using var everywhere = GpModel.Fit(
            data,
            kernel,
            options with
            {
                Method = smooth ? FitMethod.Exact : FitMethod.Posterior,
            }
        );
        Assert.Equal((FitMethod.Posterior, true), (model.Report.Method, model.Report.Converged));
        Assert.InRange(KnotsOf(model), 32, 800);
        foreach ((string name, double error) in exact.Report.StandardErrors)
        {
            Assert.InRange(Math.Abs(model.Report.Parameters[name] - exact.Report.Parameters[name]), 0, 0.2 * error);

            // The posterior factor has the average information, and a dense fit Fisher's. A very smooth field has only the latter to go by.
            Assert.InRange(model.Report.StandardErrors[name] / everywhere.Report.StandardErrors[name], 0.85, 1.15);
        }
    }

    /// <summary>Precise data magnify the error of a solve in the information, which would stop the climb early with tiny standard errors.</summary>
    [Theory]
    [InlineData("precise")]
    [InlineData("repeated")]
    public void AVerySmoothFieldIsTunedOnPreciseOrRepeatedRows(string kind)
    {
        Sites sites =
            kind == "precise"
                ? Problems.RandomSites(1200, 1)
                : Problems.RandomSites(400, 2).Subset([.. Enumerable.Range(0, 1200).Select(row => row % 400)]);
        var dense = new DenseKriging(
            sites,
            double.PositiveInfinity,
            kind == "precise" ? 0.03 : 0.3,
            kind == "precise" ? 1e-6 : 1
        );
        var data = new Observations(sites, dense.Draw(seed: 2));
        Kernel kernel = Kernel.SquaredExponential().WithNugget();
        using var exact = GpModel.Fit(data, kernel);
        using var model = GpModel.Fit(data, kernel, new() { Thresholds = s_low with { FewSites = 1000 } });
        Assert.Equal((FitMethod.Posterior, true), (model.Report.Method, model.Report.Converged));
        foreach ((string name, double error) in exact.Report.StandardErrors)
        {
            Assert.Equal(exact.Report.Parameters[name], model.Report.Parameters[name], 0.5 * error);
            Assert.InRange(model.Report.StandardErrors[name] / error, 0.75, 1.33);
        }
    }

    /// <summary>The variance's derivative comes from the nugget's trial, unless the nugget is fixed.</summary>
    [Fact]
    public void TheVariancesDerivativeIsTheSameWithOrWithoutItsOwnTrial()
    {
        Observations data = Data(600, counts: false, waves: 2);
        var options = new FitOptions { Method = FitMethod.Posterior };
        (double Slope, double Information) OfVariance(Kernel kernel, double[] at, FitOptions how)
        {
            using var likelihood = Likelihood.Create(data, kernel, how);
            (double[] gradient, double[] information) = (new double[at.Length], new double[at.Length * at.Length]);
            likelihood.Evaluate(at, gradient, information);
            return (gradient[0], information[0]);
        }

        Kernel kernel = Kernel.Matern(1.5, 0.2, 0.3).WithNugget(2);
        (double slope, double curvature) = OfVariance(kernel, [0.3, 0.2, 2], options);
        (double own, double ownCurvature) = OfVariance(kernel.Fix("nugget"), [0.3, 0.2], options);
        Assert.Equal(own, slope, 2e-3 * Math.Abs(own));
        Assert.Equal(ownCurvature, curvature, 1e-2 * ownCurvature);
        Assert.Equal(OfVariance(kernel, [0.3, 0.2, 2], new()).Slope, slope, 1e-2 * Math.Abs(own));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void ALastStepWithoutDerivativesEndsWhereAFullClimbDoes(bool robust)
    {
        Observations data = Drawn(1500, 1.5, length: 0.06, nugget: 0.5);
        Kernel kernel = robust ? Kernel.Matern(1.5, 0.1, 1) : Kernel.Matern(1.5, 0.1, 1).WithNugget(1);
        var problem = new Problem(
            data,
            Source.Of(kernel),
            new() { Family = robust ? ResponseFamily.Student(freedom: 10) : null }
        );
        Estimate start = new StartSearch(problem).Plain;
        using var objective = Objective.Create(
            new SparseEngine(FitMethod.Posterior, 30),
            new(problem, start.Covariance),
            start,
            mode: null
        );
        Optimum full = objective.Complete(new FisherScoring(objective, 1e-6).Maximize(start.All.FreeValues()));
        double[] nearby = [.. full.Values.Select((value, j) => value * (j == 1 ? 1.01 : 1))];
        Optimum last = objective.Complete(new FisherScoring(objective, 1e-3) { LastStep = 0.5 }.Maximize(nearby));
        Assert.True(last is { IsExtrapolated: true, Converged: true });
        Assert.Equal(objective.Evaluate(last.Values), last.LogLikelihood, 1e-5);
        Assert.InRange(full.LogLikelihood - last.LogLikelihood, -1e-4, 0.005);
        for (int j = 0; j < full.Information.Length; j += full.Values.Length + 1)
            Assert.InRange(last.Information[j] / full.Information[j], 0.9, 1.1);
    }

    [Theory]
    [InlineData(5.5, false)]
    [InlineData(1.5, false)]
    [InlineData(1.5, true)]
    [InlineData(0.5, false)]
    public void ThreadsAndSavingChangeNoBit(double nu, bool counts)
    {
        Observations data = Data(12_000, counts, waves: nu > 1 ? 2 : 12);
        Kernel kernel = Kernel.Matern(nu, 0.1, 1).Fix("length");
        double[] Results(GpModel model) =>
            [
                model.Report.LogLikelihood,
                .. model.Report.Parameters.Values,
                .. model.Predict(s_targets).Sd,
                .. model.Predict(s_targets).Mean,
            ];
        double[] Fit(int threads)
        {
            using var team = new WorkerTeam(threads);
            var options = new FitOptions
            {
                Family = counts ? ResponseFamily.Poisson : null,
                Team = team,
                Thresholds = new() { Refinement = 0 },
            };
            using var model = GpModel.Fit(data, counts ? kernel : kernel.WithNugget(), options);
            Assert.Equal(nu > 1, KnotsOf(model) < data.Count);
            using var stream = new MemoryStream();
            model.Save(stream);
            using var loaded = GpModel.Load(stream.ToArray());
            Assert.Equal(Results(model), Results(loaded));
            return Results(model);
        }

        Assert.Equal(Fit(threads: 1), Fit(threads: 3));
    }

    [Fact]
    public void APredictionOnKnotsIsSmoothAndDoesNotDependOnOtherTargets()
    {
        using var model = GpModel.Fit(
            Data(12_000, counts: false, waves: 2),
            Kernel.Matern(1.5, 0.1, 1).Fix("length").WithNugget()
        );
        var patch = Sites.FromPoints([.. Problems.RandomSites(200, 2).Coordinates.ToArray().Select(x => 0.4 + (0.02 * x))], 2);
        Prediction together = model.Predict(patch);
        using PredictionWorkspace workspace = model.CreateWorkspace();
        (double[] meanSlopes, double[] sdSlopes) = (new double[2], new double[2]);
        for (int i = 0; i < patch.Count; i += 10)
        {
            Assert.Equal((together.Mean[i], together.Sd[i]), model.Gradient(patch[i], meanSlopes, sdSlopes, workspace));
            const double Step = 1e-7;
            Prediction moved = model.Predict(Sites.FromPoints([patch[i][0] + Step, patch[i][1]], 2));
            Assert.Equal((moved.Mean[0] - together.Mean[i]) / Step, meanSlopes[0], 1e-2);
            Assert.Equal((moved.Sd[0] - together.Sd[i]) / Step, sdSlopes[0], 1e-3);
        }
    }

    [Theory]
    [InlineData("square")]
    [InlineData("line")]
    [InlineData("cube")]
    [InlineData("tracks")]
    [InlineData("clusters")]
    [InlineData("stations")]
    [InlineData("periodic")]
    public void SharedCandidatesGiveTheNearestPredecessors(string shape)
    {
        const int Wanted = 20;
        Sites sites = shape == "periodic" ? Sites.PeriodicGrid(50, 40) : Problems.Shaped(shape, 2000);
        SiteIndex index = SiteIndex.Create(sites, WorkerTeam.Shared).InPatches(WorkerTeam.Shared);
        Assert.Equal(Enumerable.Range(0, sites.Count), index.Order.Order());
        int[][] found = new int[sites.Count][];
        index.Predecessors(Wanted, WorkerTeam.Shared, (rank, nearest, _) => found[rank] = [.. nearest]);
        for (int rank = 0; rank < sites.Count; rank += 3)
        {
            double Squared(int other) =>
                sites.Metric.Squared(sites.PointAt(index.Order[rank]), sites.PointAt(index.Order[other]));
            double[] least = [.. Enumerable.Range(0, rank).Select(Squared).Order().Take(Wanted)];
            Assert.Equal(least.Length, found[rank].Where(other => other < rank).Distinct().Count());
            Assert.All(least.Zip(found[rank]), pair => Assert.Equal(pair.First, Squared(pair.Second), 1e-3 * least[^1]));
        }
    }

    [Theory]
    [InlineData("plain")]
    [InlineData("weak")]
    [InlineData("rare covariate")]
    public void AStartFromThinnedRowsFindsTheSameOptimum(string kind)
    {
        Observations plain = Data(6000, counts: false, waves: 2, signal: kind == "weak" ? 0.25 : 1);
        double[] covariate = kind == "rare covariate" ? [.. plain.Values.Select((_, row) => row == 4001 ? 1.0 : 0)] : [];
        var data = new Observations(plain.Sites, plain.Values, covariate);
        FitReport Fit(int thinned)
        {
            using var model = GpModel.Fit(
                data,
                Kernel.Matern(1.5).WithNugget(),
                new() { Thresholds = s_low with { Thinned = thinned } }
            );
            return model.Report;
        }

        (FitReport whole, FitReport few) = (Fit(thinned: 6000), Fit(thinned: 400));
        Assert.True(few.Converged);
        Assert.All(whole.StandardErrors, error =>
            Assert.Equal(whole.Parameters[error.Key], few.Parameters[error.Key], 0.2 * error.Value)
        );
    }

    [Fact]
    public void AStraySiteHidesNeitherTheFieldNorAnError()
    {
        Sites plot = Problems.RandomSites(700, 2);
        var dense = new DenseKriging(plot, 1.5, 0.2, 1);
        double[] values = dense.Draw(seed: 3);
        var data = new Observations(Sites.FromPoints([.. plot.Coordinates, 1e5, 1e5], 2), [.. values, 3]);
        var options = new FitOptions
        {
            Neighbors = 10,
            PredictionNeighbors = 15,
            Thresholds = s_low with { FewSites = 1000 },
        };
        using var model = GpModel.Fit(data, Kernel.Matern(1.5).WithNugget(), options);
        Assert.InRange(model.Report.Parameters["length"], 0.1, 0.4);

        Kernel held = model.Kernel.Fix("variance").Fix("length").Fix("nugget");
        using var exact = GpModel.Fit(data, held, new() { Method = FitMethod.Exact });
        (Prediction truth, Prediction found) = (exact.Predict(s_targets), model.Predict(s_targets));
        double missed = found.Mean.Select((mean, i) => Math.Abs(mean - truth.Mean[i]) / truth.Sd[i]).Max();
        Assert.InRange(missed, 0, Math.Max(0.025, 2 * found.Error.Value));
    }

    [Fact]
    [Trait("Size", "Large")]
    public void ADailyCycleIsFoundInAYearOfNoisyHours()
    {
        var hours = Sites.FromPoints([.. Enumerable.Range(0, 8760).Select(hour => (double)hour)], 1);
        double Value(double noise, int hour) =>
            Math.Sin(hour / 400.0) + Math.Cos(hour / 170.0) + (0.5 * double.SinPi(hour / 12.0)) + noise;
        var data = new Observations(hours, [.. Problems.Gaussian(hours.Count).Select(Value)]);
        using var model = GpModel.Fit(data, (Kernel.Matern(1.5) + Kernel.Periodic()).WithNugget());
        Assert.Equal(24, model.Report.Parameters["period2"], 0.01);
    }

    /// <summary>Differences magnify the error of a solve, and more so with more rows.</summary>
    [Fact]
    [Trait("Size", "Large")]
    public void StandardErrorsOfManyRowsMatchTheLikelihoodsCurvature()
    {
        Sites sites = Problems.RandomSites(400_000, 2);
        using Factor prior = Prior.FromKernel(sites, Kernel.Matern(1.5, 0.05, 1).WithNugget(1e-6), 0.5, new() { Neighbors = 30 });
        var data = new Observations(
            sites,
            [.. prior.Sample(seed: 1).Zip(Problems.Gaussian(sites.Count), (field, noise) => field + noise)]
        );
        using var likelihood = Likelihood.Create(data, Kernel.Matern(1.5).WithNugget());

        // The data know variance/length³ well. Along that ridge they know little, and so an error in the information shows.
        double[] ridge = [3, 0.05, 0];
        double[] information = new double[9];
        double At(double step) => likelihood.Evaluate([Math.Exp(3 * step), 0.05 * Math.Exp(step), 1]);
        likelihood.Evaluate([1, 0.05, 1], default, information);
        double curvature = ((2 * At(0)) - At(0.02) - At(-0.02)) / (0.02 * 0.02);
        Assert.InRange(information.Select((entry, i) => entry * ridge[i / 3] * ridge[i % 3]).Sum() / curvature, 0.75, 1.33);
    }

    [Theory]
    [InlineData("v4-cells.gpm", 46, 0.20313094354954694, 0.2137972702002148, 0.08406857092087791)]
    [InlineData("v4-blurred.gpm", 64, 0.21427859308225347, 0.18091289837239874, -0.05478983446972041)]
    public void ASavedModelWithCellsKeepsItsField(string name, int knots, double mean, double sd, double sample)
    {
        using var model = GpModel.Load(StorageTests.Fixture(name));
        Prediction found = model.Predict(Sites.Grid(1, 1));
        Assert.Equal(knots, KnotsOf(model));
        Near.Equal([mean, sd, sample], [found.Mean[0], found.Sd[0], model.Sample(Sites.Grid(1, 1), 1, seed: 7)[0]], 1e-9);
    }

    private static Observations Drawn(int count, double nu, double length, double nugget)
    {
        Sites sites = Problems.RandomSites(count, 2);
        return new(sites, new DenseKriging(sites, nu, length, nugget).Draw(seed: 2));
    }

    private static GpModel Held(Sites sites, double[] values, double nu, double length)
    {
        Kernel field = double.IsFinite(nu) ? Kernel.Matern(nu, length, 1) : Kernel.SquaredExponential(length, 1);
        Kernel kernel = field.WithNugget(Nugget).Fix("variance").Fix("length").Fix("nugget");
        return GpModel.Fit(new Observations(sites, values), kernel, new() { Thresholds = s_low });
    }

    private static int KnotsOf(GpModel model) => model.State.Setting.Knots.Count(model.State.How.Value.Grain);

    /// <summary>A smooth function at random sites, under strong noise or as the logarithm of small counts' means.</summary>
    private static Observations Data(int count, bool counts, int waves, double signal = 1)
    {
        Sites sites = Problems.RandomSites(count, 2);
        var random = new Random(4);
        double Value(int row)
        {
            double field = signal * (Math.Sin(4 * waves * sites[row][0]) + Math.Cos(3 * waves * (sites[row][0] + sites[row][1])));
            return counts
                ? Poisson.Sample(random, Math.Exp((field / 2) - 1))
                : field + Normal.Sample(random, 0, Math.Sqrt(Nugget));
        }

        return new Observations(sites, [.. Enumerable.Range(0, count).Select(Value)]);
    }
}
