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
        _terms.Insert(0, new(objective, (mean, sd) => Improvement(mean, sd, mark, Math.Sqrt(objective.Nugget))));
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

    /// <summary>
    /// The expected improvement times 1 − noise/√(sd² + noise²) (Huang and others, 2006). Without that factor a noisy search
    /// stays where the model already knows more than a trial can tell.
    /// </summary>
    private static (double, double, double) Improvement(double mean, double sd, double mark, double noise)
    {
        (double value, double byMean, double bySd) = Acquisition.LogExpectedImprovement(mean, sd, mark);
        double whole = Math.Sqrt((sd * sd) + (noise * noise));
        double factor = sd * sd / (whole * (whole + noise));
        return (value + Math.Log(factor), byMean, bySd + (noise * (whole + noise) / (sd * whole * whole)));
    }

    /// <summary>False if a constraint is violated alike everywhere, so that nothing points to where it is met.</summary>
    private bool AddConstraints(History history)
    {
        Trial[] constrained = [.. history.Complete.Where(trial => trial.Constraints.Count > 0)];
        for (int c = 0; constrained.Length > 0 && c < constrained[0].Constraints.Count; c++)
        {
            // One that is 0 or left out wherever it is met would leave all such places on its edge. So they count as met by a usual violation.
            double[] told = [.. constrained.Select(trial => trial.Constraints[c]).Where(value => value != 0).Order()];
            (Trial[] trials, double zero) = told is [> 0, ..] ? (history.Complete, -told[told.Length / 2]) : (constrained, 0);
            double Value(Trial trial) => trial.Constraints.ElementAtOrDefault(c) is not 0 and double value ? value : zero;
            if (Surrogate.Fit(history.Cube, trials, Value, limit: 0) is { } model)
                _terms.Add(new(model, (mean, sd) => Acquisition.LogProbabilityBelow(mean, sd, limit: 0)));
            else if (Value(trials[0]) > 0)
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
