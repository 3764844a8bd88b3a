namespace GpSampling;

/// <summary>The course of a fit to data that are not Gaussian. It ends with the Gaussian model of the pseudo-data at the mode.</summary>
internal sealed class LaplaceTuner(Problem problem, bool isWarm)
{
    // Up to this many sites a second start costs under a second.
    private const int FewSites = 500;

    // Up to this many sites a dense fit takes about a minute.
    private const int MostDense = 5000;

    private FitRecord _record = new(problem);

    public GpModel Run()
    {
        LaplaceParameters plain = LaplaceStart.Plain(problem);
        if (problem.Response!.Family.IsDiscrete)
            TrendOnlyFit.RequireMaximum(problem, plain.Family.Values());
        int evaluations = 0;
        LaplaceParameters? fitted = isWarm ? null : LaplaceStart.Fitted(problem, ref evaluations);
        _record.Evaluations += evaluations;

        Summit? best = fitted is null ? null : Climb(fitted);
        if (best is null || problem.Places.Count <= FewSites)
            best = Climb(plain) is { } other && !(best?.Optimum.LogLikelihood >= other.Optimum.LogLikelihood) ? other : best;
        // A sparse factor needs a field that its neighbours do not determine, as they do under a very smooth kernel.
        bool sparse = problem.Options.Method == FitMethod.Posterior;
        if (best is not { Optimum.Converged: true } && sparse && problem.Options.IsAutomatic && problem.Places.Count <= MostDense)
            return new LaplaceTuner(problem.By(FitMethod.Exact), isWarm) { _record = _record }.Run();

        string advice = sparse ? " For this many sites the kernel may be too smooth: take a Matérn kernel." : "";
        return Finish(
            best
                ?? throw new NotConvergedException(
                    $"Newton's search for the mode of the field did not settle. Check the family and the scale of the data, or bound the variance.{advice}"
                )
        );
    }

    /// <summary>A plan and a pattern from the start may be too coarse for where the search ends, and are then made again there.</summary>
    private Summit? Climb(LaplaceParameters from)
    {
        double[] mode = problem.Data.Values;
        for (int plans = 1; ; plans++)
        {
            using var likelihood = new LaplaceLikelihood(problem, from, problem.Design.Columns[..problem.Design.Count], mode);
            var sparse = likelihood.Field as SparseLatentField;
            var solver = sparse?.Family as SolverPrior;
            double enough = (sparse, solver) switch
            {
                (null, _) => Tuner.Enough,
                (_, null) => Tuner.EnoughForLargeData,
                _ => Tuner.EnoughForASolver,
            };
            Optimum? optimum = new FisherScoring(likelihood, enough, _record.Step).Maximize(from.All.FreeValues());
            optimum = optimum is null ? null : WithFamilyRows(likelihood, optimum, from);
            bool settled = optimum is not null && double.IsFinite(likelihood.Evaluate(optimum.Values));
            _record.Evaluations += likelihood.Evaluations;
            if (!settled)
                return null;

            from = from.Moved(optimum!.Values);
            mode = likelihood.Mode.Predictor;
            bool holds = sparse is null || (optimum.Converged && sparse.PatternHolds());
            RaggedFactor? prior = solver?.Finish(from.Covariance.Field().Values());
            double error = solver is null ? 0 : prior?.Report.Error ?? double.PositiveInfinity;
            if (error <= problem.Options.Tolerance && (holds || plans == Tuner.MostPlans))
                return new Summit(
                    from,
                    optimum with
                    {
                        Converged = optimum.Converged && holds,
                    },
                    PseudoData(likelihood.Mode),
                    prior ?? problem.KnownPrior?.Share()
                );
            prior?.Dispose();
            if (plans == Tuner.MostPlans)
                throw Tuner.Wandering(problem, error);
        }
    }

    /// <summary>Completes the information with the rows of the family's parameters, from differences of the gradient.</summary>
    private static Optimum WithFamilyRows(LaplaceLikelihood likelihood, Optimum optimum, LaplaceParameters parameters)
    {
        int count = optimum.Values.Length;
        int first = parameters.Covariance.FreeValues().Length;
        double[] information = [.. optimum.Information];
        foreach (int j in Enumerable.Range(first, parameters.Family.FreeValues().Length))
        {
            double[] moved = [.. optimum.Values];
            double[] gradient = new double[count];
            double step = likelihood.Parameters[j].Step(moved[j], relative: 0.02, unit: 1);
            moved[j] += step;
            if (!double.IsFinite(likelihood.Evaluate(moved, gradient)))
                continue;
            for (int k = 0; k < count; k++)
            {
                information[(j * count) + k] = (optimum.Gradient[k] - gradient[k]) / step;
                information[(k * count) + j] = information[(j * count) + k];
            }
        }

        return optimum with
        {
            Information = information,
        };
    }

    /// <summary>z = η + g/W with the noise 1/W, whose kriging reproduces the mode.</summary>
    private Observations PseudoData(LaplaceMode mode) =>
        problem.Data.WithValues(
            [.. mode.Predictor.Select((predictor, row) => predictor + (mode.Slopes[row] / mode.Weights[row]))],
            [.. mode.Weights.Select(weight => 1 / weight)]
        );

    private GpModel Finish(Summit summit)
    {
        LaplaceParameters found = summit.Parameters;
        ResponseFamily family = problem.Response!.Family.With(found.Family);
        Problem linear = problem.Linearized(summit.Pseudo, family, design =>
            [.. found.Coefficients.Zip(design.LeastSquares, (whole, taken) => whole - taken)]
        );
        int p = found.Coefficients.Length;
        int count = summit.Optimum.Values.Length;
        double[] precision = [.. summit.Optimum.Information.Chunk(Math.Max(1, count)).TakeLast(p).SelectMany(row => row[^p..])];
        if (SmallMatrix.Cholesky(precision, p) >= 0)
            throw new NotConvergedException($"The data do not determine the trend's coefficients. Leave out a covariate.");

        problem.Options.Progress?.Report(new ModelProgress("check", 0, null));
        var state = new ModelState(
            linear,
            found.Covariance,
            new TrendEstimate(linear.KnownTrend!, precision),
            null,
            summit.Prior
        );
        (Predictor predictor, Approximation how) = state.CreatePredictor();
        return _record.Finish(state with { How = how, Trend = predictor.Trend }, summit.Optimum, predictor, found.All[^p..]);
    }

    private sealed record Summit(LaplaceParameters Parameters, Optimum Optimum, Observations Pseudo, RaggedFactor? Prior);
}
