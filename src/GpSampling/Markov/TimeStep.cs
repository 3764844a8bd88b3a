using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>The block diagonal A and Q of one step of a site's state. A vector holds the states of any number of sites, one after another.</summary>
internal sealed class TimeStep
{
    private readonly TimeModel _time;

    // For each term, its blocks one after another.
    private readonly double[][] _moves;
    private readonly double[][] _backs;
    private readonly double[][] _spreads;
    private readonly Vector<double>[] _decay = new Vector<double>[2 * MarkovForm.MostDecay * MarkovForm.MostDecay];
    private double _length = double.NaN;
    private int _version;

    public TimeStep(TimeModel time)
    {
        double[][] Blocks() => Array.ConvertAll(time.Terms, term => new double[term.MostBlocks * term.Size * term.Size]);
        _time = time;
        (_moves, _backs, _spreads) = (Blocks(), Blocks(), Blocks());
    }

    /// <summary>Whether no time passes.</summary>
    public bool IsIdle => _length == 0;

    /// <summary>A term's blocks of A.</summary>
    public ReadOnlySpan<double> Moves(int term) => Used(_moves, term);

    /// <summary>A term's blocks of Q.</summary>
    public ReadOnlySpan<double> Spreads(int term) => Used(_spreads, term);

    /// <summary>Takes a length of time. An infinite one forgets all, and leads to the stationary state.</summary>
    public TimeStep Over(double length)
    {
        if (length == _length && _version == _time.Version)
            return this;
        (_length, _version) = (length, _time.Version);
        for (int term = 0; term < _moves.Length; term++)
            Fill(term);
        return this;
    }

    /// <summary>x ← Ax. The last site may end early, after any block.</summary>
    public void Move(Span<double> x) => Apply(_moves, x);

    /// <summary>x ← Aᵀx.</summary>
    public void MoveBack(Span<double> x) => Apply(_backs, x);

    /// <summary>x ← Qx.</summary>
    public void Spread(Span<double> x) => Apply(_spreads, x);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Span<double> Used(double[][] blocks, int term) =>
        blocks[term].AsSpan(0, _time.Terms[term].Blocks * _time.Terms[term].Size * _time.Terms[term].Size);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Apply(double[][] blocks, Span<double> x)
    {
        if (_time.Size == 1)
            TensorPrimitives.Multiply(x, blocks[0][0], x);
        for (int i = 0; i < blocks.Length && _time.Size > 1 && _time.Terms[i].Offset < x.Length; i++)
            _time.Terms[i].Kernels.Move(Used(blocks, i), x[_time.Terms[i].Offset..], _time.Size);
    }

    /// <summary>Harmonic m has A = R(mθ) ⊗ A₁ and Q = I ⊗ Q₁, for the rotation R and the term's decay.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Fill(int index)
    {
        TimeTerm term = _time.Terms[index];
        (int inner, int size) = (term.DecaySize, term.Size);
        (double[] moves, double[] backs, double[] spreads) = (_moves[index], _backs[index], _spreads[index]);
        var a = new StepMatrix(_decay, 1, inner);
        var q = new StepMatrix(_decay.AsSpan(inner * inner), 1, inner);
        bool forgets = double.IsInfinity(_length);
        term.Decay([new Vector<double>(_length)], variance: 1, a, q);

        // Whole periods are taken out first, so that the angle is exact at every lag.
        double turns = term.HasCycle && !forgets ? _length / term.Period : 0;
        (double sine, double cosine) = turns == 0 ? (0, 1) : double.SinCosPi(2 * (turns - Math.Round(turns)));
        for (int r = 0; r < inner; r++)
        {
            for (int c = 0; c < inner; c++)
            {
                double spread = forgets ? (r == c ? 1 : 0) : q[r, c][0];
                (double along, double across) = (forgets ? 0 : a[r, c][0], 0);
                for (int block = 0; block < term.Blocks; block++)
                {
                    int at = (block * size * size) + (r * size) + c;
                    int mirror = (block * size * size) + (c * size) + r;
                    moves[at] = backs[mirror] = along;
                    spreads[at] = spread * term.Variance(block);
                    if (!term.HasCycle)
                        continue;
                    int down = inner * size;
                    moves[at + down + inner] = backs[mirror + down + inner] = along;
                    moves[at + down] = backs[mirror + inner] = across;
                    moves[at + inner] = backs[mirror + down] = -across;
                    spreads[at + down + inner] = spreads[at];
                    (along, across) = ((along * cosine) - (across * sine), (along * sine) + (across * cosine));
                }
            }
        }
    }
}
