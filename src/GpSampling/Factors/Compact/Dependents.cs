using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// For each row p of a swept factor, the later rows i that it moves noticeably. Its <i>share</i> in one is |bᵢₚ|√dₚ over the root of
/// dᵢ + Σₚ bᵢₚ² dₚ, which stands in for the standard deviation of row i. Nothing allocates once it is made.
/// </summary>
internal sealed class Dependents : IDisposable
{
    private readonly SweptFactor _factor;
    private readonly NativeBlock _memory;
    private readonly Region<double> _deviations;
    private readonly Region<long> _starts;
    private readonly Region<Dependent> _entries;

    /// <summary>Its memory is touched only as far as it is used.</summary>
    public Dependents(SweptFactor factor)
    {
        _factor = factor;
        _memory = NativeBlock.Allocate(((2L * factor.Count) + factor.Values.Length + 24) * sizeof(double));
        Region<double> rest = _memory.As<double>();
        _deviations = Region<double>.Take(ref rest, factor.Count);
        _starts = Region<double>.Take(ref rest, factor.Count + 2L).Cast<long>();
        _entries = rest.Cast<Dependent>();
    }

    public ReadOnlySpan<Dependent> this[int row] => _entries[_starts[row], (int)(_starts[row + 1] - _starts[row])];

    /// <summary>Lists those with more than a least share, for the factor's present values.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Find(double least)
    {
        for (int row = 0; row < _factor.Count; row++)
            _deviations[row] = 1 / _factor.Pivot(row);

        // A row's count is put two places on, so that filling moves each start into its own place.
        Span<long> starts = _starts.Span;
        starts.Clear();
        Visit(least, starts[2..], fills: false);
        for (int place = 1; place < starts.Length; place++)
            starts[place] += starts[place - 1];
        Visit(least, starts[1..], fills: true);
    }

    public void Dispose() => _memory.Dispose();

    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Visit(double least, Span<long> next, bool fills)
    {
        Span<double> room = stackalloc double[SweptFactor.ValuesPerSweep];
        Span<double> terms = stackalloc double[SweptFactor.ValuesPerSweep];
        ReadOnlySpan<double> deviations = _deviations.Span;
        Interruption.Check();
        for (int row = 0; row < deviations.Length; row++)
        {
            // In the units of U, where the row's own term is 1.
            ReadOnlySpan<double> values = _factor.Row(row, room, out ReadOnlySpan<int> near);
            double squares = 1;
            for (int e = 0; e < near.Length; e++)
            {
                terms[e] = Math.Abs(values[e]) * deviations[near[e]];
                squares += terms[e] * terms[e];
            }

            double scale = 1 / Math.Sqrt(squares);
            for (int e = 0; e < near.Length; e++)
            {
                bool matters = terms[e] * scale > least;
                if (fills && matters)
                    _entries[next[near[e]]] = new Dependent(row, (float)(terms[e] * scale));
                next[near[e]] += matters ? 1 : 0;
            }
        }
    }
}

/// <summary>A later row, and an earlier one's share in it.</summary>
internal readonly record struct Dependent(int Row, float Share);
