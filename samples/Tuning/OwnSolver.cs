using GpSampling;

/// <summary>Stands for your own solver. It takes a variance and a length, and shows nothing but its solutions.</summary>
internal sealed class OwnSolver(Sites grid) : IOperatorFamily
{
    private readonly MaternSpde _spde = new(grid, nu: 1, length: 0.1);

    public int Size => _spde.Size;

    public void SetParameters(ReadOnlySpan<double> values) => _spde.SetParameters([.. values, 1]);

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count) => _spde.Apply(input, output, count);
}
