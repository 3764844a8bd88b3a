namespace GpSampling;

/// <summary>ln Γ and its derivative for positive arguments, by recurrence and Stirling's series.</summary>
internal static class Gamma
{
    private const double Large = 20;
    private static readonly double[] s_logFactorials = [.. Enumerable.Range(0, 256).Select(n => n < 2 ? 0 : Log(n + 1))];

    public static double Log(double x)
    {
        double product = 1;
        for (; x < Large; x++)
            product *= x;
        double y = 1 / (x * x);
        double series = ((1.0 / 12) - (y * ((1.0 / 360) - (y * ((1.0 / 1260) - (y * ((1.0 / 1680) - (y / 1188)))))))) / x;
        return ((x - 0.5) * Math.Log(x)) - x + (0.5 * Math.Log(2 * Math.PI)) + series - Math.Log(product);
    }

    /// <summary>ln n! for a whole number.</summary>
    public static double LogFactorial(double n) => n < s_logFactorials.Length ? s_logFactorials[(int)n] : Log(n + 1);

    public static double Digamma(double x)
    {
        double sum = 0;
        for (; x < Large; x++)
            sum += 1 / x;
        double y = 1 / (x * x);
        return Math.Log(x) - (0.5 / x) - (y * ((1.0 / 12) - (y * ((1.0 / 120) - (y * ((1.0 / 252) - (y / 240))))))) - sum;
    }
}
