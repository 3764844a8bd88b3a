using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>variance · x·x′ over some inputs, which are consecutive features.</summary>
internal sealed class LinearEvaluator(int dimension, int firstColumn, int inputs) : ComponentEvaluator
{
    private double _variance;

    public override void Set(ReadOnlySpan<double> values) => _variance = values[0];

    // It has no length of its own. This one is long, so that any other component decides who is near.
    public override double LengthAlong(int axis) => 1e3 / Math.Sqrt(_variance);

    public override void Evaluate(in Pairs pairs, Span<double> values, in Derivatives derivatives)
    {
        values.Clear();
        for (int column = firstColumn; column < firstColumn + inputs; column++)
            TensorPrimitives.MultiplyAdd<double>(pairs.First(column, dimension), pairs.Second(column, dimension), values, values);
        if (!derivatives[0].IsEmpty)
            values.CopyTo(derivatives[0]);
        TensorPrimitives.Multiply<double>(values, _variance, values);
    }
}
