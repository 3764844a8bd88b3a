namespace GpSampling;

/// <summary>The mean of the field. Covariates are added to it.</summary>
public enum Trend
{
    /// <summary>An unknown constant.</summary>
    Constant = 0,

    /// <summary>An unknown constant and a slope along each axis.</summary>
    Linear = 1,

    /// <summary>Zero.</summary>
    None = 2,
}

/// <summary>How the likelihood is computed.</summary>
public enum FitMethod
{
    /// <summary>For a kernel, exact up to 2,000 observations, and beyond them compact or posterior, as measured.
    /// For a black box, regression, or recovery where that will not do.</summary>
    Auto = 0,

    /// <summary>A dense Cholesky factor, for up to 16,384 observations.</summary>
    Exact = 1,

    /// <summary>The compact factor (Vecchia's approximation).</summary>
    Compact = 2,

    /// <summary>A factor recovered from products, on one fixed plan.</summary>
    Recovery = 3,

    /// <summary>A kernel's compact factor without the noise, and the posterior factor that the data make of it.</summary>
    Posterior = 4,

    /// <summary>The same with a prior factor from a solver, by regression on fixed loads.</summary>
    Regression = 5,
}

/// <summary>The choices of a likelihood and of a fit.</summary>
public sealed record FitOptions
{
    internal const int MostExact = 2000;

    /// <summary>The trend, whose coefficients are profiled out.</summary>
    public Trend Trend { get; init; }

    /// <summary>How the data depend on the trend and the field. Null for Gaussian data.</summary>
    public ResponseFamily? Family { get; init; }

    /// <summary>Restricted maximum likelihood, which allows for the estimated trend.</summary>
    public bool Reml { get; init; }

    /// <summary>The method.</summary>
    public FitMethod Method { get; init; }

    /// <summary>The neighbours of the compact likelihood.</summary>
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

    /// <summary>The tolerance of a black box's factor.</summary>
    public double Tolerance { get; init; } = 0.01;

    /// <summary>The most bytes that a plan may take. Null for what the process may use.</summary>
    public long? MaxBytes { get; init; }

    /// <summary>The threads that do the work, also in predictions. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }

    /// <summary>Whether the method was left to the library, which may then change it.</summary>
    internal bool IsAutomatic { get; init; }

    internal WorkerTeam Workers => Team ?? WorkerTeam.Shared;

    internal RecoveryOptions Recovery => new() { Team = Team, MaxBytes = MaxBytes };

    /// <summary>Checks the options and settles the method.</summary>
    internal FitOptions For(Observations data, bool blackBox)
    {
        Require.Between(Neighbors, 1, NeighborGraph.MaxNeighbors);
        Require.Between(PredictionNeighbors, 1, NeighborGraph.MaxNeighbors);
        ToleranceSearch.RequireTolerance(Tolerance);
        ToleranceSearch.RequireTolerance(PredictionTolerance);
        if (!Enum.IsDefined(Trend) || !Enum.IsDefined(Method))
            throw Require.OutOfRange("options", $"The trend {Trend} or the method {Method} does not exist.");
        if (blackBox ? Method is FitMethod.Exact or FitMethod.Compact or FitMethod.Posterior : data.Functionals is not null)
            throw new ArgumentException(
                "A black box works only with the regression and recovery methods, and functionals only with a black box."
            );
        if (!blackBox && Method == FitMethod.Regression)
            throw new ArgumentException(
                "Regression is for a black box. For a kernel, the posterior method does the same without solves."
            );
        bool laplace = Family is { NeedsLaplace: true };
        if (laplace && (Reml || Method == FitMethod.Recovery))
            throw new ArgumentException("Restricted likelihood and the recovery method are for Gaussian data only.");
        if (Family is null && data.Sizes is not null)
            throw new ArgumentException("An exposure or trials need a family, such as Poisson or binomial.");
        if (Method == FitMethod.Exact && !IsAutomatic)
            Require.Between(data.Count, 1, 16384, "the number of observations for the exact method");
        return this with
        {
            IsAutomatic = IsAutomatic || Method == FitMethod.Auto,
            Method = Method switch
            {
                FitMethod.Auto when blackBox => FitMethod.Regression,
                FitMethod.Auto when (laplace ? data.Sites.Distinct().Places.Count : data.Count) <= MostExact => FitMethod.Exact,
                FitMethod.Auto or FitMethod.Compact => laplace ? FitMethod.Posterior : FitMethod.Compact,
                _ => Method,
            },
        };
    }
}
