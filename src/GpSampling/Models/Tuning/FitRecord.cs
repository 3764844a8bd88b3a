using System.Diagnostics;

namespace GpSampling;

/// <summary>Counts the time and the steps of a fit, and writes its report.</summary>
internal sealed class FitRecord(Problem problem)
{
    private readonly long _start = Stopwatch.GetTimestamp();
    private int _steps;

    public int Evaluations { get; set; }

    public void Step()
    {
        _steps++;
        problem.Options.Progress?.Report(new ModelProgress("search", _steps, null));
    }

    /// <summary>The model. The optimum is in the free parameters of the covariance, those of any family, and then any coefficients.</summary>
    public GpModel Finish(ModelState state, Optimum optimum, Predictor? predictor, params Parameter[] coefficients)
    {
        Parameter[] free = [.. state.AllParameters.Where(parameter => !parameter.IsFixed)];
        bool tooFewRows = problem.Design.Freedom <= 0 && problem.Parameters.AnyFree();
        Dictionary<string, double> errors = StandardErrors.From([.. free, .. coefficients], optimum.Information);
        var report = new FitReport
        {
            LogLikelihood = optimum.LogLikelihood + (problem.Response?.LogJacobian ?? 0),
            StandardErrors = errors.Where(error => free.Any(parameter => parameter.Name == error.Key)).ToDictionary(),
            Converged = optimum.Converged && !tooFewRows,
            AtBounds = [.. free.Where(parameter => parameter.IsAtBound).Select(parameter => parameter.Name)],
            Evaluations = Evaluations,
            Solves = problem.Box?.Solves ?? 0,
            Seconds = Stopwatch.GetElapsedTime(_start).TotalSeconds,
        };
        return new GpModel(state, report, predictor);
    }
}
