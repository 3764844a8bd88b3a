namespace GpSampling;

/// <summary>A Gaussian process tuned to observations. It predicts, draws conditional samples and saves itself, for any number of threads at once.</summary>
public sealed class GpModel : IDisposable
{
    private readonly Lock _gate = new();
    private Posterior? _posterior;
    private bool _disposed;

    internal GpModel(
        Problem problem,
        Parameter[] parameters,
        TrendEstimate trend,
        FitReport report,
        IReadOnlyDictionary<string, string>? labels = null
    )
    {
        Problem = problem;
        Parameters = parameters;
        Trend = trend;
        Report = report;
        Kernel = problem.Kernel?.With(parameters);
        Labels = labels?.ToDictionary() ?? [];
    }

    /// <summary>The tuned values, their standard errors, and how the search ended.</summary>
    public FitReport Report { get; }

    /// <summary>The kernel at its tuned values. Null for a black box.</summary>
    public Kernel? Kernel { get; }

    /// <summary>The data.</summary>
    public Observations Observations => Problem.Data;

    /// <summary>Any text to be saved with the model, such as names of columns or units.</summary>
    public IDictionary<string, string> Labels { get; }

    internal Problem Problem { get; }

    internal Parameter[] Parameters { get; }

    internal TrendEstimate Trend { get; }

    /// <summary>Made on first use. A failure is not kept, since a solver may work the next time.</summary>
    private Posterior Posterior
    {
        get
        {
            using Lock.Scope alone = _gate.EnterScope();
            ObjectDisposedException.ThrowIf(_disposed, this);
            return _posterior ??= new Posterior(Problem, Trend, CreateKriging(), Parameters.Nugget().Value!.Value);
        }
    }

    /// <summary>Tunes a kernel's free parameters by maximum likelihood. If all are fixed, it only conditions on the data.</summary>
    /// <param name="observations">The data.</param>
    /// <param name="kernel">The formula. Its values are starting values, and those left out are guessed.</param>
    /// <param name="options">Null for a constant trend, and the exact or compact method by size.</param>
    /// <param name="cancellation">Looked at before each step.</param>
    public static GpModel Fit(
        Observations observations,
        Kernel kernel,
        FitOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(kernel);
        return Fit(new Problem(observations, kernel, null, options), cancellation);
    }

    /// <summary>Tunes a black box's free parameters by maximum likelihood, through products alone.</summary>
    /// <param name="observations">The data.</param>
    /// <param name="blackBox">The family, which the model goes on using for predictions.</param>
    /// <param name="options">Null for a constant trend and a tolerance of 0.01.</param>
    /// <param name="cancellation">Looked at before each block of probes.</param>
    public static GpModel Fit(
        Observations observations,
        BlackBox blackBox,
        FitOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(blackBox);
        return Fit(new Problem(observations, null, blackBox, options), cancellation);
    }

    /// <summary>Loads a <c>.gpm</c> file. It predicts the same bits as the model that was saved.</summary>
    /// <param name="path">The file.</param>
    /// <param name="kernel">Needed if the kernel holds your own code, which no file can: the same formula, with any values.</param>
    /// <param name="blackBox">Needed for a model of a black box.</param>
    /// <param name="team">The threads for predictions. Null for all cores.</param>
    /// <exception cref="InvalidDataException">The file is not whole, or is too new.</exception>
    public static GpModel Load(string path, Kernel? kernel = null, BlackBox? blackBox = null, WorkerTeam? team = null)
    {
        using NativeBlock memory = SectionReader.Map(path);
        return ModelFormat.Read(new SectionReader(memory.As<byte>(), FileKind.Model, $"'{path}'"), kernel, blackBox, team);
    }

    /// <summary>Saves the model with its data, atomically.</summary>
    public void Save(string path) => AtomicFile.Write(path, stream => ModelFormat.Write(this).WriteTo(stream, FileKind.Model));

    /// <summary>The posterior mean and standard deviation. A site's result does not depend on the other sites.</summary>
    /// <param name="sites">Where to predict. For a black box, some of its own sites; each costs two products.</param>
    /// <param name="covariates">As in the observations, row after row.</param>
    /// <param name="replicate">Which of the replicated fields.</param>
    /// <param name="functionals">For a black box: what to predict in place of the field at each site.</param>
    public Prediction Predict(
        Sites sites,
        ReadOnlySpan<double> covariates = default,
        int replicate = 0,
        SparseMatrix? functionals = null
    ) => Posterior.Predict(Target(sites, functionals), covariates, replicate);

    /// <summary>Draws joint samples of the field from the posterior, one after another.</summary>
    /// <param name="sites">Where to draw. For a black box, some of its own sites.</param>
    /// <param name="count">The number of samples.</param>
    /// <param name="seed">Chooses the stream.</param>
    /// <param name="first">The number of the first sample in that stream.</param>
    /// <param name="covariates">As in the observations, row after row.</param>
    /// <param name="replicate">Which of the replicated fields.</param>
    /// <param name="functionals">For a black box: what to draw in place of the field at each site.</param>
    public double[] Sample(
        Sites sites,
        int count,
        ulong seed,
        long first = 0,
        ReadOnlySpan<double> covariates = default,
        int replicate = 0,
        SparseMatrix? functionals = null
    )
    {
        Targets targets = Target(sites, functionals);
        ArgumentOutOfRangeException.ThrowIfNegative(first);
        return Posterior.Sample(
            targets,
            covariates,
            replicate,
            new Noise(seed, (ulong)first, Require.Between(count, 1, Array.MaxLength / sites.Count))
        );
    }

    /// <summary>Predicts each of some random folds from the others, with the parameters as tuned.</summary>
    public Scores CrossValidate(int folds = 10, ulong seed = 0)
    {
        Require.Between(folds, 2, Math.Max(2, Observations.Count));
        double[] keys = new double[Observations.Count];
        int[] assigned = [.. Enumerable.Range(0, keys.Length).Select(i => i % folds)];
        Normals.Fill(seed, 0, keys);
        Array.Sort(keys, assigned);
        return CrossValidate(assigned);
    }

    /// <summary>Predicts each fold from the other rows, with the parameters as tuned. Spatial blocks test the filling of gaps.</summary>
    /// <param name="folds">A fold for each row that was kept. A row with a negative one is never held out.</param>
    public Scores CrossValidate(ReadOnlySpan<int> folds)
    {
        Require.Length(folds.Length, Observations.Count, nameof(folds));
        int[] foldOf = folds.ToArray();
        int[] rows = [.. Enumerable.Range(0, folds.Length)];
        Parameter[] tuned = [.. Parameters.Select(parameter => parameter with { IsFixed = true })];
        List<(double, double)> cases = [];
        foreach (int fold in foldOf.Where(fold => fold >= 0).Distinct())
        {
            Observations held = Observations.Subset([.. rows.Where(row => foldOf[row] == fold)]);
            Observations kept = Observations.Subset([.. rows.Where(row => foldOf[row] != fold)]);
            using GpModel model = Fit(new Problem(kept, Kernel?.With(tuned), Problem.Box?.With(tuned), Problem.Options), default);
            for (int replicate = 0; replicate < held.Replicates; replicate++)
            {
                Prediction prediction = model.Predict(held.Sites, held.Covariates, replicate, held.Functionals);
                cases.AddRange(
                    prediction.Mean.Select(
                        (mean, i) =>
                            (
                                held.Values[(replicate * held.Count) + i] - mean,
                                double.Hypot(prediction.ObservationSd[i], Math.Sqrt(held.Noise?[i] ?? 0))
                            )
                    )
                );
            }
        }

        return Scores.Of(cases);
    }

    /// <summary>Frees the memory.</summary>
    public void Dispose()
    {
        using Lock.Scope alone = _gate.EnterScope();
        _disposed = true;
        _posterior?.Dispose();
    }

    private static GpModel Fit(Problem problem, CancellationToken cancellation)
    {
        (Parameter[] parameters, TrendEstimate trend, FitReport report) = new Tuner(problem, cancellation).Run();
        return new GpModel(problem, parameters, trend, report);
    }

    private Targets Target(Sites sites, SparseMatrix? functionals)
    {
        ArgumentNullException.ThrowIfNull(sites);
        Require.Length(functionals?.RowCount ?? sites.Count, sites.Count, nameof(functionals));
        if (functionals is not null && Kernel is not null)
            throw new ArgumentException("Functionals work only with a black box.", nameof(functionals));

        // The targets wrap around as the observations do, whatever they say themselves.
        bool alike = sites.Dimension != Observations.Sites.Dimension || sites.Periods.SequenceEqual(Observations.Sites.Periods);
        return new Targets(
            alike ? sites : Sites.FromPoints(sites.Coordinates, sites.Dimension, Observations.Sites.Periods),
            functionals
        );
    }

    private IKriging CreateKriging() =>
        Kernel is null ? new BlackBoxKriging(Observations, Problem.Box!.With(Parameters), Problem.Options)
        : Report.Method == FitMethod.Exact || (Report.Method == FitMethod.Recovery && Observations.Count <= FitOptions.MostExact)
            ? new ExactKriging(Observations, Kernel, Problem.Options)
        : new LocalKriging(Observations, Kernel, Problem.Options);
}
