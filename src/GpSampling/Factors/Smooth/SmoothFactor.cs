using System.Diagnostics;

namespace GpSampling;

/// <summary>
/// A factor that is exact but for a floor under its variances. Such a covariance is often singular to rounding. Its samples are
/// then still right, but it has no inverse, and only the operator error means anything.
/// </summary>
internal abstract class SmoothFactor(Sites sites, int rank, NativeBlock memory) : Factor(sites, rank, memory)
{
    /// <summary>Up to here one product with the kernel's matrix is cheap, and the whitened error is measured.</summary>
    public const int MostMeasured = 10_000;

    /// <summary>The variance of the independent noise that stands beside the stored values.</summary>
    public abstract double Nugget { get; }

    public abstract long ValueCount { get; }

    private protected override string WhyNoInverse =>
        $"The factor cannot whiten, and has no precision, density or log-determinant. {Report.Warning}";

    /// <summary>Completes a new factor with its errors, and takes away its inverse if rounding spoils that.</summary>
    /// <param name="kernel">What it stands for.</param>
    /// <param name="report">With bounds on the errors. Without a whitened one, that is measured.</param>
    /// <param name="columns">Its rank without the nugget.</param>
    /// <param name="tolerance">The bound on the errors.</param>
    /// <param name="team">The threads of the check.</param>
    public void Judge(Kernel kernel, FactorReport report, int columns, double tolerance, WorkerTeam team)
    {
        long start = Stopwatch.GetTimestamp();
        Complete(report);
        bool measures = report.WhitenedError is null || Count <= MostMeasured;
        double whitened =
            !HasInverse ? double.PositiveInfinity
            : measures ? MeasureWhitened(kernel, team)
            : report.WhitenedError!.Value;
        bool isSingular = !(whitened <= Math.Clamp(tolerance, 0.01, 0.5));
        Rank = isSingular ? Math.Min(columns, Count - 1) : Count;

        // |tr E| is at most N e. Pivots know the trace of what they leave, from which their own bound on e comes.
        double trace = report is { Method: FactorMethod.Pivoted, WhitenedError: { } bound }
            ? Math.Sqrt(Count) * Math.Max(bound, whitened)
            : Count * whitened;
        Report = report with
        {
            Basis = Basis.Points,
            StoredValues = ValueCount,
            WhitenedError = isSingular ? null : whitened,
            WhitenedErrorIsEstimate = !isSingular && !measures,
            OperatorErrorIsEstimate = true,
            TrueLogDeterminant = isSingular ? null : LogDeterminantEstimate.OfBound(this, trace),
            Threads = team.Threads,
            Simd = SimdWidth.Widest.Available(),
            CheckSeconds = Stopwatch.GetElapsedTime(start).TotalSeconds,
            Warning = isSingular ? Singular(kernel) : null,
        };
        if (!(Report.Error <= tolerance))
            throw new ToleranceNotMetException(tolerance, Report.Error, "Rounding sets the limit.");
    }

    private double MeasureWhitened(Kernel kernel, WorkerTeam team)
    {
        var truth = new KernelOperator(Sites, kernel, team: team);
        using Workspace workspace = CreateWorkspace(team);
        return ErrorCheck
            .Whitened(
                Count,
                (x, y) => Apply(FactorOperation.WhitenTransposed, x, y, workspace),
                (x, y) => truth.Apply(x, y, x.Length / Count),
                (x, y) => Apply(FactorOperation.Whiten, x, y, workspace),
                symmetric: false
            )
            .Error;
    }

    private string Singular(Kernel kernel)
    {
        string twins = Sites.FirstTwins() is var (first, second)
            ? $", where sites {first} and {second} (from 0) are the same place"
            : " on these sites";
        string nugget = kernel.Nugget?.Value > 0 ? "a larger nugget" : "a nugget";
        return $"The covariance is singular to rounding{twins}. Samples are right, and the factor is judged by its operator error alone. Whitening and densities need {nugget}.";
    }
}
