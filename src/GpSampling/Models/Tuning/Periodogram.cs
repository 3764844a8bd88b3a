using System.Numerics;
using System.Numerics.Tensors;
using FftFlat;

namespace GpSampling;

/// <summary>Guesses periods along one input, from the peaks of |Σ y e^(iωx)|. The sites need not be evenly spaced.</summary>
/// <remarks>Each value is shared between the two nearest nodes of a fine grid, and one FFT gives all sums. Positions run from 0 to 1.</remarks>
internal sealed class Periodogram
{
    private const int Peaks = 6;

    // Frequencies in the width of a peak, and nodes in the shortest period.
    private const int Fineness = 8;
    private const int NodesInAPeriod = 4;

    // An FFT of this length takes about a tenth of a second.
    private const int MostNodes = 1 << 22;

    // A slow trend is removed up to this degree, or it would hide every peak. So are this many harmonics of a known period.
    private const int Degree = 4;
    private const int Harmonics = 6;

    // Rounds over crossed groups.
    private const int Sweeps = 5;

    private readonly double _extent;
    private readonly double[] _x;

    // The values less their levels' means, which can drown a cycle, and then as they are, since levels that follow the input can hold one.
    private readonly double[][] _series;

    // The highest frequency that the spacing resolves.
    private readonly double _resolved;

    public Periodogram(Problem problem, int axis)
    {
        Sites sites = problem.Data.Sites;
        (double least, double most) = sites.Range(axis);
        _extent = most - least;
        _x = [.. Enumerable.Range(0, sites.Count).Select(row => (sites[row][axis] - least) / _extent)];
        double[] y = problem.Design.Columns[problem.Design.Count];
        _series = problem.Data.Groups is { Length: > 0 } groups ? [WithinLevels(y, groups), y] : [y];
        double[] sorted = [.. _x.Order()];
        double[] gaps = [.. sorted.Skip(1).Zip(sorted, (next, last) => next - last).Where(gap => gap > 1e-12).Order()];

        // Sites on a lattice repeat every peak beyond Nyquist's frequency for its step. Uneven ones see well beyond their usual gap.
        _resolved = gaps.Length < 2 * Degree ? 0 : Math.Min(0.5 / gaps[gaps.Length / 50], 3 / gaps[gaps.Length / 2]);
    }

    /// <summary>The periods of the best peaks within a parameter's bounds, the likeliest first, once some known cycles are taken out.</summary>
    public double[] Periods(Parameter period, IEnumerable<double> known) =>
        [.. _series.SelectMany(y => Periods(y, period, known))];

    /// <summary>Takes out the means of each group's levels in turn, which converges to least squares.</summary>
    private static double[] WithinLevels(double[] y, Labeling[] groups)
    {
        double[] rest = [.. y];
        for (int step = 0; step < Sweeps * groups.Length; step++)
        {
            int[] codes = groups[step % groups.Length].Codes;
            Dictionary<int, double> means = rest.Index()
                .GroupBy(row => codes[row.Index], row => row.Item)
                .ToDictionary(level => level.Key, level => level.Average());
            for (int row = 0; row < rest.Length; row++)
                rest[row] -= means[codes[row]];
        }

        return rest;
    }

    private double[] Periods(double[] y, Parameter period, IEnumerable<double> known)
    {
        double lowest = Math.Min(_extent / period.Upper ?? 1, MostNodes);
        double highest = period.Lower > 0 ? _extent / period.Lower.Value : Math.Max(_resolved, 2 * lowest);
        highest = Math.Min(highest, Math.Max(_resolved, 4 * lowest));
        lowest = Math.Max(lowest, Math.Min(1, highest / 2));
        if (_resolved == 0)
            return [];

        double[] heights = Spectrum(Residuals(y, known), highest);
        double[] sums = new double[heights.Length + 1];
        for (int k = 0; k < heights.Length; k++)
            sums[k + 1] = sums[k] + heights[k];

        // A rough field has most of its power at long periods, so a peak also counts by how far it stands out of its octave.
        double Prominence(int k)
        {
            int from = Math.Max(0, (2 * k / 3) - (2 * Fineness));
            int to = Math.Min(heights.Length, (4 * k / 3) + (2 * Fineness));
            return heights[k] * (to - from) / (sums[to] - sums[from]);
        }

        int[] peaks =
        [
            .. Enumerable
                .Range(1, heights.Length - 2)
                .Where(k => k + 1 >= Fineness * lowest && k - 1 <= Fineness * highest)
                .Where(k => heights[k] > heights[k - 1] && heights[k] >= heights[k + 1]),
        ];
        return
        [
            .. peaks
                .OrderByDescending(Prominence)
                .Take(Peaks)
                .Union(peaks.OrderByDescending(k => heights[k]).Take(Peaks))
                .OrderByDescending(k => heights[k] * Prominence(k))
                .Select(k => _extent * Fineness / Top(heights, k))
                .Select(found => Math.Clamp(found, period.Lower ?? 0, period.Upper ?? double.MaxValue)),
        ];
    }

    /// <summary>The top of the parabola through a peak and its neighbours.</summary>
    private static double Top(double[] heights, int k) =>
        k + ((heights[k + 1] - heights[k - 1]) / (2 * ((2 * heights[k]) - heights[k - 1] - heights[k + 1])));

    /// <summary>The sums at k/<see cref="Fineness"/> cycles, to just beyond a frequency.</summary>
    private double[] Spectrum(double[] y, double highest)
    {
        int count = (int)Math.Min((Fineness * highest) + 4, MostNodes / NodesInAPeriod);
        var nodes = new Complex[BitOperations.RoundUpToPowerOf2((uint)(NodesInAPeriod * count))];
        for (int row = 0; row < y.Length; row++)
        {
            double place = _x[row] * nodes.Length / Fineness;
            nodes[(int)place] += y[row] * (1 - (place % 1));
            nodes[(int)place + 1] += y[row] * (place % 1);
        }

        new FastFourierTransform(nodes.Length).Forward(nodes);

        // Sharing between two nodes damps a frequency by sinc².
        double Damping(double angle) => angle == 0 ? 1 : Math.Pow(Math.Sin(angle) / angle, 2);
        return [.. nodes.Take(count).Select((sum, k) => sum.Magnitude / Damping(Math.PI * k / nodes.Length))];
    }

    /// <summary>The values less their least-squares fit by a polynomial and the known cycles.</summary>
    private double[] Residuals(double[] y, IEnumerable<double> known)
    {
        IEnumerable<Func<double, double>> shapes = Enumerable
            .Range(0, Degree + 1)
            .Select(power => (Func<double, double>)(x => Math.Pow((2 * x) - 1, power)))
            .Concat(
                from period in known
                from harmonic in Enumerable.Range(1, Harmonics)
                from phase in (double[])[0, 0.5]
                select (Func<double, double>)(x => double.CosPi((2 * harmonic * x * _extent / period) + phase))
            );

        // Sites in a few clusters, or on a lattice, cannot tell all of these apart.
        List<double[]> basis = [];
        foreach (Func<double, double> shape in shapes.Take(_x.Length / 2))
        {
            double[] column = [.. _x.Select(shape)];
            Design.RemoveParts(column, basis);
            if (TensorPrimitives.Norm<double>(column) is > 1e-6 and double length)
                basis.Add(Array.ConvertAll(column, value => value / length));
        }

        double[] residuals = [.. y];
        Design.RemoveParts(residuals, basis);
        return residuals;
    }
}
