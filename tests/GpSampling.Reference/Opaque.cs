namespace GpSampling.Reference;

/// <summary>A family that shows only its products, as a user's own solver does.</summary>
public sealed class Opaque(IOperatorFamily inner) : IOperatorFamily
{
    public int Size => inner.Size;

    public void SetParameters(ReadOnlySpan<double> values) => inner.SetParameters(values);

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count) => inner.Apply(input, output, count);
}
