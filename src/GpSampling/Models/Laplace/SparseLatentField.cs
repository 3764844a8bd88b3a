using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A latent field with a compact prior factor, from a kernel or a solver. Its state is the field.</summary>
internal sealed class SparseLatentField : LatentField
{
    private readonly Conditioner _conditioner;

    /// <summary>Finds the posterior's pattern for some precisions. It takes over the family.</summary>
    public SparseLatentField(PriorFamily family, double[] values, double[] precisions)
    {
        Family = family;
        family.Set(values);
        _conditioner = family.Condition(precisions, PosteriorRoute.PatternTolerance);

        // The weights follow the mode, so its error enters the log-determinant at first order.
        _conditioner.Converged = 1e-18;
    }

    public PriorFamily Family { get; }

    public override int StateLength => _conditioner.Count;

    public override double[] Precisions => _conditioner.Precisions;

    public override double LogGain => _conditioner.LogGain;

    public override bool Iterates => true;

    /// <summary>Whether the pattern still serves the present precisions about as well as those that it was found for.</summary>
    public bool PatternHolds()
    {
        double before = Math.Max(_conditioner.Error, PosteriorRoute.PatternTolerance);
        _conditioner.FactorAndMeasure();
        return _conditioner.Error <= 2 * before;
    }

    public override bool Set(ReadOnlySpan<double> values, bool isTrial)
    {
        bool found = Family.Set(values, isTrial);
        _conditioner.PriorFactor = Family.Current;
        _conditioner.Scale = Family.Scale;
        return found;
    }

    public override bool Factor() => _conditioner.Factor();

    public override bool Solve(ReadOnlySpan<double> values, Span<double> state) => _conditioner.Solve(values, state, worker: 0);

    public override void Observe(ReadOnlySpan<double> state, Span<double> seen) => _conditioner.Observed.Apply(state, seen, 1);

    public override double Energy(ReadOnlySpan<double> state) =>
        TensorPrimitives.SumOfSquares<double>(_conditioner.Whiten(state, worker: 0));

    public override void Multiply(ReadOnlySpan<double> v, Span<double> product) => _conditioner.MultiplyByPrior(v, product);

    public override NativeBlock.Lease Acquire() => _conditioner.Acquire();

    public override void Dispose()
    {
        _conditioner.Dispose();
        Family.Dispose();
    }
}
