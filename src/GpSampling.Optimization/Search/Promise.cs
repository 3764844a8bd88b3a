using System.Numerics.Tensors;

namespace GpSampling.Optimization;

/// <summary>The logarithm of a point's expected improvement, plus those of its chances to meet each constraint and not to fail.</summary>
internal sealed class Promise : IDisposable
{
    // A model of ±1 is never sure of a failure, while past a cliff the values' model promises ever more. So its word counts this often.
    private const double Caution = 10;

    private readonly List<Term> _terms = [];
    private readonly double[] _ofMean;
    private readonly double[] _ofSd;

    public Promise(History history)
    {
        _ofMean = new double[history.Cube.Dimension];
        _ofSd = new double[history.Cube.Dimension];
        Trial[] feasible = [.. history.Complete.Where(trial => trial.IsFeasible)];
        var objective = Surrogate.Fit(history.Cube, history.Complete, trial => trial.Value);
        if ((objective is null && feasible.Length > 0) || !AddConstraints(history))
        {
            IsFlat = true;
            objective?.Dispose();
            return;
        }

        AddFailures(history);

        // Open trials are believed to give what the models expect.
        Trial[] hopeful = history.Open;
        foreach (Surrogate model in _terms.Select(term => term.Model))
        {
            hopeful = [.. hopeful.Zip(model.Means(hopeful)).Where(each => each.Second <= 0).Select(each => each.First)];
            model.Believe(history.Open);
        }

        IsFlat = objective is null && _terms.Count == 0;
        if (objective is null)
            return;

        // Noise makes the least value a lucky one, so the mark is the least mean. Until a trial is feasible, any value improves.
        double[] means = objective.Means(feasible);
        double mark = feasible.Length > 0 ? means.Min() : objective.Means(history.Complete).Max();
        Best = feasible.Length > 0 ? feasible[Array.IndexOf(means, mark)].Point : null;
        mark = objective.Means(hopeful).Append(mark).Min();
        objective.Believe([.. history.Failed, .. history.Open]);
        _terms.Insert(0, new(objective, (mean, sd) => Acquisition.LogExpectedImprovement(mean, sd, mark)));
    }

    /// <summary>Whether the trials say nothing of where to go.</summary>
    public bool IsFlat { get; }

    /// <summary>The best feasible trial's point, if there is one.</summary>
    public double[]? Best { get; }

    /// <summary>For each input, the distance over which the first model changes.</summary>
    public double[] Lengths => _terms[0].Model.Lengths;

    /// <summary>At points that lie one after another.</summary>
    public double[] At(ReadOnlySpan<double> points)
    {
        double[] sums = new double[points.Length / _ofMean.Length];
        double[] means = new double[sums.Length];
        double[] sds = new double[sums.Length];
        foreach (Term term in _terms)
        {
            term.Model.Predict(points, means, sds);
            for (int i = 0; i < sums.Length; i++)
                sums[i] += term.Rule(means[i], sds[i]).Value;
        }

        return sums;
    }

    /// <summary>At one point, with the gradient.</summary>
    public double At(double[] point, double[] gradient)
    {
        double sum = 0;
        Array.Clear(gradient);
        foreach (Term term in _terms)
        {
            (double mean, double sd) = term.Model.Gradient(point, _ofMean, _ofSd);
            (double value, double byMean, double bySd) = term.Rule(mean, sd);
            sum += value;
            TensorPrimitives.MultiplyAdd<double>(_ofMean, byMean, gradient, gradient);
            TensorPrimitives.MultiplyAdd<double>(_ofSd, bySd, gradient, gradient);
        }

        return sum;
    }

    public void Dispose() => _terms.ForEach(term => term.Model.Dispose());

    /// <summary>False if a constraint is violated alike everywhere, so that nothing points to where it is met.</summary>
    private bool AddConstraints(History history)
    {
        Trial[] trials = [.. history.Complete.Where(trial => trial.Constraints.Count > 0)];
        for (int c = 0; trials.Length > 0 && c < trials[0].Constraints.Count; c++)
        {
            // One that is 0 wherever it is met would leave every such place on its edge. So 0 counts as met by a usual violation.
            double[] told = [.. trials.Select(trial => trial.Constraints[c]).Where(value => value != 0).Order()];
            double zero = told is [> 0, ..] ? -told[told.Length / 2] : 0;
            if (
                Surrogate.Fit(history.Cube, trials, trial => trial.Constraints[c] == 0 ? zero : trial.Constraints[c], limit: 0) is
                { } model
            )
                _terms.Add(new(model, (mean, sd) => Acquisition.LogProbabilityBelow(mean, sd, limit: 0)));
            else if (trials[0].Constraints[c] > 0)
                return false;
        }

        return true;
    }

    /// <summary>Failure is a constraint of ±1. Its noise counts, since a trial may also fail by chance.</summary>
    private void AddFailures(History history)
    {
        if (
            Surrogate.Fit(history.Cube, history.Finished, trial => trial.State == TrialState.Failed ? 1 : -1, limit: 0)
            is not { } model
        )
            return;
        _terms.Add(new(model, (mean, sd) =>
            {
                double whole = Math.Sqrt((sd * sd) + model.Nugget);
                (double value, double byMean, double bySd) = Acquisition.LogProbabilityBelow(mean, whole, limit: 0);
                return (Caution * value, Caution * byMean, Caution * bySd * sd / whole);
            }));
    }

    /// <summary>A model, and what its mean and standard deviation add to the promise.</summary>
    private sealed record Term(Surrogate Model, Func<double, double, (double Value, double ByMean, double BySd)> Rule);
}
