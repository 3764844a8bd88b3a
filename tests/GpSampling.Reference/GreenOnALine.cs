using System.Numerics.Tensors;
using GpSampling.Fem;

namespace GpSampling.Reference;

/// <summary>−u″ = f on (0, 1) with zero ends, whose Green's function is min(x, y) − xy.</summary>
public static class GreenOnALine
{
    private const int Points = 512;

    /// <summary>The errors of a recovered Green's function, by the midpoint rule: piecewise constant, or linear on some boxes.</summary>
    public static (double Operator, double HilbertSchmidt) Errors(int cells, int? boxes)
    {
        var stiffness = SparseMatrix.FromEntries(
            cells,
            cells,
            [
                .. Enumerable
                    .Range(0, cells)
                    .SelectMany(i =>
                        new[]
                        {
                            (i, i, (i == 0 || i == cells - 1 ? 3.0 : 2) * cells),
                            (i, i - 1, -cells),
                            (i, i + 1, -cells),
                        }.Where(entry => entry.Item2 >= 0 && entry.Item2 < cells)
                    ),
            ]
        );
        using Factor factor = Prior.Recover(Sites.Grid(cells), new DirectSolver(stiffness), 1e-4, new() { Basis = Basis.Haar });
        GreensFunction green = boxes is { } count
            ? GreensFunction.Projected(factor, count, degree: 1)
            : GreensFunction.PiecewiseConstant(factor);
        double[] error = new double[Points * Points];
        Parallel.For(0, error.Length, i =>
        {
            double x = ((i / Points) + 0.5) / Points;
            double y = ((i % Points) + 0.5) / Points;
            error[i] = (green.Evaluate([x], [y]) - (Math.Min(x, y) - (x * y))) / Points;
        });
        return (Truth.Norm(Points, new DenseOperator(Points, error).Times), TensorPrimitives.Norm<double>(error));
    }
}
