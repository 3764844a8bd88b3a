namespace GpSampling;

/// <summary>Measures a kernel's approximate likelihood at its summit against a finer one.</summary>
/// <remarks>
/// Their difference is the error of the value. Only where that is large are their gradients compared too. If the two would tune to
/// different places and the finer one is affordable, the fit moves on to it.
/// </remarks>
/// <param name="problem">The problem.</param>
/// <param name="size">The order of its dense factor.</param>
/// <param name="dense">The engine of that factor.</param>
internal sealed class LikelihoodCheck(Problem problem, int size, DenseEngine dense)
{
    // This loss of log-likelihood leaves the parameters within 0.7 standard errors, in all directions together.
    private const double Negligible = 0.25;

    private readonly Thresholds _sizes = problem.Options.Thresholds;

    /// <summary>As <see cref="EngineChoice.Inspect"/>. Blurred knots follow their own cells, and cannot stand for another factor's.</summary>
    public Summit Inspect(Summit summit, Objective objective)
    {
        if (size <= _sizes.Small || InfluenceOf(objective) is not { } influence)
            return summit;
        bool rehearses = problem.Places.Count > _sizes.FewSites && !summit.Setting.IsSmooth;
        return summit with
        {
            Weights = influence.Weights,
            Rehearsal = rehearses && objective.Plan is SparseRoute route ? Rehearsal.Of(summit, route) : null,
        };
    }

    /// <summary>As <see cref="EngineChoice.Check"/>. The factor that predicts is needed anyway, so it goes first.</summary>
    public (Summit Summit, ModelEngine? Finer) Run(Summit summit, double gained, Func<Summit, Predictor>? condition)
    {
        problem.Options.Progress?.Report(new ModelProgress("check", 0, null));
        if (summit.Rehearsal is null || condition is null)
            return AgainstFiner(summit, gained, explains: condition is not null);
        (Summit Summit, ModelEngine? Finer) found = default;
        Predictor predictor = condition(summit)
            .DisposeOnFailure(made =>
                found = AgainstPredictor(summit, made, gained) is { } measured
                    ? (measured, null)
                    : AgainstFiner(summit, gained, explains: true)
            );
        if (found.Finer is null)
            return (found.Summit! with { Predictor = predictor }, null);
        predictor.Dispose();
        return found;
    }

    /// <summary>
    /// The finer value is itself off, by about a quarter of the difference and by half of that difference's scatter.
    /// The latter is what is left where two values agree by chance.
    /// </summary>
    private static double Error(double difference, double scatter) => double.Hypot(1.3 * difference, 0.8 * scatter);

    /// <summary>At Laplace's mode η the weights are W(z − η).</summary>
    private static Influence? InfluenceOf(Objective objective) =>
        objective is { Plan: LatentField field, Mode: { } mode }
            ? new([.. mode.Eta.Select((eta, row) => (mode.Pseudo.Values[row] - eta) / mode.Pseudo.Noise![row])], field)
            : objective.Plan.InfluenceOf(objective.Trend!);

    private static Objective? TryPlan(ModelEngine engine, Summit summit)
    {
        try
        {
            return Objective.Create(engine, summit.Setting, summit.Estimate, summit.Mode);
        }
        catch (MemoryLimitException)
        {
            return null;
        }
    }

    /// <summary>Predictions move with the pseudo-data, in units of their noise, and with half the share by which that noise moves.</summary>
    private static double ModeError(Observations own, Observations other)
    {
        double Square(int row) =>
            (Math.Pow(own.Values[row] - other.Values[row], 2) / other.Noise![row])
            + Math.Pow(1.5 * Math.Log(own.Noise![row] / other.Noise[row]), 2);
        return Math.Sqrt(Enumerable.Range(0, own.Count).Average(Square));
    }

    private static Summit With(Summit summit, double error, double gained) =>
        summit with
        {
            ValueError = error,
            Loss = summit.Optimum.Values.Length == 0 ? 0 : Math.Min(error, gained),
        };

    private bool Affords(ModelEngine other) =>
        other is DenseEngine || (double)size * other.Neighbors * other.Neighbors <= _sizes.Refinement;

    /// <summary>Whether a gradient must say how much of an error moves the optimum: to change the engine, or to explain a warning.</summary>
    private bool NeedsGradient(Summit measured, bool mayMove, bool explains) =>
        measured.Optimum.Values.Length > 0
        && (
            (mayMove && measured.Loss > EngineChoice.Tolerable(problem) / 2)
            || (explains && Math.Max(measured.ValueError, measured.Loss) > EngineChoice.Tolerable(problem))
        );

    /// <summary>Null if the predictor is no finer, or the error is too large to leave at that.</summary>
    private Summit? AgainstPredictor(Summit summit, Predictor predictor, double gained)
    {
        if (
            predictor.LogLikelihood is not { } value
            || !summit.Rehearsal!.IsRougherThan(predictor.How, predictor.Kriging.Setting)
        )
            return null;
        double scatter = predictor.Kriging.InfluenceOf(predictor.Trend)?.Scatter(summit.Weights!, problem) ?? 0;
        Summit measured = With(summit, Error(value - summit.Rehearsal.LogLikelihood, scatter), gained);
        bool mayMove = problem.Options.IsAutomatic && Affords(summit.Engine.Finer());
        return NeedsGradient(measured, mayMove, explains: true) ? null : measured;
    }

    private (Summit, ModelEngine?) AgainstFiner(Summit summit, double gained, bool explains)
    {
        // Where twice the neighbours cannot be factored, the difference to half of them bounds the error.
        ModelEngine own = summit.Engine;
        ModelEngine?[] others =
        [
            size <= _sizes.Small ? dense with { Colors = own.Colors } : null,
            2 * own.Neighbors <= NeighborGraph.MaxNeighbors ? own.Finer() : null,
            own.Neighbors > 1 ? own with { Neighbors = own.Neighbors / 2 } : null,
        ];
        foreach (ModelEngine other in others.OfType<ModelEngine>())
        {
            using Objective? objective = TryPlan(other, summit);
            if (objective?.Evaluate(summit.Optimum.Values) is { } value && double.IsFinite(value))
                return Compare(summit, other, objective, value, gained, explains);
        }

        return (summit with { ValueError = double.PositiveInfinity, Loss = double.PositiveInfinity }, null);
    }

    /// <summary>Between two compact factors, half the difference of the log-determinants is their divergence, and so half the variance.</summary>
    private double Scatter(Summit summit, Objective other) =>
        summit.Weights is { } weights && InfluenceOf(other) is { } influence
            ? influence.Scatter(weights, problem)
            : Math.Sqrt(Math.Abs(other.LogDeterminant - summit.LogDeterminant));

    private (Summit, ModelEngine?) Compare(
        Summit summit,
        ModelEngine other,
        Objective objective,
        double value,
        double gained,
        bool explains
    )
    {
        Optimum optimum = summit.Optimum;
        bool exact = other is DenseEngine;
        bool finer = exact || other.Neighbors > summit.Engine.Neighbors;
        double gap = Math.Abs(value - optimum.LogLikelihood);

        // If each doubling of the neighbours halves an error, all further ones add up to as much again.
        double whole = exact ? 1 : 2;
        double modeError = summit.Mode is { } mode ? whole * ModeError(mode.Pseudo, objective.Mode!.Pseudo) : 0;

        // Asked for by name, the compact likelihood is also the one that is reported.
        bool takesValue = exact && problem.Options.Method != FitMethod.Compact;
        Summit measured = With(summit, exact ? gap : Error(gap, Scatter(summit, objective)), gained);
        measured = measured with
        {
            Optimum = optimum with
            {
                LogLikelihood = takesValue ? value : optimum.LogLikelihood,
                Trend = finer ? objective.Trend : optimum.Trend,
            },
            ProbeError = takesValue && !other.Probes(problem) ? 0 : summit.ProbeError,
            Valued = takesValue && gap > Negligible ? other : summit.Engine,
            ValueError = takesValue ? 0 : measured.ValueError,
            ModeError = modeError,
        };
        bool mayMove = finer && Affords(other) && problem.Options.IsAutomatic;
        if (mayMove && modeError > problem.Options.PredictionTolerance / 2)
            return (measured, other);

        double[] gradient = new double[optimum.Values.Length];
        if (
            !NeedsGradient(measured, mayMove || takesValue, explains)
            || !double.IsFinite(objective.Evaluate(optimum.Values, gradient))
        )
            return (measured, null);
        double gain = new Information(summit.Estimate, optimum.Information).Gain(j => gradient[j] - optimum.Gradient[j]);
        double shift = whole * Math.Sqrt(2 * gain);
        return (measured with { Loss = shift * shift / 2, Shift = shift }, mayMove && gain > Negligible ? other : null);
    }
}
