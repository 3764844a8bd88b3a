using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>One allocating call on a model: its checked targets, and predictions or samples at them.</summary>
internal sealed class Forecast
{
    // Targets between two reports of progress.
    private const int Stretch = 1 << 15;

    // Of the data's variance. A smaller effect of each row is within the tolerance of predictions.
    private const double NegligibleNugget = 1e-4;

    private readonly ModelState _state;
    private readonly Predictor _predictor;
    private readonly Targets _targets;

    // What the engine is asked at: the sites, or a kernel's inputs.
    private readonly Sites _inputs;

    public Forecast(ModelState state, Predictor predictor, Targets targets)
    {
        Sites sites = targets.Sites;
        ArgumentNullException.ThrowIfNull(sites);
        Observations data = state.Problem.Data;
        Validate(data, sites.Count, targets.Covariates, targets.Replicate, targets.Outputs);
        Require.Length(sites.Dimension, data.Sites.Dimension, "each site");
        state.Setting.Field.RequireTargets(sites, targets.Functionals);

        // The targets wrap around as the observations do, whatever they say themselves.
        if (!sites.Periods.SequenceEqual(data.Sites.Periods))
            sites = Sites.FromPoints(sites.Coordinates, sites.Dimension, data.Sites.Periods);
        _inputs = FieldTerm.Inputs(sites, targets.Outputs, targets.Rows);
        _state = state;
        _predictor = predictor;
        _targets = targets;
    }

    public int Count => _inputs.Count;

    public ModelState State => _state;

    /// <summary>The forecasts whose even mixture this is: itself, unless the model averages over its parameters.</summary>
    public Forecast[] Members =>
        _state.Members.Length == 0
            ? [this]
            : [.. _state.Members.Zip(_predictor.Members, (state, predictor) => new Forecast(state, predictor, _targets))];

    /// <summary>Whether each sample costs some solves for the levels of groups.</summary>
    public bool DrawsEffects => _predictor.Kriging.Effects is not null;

    /// <summary>What to say of the targets themselves, or null.</summary>
    public string? TargetWarning => Warnings.Join(_state.Problem.Covariates.Warning(_targets.Covariates), OwnEffectWarning());

    private WorkerTeam Team => _state.Setting.Team;

    public static void Validate(
        Observations data,
        int targets,
        ReadOnlySpan<double> covariates,
        int replicate,
        int[]? outputs = null
    )
    {
        if (outputs is null)
            data.RequireOneOutput("Predict them through CokrigingModel.From.");
        Require.Between(replicate, 0, data.Replicates - 1);
        Require.Length(covariates.Length, (long)targets * data.CovariateCount, nameof(covariates));
        Require.Finite(covariates);
    }

    public Prediction Predict(IProgress<ModelProgress>? progress)
    {
        double[] means = new double[Count];
        double[] variances = new double[Count];

        int limited = Run(Nearby(), means, variances, loadings: null, progress);
        string? rounding = limited > 0 ? $"rounding decides sd at {limited} sites, where it is an upper bound." : null;
        for (int i = 0; i < Count; i++)
            (means[i], variances[i]) = (Unit(i) * means[i], Unit(i) * Unit(i) * variances[i]);

        double[] nuggets = Nuggets();
        return new Prediction(means, variances, target => nuggets[target], _state.Family)
        {
            NeedsSizes = _state.Problem.Given.HasSizes,
            Error = _predictor.How.Error,
            LimitedByRounding = limited,
            Warning = Warnings.Join(
                Warnings.OfPredictions(_predictor.How.Error, _state.Problem.Options),
                rounding,
                TargetWarning
            ),
        };
    }

    /// <summary>The nugget that a new row adds at each target. One that is a row's missing value has that row's nugget already.</summary>
    public double[] Nuggets()
    {
        double[][]? between = _targets.Outputs is null ? null : _state.Matrix(Family.OutputNoise);
        double nugget = _state.Members.DefaultIfEmpty(_state).Average(member => member.Setting.Nugget);
        double Nugget(int i) =>
            between is null ? nugget
            : _targets.Rows?[i] >= 0 ? 0
            : between[_targets.Outputs![i]][_targets.Outputs[i]];
        return [.. Enumerable.Range(0, Count).Select(Nugget)];
    }

    public double[] Sample(ulong seed, long first, int count)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(first);
        var noise = new Noise(seed, (ulong)first, Require.Between(count, 1, Array.MaxLength / Count));
        Forecast[] members = Members;
        if (members.Length == 1)
            return members[0].Jointly(drawsMany: false, joint => joint.Draw(noise));

        // Sample k is of member k mod m, whose own stream it goes on with.
        double[] samples = new double[count * Count];
        for (int place = 0; place < Math.Min(count, members.Length); place++)
        {
            (long number, long member) = Math.DivRem(first + place, members.Length);
            var own = new Noise(StreamOf((int)member, seed), (ulong)number, WorkerTeam.Chunks(count - place, members.Length));
            double[] drawn = members[member].Jointly(drawsMany: false, joint => joint.Draw(own));
            for (int i = 0; i < own.Count; i++)
                drawn.AsSpan(i * Count, Count).CopyTo(samples.AsSpan((place + (i * members.Length)) * Count));
        }

        return samples;
    }

    /// <summary>The seed of a member, whose streams are apart from those of the others.</summary>
    public static ulong StreamOf(int member, ulong seed) => seed ^ ((ulong)member * 0xD1B54A32D192ED03);

    /// <summary>Does some work with the joint posterior of the targets under one member. The work returns null if a draw does.</summary>
    public T Jointly<T>(bool drawsMany, Func<JointPosterior, T?> work)
        where T : class
    {
        long length = (long)Count * _predictor.Width;
        if (_state.Problem.Design.Levels.Count > 0)
            MemoryLimitException.ThrowIfOver(
                length * sizeof(double),
                Math.Min(MemoryLimitException.Allowed(_state.Problem.Options.MaxBytes), (long)Array.MaxLength * sizeof(double))
            );
        double[] means = new double[Count];
        double[] loadings = new double[length];
        Run(Nearby(), means, [], loadings, null);

        // A target that is named twice gets the same deviation both times.
        (Sites places, int[] placeOf) = _state.Setting.Field.Unknowns is null
            ? _inputs.Distinct()
            : (_inputs, [.. Enumerable.Range(0, Count)]);
        int[] targetOf = new int[places.Count];
        for (int target = 0; target < Count; target++)
            targetOf[placeOf[target]] = target;

        double[] VariancesAt(int[] chosen)
        {
            double[] variances = new double[Count];
            int[] targets = targetOf.At(chosen);
            Run(targets, means, variances, loadings, null);
            return variances.At(targets);
        }

        Action<Noise, double[]>? addEffects = DrawsEffects ? AddEffects : null;
        var choice = new SamplerChoice(
            new(_predictor.Kriging, places, _targets.Functionals, VariancesAt),
            _state.Outcome.Method,
            drawsMany
        );
        return choice.Use(sampler =>
            work(new JointPosterior(_state.Setting, _targets, sampler, placeOf, means, loadings, addEffects))
        );
    }

    private double Unit(int target) => _state.Problem.Field.Scales[_targets.Outputs?[target] ?? 0];

    /// <summary>With a family the nugget is an effect of each row, which a map of the observed areas themselves is expected to have.</summary>
    private string? OwnEffectWarning()
    {
        Problem problem = _state.Problem;
        if (!problem.NeedsLaplace || !(_state.Setting.Nugget > NegligibleNugget * problem.Scale))
            return null;
        Sites some = _inputs.Subset(EvenSample.Rows(Count, 256)).Distinct().Places;
        return 2 * (problem.Places.Concat(some).Distinct().Places.Count - problem.Places.Count) < some.Count
            ? "most targets are observed sites, and each row's own effect, the nugget, is left out of them. To keep it, give each site a level of a group in place of the nugget."
            : null;
    }

    /// <summary>Adds the probed levels' part to each of some samples. A batch of them shares the targets' weights.</summary>
    private void AddEffects(Noise noise, double[] samples)
    {
        ProbedEffects effects = _predictor.Kriging.Effects!;
        int[] order = Nearby();
        foreach (int[] batch in Enumerable.Range(0, noise.Count).Chunk(Kriging.Batch))
        {
            double[][] draws =
            [
                .. effects.States[..(_predictor.Width + 1)],
                .. batch.Select(sample => effects.Draw(noise, sample)),
            ];
            double[] drawn = new double[batch.Length * Count];
            Run(order, new double[Count], [], null, null, (draws, drawn));
            Span<double> own = samples.AsSpan(batch[0] * Count, drawn.Length);
            TensorPrimitives.Add<double>(own, drawn, own);
        }
    }

    /// <summary>The targets with near ones in a row, since those share work.</summary>
    private int[] Nearby()
    {
        int[] all = [.. Enumerable.Range(0, Count)];
        return _predictor.How.Method is PredictionMethod.Posterior or PredictionMethod.Local
            ? SiteIndex.InOrder(_inputs, all, Team).SpatialRanks
            : all;
    }

    private int Run(
        int[] order,
        double[] means,
        double[] variances,
        double[]? loadings,
        IProgress<ModelProgress>? progress,
        (double[][] States, double[] Values)? draws = null
    )
    {
        using var workspace = new PredictionWorkspace(_predictor, Team);
        int limited = 0;
        for (int first = 0; first < order.Length; first += Stretch)
        {
            int end = Math.Min(order.Length, first + Stretch);
            var request = new PredictionRequest
            {
                Coordinates = _inputs.Coordinates,
                Covariates = _targets.Covariates,
                Outputs = _targets.Outputs,
                Levels = _targets.Levels,
                Replicate = _targets.Replicate,
                Functionals = _targets.Functionals,
                Order = order.AsSpan(first..end),
                Means = means,
                Variances = variances,
                Loadings = loadings,
                IsOfField = loadings is not null,
                Draws = draws?.States,
                Drawn = draws?.Values,
            };
            limited += _predictor.Predict(request, workspace);
            progress?.Report(new ModelProgress("predict", end, order.Length));
        }

        return limited;
    }
}
