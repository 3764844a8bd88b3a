using GpSampling;

namespace Inverse;

/// <summary>Straight rays across the unit square, by turns from left to right and from bottom to top.</summary>
internal sealed class Rays
{
    // The length of each ray in each cell.
    private readonly SparseMatrix _lengths;

    public Rays(int side, int count, Random random)
    {
        int pieces = 8 * side;
        List<(int, int, double)> entries = [];
        for (int ray = 0; ray < count; ray++)
        {
            double from = random.NextDouble();
            double to = random.NextDouble();
            for (int piece = 0; piece < pieces; piece++)
            {
                double share = (piece + 0.5) / pieces;
                int along = (int)(side * share);
                int across = (int)(side * double.Lerp(from, to, share));
                int cell = ray % 2 == 0 ? (along * side) + across : (across * side) + along;
                entries.Add((ray, cell, double.Hypot(1, to - from) / pieces));
            }
        }

        _lengths = SparseMatrix.FromEntries(count, side * side, [.. entries]);
        Jacobian = SparseMatrix.FromEntries(count, side * side, [.. entries]);
    }

    /// <summary>J = ∂t/∂x at the field that was last linearized.</summary>
    public SparseMatrix Jacobian { get; }

    /// <summary>t(x) = Σ length · exp(x), for each ray.</summary>
    public double[] Times(double[] field) => Multiply(_lengths, [.. field.Select(Math.Exp)]);

    /// <summary>Moves the Jacobian to a field x, and returns the data of the linear problem there, times − t(x) + Jx.</summary>
    public double[] Linearize(double[] field, double[] times)
    {
        for (int entry = 0; entry < Jacobian.Values.Length; entry++)
            Jacobian.Values[entry] = _lengths.Values[entry] * Math.Exp(field[_lengths.Columns[entry]]);
        return [.. times.Zip(Times(field), Multiply(Jacobian, field)).Select(ray => ray.First - ray.Second + ray.Third)];
    }

    private static double[] Multiply(SparseMatrix matrix, double[] field)
    {
        double[] product = new double[matrix.RowCount];
        matrix.Apply(field, product, count: 1);
        return product;
    }
}
