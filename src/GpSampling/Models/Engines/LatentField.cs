namespace GpSampling;

/// <summary>
/// A Gaussian field with the covariance K, seen through H with the noise R. It solves the linear problems of Newton's
/// steps. A <i>state</i> stands for a field, and is linear in it. Nothing here allocates.
/// </summary>
internal abstract class LatentField : EnginePlan
{
    public abstract int StateLength { get; }

    /// <summary>The diagonal of R⁻¹.</summary>
    public abstract double[] Precisions { get; }

    /// <summary>After <see cref="Set"/>, the variance at each row of what Hx lacks, which R must include. Empty if there is none.</summary>
    public virtual double[] Hidden => [];

    /// <summary>After <see cref="Factor"/>, log det(I + KHᵀR⁻¹H).</summary>
    public abstract double LogGain { get; }

    /// <summary>Whether a factor for nearby values and precisions is enough for <see cref="Solve"/>.</summary>
    public abstract bool Iterates { get; }

    /// <summary>The share of its energy that a solve may leave.</summary>
    public virtual double Converged { get; set; } = 1e-19;

    /// <summary>Sets the field's parameters. A trial lies very near the values before it. Returns false if there is no such field.</summary>
    public abstract bool Set(ReadOnlySpan<double> values, bool isTrial);

    public abstract bool Factor();

    /// <summary>Turns a state into that of the posterior mean.</summary>
    public abstract bool Solve(ReadOnlySpan<double> values, Span<double> state);

    /// <summary>The same for many columns of values at once.</summary>
    public abstract bool SolveAll(double[][] columns, double[][] states);

    /// <summary>Hx.</summary>
    public abstract void Observe(ReadOnlySpan<double> state, Span<double> seen);

    /// <summary>xᵀK⁻¹x.</summary>
    public abstract double Energy(ReadOnlySpan<double> state);

    /// <summary>HKHᵀv.</summary>
    public abstract void Multiply(ReadOnlySpan<double> v, Span<double> product);

    /// <summary>After <see cref="Factor"/>, the posterior variances of some rows of Hx. This alone allocates.</summary>
    public abstract double[] Variances(int[] rows);

    public abstract NativeBlock.Lease Acquire();
}
