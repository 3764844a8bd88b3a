using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The inverse of a leading block of LLᵀ, for the coefficients' covariance. Once it is made, nothing here allocates.</summary>
internal sealed class FactorInverse(int order, WorkerTeam team)
{
    // Below this order the work is done before another thread has taken it up.
    private const int Small = 64;

    // Row a holds L⁻¹eₐ from its diagonal on.
    private readonly double[] _columns = new double[order * order];
    private readonly double[] _inverse = new double[order * order];

    public int Order => order;

    /// <summary>A row of the inverse, up to its diagonal.</summary>
    public ReadOnlySpan<double> this[int row] => _inverse.AsSpan(row * order, row + 1);

    /// <summary>Inverts a factor whose rows lie <paramref name="stride"/> apart.</summary>
    public void Set(double[] factor, int stride)
    {
        team.Run(order, new SolveJob(this, factor, stride), parallel: order > Small);
        team.Run(order, new ProductJob(this), parallel: order > Small);
    }

    private Span<double> Column(int a) => _columns.AsSpan(a * order, order);

    private readonly struct SolveJob(FactorInverse owner, double[] factor, int stride) : IJob
    {
        public void Run(int item, int worker)
        {
            Span<double> x = owner.Column(item);
            for (int i = item; i < x.Length; i++)
                x[i] =
                    ((i == item ? 1 : 0) - TensorPrimitives.Dot<double>(factor.AsSpan((i * stride) + item, i - item), x[item..i]))
                    / factor[i * (stride + 1)];
        }
    }

    private readonly struct ProductJob(FactorInverse owner) : IJob
    {
        public void Run(int item, int worker)
        {
            for (int b = 0; b <= item; b++)
                owner._inverse[(item * owner.Order) + b] = TensorPrimitives.Dot<double>(
                    owner.Column(item)[item..],
                    owner.Column(b)[item..]
                );
        }
    }
}
