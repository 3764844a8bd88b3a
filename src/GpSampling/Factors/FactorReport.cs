namespace GpSampling;

/// <summary>How a factor was found.</summary>
public enum FactorMethod
{
    /// <summary>A sparse Cholesky factor, recovered from products.</summary>
    Recovery = 0,

    /// <summary>A sparse inverse Cholesky factor on nearest neighbours, built from entries.</summary>
    Compact = 1,

    /// <summary>A sparse inverse Cholesky factor on nearest neighbours, fitted to right-hand sides and their solutions.</summary>
    Regression = 2,

    /// <summary>A sparse Cholesky factor of the precision matrix, which was given or was found from solves.</summary>
    Elimination = 3,

    /// <summary>A Cholesky factor with pivots, built from a kernel. It has low rank beside the nugget, or else is dense.</summary>
    Pivoted = 4,

    /// <summary>The eigenvectors of a kernel along each axis of a grid, where it is a product over the axes.</summary>
    Kronecker = 5,
}

/// <summary>How a factor was made and how accurate it is. It is saved with the factor.</summary>
public readonly record struct FactorReport
{
    /// <summary>How the factor was found.</summary>
    public FactorMethod Method { get; internal init; }

    /// <summary>The basis in which the factor is triangular.</summary>
    public Basis Basis { get; internal init; }

    /// <summary>The ρ of a recovered factor.</summary>
    public double? Rho { get; internal init; }

    /// <summary>The neighbours per site of a compact factor, and the most that any row has for regression and elimination.</summary>
    public int? Neighbors { get; internal init; }

    /// <summary>The probes of the final plan.</summary>
    public int Probes { get; internal init; }

    /// <summary>All vectors sent to the operator, with trials and checks.</summary>
    public int TotalProbes { get; internal init; }

    /// <summary>The floating-point values that the factor holds.</summary>
    public long StoredValues { get; internal init; }

    /// <summary>‖S⁻¹ΘS⁻ᵀ − I‖_F / √N, which weighs every direction alike. Null where not measured.</summary>
    public double? WhitenedError { get; internal init; }

    /// <summary>Whether <see cref="WhitenedError"/> was estimated from sampled columns or from residuals, and not measured by products.</summary>
    public bool WhitenedErrorIsEstimate { get; internal init; }

    /// <summary>‖SSᵀ − Θ‖₂ / ‖Θ‖₂, which sees the large scales. Null where not measured.</summary>
    public double? OperatorError { get; internal init; }

    /// <summary>Whether <see cref="OperatorError"/> was estimated from given pairs, and not measured by products.</summary>
    public bool OperatorErrorIsEstimate { get; internal init; }

    /// <summary>The whitened error that single-precision storage adds. Null in double precision.</summary>
    public double? RoundingError { get; internal init; }

    /// <summary>The threads that built the factor.</summary>
    public int Threads { get; internal init; }

    /// <summary>The width of the kernels that built it.</summary>
    public SimdWidth Simd { get; internal init; }

    /// <summary>Seconds spent on geometry.</summary>
    public double PlanSeconds { get; internal init; }

    /// <summary>Seconds spent inside the operator.</summary>
    public double OracleSeconds { get; internal init; }

    /// <summary>Seconds spent computing values, without the operator's.</summary>
    public double RecoverySeconds { get; internal init; }

    /// <summary>Seconds spent measuring errors, without the operator's.</summary>
    public double CheckSeconds { get; internal init; }

    /// <summary>What the user should know about the factor, such as that it missed its plan's tolerance, or null.</summary>
    public string? Warning { get; internal init; }

    /// <summary>The best estimate so far of the true covariance's log-determinant. <see cref="Factor"/> shows it, since it may have to be made first.</summary>
    internal LogDeterminantEstimate? TrueLogDeterminant { get; init; }

    /// <summary>How far the log-determinant of a matrix that was found may be from its solver's.</summary>
    internal double MatrixLogDeterminantError { get; init; }

    /// <summary>The larger of the errors that were measured.</summary>
    internal double Error => Math.Max(WhitenedError ?? 0, OperatorError ?? 0);

    /// <summary>A summary for people, on one line.</summary>
    public override string ToString()
    {
        static string Said(double? error, bool isEstimate) =>
            error is null ? "not measured" : FormattableString.Invariant($"{(isEstimate ? "about " : "")}{error:G2}");
        double own = PlanSeconds + RecoverySeconds + CheckSeconds;

        // The products that check a kernel's factor are no solves.
        bool hasSolver =
            TotalProbes > 0 && Method is FactorMethod.Recovery or FactorMethod.Regression or FactorMethod.Elimination;
        string solves = hasSolver ? FormattableString.Invariant($" from {TotalProbes:N0} solves") : "";
        string seconds = hasSolver
            ? FormattableString.Invariant($"{own:F2} s and {OracleSeconds:F2} s in the solver")
            : FormattableString.Invariant($"{own + OracleSeconds:F2} s");
        return FormattableString.Invariant($"{Method} factor of {StoredValues:N0} values{solves}: ")
            + $"whitened error {Said(WhitenedError, WhitenedErrorIsEstimate)}, operator error {Said(OperatorError, OperatorErrorIsEstimate)}, {seconds}"
            + (Warning is null ? "" : $". Warning: {Warning}");
    }

    /// <summary>The warning of a factor that a plan filled too coarsely. The plan makes it once, since filling does not allocate.</summary>
    internal static string Missed(double tolerance) =>
        FormattableString.Invariant(
            $"The whitened error is above the plan's tolerance of {tolerance:G3}. Make a plan with these values as the typical ones."
        );

    /// <summary>Adds the probes and seconds of earlier work.</summary>
    internal FactorReport After(in FactorReport earlier) =>
        this with
        {
            TotalProbes = TotalProbes + earlier.TotalProbes,
            PlanSeconds = PlanSeconds + earlier.PlanSeconds,
            OracleSeconds = OracleSeconds + earlier.OracleSeconds,
            RecoverySeconds = RecoverySeconds + earlier.RecoverySeconds,
            CheckSeconds = CheckSeconds + earlier.CheckSeconds,
        };
}
