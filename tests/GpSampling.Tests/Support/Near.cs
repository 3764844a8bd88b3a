namespace GpSampling.Tests;

/// <summary>Assertions on the largest difference, relative to the largest expected value.</summary>
internal static class Near
{
    public static void Equal(IEnumerable<double> expected, IEnumerable<double> actual, double tolerance)
    {
        double[] a = [.. expected];
        double[] b = [.. actual];
        Assert.Equal(a.Length, b.Length);
        Assert.True(b.All(double.IsFinite));
        Assert.InRange(a.Zip(b, (x, y) => Math.Abs(x - y)).Max(), 0, tolerance * a.Max(Math.Abs));
    }

    public static void Equal(Matrix expected, Matrix actual, double tolerance) =>
        Equal(expected.ToColumnMajorArray(), actual.ToColumnMajorArray(), tolerance);

    public static void Equal(double expected, double actual, double tolerance) => Equal([expected], [actual], tolerance);
}
