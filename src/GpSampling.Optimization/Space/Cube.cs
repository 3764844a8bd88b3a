namespace GpSampling.Optimization;

/// <summary>
/// A search space as the models see it. A number is one axis from 0 to 1. The k options of a choice are the corners of a
/// regular simplex on k − 1 axes, or of its shadow on fewer where the axes run out.
/// </summary>
internal sealed class Cube
{
    /// <summary>The most that a kernel reads.</summary>
    public const int MostAxes = 32;

    // Between this many whole numbers a climb may move as between reals.
    private const int ManySteps = 50;

    private readonly Range[] _axes;

    public Cube(Input[] inputs)
    {
        int[] Widths(int most) =>
            Array.ConvertAll(inputs, input => input.Kind == InputKind.Choice ? Math.Clamp(input.Options.Length - 1, 1, most) : 1);
        int[] widths = Enumerable.Range(1, MostAxes).Select(Widths).Last(each => each.Sum() <= MostAxes);
        _axes = [.. widths.Select((width, input) => widths[..input].Sum()..widths[..(input + 1)].Sum())];
        Inputs = inputs;
        Dimension = widths.Sum();
        Groups = [.. _axes.Select(axes => Enumerable.Range(0, Dimension).Take(axes).ToArray())];
        Fine =
        [
            .. Enumerable.Range(0, inputs.Length).Where(i => inputs[i] is { Kind: not InputKind.Choice, Count: > ManySteps }),
        ];
        Count = inputs.Aggregate(1.0, (product, input) => product * input.Count);
    }

    public Input[] Inputs { get; }

    public int Dimension { get; }

    /// <summary>The axes of each input.</summary>
    public int[][] Groups { get; }

    /// <summary>The inputs along which a gradient leads.</summary>
    public int[] Fine { get; }

    /// <summary>The number of distinct points.</summary>
    public double Count { get; }

    public double[] Encode(double[] values)
    {
        double[] point = new double[Dimension];
        for (int input = 0; input < values.Length; input++)
            Set(point, input, values[input]);
        return point;
    }

    public double[] Decode(double[] point) => [.. Inputs.Select((_, input) => Get(point, input))];

    /// <summary>Gives an input a value. Option j is cos(πf(j + ½)/k)/√(m + 1) along the f-th of m axes, so a simplex has edges of 1.</summary>
    public void Set(Span<double> point, int input, double value)
    {
        Span<double> own = point[_axes[input]];
        int k = Inputs[input].Options.Length;
        for (int f = 1; f <= own.Length; f++)
            own[f - 1] = k == 0 ? Inputs[input].ShareOf(value) : double.CosPi(f * (value + 0.5) / k) / Math.Sqrt(own.Length + 1);
    }

    /// <summary>Gives an input the value at a share of its range.</summary>
    public void SetShare(Span<double> point, int input, double share)
    {
        if (Inputs[input].Kind == InputKind.Real)
            point[_axes[input].Start] = Math.Clamp(share, 0, 1);
        else
            Set(point, input, Inputs[input].At(share));
    }

    public double Get(ReadOnlySpan<double> point, int input)
    {
        double first = point[_axes[input].Start];
        int k = Inputs[input].Options.Length;
        return Inputs[input].At(k == 0 ? first : double.AcosPi(first * Math.Sqrt(Groups[input].Length + 1)));
    }
}
