using System.Diagnostics;

namespace GpSampling;

/// <summary>Climbs the likelihood of any problem, on the engines that <see cref="EngineChoice"/> names.</summary>
/// <param name="problem">The problem.</param>
/// <param name="choice">Its choice of engines.</param>
/// <param name="climbs">False to stay at the starts, and only see which engine they call for.</param>
internal sealed class Tuner(Problem problem, EngineChoice choice, bool climbs = true)
{
    private const int MostPlans = 3;

    // The gradient from probes is not quite that of their value, so a smaller gain may not be there to take.
    private const double EnoughWithProbes = 0.01;

    private int _steps;
    private bool _checks = true;

    public int Evaluations { get; private set; }

    /// <summary>What the report should say of the starts, or null.</summary>
    public string? Warning { get; private set; }

    /// <summary>The best summit from the starts.</summary>
    /// <param name="isWarm">Whether the problem's values come from an earlier fit, and so need only be checked against other starts.</param>
    /// <param name="checks">False to stay on the first engine, where the likelihood is not wanted.</param>
    /// <param name="condition">Makes the predictor of a summit, where a model is wanted.</param>
    public Summit Run(bool isWarm, bool checks = true, Func<Summit, Predictor>? condition = null)
    {
        _checks = checks || climbs;
        var search = new StartSearch(problem, isWarm);
        if (climbs && problem.Options.Family is { Traits.IsDiscrete: true })
            Separation.RequireMaximum(problem);
        Estimate Allowed(Estimate start) => problem.Design.Freedom <= 0 && climbs ? start.Held() : start;

        // With nothing to tune, the dense factor that predicts will also give the likelihood and the trend.
        bool predictsDensely = choice.First is DenseEngine && problem is { NeedsLaplace: false, HasManyLevels: false };
        if (predictsDensely && Allowed(search.Plain) is var held && !held.All.AnyFree())
            return new(choice.First, new Setting(problem, held.Covariance), held, new([], double.NaN, [], [], true, null));

        Setting? last = null;
        Setting At(Estimate start) =>
            last = last?.Parameters.SequenceEqual(start.Covariance) == true ? last : new Setting(problem, start.Covariance);
        Summit? Start(ModelEngine engine, Estimate start) => Climb(engine, At(start), start, mode: null);
        Summit? Reach(ModelEngine engine, Summit? from) =>
            from is null
                ? search.Best(start => Start(engine, Allowed(start)), persists: climbs)
                : Climb(engine, from.Setting, from.Estimate, from.Mode);

        var stages = new Queue<FitStage>(
            checks ? choice.Stages(() => At(Allowed(search.First))) : [new(choice.First, _ => true)]
        );
        Summit? best = null;
        Summit? measured = null;
        while (stages.TryDequeue(out FitStage? stage))
        {
            if (stage.IsDue(best))
                best = Reach(stage.Engine, stage.Resumes ? best : null) ?? best;
            if (stages.Count > 0 || !checks || ReferenceEquals(best, measured))
                continue;

            // The last summit is measured against a finer engine, which may become a further stage.
            (measured, ModelEngine? finer) = choice.Check(best!, gained: measured?.Loss ?? double.PositiveInfinity, condition);
            best = measured;
            if (finer is not null)
                stages.Enqueue(new(finer, _ => true, Resumes: true));
        }

        Evaluations += search.Evaluations;
        Warning = search.Warning;
        return best ?? throw Failure();
    }

    /// <summary>Climbs one engine, or returns null. A plan from the start may be too coarse for where the search ends, and is then made again there.</summary>
    public Summit? Climb(ModelEngine engine, Setting near, Estimate estimate, Linearization? mode)
    {
        double enough = Math.Max(choice.Enough(engine), engine.Probes(problem) ? EnoughWithProbes : 0);
        for (int plans = 1; ; plans++)
        {
            using var objective = Objective.Create(engine, near, estimate, mode);
            Optimum? optimum = Maximize(objective, estimate, climbs ? enough : double.PositiveInfinity);
            Evaluations += objective.Evaluations;
            if (optimum is null)
                return null;

            estimate = estimate.Moved(optimum.Values);
            mode = objective.Mode;
            double? laplaceError = _checks ? objective.MeasureLaplaceError() : null;
            Audit audit = objective.Plan.Finish(estimate.Covariance.Values());
            near = near.At(estimate.Covariance, audit.Prior);

            // The weights of a family follow its mode, so a search that stalls on a sparse factor may lack only a better pattern.
            bool holds = audit.Holds && (optimum.Converged || mode is null || engine is DenseEngine);
            if (
                audit.FactorError <= problem.Options.Tolerance
                && ((holds && audit.Colors <= engine.Colors) || plans == MostPlans)
            )
            {
                Debug.Assert(audit.Prior is null == (engine.Method != FitMethod.Regression), "Regression alone leaves a factor.");
                var summit = new Summit(engine, near, estimate, optimum with { Converged = optimum.Converged && holds }, mode)
                {
                    LogDeterminant = objective.LogDeterminant,
                    LaplaceError = laplaceError,
                    ProbeError = audit.ProbeError,
                    ValueError = audit.LikelihoodError,
                    Loss = optimum.Values.Length > 0 ? audit.LikelihoodError : 0,
                };
                return choice.Inspect(summit, objective);
            }

            audit.Prior?.Dispose();
            engine = engine with { Colors = Math.Max(engine.Colors, audit.Colors) };
            if (plans == MostPlans)
                throw new ToleranceNotMetException(
                    problem.Options.Tolerance,
                    audit.FactorError,
                    "The parameters keep moving to where the plan is too coarse. Start nearer, or bound them."
                );
        }
    }

    private Optimum? Maximize(Objective objective, Estimate start, double enough)
    {
        // The nugget and any parameter that only scales cost no solves. They go first, so that the dear steps start well.
        if (climbs && start.Covariance.FreePlaces().Any(objective.Plan.CostsSolves))
        {
            objective.Plan.AvoidsSolves = true;
            Optimum? cheap = new FisherScoring(objective, EngineChoice.EnoughForAStart).Maximize(start.All.FreeValues());
            objective.Plan.AvoidsSolves = false;
            start = cheap is null ? start : start.Moved(cheap.Values);
        }

        var scoring = new FisherScoring(objective, enough, () => problem.Options.Progress?.Report(new("search", ++_steps, null)))
        {
            LastStep = choice.LastStep,
        };
        Optimum? optimum = WithGrowingNugget(start)
            .Select(from => scoring.Maximize(from.All.FreeValues()))
            .FirstOrDefault(found => found is not null);
        return optimum is null ? null : objective.Complete(optimum);
    }

    /// <summary>A start, and then the same with ever larger nuggets: the cheap likelihood may allow one at which the real one is singular.</summary>
    private IEnumerable<Estimate> WithGrowingNugget(Estimate start)
    {
        yield return start;
        Parameter nugget = start.Covariance.Nugget();
        for (double share = 1e-13; share < 1 && !nugget.IsFixed; share *= 100)
        {
            if (share * problem.Design.Variance is double value && value > nugget.Value && !(value > nugget.Upper))
                yield return start with
                {
                    Covariance = NuggetLast.Join(start.Covariance.Field(), nugget with { Value = value }),
                };
        }
    }

    private GpSamplingException Failure()
    {
        FitMethod method = choice.First.Method;
        string advice =
            method == FitMethod.Posterior && problem.Kernel.IsSmooth(problem.Data.Sites.Dimension)
                ? " For this many sites the kernel may be too smooth: take a Matérn kernel with nu of 1.5 or less."
                : "";
        if (problem.NeedsLaplace)
            return new NotConvergedException(
                $"Newton's search for the mode of the field did not settle. The family may not suit the data or their scale, or the variance may need a bound.{advice}"
            );
        return method == FitMethod.Regression
            ? new ToleranceNotMetException(
                problem.Options.Tolerance,
                double.PositiveInfinity,
                "The posterior cannot be factored at the starting values. Allow for a nugget, or use the recovery method."
            )
            : StartSearch.Singular();
    }
}
