using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Sparse rows h, through each of which a reading sees the state. They are refilled without allocating.</summary>
internal sealed class StateRows(int mostRows, int mostEntries)
{
    private readonly int[] _starts = new int[mostRows + 1];
    private readonly int[] _places = new int[mostEntries];
    private readonly double[] _weights = new double[mostEntries];
    private int _entries;

    public int Count { get; private set; }

    public void Clear() => Count = _entries = 0;

    public void Add(int place, double weight) => (_places[_entries], _weights[_entries++]) = (place, weight);

    public void EndRow() => _starts[++Count] = _entries;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ReadOnlySpan<int> Places(int row) => _places.AsSpan(_starts[row].._starts[row + 1]);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ReadOnlySpan<double> Weights(int row) => _weights.AsSpan(_starts[row].._starts[row + 1]);

    /// <summary>hᵀx.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Dot(int row, ReadOnlySpan<double> x)
    {
        ReadOnlySpan<int> places = Places(row);
        ReadOnlySpan<double> weights = Weights(row);
        double sum = 0;
        for (int e = 0; e < places.Length; e++)
            sum += weights[e] * x[places[e]];
        return sum;
    }

    /// <summary>x ← x + scale · h.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddTo(int row, double scale, Span<double> x)
    {
        ReadOnlySpan<int> places = Places(row);
        ReadOnlySpan<double> weights = Weights(row);
        for (int e = 0; e < places.Length; e++)
            x[places[e]] += scale * weights[e];
    }
}
