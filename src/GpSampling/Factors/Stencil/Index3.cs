using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A whole number for each of three axes. A grid of fewer dimensions has leading axes of one cell.</summary>
[InlineArray(3)]
internal struct Index3
{
    private int _first;

    public Index3(int first, int second, int third)
    {
        this[0] = first;
        this[1] = second;
        this[2] = third;
    }

    public readonly long Volume => (long)this[0] * this[1] * this[2];

    public static Index3 operator +(Index3 a, Index3 b) => new(a[0] + b[0], a[1] + b[1], a[2] + b[2]);

    public static Index3 operator -(Index3 a, Index3 b) => new(a[0] - b[0], a[1] - b[1], a[2] - b[2]);

    public static Index3 operator *(Index3 a, Index3 b) => new(a[0] * b[0], a[1] * b[1], a[2] * b[2]);

    public static Index3 operator /(Index3 a, Index3 b) => new(a[0] / b[0], a[1] / b[1], a[2] / b[2]);

    public static Index3 Of(Func<int, int> alongAxis) => new(alongAxis(0), alongAxis(1), alongAxis(2));

    public static Index3 ShapeOf(Sites grid) =>
        Of(axis => axis + grid.Dimension >= 3 ? grid.Shape[axis + grid.Dimension - 3] : 1);

    public static bool All(Func<int, bool> alongAxis) => alongAxis(0) && alongAxis(1) && alongAxis(2);

    /// <summary>The remainders, from 0, after division by powers of two.</summary>
    public readonly Index3 Modulo(Index3 powers) =>
        new(this[0] & (powers[0] - 1), this[1] & (powers[1] - 1), this[2] & (powers[2] - 1));

    /// <summary>The number of a cell in a box of this shape, with the last axis running fastest.</summary>
    public readonly int Number(Index3 cell) => (((cell[0] * this[1]) + cell[1]) * this[2]) + cell[2];

    /// <summary>The inverse of <see cref="Number"/>.</summary>
    public readonly Index3 CellAt(int number)
    {
        (int line, int third) = Math.DivRem(number, this[2]);
        (int first, int second) = Math.DivRem(line, this[1]);
        return new Index3(first, second, third);
    }

    /// <summary>All cells of a box of this shape, in the order of their numbers.</summary>
    public readonly IEnumerable<Index3> Cells() => Enumerable.Range(0, (int)Volume).Select(CellAt);
}
