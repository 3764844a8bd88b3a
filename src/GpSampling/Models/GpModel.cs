using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A Gaussian process tuned to observations. It predicts, draws conditional samples and saves itself, for any number of threads at once.</summary>
public sealed class GpModel : IDisposable
{
    private readonly Lock _gate = new();
    private Predictor? _ready;
    private double[]? _steps;
    private int _workspaceThreads;
    private bool _disposed;

    internal GpModel((ModelState State, Predictor? Predictor) fit, IDictionary<string, string>? labels = null)
    {
        (State, _ready) = fit;
        Labels = labels?.ToDictionary() ?? [];
        Report = State.Report();
    }

    /// <summary>The tuned values, their standard errors, and how the search ended.</summary>
    public FitReport Report { get; }

    /// <summary>The kernel at its tuned values. Null for a black box or a precision matrix.</summary>
    public Kernel? Kernel => (State.Setting.Field as KernelTerm)?.Kernel;

    /// <summary>The data.</summary>
    public Observations Observations => State.Problem.Given;

    /// <summary>The family at its tuned values. Null for Gaussian data.</summary>
    public ResponseFamily? Family => State.Family;

    /// <summary>Any text to be saved with the model, such as names of columns or units.</summary>
    public IDictionary<string, string> Labels { get; }

    internal ModelState State { get; }

    /// <summary>Shared by the models that one workspace serves.</summary>
    private object Lineage { get; init; } = new();

    /// <summary>Made on first use. A failure is not kept, since a solver may work the next time.</summary>
    internal Predictor Ready
    {
        get
        {
            using Lock.Scope alone = _gate.EnterScope();
            ObjectDisposedException.ThrowIf(_disposed, this);
            return _ready ??= State.CreatePredictor();
        }
    }

    /// <summary>Tunes a kernel's free parameters by maximum likelihood. If all are fixed, it only conditions on the data.</summary>
    public static GpModel Fit(
        Observations observations,
        Kernel kernel,
        FitOptions? options = null,
        CancellationToken cancellation = default
    ) => Fit(observations, KernelTerm.Of(kernel), options, cancellation);

    /// <summary>Tunes a black box's free parameters by maximum likelihood, through products alone.</summary>
    public static GpModel Fit(
        Observations observations,
        BlackBox blackBox,
        FitOptions? options = null,
        CancellationToken cancellation = default
    ) => Fit(observations, SolverTerm.Of(blackBox), options, cancellation);

    /// <summary>Tunes the free parameters of a sparse precision matrix by maximum likelihood.</summary>
    /// <exception cref="NotPositiveDefiniteException">The matrix is not positive definite at the starting values.</exception>
    public static GpModel Fit(
        Observations observations,
        PrecisionFamily precision,
        FitOptions? options = null,
        CancellationToken cancellation = default
    ) => Fit(observations, MatrixTerm.Of(precision), options, cancellation);

    /// <summary>Loads a <c>.gpm</c> file. It predicts the same bits as the model that was saved.</summary>
    /// <param name="path">The file.</param>
    /// <param name="kernel">Needed if the kernel holds your own code, which no file can: the same formula, with any values.</param>
    /// <param name="blackBox">Needed for a black box that was fitted by the recovery method.</param>
    /// <param name="team">The threads for predictions. Null for all cores.</param>
    /// <exception cref="InvalidDataException">The file is not whole, or is too new.</exception>
    public static GpModel Load(string path, Kernel? kernel = null, BlackBox? blackBox = null, WorkerTeam? team = null) =>
        Read(SectionReader.Map(path), $"'{path}'", kernel, TermOf(blackBox), new() { Team = team });

    /// <summary>Copies a model out of a stream, and leaves the stream just after it.</summary>
    public static GpModel Load(Stream stream, Kernel? kernel = null, BlackBox? blackBox = null, WorkerTeam? team = null) =>
        Read(stream, kernel, TermOf(blackBox), new() { Team = team });

    /// <summary>Copies a model out of a file's bytes.</summary>
    public static GpModel Load(
        ReadOnlySpan<byte> bytes,
        Kernel? kernel = null,
        BlackBox? blackBox = null,
        WorkerTeam? team = null
    ) => Read(NativeBlock.Copy(bytes), "The data", kernel, TermOf(blackBox), new() { Team = team });

    /// <summary>Copies a model whose family is your own out of a stream. No file can hold that code, so pass it again, with any values.</summary>
    public static GpModel LoadWithFamily(Stream stream, ResponseFamily family, Kernel? kernel = null, WorkerTeam? team = null) =>
        Read(stream, kernel, null, new() { Team = team, Family = family });

    /// <summary>Copies the model of a precision matrix out of a stream, so that it can be tuned again. All else works without the family.</summary>
    public static GpModel LoadWithPrecision(
        Stream stream,
        PrecisionFamily precision,
        ResponseFamily? family = null,
        WorkerTeam? team = null
    ) => Read(stream, null, MatrixTerm.Of(precision), new() { Team = team, Family = family });

    /// <summary>Saves the model with its data, atomically.</summary>
    public void Save(string path) => AtomicFile.Write(path, Save);

    /// <summary>Writes the model with its data to a stream, which need not be seekable.</summary>
    public void Save(Stream stream)
    {
        ArgumentNullException.ThrowIfNull(stream);
        ModelFormat.Write(State, Labels, stream);
    }

    /// <summary>The posterior mean and standard deviation. A site's result does not depend on the other sites.</summary>
    /// <param name="sites">Where to predict. For a black box, some of its own sites, or any points inside its grid.</param>
    /// <param name="covariates">As in the observations, row after row.</param>
    /// <param name="replicate">Which of the replicated fields.</param>
    /// <param name="functionals">For a black box: what to predict in place of the field at each site.</param>
    public Prediction Predict(
        Sites sites,
        ReadOnlySpan<double> covariates = default,
        int replicate = 0,
        SparseMatrix? functionals = null
    ) => Predict(sites, covariates, replicate, functionals, null, default);

    /// <summary>The same at the rows of a matrix, with a row of covariates for each if the model has any.</summary>
    public Prediction Predict(RowMatrix points, RowMatrix covariates = default) =>
        Predict(Sites.FromPoints(points), covariates.For(points.Rows, nameof(covariates)));

    /// <summary>The same, with progress and cancellation.</summary>
    public Prediction Predict(
        Sites sites,
        ReadOnlySpan<double> covariates,
        int replicate,
        SparseMatrix? functionals,
        IProgress<ModelProgress>? progress,
        CancellationToken cancellation
    )
    {
        using var interruption = new Interruption(cancellation);
        return new Forecast(State, Ready, new(sites, covariates.ToArray(), replicate, functionals)).Predict(progress);
    }

    /// <summary>Makes the scratch memory for one thread's predictions into its own spans. It also serves the models that <see cref="Add"/> and <see cref="Refit"/> make of this one.</summary>
    public PredictionWorkspace CreateWorkspace(WorkerTeam? team = null)
    {
        _steps ??= Slopes.Steps(State.Setting);
        team ??= State.Problem.Options.Workers;
        _workspaceThreads = team.Threads;
        return new(Ready, team) { Lineage = Lineage };
    }

    /// <summary>Predicts into the caller's spans without allocating, unless the method is <see cref="PredictionMethod.Solver"/>.</summary>
    /// <param name="coordinates">The sites, one after another. It is faster if near ones follow each other.</param>
    /// <param name="mean">Gets the means.</param>
    /// <param name="sd">Gets the standard deviations of the field. Leave it empty for the means alone, which are much cheaper.</param>
    /// <param name="workspace">From <see cref="CreateWorkspace"/>.</param>
    /// <param name="covariates">Each site's covariates, if the model has any.</param>
    /// <param name="replicate">Which of the replicated fields, from 0.</param>
    /// <returns>The number of sites where rounding decides the standard deviation.</returns>
    public int Predict(
        ReadOnlySpan<double> coordinates,
        Span<double> mean,
        Span<double> sd,
        PredictionWorkspace workspace,
        ReadOnlySpan<double> covariates = default,
        int replicate = 0
    )
    {
        Require.Length(coordinates.Length, (long)mean.Length * Observations.Sites.Dimension, nameof(coordinates));
        Require.Length(sd.IsEmpty ? mean.Length : sd.Length, mean.Length, nameof(sd));
        Require.Finite(coordinates);
        Require.Apart(coordinates, mean);
        Require.Apart(coordinates, sd);
        Require.Apart(mean, sd);
        Forecast.Validate(Observations, mean.Length, covariates, replicate);
        var request = new PredictionRequest
        {
            Coordinates = coordinates,
            Covariates = covariates,
            Replicate = replicate,
            Means = mean,
            Variances = sd,
        };
        int limited = Owner(workspace).Predict(request, workspace);
        TensorPrimitives.Sqrt(sd, sd);
        return limited;
    }

    /// <summary>Predicts at one point, and writes the derivatives of the mean and of the standard deviation in each input. It does not allocate.</summary>
    public (double Mean, double Sd) Gradient(
        ReadOnlySpan<double> point,
        Span<double> meanGradient,
        Span<double> sdGradient,
        PredictionWorkspace workspace,
        ReadOnlySpan<double> covariates = default
    )
    {
        Require.Length(point.Length, Observations.Sites.Dimension, nameof(point));
        Require.Length(meanGradient.Length, point.Length, nameof(meanGradient));
        Require.Length(sdGradient.Length, point.Length, nameof(sdGradient));
        Require.Finite(point);
        Require.Apart(point, meanGradient);
        Require.Apart(point, sdGradient);
        Forecast.Validate(Observations, 1, covariates, 0);
        _steps ??= Slopes.Steps(State.Setting);
        return Slopes.At(Owner(workspace), point, covariates, _steps, meanGradient, sdGradient, workspace);
    }

    /// <summary>A new model with further observations and the same parameters. It tunes only the trend, and a free nugget that is too small for the new rows. It costs no solves unless the method is recovery.</summary>
    public GpModel Add(Observations more, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(more);
        ObjectDisposedException.ThrowIf(_disposed, this);
        using var interruption = new Interruption(cancellation);
        return Successor(Averaging.Hold(State, Observations.Concat(more), checks: true));
    }

    /// <summary>A new model whose tuning starts at this one's parameters, on other observations or else the same. It searches further if those are in doubt, and starts afresh with over twice the rows that they were tuned to.</summary>
    public GpModel Refit(Observations? observations = null, CancellationToken cancellation = default)
    {
        ObjectDisposedException.ThrowIf(_disposed, this);
        using var interruption = new Interruption(cancellation);
        return Successor(Averaging.Around(Fitting.Refit(State, observations ?? Observations)));
    }

    /// <summary>Draws joint samples of the field from the posterior, one after another.</summary>
    /// <param name="sites">Where to draw.</param>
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
    ) => Sample(sites, count, seed, first, covariates, replicate, functionals, default);

    /// <summary>The same, with cancellation.</summary>
    public double[] Sample(
        Sites sites,
        int count,
        ulong seed,
        long first,
        ReadOnlySpan<double> covariates,
        int replicate,
        SparseMatrix? functionals,
        CancellationToken cancellation
    )
    {
        using var interruption = new Interruption(cancellation);
        return new Forecast(State, Ready, new(sites, covariates.ToArray(), replicate, functionals)).Sample(seed, first, count);
    }

    /// <summary>Draws the field from the posterior as a function, with its trend and without noise or the effects of groups. With a family it is on the latent scale.</summary>
    /// <param name="seed">Chooses the stream.</param>
    /// <param name="index">The number of the sample in that stream, from 0.</param>
    /// <param name="covariates">If the model has any, the values at which they are held everywhere.</param>
    /// <param name="replicate">Which of the replicated fields.</param>
    /// <returns>A function that stays valid when the model is disposed.</returns>
    /// <exception cref="InvalidOperationException">The model is a solver's, has several outputs or periodic sites, or its kernel has no spectrum.</exception>
    public RandomField SampleFunction(ulong seed, long index = 0, ReadOnlySpan<double> covariates = default, int replicate = 0) =>
        FunctionDraw.Of(this, seed, index, covariates, replicate);

    /// <summary>Predicts each of some random folds from the others, with the parameters as tuned.</summary>
    public Scores CrossValidate(int folds = 10, ulong seed = 0) => CrossValidate(folds, seed, null, default);

    /// <summary>The same, with progress and cancellation.</summary>
    public Scores CrossValidate(int folds, ulong seed, IProgress<ModelProgress>? progress, CancellationToken cancellation) =>
        CrossValidate(CrossValidation.RandomFolds(Observations.Count, folds, seed), progress, cancellation);

    /// <summary>Predicts each fold from the other rows, with the parameters as tuned. Spatial blocks test the filling of gaps.</summary>
    /// <param name="folds">A fold for each row that was kept. A row with a negative one is never held out.</param>
    public Scores CrossValidate(ReadOnlySpan<int> folds) => CrossValidate(folds, null, default);

    /// <summary>The same, with progress and cancellation.</summary>
    public Scores CrossValidate(ReadOnlySpan<int> folds, IProgress<ModelProgress>? progress, CancellationToken cancellation)
    {
        ObjectDisposedException.ThrowIf(_disposed, this);
        using var interruption = new Interruption(cancellation);
        Observations.RequireOneOutput("Scores are of one.");
        return CrossValidation.Run(State, folds.ToArray(), progress);
    }

    /// <summary>Frees the memory.</summary>
    public void Dispose()
    {
        using Lock.Scope alone = _gate.EnterScope();
        _disposed = true;
        _ready?.Dispose();
        State.Release();
    }

    internal static GpModel Fit(Observations observations, FieldTerm field, FitOptions? options, CancellationToken cancellation)
    {
        using var interruption = new Interruption(cancellation);
        return new(Averaging.Around(Fitting.Run(FitPlan.Fresh(new Problem(observations, field, options)))));
    }

    internal static GpModel Read(Stream stream, Kernel? kernel, DiscreteTerm? own, FitOptions unsaved)
    {
        ArgumentNullException.ThrowIfNull(stream);
        return Read(SectionReader.Copy(stream, FileKind.Model, "The stream"), "The stream", kernel, own, unsaved);
    }

    private static SolverTerm? TermOf(BlackBox? blackBox) => blackBox is null ? null : new(blackBox);

    private static GpModel Read(NativeBlock memory, string name, Kernel? kernel, DiscreteTerm? own, FitOptions unsaved)
    {
        (ModelState state, Dictionary<string, string> labels) = ModelFormat.Read(memory, name, kernel, own, unsaved);
        return new((state, null), labels);
    }

    /// <summary>A model that this one's workspaces serve too, with all made that their first call would allocate.</summary>
    private GpModel Successor((ModelState State, Predictor Predictor) fit)
    {
        var next = new GpModel(fit, Labels) { Lineage = Lineage, _workspaceThreads = _workspaceThreads };
        if (_workspaceThreads == 0)
            return next;
        next._steps = Slopes.Steps(fit.State.Setting);
        fit.Predictor.Expect(_workspaceThreads);
        return next;
    }

    private Predictor Owner(PredictionWorkspace workspace)
    {
        ArgumentNullException.ThrowIfNull(workspace);
        return workspace.Lineage == Lineage
            ? Ready
            : throw new ArgumentException(
                "The workspace was not created by this model, nor by one that shares its first fit.",
                nameof(workspace)
            );
    }
}
