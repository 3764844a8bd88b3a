namespace GpSampling;

/// <summary>An L²-orthonormal basis of tensor-product Legendre polynomials on equal boxes over a grid's domain, numbered box after box.</summary>
internal sealed class PiecewiseLegendre(Sites grid, int boxes, int degree)
{
    public int PerBox { get; } = (int)Math.Pow(degree + 1, grid.Dimension);

    /// <summary>Writes the values of the polynomials on the point's box, and returns the number of the first.</summary>
    public int Evaluate(Point point, Span<double> values)
    {
        int box = 0;
        values.Fill(1);
        for (int axis = 0, stride = PerBox; axis < grid.Dimension; axis++)
        {
            double place = point[axis] / Width(axis);
            if (place < -1e-9 || place > boxes + 1e-9)
                throw Require.OutOfRange(nameof(point), $"Coordinate {axis} is {point[axis]}, which lies outside the grid.");
            int index = Math.Min((int)place, boxes - 1);
            box = (box * boxes) + index;
            stride = stride / (degree + 1);
            for (int i = 0; i < PerBox; i++)
            {
                int n = i / stride % (degree + 1);
                values[i] *= Legendre(n, (2 * (place - index)) - 1) * Math.Sqrt(((2 * n) + 1) / Width(axis));
            }
        }

        return box * PerBox;
    }

    /// <summary>The integral of each polynomial over each cell.</summary>
    public SparseMatrix Moments()
    {
        List<(int Box, int Degrees, int Cell, double Value)> terms = [(0, 0, 0, 1)];
        for (int axis = 0; axis < grid.Dimension; axis++)
        {
            int cells = grid.Shape[axis];
            (int Box, int Degree, int Cell, double Value)[] along = [.. Moments(axis)];
            terms =
            [
                .. terms.SelectMany(t =>
                    along.Select(a =>
                        (
                            (t.Box * boxes) + a.Box,
                            (t.Degrees * (degree + 1)) + a.Degree,
                            (t.Cell * cells) + a.Cell,
                            t.Value * a.Value
                        )
                    )
                ),
            ];
        }

        return SparseMatrix.FromEntries(
            (int)Math.Pow(boxes, grid.Dimension) * PerBox,
            grid.Count,
            [.. terms.Select(t => ((t.Box * PerBox) + t.Degrees, t.Cell, t.Value))]
        );
    }

    private static double Legendre(int n, double t)
    {
        double previous = 0;
        double current = 1;
        for (int k = 0; k < n; k++)
            (previous, current) = (current, ((((2 * k) + 1) * t * current) - (k * previous)) / (k + 1));
        return current;
    }

    private double Width(int axis) => grid.Spacing(axis) * grid.Shape[axis] / boxes;

    private IEnumerable<(int Box, int Degree, int Cell, double Value)> Moments(int axis)
    {
        // (Pₙ₊₁ − Pₙ₋₁)/(2n + 1) is an antiderivative of Pₙ.
        static double Integral(int n, double t) => (Legendre(n + 1, t) - Legendre(n - 1, t)) / ((2 * n) + 1);
        for (int cell = 0, cells = grid.Shape[axis]; cell < cells; cell++)
        {
            double from = (double)cell * boxes / cells;
            double to = (cell + 1.0) * boxes / cells;
            for (int box = (int)from; box < to; box++)
            {
                for (int n = 0; n <= degree; n++)
                {
                    double integral =
                        Integral(n, (2 * Math.Min(1, to - box)) - 1) - Integral(n, (2 * Math.Max(0, from - box)) - 1);
                    yield return (box, n, cell, integral * Math.Sqrt(((2 * n) + 1) * Width(axis)) / 2);
                }
            }
        }
    }
}
