namespace GpSampling;

/// <summary>Fixed samples of rows, from multiples of the golden ratio. Unlike a stride, these do not fall in step with a grid or a period.</summary>
internal static class EvenSample
{
    private const double Golden = 0.6180339887;

    /// <summary>The i-th of a sequence that fills [0, 1) evenly.</summary>
    public static double Fraction(int i) => (i * Golden) - Math.Floor(i * Golden);

    /// <summary>All of <paramref name="count"/> rows if they are few, and else about <paramref name="most"/> of them, in order.</summary>
    public static int[] Rows(int count, int most) =>
        [.. Enumerable.Range(0, count).Where(row => Fraction(row) < (double)most / count)];

    /// <summary>A row from one of some equal parts of <paramref name="count"/> rows.</summary>
    public static int InPart(int part, int parts, int count) => (int)((part + Fraction(part)) * count / parts);
}
