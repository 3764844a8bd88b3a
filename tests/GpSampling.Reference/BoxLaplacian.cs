using System.Numerics.Tensors;

namespace GpSampling.Reference;

/// <summary>The inverse of <see cref="Problems.Dirichlet"/> on a cube of any side, by sine transforms. Its spectrum is known in closed form.</summary>
public sealed class BoxLaplacian(int side) : IOperator
{
    private readonly double[] _eigenvalues =
    [
        .. Enumerable.Range(1, side).Select(k => 4 * Math.Pow(double.SinPi(k / (2.0 * (side + 1))), 2)),
    ];

    // Symmetric and orthogonal, and so its own inverse.
    private readonly double[] _sines =
    [
        .. Enumerable
            .Range(0, side * side)
            .Select(at => Math.Sqrt(2.0 / (side + 1)) * double.SinPi(((at / side) + 1.0) * ((at % side) + 1) / (side + 1))),
    ];

    private readonly double[] _turned = new double[side * side * side];

    public int Size => _turned.Length;

    public Sites Sites { get; } = Sites.Grid(side, side, side);

    public double LogDeterminant => -Enumerable.Range(0, Size).Sum(mode => Math.Log(Eigenvalue(mode)));

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        input.CopyTo(output);
        for (int v = 0; v < count; v++)
        {
            Span<double> field = output.Slice(v * Size, Size);
            Transform(field);
            for (int mode = 0; mode < Size; mode++)
                field[mode] /= Eigenvalue(mode);
            Transform(field);
        }
    }

    private double Eigenvalue(int mode) =>
        _eigenvalues[mode / (side * side)] + _eigenvalues[mode / side % side] + _eigenvalues[mode % side];

    /// <summary>Transforms the last axis and moves it to the front, three times over.</summary>
    private void Transform(Span<double> field)
    {
        for (int axis = 0; axis < 3; axis++)
        {
            for (int line = 0; line < side * side; line++)
            {
                for (int k = 0; k < side; k++)
                    _turned[(k * side * side) + line] = TensorPrimitives.Dot<double>(
                        _sines.AsSpan(k * side, side),
                        field.Slice(line * side, side)
                    );
            }

            _turned.CopyTo(field);
        }
    }
}
