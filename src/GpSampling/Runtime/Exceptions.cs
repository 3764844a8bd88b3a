namespace GpSampling;

/// <summary>A computation could not give a trustworthy answer. Bad arguments raise <see cref="ArgumentException"/> instead.</summary>
public abstract class GpSamplingException : Exception
{
    private protected GpSamplingException(FormattableString message)
        : base(FormattableString.Invariant(message)) { }
}

/// <summary>The operator is not symmetric, so it is no covariance.</summary>
public sealed class NotSymmetricException : GpSamplingException
{
    internal NotSymmetricException(double asymmetry)
        : base(
            $"The operator is not symmetric: x'Ay and y'Ax differ by {asymmetry:G2} of their size. If it is a solver, possible causes are a loose tolerance of its own, a mass matrix applied to the right-hand sides, boundary values other than zero, and boundary rows that are not named as fixed. For one that is not meant to be symmetric, as with advection, the library has LU recovery."
        ) { }

    internal NotSymmetricException(string name, int row, int column, double value, double mirrored, bool isTriangle = false)
        : base(
            $"{name} is not symmetric: entry ({row}, {column}), from 0, is {value:G6}, and its mirror image {mirrored:G6}.{(isTriangle ? " Only one triangle is stored: add the other." : "")}"
        ) { }
}

/// <summary>The covariance has a direction whose variance is negative, zero or lost in rounding.</summary>
public sealed class NotPositiveDefiniteException : GpSamplingException
{
    /// <summary>Of a kernel or of a model's observations, which can be given a nugget.</summary>
    internal NotPositiveDefiniteException(FormattableString evidence)
        : base(
            $"The covariance is not positive definite in double precision: {FormattableString.Invariant(evidence)}. Add a nugget, or a larger one."
        ) { }

    internal NotPositiveDefiniteException(FormattableString cause, string cure)
        : base($"{FormattableString.Invariant(cause)}. {cure}") { }

    /// <summary>Of the user's own products or entries, of which nothing else is known.</summary>
    internal static NotPositiveDefiniteException OfOperator(FormattableString evidence) =>
        new(
            $"The covariance is not positive definite in double precision: {FormattableString.Invariant(evidence)}",
            "It may be indefinite, or have a null space. If it is only very smooth, or sites repeat, add a nugget: a little of the identity."
        );

    /// <summary>Of a covariance that has two sites at one place.</summary>
    internal static NotPositiveDefiniteException OfTwins(int first, int second) =>
        new(
            $"The covariance is not positive definite in double precision: sites {first} and {second} (from 0) are the same place",
            "Leave out every site that repeats another, or add a nugget."
        );

    /// <summary>Of a precision matrix whose diagonal entry is not positive.</summary>
    internal static NotPositiveDefiniteException OfDiagonal(int unknown, double entry) =>
        new(
            $"The precision matrix is not positive definite: its diagonal entry {unknown}, from 0, is {entry:G3}",
            entry < 0
                ? "Check its sign."
                : "A graph's Laplacian has a zero there for an area without neighbours: add a little of the identity. "
                    + "A matrix W of neighbours has zeros all along: give D − W, where D holds its row sums, and add that too. "
                    + "If the unknown is a node of no element, fix it."
        );

    /// <summary>Of a precision matrix with a negative eigenvalue.</summary>
    internal static NotPositiveDefiniteException Indefinite(FormattableString evidence) =>
        new(
            $"The precision matrix is indefinite: {FormattableString.Invariant(evidence)}",
            "A shift or a potential may have the wrong sign, or the entries off the diagonal may be too large for it. "
                + "If it is a singular matrix that was written with few digits, add a little of the identity."
        );

    /// <summary>Of a precision matrix with a null space, or of its solver.</summary>
    internal static NotPositiveDefiniteException Singular(string subject, FormattableString evidence) =>
        new(
            $"The {subject} is singular, with a null space: {FormattableString.Invariant(evidence)}",
            "The Laplacian of a graph, such as a map's areas (an intrinsic CAR model), and a random walk always are: add a little of the identity to the matrix. "
                + "So are finite elements with only Neumann or traction boundaries: give each separate part a Dirichlet or Robin boundary, or add a potential."
        );
}

/// <summary>Truncation errors swamped a pivot. A larger ρ, or a new plan, is the cure.</summary>
public sealed class BreakdownException : GpSamplingException
{
    internal BreakdownException(int site, double rho, bool mayAdapt = false)
        : this(
            site,
            $"Recovery met an unusable pivot near site {site} at rho = {rho:G4}. Use a larger rho{(mayAdapt ? ", or adaptive probes" : "")}."
        ) { }

    internal BreakdownException(int site, FormattableString message)
        : base(message) => Site = site;

    /// <summary>The site at which the failed column lies.</summary>
    public int Site { get; }
}

/// <summary>No factor within the limits met the tolerance.</summary>
public sealed class ToleranceNotMetException : GpSamplingException
{
    internal ToleranceNotMetException(double tolerance, double bestError, string reason)
        : base($"The tolerance {tolerance:G3} cannot be met; {Reached(bestError)}. {reason}")
    {
        BestError = bestError;
        Reason = reason;
    }

    /// <summary>The larger of the two errors for the best factor found, or infinity if none was completed.</summary>
    public double BestError { get; }

    internal string Reason { get; }

    private static string Reached(double error) =>
        double.IsFinite(error)
            ? FormattableString.Invariant($"the best error reached was {error:G3}")
            : "no usable factor was found";
}

/// <summary>A plan needs more memory than it may use. Nothing large has been allocated.</summary>
public sealed class MemoryLimitException : GpSamplingException
{
    internal MemoryLimitException(long required, long limit, string cause, string cure)
        : base($"{cause}. That needs {Excess(required, limit)}. {cure}") => RequiredBytes = required;

    private MemoryLimitException(long required, long limit)
        : base($"The plan needs at least {Excess(required, limit)}. Raise the limit, or ask for less accuracy.") =>
        RequiredBytes = required;

    private MemoryLimitException(long required, long limit, double fill)
        : base(
            $"The fill is growing past {fill:N0} values an unknown, which needs {Excess(required, limit)}. Raise the limit, or ask for less accuracy. An operator that is not elliptic always fills in."
        ) => RequiredBytes = required;

    /// <summary>What the refused step would need. A later step may need more, and far over the limit it is an estimate.</summary>
    public long RequiredBytes { get; }

    /// <summary>The limit, which by default is what the process may use.</summary>
    internal static long Allowed(long? limit) => limit ?? GC.GetGCMemoryInfo().TotalAvailableMemoryBytes;

    internal static void ThrowIfOver(long required, long? limit)
    {
        if (required > Allowed(limit))
            throw new MemoryLimitException(required, Allowed(limit));
    }

    internal static void ThrowIfFillIsOver(long required, long limit, double fill)
    {
        if (required > limit)
            throw new MemoryLimitException(required, limit, fill + 1);
    }

    private static string Excess(long required, long limit) => $"{Size(required)}, over the limit of {Size(limit)}";

    private static string Size(long bytes) =>
        FormattableString.Invariant($"{(bytes < 1e5 ? bytes / 1e3 : bytes / 1e6):N1} {(bytes < 1e5 ? "kB" : "MB")}");
}

/// <summary>An iterative solver did not reach its tolerance.</summary>
public sealed class NotConvergedException : GpSamplingException
{
    internal NotConvergedException(FormattableString message)
        : base(message) { }
}

/// <summary>The operator answered with NaN or infinity, or a stored response does not belong to its probe.</summary>
public sealed class InvalidResponseException : GpSamplingException
{
    internal InvalidResponseException(int probe, int site, double value)
        : base($"The operator's response to probe {probe} is {value} at site {site}. Responses must be finite.") =>
        Probes = [probe];

    internal InvalidResponseException(int[] probes, string fault)
        : base($"The response to {(probes.Length > 1 ? "each of the probes" : "probe")} {string.Join(", ", probes)} {fault}.") =>
        Probes = probes;

    /// <summary>The numbers, from 0, of the probes whose responses are bad.</summary>
    public IReadOnlyList<int> Probes { get; }
}
