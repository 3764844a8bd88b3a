namespace GpSampling;

/// <summary>How the likelihood is computed.</summary>
public enum FitMethod
{
    /// <summary>
    /// For a kernel, Markov where that is cheaper, and else exact up to 2,000 rows. Beyond, the cheapest of compact, posterior and exact that
    /// is measured to serve. For a precision matrix, elimination. For a solver, elimination, regression if no sparse matrix is found, and
    /// for Gaussian data recovery if that fails too. A matrix or a solver is approximated at any size.
    /// </summary>
    Auto = 0,

    /// <summary>A dense Cholesky factor, for up to 16,384 observations.</summary>
    Exact = 1,

    /// <summary>The compact factor (Vecchia's approximation).</summary>
    Compact = 2,

    /// <summary>A factor recovered from products, on one fixed plan.</summary>
    Recovery = 3,

    /// <summary>A kernel's compact factor without the noise, and the posterior factor that the data make of it.</summary>
    Posterior = 4,

    /// <summary>The same with a prior factor from a solver, by regression on fixed right-hand sides.</summary>
    Regression = 5,

    /// <summary>
    /// The same by finding the solver's sparse matrix, which takes a tenth of the solves. If there is none, regression goes on
    /// from the same right-hand sides, and the report says so.
    /// </summary>
    Elimination = 6,

    /// <summary>
    /// A Kalman filter, exact and in linear time, for a series or for stations. The kernel must be Markov along one input: sums and
    /// products of Matérn components with ν of 1/2, 3/2 or 5/2 and periodic ones, times any on the other inputs.
    /// </summary>
    Markov = 7,
}

/// <summary>The choices of a likelihood and of a fit.</summary>
public sealed record FitOptions
{
    /// <summary>The trend, whose coefficients are profiled out.</summary>
    public Trend Trend { get; init; }

    /// <summary>How the data depend on the trend and the field. Null for Gaussian data.</summary>
    public ResponseFamily? Family { get; init; }

    /// <summary>Restricted maximum likelihood, which allows for the estimated trend.</summary>
    public bool Reml { get; init; }

    /// <summary>Starts, bounds and priors for the variances of groups, each named <c>variance_</c> and its group. Those left out are tuned from a guess.</summary>
    public IReadOnlyList<Parameter> GroupVariances { get; init; } = [];

    /// <summary>Whether predictions, samples and totals average over the parameters' uncertainty. A parameter without a prior then gets a weak one.</summary>
    public bool Average { get; init; }

    /// <summary>
    /// For loops that tune again and again: the search goes from the given values alone, or from the last ones in a refit, and only
    /// until a step promises less than 0.02 of log-likelihood. No other maximum is sought, so give the lengths priors. It is not saved.
    /// </summary>
    public bool Quick { get; init; }

    /// <summary>The method.</summary>
    public FitMethod Method { get; init; }

    /// <summary>The fewest neighbours of a kernel's compact or posterior likelihood. The other methods ignore it.</summary>
    public int Neighbors { get; init; } = 30;

    /// <summary>The fewest observations behind each prediction of a compact model.</summary>
    public int PredictionNeighbors { get; init; } = 63;

    /// <summary>
    /// The error that predictions should stay within, in standard deviations of the mean. A third of it bounds the share by which
    /// a standard deviation is off. The method of prediction is chosen by measuring this.
    /// </summary>
    public double PredictionTolerance { get; init; } = 0.1;

    /// <summary>
    /// A kernel whose lengths and angles order the targets of large conditional samples. Models with the same ordering give nearby
    /// fields for one seed and nearby parameters. Null for the model's own kernel. It is not saved.
    /// </summary>
    public Kernel? Ordering { get; init; }

    /// <summary>Told of each step of a fit.</summary>
    public IProgress<ModelProgress>? Progress { get; init; }

    /// <summary>The tolerance of a factor from products. A kernel ignores it, unless the method is recovery.</summary>
    public double Tolerance { get; init; } = 0.01;

    /// <summary>The most bytes that a plan may take. Null for what the process may use.</summary>
    public long? MaxBytes { get; init; }

    /// <summary>The threads that do the work, also in predictions. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }

    /// <summary>Whether the method is left to the library, which may then change it.</summary>
    internal bool IsAutomatic => Method == FitMethod.Auto;

    /// <summary>Whether a row with a functional has the trend at its own site, and not through H. Files before version 5 do.</summary>
    internal bool HasTrendOfRows { get; init; }

    internal Thresholds Thresholds { get; init; } = new();

    internal WorkerTeam Workers => Team ?? WorkerTeam.Shared;

    internal RecoveryOptions Recovery => new() { Team = Team, MaxBytes = MaxBytes };

    internal void Validate()
    {
        ArgumentNullException.ThrowIfNull(GroupVariances);
        Require.Between(Neighbors, 1, NeighborGraph.MaxNeighbors);
        Require.Between(PredictionNeighbors, 1, NeighborGraph.MaxNeighbors);
        ToleranceSearch.RequireTolerance(Tolerance);
        ToleranceSearch.RequireTolerance(PredictionTolerance);
        if (!Enum.IsDefined(Trend) || !Enum.IsDefined(Method))
            throw Require.OutOfRange("options", $"The trend {Trend} or the method {Method} does not exist.");
    }
}
