using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>One component at its current values. Neither setting nor evaluating it allocates.</summary>
internal abstract class ComponentEvaluator
{
    /// <summary>Makes the evaluator of a component whose features start at a column of the <see cref="SiteTable"/>.</summary>
    public static ComponentEvaluator Create(Component component, int dimension, int column) =>
        component.Family switch
        {
            Family.Periodic => new PeriodicEvaluator(component.Inputs(dimension)[0]),
            Family.Linear => new LinearEvaluator(dimension, column, component.Inputs(dimension).Length),
            Family.Outputs or Family.OutputNoise => new OutputsEvaluator(component, dimension, column),
            _ => new RadialEvaluator(component, dimension, column),
        };

    /// <summary>Takes the values of its own parameters.</summary>
    public abstract void Set(ReadOnlySpan<double> values);

    /// <summary>Writes the values, and the derivatives that are wanted.</summary>
    public abstract void Evaluate(in Pairs pairs, Span<double> values, in Derivatives derivatives);

    /// <summary>The distance along one of its inputs over which it changes much.</summary>
    public abstract double LengthAlong(int axis);
}

/// <summary>Where a component's derivatives go. The slots give the place for each of its parameters, or −1.</summary>
internal readonly ref struct Derivatives(Span<double> gradients, ReadOnlySpan<int> slots, int stride, int count)
{
    private readonly Span<double> _gradients = gradients;
    private readonly ReadOnlySpan<int> _slots = slots;

    /// <summary>Empty if the derivative in this parameter is not wanted.</summary>
    public Span<double> this[Index parameter]
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => _gradients.IsEmpty || _slots[parameter] < 0 ? default : _gradients.Slice(_slots[parameter] * stride, count);
    }
}
