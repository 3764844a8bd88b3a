using System.Diagnostics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A kernel at its current parameter values. Any number of threads may evaluate it, and neither that nor setting it allocates.</summary>
internal sealed class KernelEvaluator
{
    private readonly Parameter[] _parameters;
    private readonly ComponentEvaluator[] _components;
    private readonly Range[] _ranges;
    private readonly int[] _terms;
    private readonly Sites _sites;
    private readonly bool _hasNugget;
    private readonly bool _hasProducts;

    /// <summary>Prepares for sites like <paramref name="sites"/>. <see cref="Set"/> must follow.</summary>
    public KernelEvaluator(Kernel kernel, Sites sites)
    {
        kernel.RequireValidOn(sites);
        _parameters = [.. kernel.Parameters];
        _terms = kernel.Terms;
        _sites = sites;
        _hasNugget = kernel.Nugget is not null;
        _hasProducts = !_terms.All(int.IsPow2);
        _components = new ComponentEvaluator[kernel.Components.Length];
        _ranges = new Range[_components.Length];
        int features = 0;
        int first = 0;
        foreach ((int i, Component component) in kernel.Components.Index())
        {
            _components[i] = ComponentEvaluator.Create(component, sites.Dimension, sites.Dimension + features);
            _ranges[i] = first..(first + component.Parameters.Length);
            first += component.Parameters.Length;
            features += component.Features(sites.Dimension).Count();
        }

        Columns =
            sites.Dimension
            + (
                2
                * Require.Between(features, 0, Kernel.MostFeatures(sites.Dimension), "the number of inputs in linear components")
            );
        bool isFlat = features == 0 && !sites.Periods.ContainsAnyExcept(0);
        Plain = isFlat && _components is [RadialEvaluator { Scaling: AxisScaling } radial] ? radial : null;
        Space = new NeighborSpace(kernel, _components, sites.Dimension);
        int[] varied =
        [
            .. Enumerable.Range(0, _parameters.Length).Where(i => !_parameters[i].IsFixed && _parameters[i].Role != Role.Nugget),
        ];
        Gradients = varied.Length;
        Slots = [.. _parameters.Select((_, i) => Array.IndexOf(varied, i))];
    }

    public NeighborSpace Space { get; }

    /// <summary>The columns of the <see cref="Pairs"/> that it takes.</summary>
    public int Columns { get; }

    /// <summary>The number of free parameters other than the nugget.</summary>
    public int Gradients { get; }

    /// <summary>The whole field, if that is one radial component whose derivatives in the inputs have a closed form. Else null.</summary>
    public RadialEvaluator? Plain { get; }

    public double Nugget { get; private set; }

    /// <summary>The place of each parameter's derivative, or −1.</summary>
    private int[] Slots { get; }

    /// <summary>An evaluator at the kernel's own values.</summary>
    public static KernelEvaluator At(Kernel kernel, Sites sites)
    {
        var evaluator = new KernelEvaluator(kernel.With(kernel.Parameters.AllFixed()), sites);
        evaluator.Set(kernel.Values());
        return evaluator;
    }

    /// <summary>Sets all parameters, the fixed ones too.</summary>
    public void Set(ReadOnlySpan<double> values)
    {
        Require.Length(values.Length, _parameters.Length, nameof(values));
        for (int i = 0; i < values.Length; i++)
        {
            if (!_parameters[i].Admits(values[i]))
                throw Require.OutOfRange(nameof(values), $"{_parameters[i].Name} cannot be {values[i]}.");
        }

        for (int i = 0; i < _components.Length; i++)
            _components[i].Set(values[_ranges[i]]);
        Nugget = _hasNugget ? NuggetLast.Nugget(values) : 0;
    }

    /// <summary>Evaluates up to a chunk of pairs, whose count is a multiple of 8, without the nugget. It may change their differences.</summary>
    /// <param name="pairs">The pairs.</param>
    /// <param name="values">Receives the covariances.</param>
    /// <param name="gradients">Empty, or receives the derivative for each of <see cref="Gradients"/>.</param>
    /// <param name="stride">The distance between two derivatives in <paramref name="gradients"/>.</param>
    [SkipLocalsInit]
    public void Evaluate(in Pairs pairs, Span<double> values, Span<double> gradients = default, int stride = 0)
    {
        int count = pairs.Count;
        Debug.Assert(count <= Pairs.Chunk && count % TileKernels.BundleWidth == 0);
        values = values[..count];
        for (int axis = 0; axis < _sites.Dimension; axis++)
        {
            // A periodic axis is bent into a circle, where chords keep every kernel positive definite.
            if (_sites.Periods[axis] is > 0 and double period)
            {
                Span<double> difference = pairs.Difference(axis);
                TensorPrimitives.Multiply(difference, Math.PI / period, difference);
                TensorPrimitives.Sin(difference, difference);
                TensorPrimitives.Multiply(difference, period / Math.PI, difference);
            }
        }

        if (_components.Length == 1)
        {
            _components[0].Evaluate(pairs, values, new Derivatives(gradients, Slots.AsSpan(_ranges[0]), stride, count));
            return;
        }

        Span<double> parts = stackalloc double[(_components.Length + 1) * Pairs.Chunk];
        Span<double> weight = parts.Slice(_components.Length * count, count);
        for (int i = 0; i < _components.Length; i++)
            _components[i]
                .Evaluate(
                    pairs,
                    parts.Slice(i * count, count),
                    new Derivatives(gradients, Slots.AsSpan(_ranges[i]), stride, count)
                );
        SumOfProducts(parts, values, without: 0);

        // The product rule: a component's derivatives are weighted by whatever multiplies it.
        for (int i = 0; i < _components.Length && !gradients.IsEmpty && _hasProducts; i++)
        {
            SumOfProducts(parts, weight, without: 1 << i);
            foreach (int slot in Slots.AsSpan(_ranges[i]))
            {
                if (slot >= 0)
                    TensorPrimitives.Multiply<double>(
                        gradients.Slice(slot * stride, count),
                        weight,
                        gradients.Slice(slot * stride, count)
                    );
            }
        }
    }

    /// <summary>Sums the terms that hold the components in <paramref name="without"/>, and leaves those components out.</summary>
    [SkipLocalsInit]
    private void SumOfProducts(ReadOnlySpan<double> parts, Span<double> sum, int without)
    {
        Span<double> product = stackalloc double[Pairs.Chunk];
        product = product[..sum.Length];
        sum.Clear();
        foreach (int term in _terms)
        {
            if ((term & without) != without)
                continue;
            product.Fill(1);
            for (int rest = term & ~without; rest != 0; rest &= rest - 1)
                TensorPrimitives.Multiply(product, parts.Slice(int.TrailingZeroCount(rest) * sum.Length, sum.Length), product);
            TensorPrimitives.Add<double>(sum, product, sum);
        }
    }
}
