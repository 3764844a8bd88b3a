namespace GpSampling;

/// <summary>All that a tuned model predicts from, and that a file keeps.</summary>
/// <param name="Setting">The problem as it was asked, at the tuned values. Any prior factor in it belongs to this model.</param>
/// <param name="Family">The family at its tuned values.</param>
/// <param name="Trend">The trend.</param>
/// <param name="How">How to predict, or null if that is yet to be chosen.</param>
/// <param name="TunedRows">The rows that the values were tuned to, or 0 if they were too few.</param>
/// <param name="Outcome">The part of the report that does not follow from the rest.</param>
internal sealed record ModelState(
    Setting Setting,
    ResponseFamily? Family,
    TrendEstimate Trend,
    Approximation? How,
    int TunedRows,
    FitReport Outcome
)
{
    public Problem Problem => Setting.Problem;

    public Estimate Estimate => new(Setting.Parameters, [.. Family?.Parameters ?? []], []) { Groups = Setting.Groups };

    /// <summary>The same model at other parameters, over which its predictions are averaged. Their prior factors belong to it too.</summary>
    public ModelState[] Members { get; init; } = [];

    /// <summary>The information where tuning ended. No file keeps it.</summary>
    public Information? Curvature { get; init; }

    /// <summary>B or N between the outputs.</summary>
    public double[][] Matrix(Family kind) => ((KernelTerm)Setting.Field).Matrix(kind);

    public Predictor CreatePredictor() =>
        new TunedModel(Setting, Trend, Outcome.Method) { Chosen = How, IsOfOldFile = How is null }
            .CreatePredictor()
            .DisposeOnFailure(made =>
            {
                foreach (ModelState member in Members)
                    made.Members = [.. made.Members, member.CreatePredictor()];
                if (Members.Length > 0)
                    made.Kriging.How = made.How with { Error = How!.Value.Error };
            });

    /// <summary>Frees the prior factors.</summary>
    public void Release()
    {
        Setting.Prior?.Dispose();
        Array.ForEach(Members, member => member.Release());
    }

    /// <summary>The whole report, in the data's units. What the matrices between outputs stand for is left out of its parameters.</summary>
    public FitReport Report()
    {
        double[] scales = Problem.Field.Scales;
        double[] Scaled(double[] all) => [.. all.Select((value, a) => value * scales[a * scales.Length / all.Length])];
        bool Shown(Parameter parameter) =>
            Problem.Data.Outputs is null
            || parameter is not ({ Role: Role.Loading or Role.Pivot or Role.Nugget } or { Name: "variance" });
        TrendEstimate trend = Trend.Last(Problem.Design.Count);
        double[] coefficients = Problem.Design.InOwnUnits(trend.Correction);
        int firstCovariate = coefficients.Length - Problem.Data.CovariateCount;
        Dictionary<string, double> shown = Estimate.All.Where(Shown).ByName();
        return Outcome with
        {
            Parameters = shown,
            StandardErrors = Outcome.StandardErrors.Where(error => shown.ContainsKey(error.Key)).ToDictionary(),
            Intervals = Outcome.Intervals.Where(interval => shown.ContainsKey(interval.Key)).ToDictionary(),
            Priors = Estimate
                .Named.Where(parameter => parameter is { IsFixed: false, Prior: not null })
                .ToDictionary(parameter => parameter.Name, parameter => parameter.Prior!.Value),
            NormalPriors = Estimate
                .Named.Where(parameter => parameter is { IsFixed: false, NormalPrior: not null })
                .ToDictionary(parameter => parameter.Name, parameter => parameter.NormalPrior!.Value),
            Effects = Effects(),
            Trend = Scaled(coefficients),
            TrendNames =
            [
                .. coefficients.Select(
                    (_, a) => (a < firstCovariate ? null : Problem.Data.NameOfCovariate(a - firstCovariate)) ?? $"trend{a}"
                ),
            ],
            TrendErrors = Scaled(Problem.Design.StandardErrors(trend.PrecisionFactor)),
            PredictionMethod = Setting is { Field.HasEntries: false, Prior: null } ? PredictionMethod.Solver : How?.Method,
            PredictionError = How?.Error,
            Warning = Warnings.Join(
                Warnings.OfPredictions(How?.Error ?? 0, Problem.Options),
                LikelihoodWarning(),
                LaplaceWarning(),
                Family?.Kind == ResponseKind.Tweedie ? TweedieResponse.Doubt(Problem.Given.Values, Family.Values()) : null,
                Outcome.Warning,
                Problem.ConstantInputWarning(),
                Problem.Design.MissesConstant
                    ? "the weights of every row add up to zero, so the data say nothing of the field's constant, which is taken as zero."
                    : null
            ),
        };
    }

    private string? LaplaceWarning()
    {
        bool divides = Separation.IsBySites(Problem, Setting.Parameters);
        return Warnings.Join(
            divides
                ? "the variance is at its bound. Where the sites divide the outcomes cleanly, the data set it no limit."
                : null,
            Outcome.LaplaceError is { } error && Math.Abs(error) > EngineChoice.Matters
                ? FormattableString.Invariant(
                    $"Laplace's approximation is poor here: the log-likelihood may be about {Math.Abs(error):F1} too {(error > 0 ? "low" : "high")}. Do not compare models that differ by less."
                )
                : null
        );
    }

    private Dictionary<string, IReadOnlyDictionary<string, double>> Effects()
    {
        var effects = new Queue<double>(Trend.Correction);
        return Problem.Data.Groups.ToDictionary(
            group => group.Name,
            IReadOnlyDictionary<string, double> (group) => group.Levels.ToDictionary(level => level, _ => effects.Dequeue())
        );
    }

    private string? LikelihoodWarning()
    {
        string cure = Outcome.Method switch
        {
            FitMethod.Elimination or FitMethod.Regression or FitMethod.Recovery => "Lower the tolerance to",
            FitMethod.Compact or FitMethod.Posterior => "Raise the neighbours to",
            _ => "Do not",
        };
        return Outcome.LikelihoodError is { } error && error > EngineChoice.Tolerable(Problem)
            ? FormattableString.Invariant(
                $"the log-likelihood may be off by {error:G3}. {cure} compare models that differ by less."
            )
            : null;
    }
}
