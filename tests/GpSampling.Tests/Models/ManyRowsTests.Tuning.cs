namespace GpSampling.Tests;

// The starts, steps and standard errors of such fits.
public partial class ManyRowsTests
{
    [Theory]
    [InlineData("smooth")]
    [InlineData("smooth counts")]
    [InlineData("gaussian")]
    [InlineData("reml")]
    [InlineData("counts")]
    [Trait("Size", "Large")]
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
        using GpModel everywhere = smooth ? null : GpModel.Fit(data, kernel, options with { Method = FitMethod.Posterior });
        Assert.Equal((FitMethod.Posterior, true), (model.Report.Method, model.Report.Converged));
        Assert.InRange(KnotsOf(model), 32, 800);
        foreach ((string name, double error) in exact.Report.StandardErrors)
        {
            Assert.InRange(Math.Abs(model.Report.Parameters[name] - exact.Report.Parameters[name]), 0, 0.2 * error);

            // The posterior factor has the average information, and a dense fit Fisher's. A very smooth field has only the latter to go by.
            Assert.InRange(model.Report.StandardErrors[name] / (everywhere ?? exact).Report.StandardErrors[name], 0.85, 1.15);
        }
    }

    /// <summary>Precise data magnify the error of a solve in the information, which would stop the climb early with tiny standard errors.</summary>
    [Theory]
    [InlineData("precise")]
    [InlineData("repeated")]
    [Trait("Size", "Large")]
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
    [Trait("Size", "Large")]
    public void ALastStepWithoutDerivativesEndsWhereAFullClimbDoes(bool robust)
    {
        Observations data = Drawn(1500, 1.5, length: 0.06, nugget: 0.5);
        Kernel kernel = robust ? Kernel.Matern(1.5, 0.1, 1) : Kernel.Matern(1.5, 0.1, 1).WithNugget(1);
        var problem = new Problem(
            data,
            KernelTerm.Of(kernel),
            new() { Family = robust ? ResponseFamily.Student(freedom: 10) : null }
        );
        Estimate start = new StartSearch(problem).Plain;
        using var objective = Objective.Create(new SparseEngine(30), new(problem, start.Covariance), start, mode: null);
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
    [InlineData("plain")]
    [InlineData("weak")]
    [InlineData("rare covariate")]
    [Trait("Size", "Large")]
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
    [Trait("Size", "Large")]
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
}
