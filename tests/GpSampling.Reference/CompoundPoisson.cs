using MathNet.Numerics.Distributions;
using Gammas = MathNet.Numerics.Distributions.Gamma;

namespace GpSampling.Reference;

/// <summary>Tweedie's distribution by its definition: a Poisson number of gamma amounts.</summary>
public static class CompoundPoisson
{
    public static double LogDensity(double value, double mean, double dispersion, double power)
    {
        (double count, double shape, double rate) = Parts(mean, dispersion, power);
        if (value == 0)
            return -count;
        int most = 40 + (int)(3 * Parts(value, dispersion, power).Count);
        double[] terms =
        [
            .. Enumerable.Range(1, most).Select(n => Poisson.PMFLn(count, n) + Gammas.PDFLn(n * shape, rate, value)),
        ];
        double top = terms.Max();
        return top + Math.Log(terms.Sum(term => Math.Exp(term - top)));
    }

    public static double Sample(Random random, double mean, double dispersion, double power)
    {
        (double count, double shape, double rate) = Parts(mean, dispersion, power);
        return Poisson.Sample(random, count) is > 0 and int n ? Gammas.Sample(random, n * shape, rate) : 0;
    }

    private static (double Count, double Shape, double Rate) Parts(double mean, double dispersion, double power) =>
        (
            Math.Pow(mean, 2 - power) / (dispersion * (2 - power)),
            (2 - power) / (power - 1),
            Math.Pow(mean, 1 - power) / (dispersion * (power - 1))
        );
}
