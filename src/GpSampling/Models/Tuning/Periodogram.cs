using System.Numerics;

namespace GpSampling;

/// <summary>Guesses the period of data along one input, from the peaks of |Σ y e^(iωx)|². The sites need not be evenly spaced.</summary>
internal static class Periodogram
{
    public const int Peaks = 4;

    // Beyond these a scan takes more than a tenth of a second.
    private const int MostRows = 4000;
    private const int MostFrequencies = 20_000;

    // Frequencies in the width of a peak.
    private const int Fineness = 8;

    // A slow trend is removed up to this degree, or it would hide every peak.
    private const int Degree = 4;

    /// <summary>The periods of the highest peaks. The second is twice the first, whose peak may be an overtone.</summary>
    public static double[] Periods(Problem problem, int axis)
    {
        Sites sites = problem.Data.Sites;
        (double least, double most) = sites.Range(axis);
        int[] rows = EvenSample.Rows(sites.Count, MostRows);
        double[] x = Array.ConvertAll(rows, row => (sites[row][axis] - least) / (most - least));
        int distinct = x.Distinct().Count();
        if (distinct <= 2 * Degree)
            return [];
        double[] powers = [.. x.SelectMany(t => Enumerable.Range(1, Degree).Select(k => Math.Pow((2 * t) - 1, k)))];
        double[] y = Detrended(x, Array.ConvertAll(rows, row => problem.Design.Columns[problem.Design.Count][row]), powers);

        // Up to Nyquist's frequency for the mean spacing, beyond which even sites repeat every peak.
        var sums = new Complex[Math.Min(MostFrequencies, Fineness * distinct / 2)];
        for (int i = 0; i < x.Length; i++)
        {
            var turn = Complex.FromPolarCoordinates(1, 2 * Math.PI * x[i] / Fineness);
            Complex term = y[i];
            for (int k = 0; k < sums.Length; k++, term *= turn)
                sums[k] += term;
        }

        double[] power = Array.ConvertAll(sums, Complex.Abs);
        double[] periods =
        [
            .. Enumerable
                .Range(Fineness, power.Length - Fineness - 1)
                .Where(k => power[k] > power[k - 1] && power[k] >= power[k + 1])
                .OrderByDescending(k => power[k])
                .Take(Peaks - 1)
                .Select(k => (most - least) * Fineness / Top(power, k)),
        ];
        return periods.Length == 0 ? [] : [periods[0], 2 * periods[0], .. periods[1..]];
    }

    /// <summary>The top of the parabola through a peak and its neighbours.</summary>
    private static double Top(double[] power, int k) =>
        k + ((power[k + 1] - power[k - 1]) / (2 * ((2 * power[k]) - power[k - 1] - power[k + 1])));

    private static double[] Detrended(double[] x, double[] y, double[] powers)
    {
        try
        {
            var design = new Design(new Observations(Sites.FromPoints(x, 1), y, powers), Trend.Constant);
            return design.Columns[design.Count];
        }
        catch (ArgumentException)
        {
            // Sites in a few tight clusters determine no such polynomial.
            return y;
        }
    }
}
