namespace GpSampling;

/// <summary>Which methods may turn a solver into a factor.</summary>
public enum SolverMethod
{
    /// <summary>Regression first, and the paper's recovery where regression will not meet the tolerance, or the sites are few.</summary>
    Auto = 0,

    /// <summary>Regression alone.</summary>
    Regression = 1,
}

/// <summary>The choices of <c>Prior.FromSolver</c>, <c>Prior.FromPairs</c> and <see cref="RegressionPlan"/>.</summary>
public sealed record SolverOptions
{
    /// <summary>The method. A plan and given pairs always use regression.</summary>
    public SolverMethod Method { get; init; }

    /// <summary>The basis of regression: points, averages, or by default whichever does better on the first loads.</summary>
    public Basis Basis { get; init; }

    /// <summary>The unknowns at each site, from 1 to 8. They stand next to each other in a vector.</summary>
    public int UnknownsPerSite { get; init; } = 1;

    /// <summary>The most vectors that may be sent to the solver, with all trials and checks. Null for no limit.</summary>
    public int? MaxSolves { get; init; }

    /// <summary>The most bytes that the work may take. Null for what the process may use.</summary>
    public long? MaxBytes { get; init; }

    /// <summary>The threads that do the work. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }

    internal WorkerTeam Workers => Team ?? WorkerTeam.Shared;

    /// <summary>Checks the options, and returns the length of a vector.</summary>
    internal int Validate(Sites sites, double tolerance)
    {
        ArgumentNullException.ThrowIfNull(sites);
        ToleranceSearch.RequireTolerance(tolerance);
        if (!Enum.IsDefined(Method))
            throw Require.OutOfRange(nameof(Method), $"The method {Method} does not exist.");
        if (Basis is not (Basis.Auto or Basis.Points or Basis.Averages))
            throw Require.OutOfRange(nameof(Basis), $"The basis of regression is points or averages, and not {Basis}.");
        Require.Between(UnknownsPerSite, 1, FitKernels.Width);
        Require.Between(MaxSolves ?? 1, 1, int.MaxValue, nameof(MaxSolves));
        return Require.Between(sites.Count * UnknownsPerSite, 1, Sites.MaxCount, "the number of unknowns");
    }
}
