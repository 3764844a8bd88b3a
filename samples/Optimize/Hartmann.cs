/// <summary>Hartmann's test function on the unit cube in six dimensions: four Gaussian wells, two of them nearly equally deep.</summary>
internal static class Hartmann
{
    public const int Inputs = 6;
    public const double Minimum = -3.32237;

    private static readonly double[] s_depths = [1, 1.2, 3, 3.2];
    private static readonly double[][] s_widths =
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ];
    private static readonly double[][] s_centers =
    [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ];

    public static double At(double[] x) =>
        -s_depths
            .Select(
                (depth, well) =>
                    depth
                    * Math.Exp(
                        -x.Select((value, axis) => s_widths[well][axis] * Math.Pow(value - s_centers[well][axis], 2)).Sum()
                    )
            )
            .Sum();
}
