namespace GpSampling;

/// <summary>
/// One sample of a field as a function, with values and gradients anywhere. A point has the same value in any batch, so a seed
/// is one field on any mesh or tile. It is immutable, serves any number of threads, and evaluates without allocating.
/// </summary>
/// <remarks>It is a sum of random waves. Over seeds it has the kernel's covariance, but it is Gaussian only as a sum of many terms.</remarks>
public sealed class RandomField
{
    private const int PointsPerItem = 256;

    private readonly IFieldTerm[] _terms;
    private readonly string? _roughness;

    private RandomField(int dimension, IFieldTerm[] terms, string? roughness)
    {
        Dimension = dimension;
        _terms = terms;
        _roughness = roughness;
    }

    /// <summary>The number of coordinates of a point.</summary>
    public int Dimension { get; }

    /// <summary>Whether the field is smooth enough for <see cref="Gradient"/>.</summary>
    public bool HasGradient => _roughness is null;

    /// <summary>Draws a field with mean zero. With the same seed and index, it moves smoothly with the kernel's parameters.</summary>
    /// <param name="kernel">Sums and products of built-in stationary kernels. A nugget adds noise that is a function of the point's exact coordinates.</param>
    /// <param name="dimension">The number of inputs, from 1 to 32.</param>
    /// <param name="seed">Chooses the stream.</param>
    /// <param name="index">The number of the field in that stream, from 0.</param>
    /// <param name="waves">The waves for each term of the kernel, from 64 to 1,048,576. By default 1,024, or more for products and many inputs.</param>
    /// <exception cref="ArgumentException">The kernel has no spectrum, or does not fit the dimension.</exception>
    public static RandomField Create(Kernel kernel, int dimension, ulong seed, long index = 0, int? waves = null)
    {
        ArgumentNullException.ThrowIfNull(kernel);
        ArgumentOutOfRangeException.ThrowIfNegative(index);
        Require.Between(dimension, 1, Sites.MostInputs);
        if (waves is { } asked)
            Require.Between(asked, WaveDraw.Fewest, WaveDraw.Most, nameof(waves));
        if (Spectrum.Refusal(kernel) is { } refusal)
            throw new ArgumentException($"{refusal} Draw it at given sites, with Prior.FromKernel.", nameof(kernel));
        kernel.RequireValidOn(Sites.FromPoints(new double[dimension], dimension));

        double[] values = kernel.Values();
        var noise = new Noise(seed, (ulong)index, 1);
        var sum = new WaveSum(WaveDraw.Of(kernel, values, dimension, noise, waves), dimension);
        return kernel.Nugget is not null && values[^1] > 0
            ? new(
                dimension,
                [sum, new WhiteNoise(values[^1], dimension, noise)],
                "its nugget is noise at every point. Leave that out"
            )
            : new(dimension, [sum], Spectrum.Roughness(kernel));
    }

    /// <summary>The value at one point.</summary>
    public double Value(ReadOnlySpan<double> point)
    {
        Require.Length(point.Length, Dimension, nameof(point));
        Require.Finite(point);
        double value = 0;
        Sum(point, new Span<double>(ref value));
        return value;
    }

    /// <summary>The values at many points.</summary>
    /// <param name="points">The coordinates, one point after another.</param>
    /// <param name="values">Gets a value for each point.</param>
    /// <param name="team">Threads to share the points among. Null for the calling thread alone.</param>
    public void Evaluate(ReadOnlySpan<double> points, Span<double> values, WorkerTeam? team = null)
    {
        Require.Length(points.Length, (long)values.Length * Dimension, nameof(points));
        Require.Finite(points);
        Require.Apart(points, values);
        if (team is null)
            Sum(points, values);
        else
            team.Run(WorkerTeam.Chunks(values.Length, PointsPerItem), new Job(this, points, values));
    }

    /// <summary>Writes the derivative in each input at one point, and returns the value there.</summary>
    /// <exception cref="InvalidOperationException">The field is too rough to have a gradient.</exception>
    public double Gradient(ReadOnlySpan<double> point, Span<double> gradient)
    {
        if (_roughness is not null)
            throw new InvalidOperationException($"The field is too rough to have a gradient: {_roughness}.");
        Require.Length(point.Length, Dimension, nameof(point));
        Require.Length(gradient.Length, Dimension, nameof(gradient));
        Require.Finite(point);
        Require.Apart(point, gradient);
        gradient.Clear();
        double value = 0;
        foreach (IFieldTerm term in _terms)
            value += term.AddGradient(point, gradient);
        RequireInRange(gradient);
        return value;
    }

    /// <summary>The same field with further terms.</summary>
    internal RandomField Plus(params IFieldTerm[] terms) => new(Dimension, [.. _terms, .. terms], _roughness);

    private static void RequireInRange(ReadOnlySpan<double> results)
    {
        if (Require.IndexOfNonFinite(results) >= 0)
            throw new ArgumentException(
                "A point is so many lengths from the origin that their number overflows. Change the units."
            );
    }

    private void Sum(ReadOnlySpan<double> points, Span<double> values)
    {
        values.Clear();
        foreach (IFieldTerm term in _terms)
            term.Add(points, values);
        RequireInRange(values);
    }

    private readonly ref struct Job(RandomField field, ReadOnlySpan<double> points, Span<double> values) : IJob
    {
        private readonly ReadOnlySpan<double> _points = points;
        private readonly Span<double> _values = values;

        public void Run(int item, int worker)
        {
            int first = item * PointsPerItem;
            int count = Math.Min(PointsPerItem, _values.Length - first);
            field.Sum(_points.Slice(first * field.Dimension, count * field.Dimension), _values.Slice(first, count));
        }
    }
}
