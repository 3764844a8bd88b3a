using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A latent field with one sparse prior factor. Its state is the field.</summary>
internal class ConditionedField(Conditioner conditioner) : LatentField
{
    private volatile bool _failed;

    public Conditioner Conditioner => conditioner;

    public override int StateLength => Conditioner.Count;

    public override double[] Precisions => Conditioner.Precisions;

    public override double[] Hidden => Conditioner.Observed.Hidden;

    public override double LogGain => Conditioner.LogGain;

    public override bool Iterates => true;

    public override double Converged
    {
        get => Conditioner.Converged;
        set => Conditioner.Converged = value;
    }

    public override bool Set(ReadOnlySpan<double> values, bool isTrial) => true;

    public override bool Factor() => Conditioner.Factor();

    public override bool Solve(ReadOnlySpan<double> values, Span<double> state) => Conditioner.Solve(values, state, worker: 0);

    public override bool SolveAll(double[][] columns, double[][] states)
    {
        _failed = false;
        Conditioner.Team.Run(columns.Length, new Job(this, columns, states), Conditioner.SplitsColumns(columns.Length));
        return !_failed;
    }

    public override void Observe(ReadOnlySpan<double> state, Span<double> seen) => Conditioner.Observed.Apply(state, seen);

    public override double Energy(ReadOnlySpan<double> state) =>
        Conditioner.UsesMatrix
            ? TensorPrimitives.Dot(state, Conditioner.Pull(state, worker: 0))
            : TensorPrimitives.SumOfSquares<double>(Conditioner.Whiten(state, worker: 0));

    public override void Multiply(ReadOnlySpan<double> v, Span<double> product) => Conditioner.MultiplyByPrior(v, product);

    public override double[] Variances(int[] rows) => Conditioner.Variances(rows);

    public override NativeBlock.Lease Acquire() => Conditioner.Acquire();

    public override void Dispose() => Conditioner.Dispose();

    private readonly struct Job(ConditionedField owner, double[][] columns, double[][] states) : IJob
    {
        public void Run(int item, int worker)
        {
            if (!owner.Conditioner.Solve(columns[item], states[item], worker))
                owner._failed = true;
        }
    }
}
