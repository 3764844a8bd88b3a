using ScottPlot;
using ScottPlot.TickGenerators;

namespace GpSampling.Cli;

/// <summary>How a picture places values along its colour bar or axis: evenly, or by their logarithms.</summary>
internal sealed class ValueScale
{
    // Values are skewed if their median lies in this lowest share of their range, and they span a factor of ten.
    private const double LowestShare = 0.1;

    // A few values that are all but zero must not take the whole bar.
    private const double MostDecades = 6;

    private readonly bool _isLog;
    private readonly double _least;
    private readonly double _most;
    private readonly double _floor;

    public ValueScale(double[] values, Caption caption)
    {
        double[] sorted = [.. values.Where(double.IsFinite).DefaultIfEmpty().Order()];
        (_least, _most) = caption.IsProbability ? (0, 1) : (sorted[0], sorted[^1]);
        double median = sorted[sorted.Length / 2];
        _isLog = caption.IsResponse && _least > 0 && _most > 10 * _least && median - _least < LowestShare * (_most - _least);
        _floor = _isLog ? Math.Max(_least, Math.Min(median / 10, _most * Math.Pow(10, -MostDecades))) : _least;
        Label = _isLog ? $"{caption.Quantity} (log scale)" : caption.Quantity;
    }

    public string Label { get; }

    public IEnumerable<string> Notes =>
        !_isLog ? []
        : _floor > _least ? [$"log scale, cut at {_floor:G2}"]
        : ["log scale"];

    /// <summary>The range of the places. A flat field gets one around its value, so that rounding shows as no pattern.</summary>
    public ScottPlot.Range Range
    {
        get
        {
            double room = _most - _least > 1e-10 * Math.Abs(_most) ? 0 : 0.1 * (_most == 0 ? 1 : Math.Abs(_most));
            return new(Place(_least) - room, Place(_most) + room);
        }
    }

    public static NumericAutomatic EvenTicks() => new() { MinimumTickSpacing = 40 };

    public double Place(double value) => _isLog ? Math.Log10(Math.Max(value, _floor)) : value;

    /// <summary>On a log scale they are at the powers of ten, and also at twice and five times those if there is room.</summary>
    public ITickGenerator Ticks()
    {
        if (!_isLog)
            return EvenTicks();
        var ticks = new NumericManual();
        for (double power = Math.Floor(Range.Min); power <= Range.Max; power++)
        {
            foreach (int digit in (int[])(Range.Max - Range.Min > 3 ? [1] : [1, 2, 5]))
                ticks.AddMajor(power + Math.Log10(digit), $"{digit * Math.Pow(10, power):G6}");
        }

        return ticks;
    }
}
