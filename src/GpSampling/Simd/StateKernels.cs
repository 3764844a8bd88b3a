using System.Diagnostics;

namespace GpSampling;

/// <summary>
/// A Kalman filter's kernels, for each size of a block of the state. A <i>strip</i> holds 16 entries of the state for each of
/// some readings, one reading after another. A large matrix is given by where each of its rows starts.
/// </summary>
[KernelContract(1, 2, 3, 4, 5, 6, 8, 9, 12, 16, 18)]
internal abstract partial class StateKernels : KernelContract
{
    public const int Strip = TileKernels.PanelWidth;

    /// <summary>The largest state that has the recursions of a series.</summary>
    public const int MostUnrolled = 6;

    /// <summary>The rows that those take at once. Their matrices lie entry after entry, each with this many values. No power of two, which would crowd the cache.</summary>
    public const int Chunk = 120;

    public static StateKernels For(int size, SimdWidth width = SimdWidth.Widest) => Create(width.Available(), size);

    /// <summary>The recursions of a series are scalar, so only that width has them.</summary>
    public static StateKernels ForSeries(int size) => Create(SimdWidth.Scalar, size);

    /// <summary>x ← kept · x + added · other.</summary>
    public abstract void Blend(double kept, Span<double> x, double added, ReadOnlySpan<double> other);

    /// <summary>Rows <paramref name="first"/> to first + 15 of a weighted sum of a symmetric matrix's columns. It reads the lower triangle and the whole tiles on the diagonal.</summary>
    public abstract void Gather(
        ref double matrix,
        ReadOnlySpan<long> starts,
        int first,
        ReadOnlySpan<int> columns,
        ReadOnlySpan<double> weights,
        Span<double> target
    );

    /// <summary>target ← scale · (target + sign · Σ weightₖ · stripₖ).</summary>
    public abstract void Combine(
        ReadOnlySpan<double> weights,
        ReadOnlySpan<double> strip,
        Span<double> target,
        double sign,
        double scale
    );

    /// <summary>tile ← tile − ownᵀ · other, for two strips.</summary>
    public abstract void Downdate(ReadOnlySpan<double> own, ReadOnlySpan<double> other, ref double tile, nint stride);

    /// <summary>Multiplies a block diagonal matrix into each of some vectors that lie <paramref name="stride"/> apart. The last may end early.</summary>
    public abstract void Move(ReadOnlySpan<double> blocks, Span<double> x, int stride);

    /// <summary>Multiplies one block into some rows of a matrix from the left. The length is a multiple of 8.</summary>
    public abstract void Mix(ReadOnlySpan<double> block, ref double matrix, ReadOnlySpan<long> starts, int length);

    /// <summary>
    /// For each row: P ← APAᵀ + Q, s = hᵀPh + noise, k = Ph/s and P ← P − skkᵀ. The first entry of h is 1.
    /// Unless <paramref name="kept"/> is empty, it gets each row's P.
    /// </summary>
    public virtual void Factor(
        ReadOnlySpan<double> moves,
        ReadOnlySpan<double> spreads,
        ReadOnlySpan<double> seen,
        ReadOnlySpan<double> noise,
        Span<double> covariance,
        Span<double> variances,
        Span<double> gains,
        Span<double> kept
    ) => throw new UnreachableException();

    /// <summary>For each row: m ← Am, v = y − hᵀm and m ← m + kv, which is kept.</summary>
    public virtual void Forward(
        ReadOnlySpan<double> moves,
        ReadOnlySpan<double> seen,
        ReadOnlySpan<double> gains,
        ReadOnlySpan<double> values,
        Span<double> mean,
        Span<double> innovations,
        Span<double> kept
    ) => throw new UnreachableException();

    /// <summary>From the last row to the first: w ← w − kᵀλ, then λ ← λ + hw, which is kept, and λ ← Aᵀλ.</summary>
    public virtual void Backward(
        ReadOnlySpan<double> moves,
        ReadOnlySpan<double> seen,
        ReadOnlySpan<double> gains,
        Span<double> weights,
        Span<double> adjoint,
        Span<double> kept
    ) => throw new UnreachableException();
}
