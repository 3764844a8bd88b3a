namespace GpSampling.Bench;

/// <summary>Records an operator's responses once and then plays them back, so that a repeated recovery costs no solves.</summary>
internal sealed class Replay(IOperator inner) : IOperator
{
    private readonly List<double[]> _responses = [];
    private int _next;

    public int Size => inner.Size;

    public Replay Rewound()
    {
        _next = 0;
        return this;
    }

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        if (_next == _responses.Count)
            _responses.AddRange(inner.Times(input.ToArray()).Chunk(Size));
        for (int v = 0; v < count; v++)
            _responses[_next++].CopyTo(output[(v * Size)..]);
    }
}
