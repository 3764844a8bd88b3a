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
    /// <summary>For a kernel, exact up to 2,000 observations and compact beyond. For a black box, recovery.</summary>
    Auto = 0,

    /// <summary>A dense Cholesky factor, for up to 16,384 observations.</summary>
    Exact = 1,

    /// <summary>The compact factor (Vecchia's approximation).</summary>
    Compact = 2,

    /// <summary>A factor recovered from products, on one fixed plan.</summary>
    Recovery = 3,
}

/// <summary>The choices of a likelihood and of a fit.</summary>
public sealed record FitOptions
{
    internal const int MostExact = 2000;

    /// <summary>The trend, whose coefficients are profiled out.</summary>
    public Trend Trend { get; init; }

    /// <summary>Restricted maximum likelihood, which allows for the estimated trend.</summary>
    public bool Reml { get; init; }

    /// <summary>The method.</summary>
    public FitMethod Method { get; init; }

    /// <summary>The neighbours of the compact likelihood.</summary>
    public int Neighbors { get; init; } = 30;

    /// <summary>The observations behind each prediction of a compact model.</summary>
    public int PredictionNeighbors { get; init; } = 63;

    /// <summary>The tolerance of the recovered factor.</summary>
    public double Tolerance { get; init; } = 0.01;

    /// <summary>The most bytes that a plan may take. Null for what the process may use.</summary>
    public long? MaxBytes { get; init; }

    /// <summary>The threads that do the work, also in predictions. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }

    internal WorkerTeam Workers => Team ?? WorkerTeam.Shared;

    internal RecoveryOptions Recovery => new() { Team = Team, MaxBytes = MaxBytes };

    /// <summary>Checks the options and settles the method.</summary>
    internal FitOptions For(Observations data, bool blackBox)
    {
        Require.Between(Neighbors, 1, NeighborGraph.MaxNeighbors);
        Require.Between(PredictionNeighbors, 1, NeighborGraph.MaxNeighbors);
        ToleranceSearch.RequireTolerance(Tolerance);
        if (!Enum.IsDefined(Trend) || !Enum.IsDefined(Method))
            throw Require.OutOfRange("options", $"The trend {Trend} or the method {Method} does not exist.");
        if (blackBox ? Method is FitMethod.Exact or FitMethod.Compact : data.Functionals is not null)
            throw new ArgumentException(
                "A black box works only with the recovery method, and functionals only with a black box."
            );
        if (Method == FitMethod.Exact)
            Require.Between(data.Count, 1, 16384, "the number of observations for the exact method");
        return this with
        {
            Method =
                Method != FitMethod.Auto ? Method
                : blackBox ? FitMethod.Recovery
                : data.Count <= MostExact ? FitMethod.Exact
                : FitMethod.Compact,
        };
    }
}
