using System.Numerics;

namespace GpSampling;

/// <summary>
/// One term's part of a site's state: independent blocks, of which the field sees each first entry. Without a cycle there is one,
/// the Kronecker product of its Matérn states. With a cycle each harmonic has a pair of those, which turns.
/// </summary>
internal sealed class TimeTerm
{
    /// <summary>The harmonics that a cycle gets at first. They serve down to a length of about 0.24.</summary>
    public const int UsualHarmonics = 32;

    /// <summary>The most that it ever gets, which serve down to about 0.035.</summary>
    public const int MostHarmonics = 256;

    // Harmonics with less of the variance are cut. That moves the likelihood by about this share of the rows times their signal.
    private const double UsualLeastShare = 1e-13;

    private readonly int[] _orders;
    private readonly int[] _decayAt;
    private readonly int _cycleAt;
    private readonly double[] _rates;
    private readonly double[] _shares;
    private readonly double _leastShare;
    private double _variance;

    /// <summary>A cycle gets at most so many harmonics. With more than the usual ones, fainter ones are kept too.</summary>
    public TimeTerm(MarkovForm form, MarkovTerm term, int harmonics)
    {
        _orders = Array.ConvertAll(term.Decays, i => MarkovForm.Order(form.Kernel.Components[i]));
        _decayAt = Array.ConvertAll(term.Decays, form.FirstValue);
        _cycleAt = term.Cycle < 0 ? -1 : form.FirstValue(term.Cycle);
        _rates = new double[_orders.Length];
        _shares = new double[HasCycle ? 1 + harmonics : 1];
        _shares[0] = 1;
        _leastShare = harmonics > UsualHarmonics ? 1e-4 * UsualLeastShare : UsualLeastShare;
        Space = term.Space;
        DecaySize = MarkovForm.DecaySize(form.Kernel, term.Decays);
        Size = HasCycle ? 2 * DecaySize : DecaySize;
        Kernels = StateKernels.For(Size);
        Parameter? length = HasCycle ? form.Kernel.Parameters[_cycleAt + 1] : null;
        Blocks = length is null ? 1 : FindShares(length.Value ?? 1);
        MostBlocks = length is { IsFixed: false } ? _shares.Length : Blocks;
    }

    /// <summary>As <see cref="MarkovTerm.Space"/>.</summary>
    public int Space { get; }

    public bool HasCycle => _cycleAt >= 0;

    public int DecaySize { get; }

    /// <summary>The order of a block.</summary>
    public int Size { get; }

    public StateKernels Kernels { get; }

    public int Blocks { get; private set; }

    /// <summary>The most that any values of the free parameters can need.</summary>
    public int MostBlocks { get; }

    /// <summary>Whether a cycle needs more harmonics than it may have.</summary>
    public bool IsShort => HasCycle && Blocks == _shares.Length;

    /// <summary>How fast it decays: the sum of √(2ν)/length.</summary>
    public double Rate => _rates.Sum();

    public double Period { get; private set; }

    /// <summary>Where its entries start in a site's state.</summary>
    public int Offset { get; set; }

    /// <summary>The variance of each entry of a block.</summary>
    public double Variance(int block) => _variance * _shares[block];

    /// <summary>Takes the kernel's values. A trial keeps the harmonics of the values before it, so that differences are smooth.</summary>
    public void Set(ReadOnlySpan<double> values, bool isTrial)
    {
        _variance = 1;
        for (int i = 0; i < _orders.Length; i++)
        {
            _variance *= values[_decayAt[i]];
            _rates[i] = Math.Sqrt((2 * _orders[i]) - 1) / values[_decayAt[i] + 1];
        }

        if (!HasCycle)
            return;
        _variance *= values[_cycleAt];
        Period = values[_cycleAt + 2];
        int needed = FindShares(values[_cycleAt + 1]);
        Blocks = isTrial ? Blocks : Math.Min(needed, MostBlocks);
    }

    /// <summary>Writes A and Q of the product of its Matérn states, for a variance. The product of none stands still.</summary>
    public void Decay(ReadOnlySpan<Vector<double>> steps, double variance, StepMatrix moves, StepMatrix spreads)
    {
        if (_orders.Length == 0)
        {
            for (int i = 0; i < steps.Length; i++)
                (moves.Later(i)[0, 0], spreads.Later(i)[0, 0]) = (Vector<double>.One, Vector<double>.Zero);
            return;
        }

        MaternSteps.Fill(_orders[0], _rates[0], variance, steps, moves, spreads);
        for (int factor = 1, size = _orders[0]; factor < _orders.Length; size *= _orders[factor++])
            Multiply(factor, size, steps, variance, moves, spreads);
    }

    /// <summary>A ← A ⊗ A₂ and Q ← Q ⊗ I + (variance · I − Q) ⊗ Q₂. It works in place, from the last entry back.</summary>
    private void Multiply(
        int factor,
        int size,
        ReadOnlySpan<Vector<double>> steps,
        double variance,
        StepMatrix moves,
        StepMatrix spreads
    )
    {
        int order = _orders[factor];
        var a2 = new StepMatrix(stackalloc Vector<double>[order * order], 1, order);
        var q2 = new StepMatrix(stackalloc Vector<double>[order * order], 1, order);
        for (int i = 0; i < steps.Length; i++)
        {
            StepMatrix a = moves.Later(i);
            StepMatrix q = spreads.Later(i);
            MaternSteps.Fill(order, _rates[factor], 1, steps.Slice(i, 1), a2, q2);
            for (int row = size - 1; row >= 0; row--)
            {
                for (int column = size - 1; column >= 0; column--)
                {
                    (Vector<double> move, Vector<double> spread) = (a[row, column], q[row, column]);
                    Vector<double> kept = new Vector<double>(row == column ? variance : 0) - spread;
                    for (int r = 0; r < order; r++)
                    {
                        for (int c = 0; c < order; c++)
                        {
                            a[(row * order) + r, (column * order) + c] = move * a2[r, c];
                            q[(row * order) + r, (column * order) + c] =
                                (kept * q2[r, c]) + (r == c ? spread : Vector<double>.Zero);
                        }
                    }
                }
            }
        }
    }

    /// <summary>
    /// Harmonic m has the share 2e⁻ᶻIₘ(z) with z = 1/length², and the constant half of that. The ratios Iₘ/Iₘ₋₁ are stable
    /// downwards, and the shares add up to 1. Returns how many are worth keeping.
    /// </summary>
    private int FindShares(double length)
    {
        double ratio = 0;
        double beyond = 0;
        for (int m = _shares.Length + 20 + (int)(10 / Math.Max(length, PeriodicSpectrum.LeastLength)); m > 0; m--)
        {
            ratio = 1 / ((2 * m * length * length) + ratio);
            beyond = ratio * (1 + beyond);
            if (m < _shares.Length)
                _shares[m] = m == 1 ? 2 * ratio : ratio;
        }

        _shares[0] = 1 / (1 + (2 * beyond));
        int count = 1;
        for (int m = 1; m < _shares.Length; m++)
            count += (_shares[m] *= _shares[m - 1]) >= _leastShare ? 1 : 0;
        return count;
    }
}
