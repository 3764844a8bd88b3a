namespace GpSampling.Tests;

/// <summary>An operator that tells a test of each block before it multiplies.</summary>
internal sealed class Watched(IOperator inner, Action<int> before) : IOperator
{
    public int Size => inner.Size;

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        before(count);
        inner.Apply(input, output, count);
    }
}
