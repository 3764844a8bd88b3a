namespace GpSampling;

/// <summary>Which methods may turn a solver into a factor.</summary>
public enum SolverMethod
{
    /// <summary>Elimination if the solver inverts a sparse matrix, and else regression on the same right-hand sides. The paper's recovery comes last.</summary>
    Auto = 0,

    /// <summary>Regression alone.</summary>
    Regression = 1,

    /// <summary>Finding the solver's sparse matrix and eliminating it, alone.</summary>
    Elimination = 2,
}

/// <summary>The choices of <c>Prior.FromSolver</c>, <c>Prior.FromPairs</c>, <c>Prior.FromPrecision</c> and their plans.</summary>
public sealed record SolverOptions
{
    /// <summary>The method. A plan always uses its own.</summary>
    public SolverMethod Method { get; init; }

    /// <summary>The basis of regression: points, averages, or by default whichever does better on the first right-hand sides.</summary>
    public Basis Basis { get; init; }

    /// <summary>The unknowns at each site, from 1 to 8. They stand next to each other in a vector.</summary>
    public int UnknownsPerSite { get; init; } = 1;

    /// <summary>Unknowns that are fixed at zero, by their places in a vector. Boundary rows that show in the responses are added to them.</summary>
    public IReadOnlyList<int>? Fixed { get; init; }

    /// <summary>The most vectors that may be sent to the solver, with all trials and checks. Null for no limit.</summary>
    public int? MaxSolves { get; init; }

    /// <summary>The most bytes that the work may take. Null for what the process may use.</summary>
    public long? MaxBytes { get; init; }

    /// <summary>The threads that do the work. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }

    /// <summary>The pattern of the solver's matrix, where that is known and need not be sought.</summary>
    internal SparseMatrix? Pattern { get; init; }

    /// <summary>How many of a solver's earlier matrices a plan keeps, as the terms of a sum that may give the next from one solve.</summary>
    internal int Remembered { get; init; } = 1;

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
        if (Method == SolverMethod.Elimination && Basis == Basis.Averages)
            throw Require.OutOfRange(nameof(Basis), $"Elimination works in the basis of points.");
        Require.Between(UnknownsPerSite, 1, FitKernels.Width);
        Require.Between(MaxSolves ?? 1, 1, int.MaxValue, nameof(MaxSolves));
        return Require.Between(sites.Count * UnknownsPerSite, 1, Sites.MaxCount, "the number of unknowns");
    }
}
