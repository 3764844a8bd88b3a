using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>A matrix A and a preconditioner M ≈ A⁻¹, which act on the vectors r, p and z of one <see cref="ConjugateGradients"/>.</summary>
internal interface ILinearSystem
{
    /// <summary>z = Mr. Writes rᵀz for each right-hand side, which is about the energy that is still to be lost.</summary>
    void Precondition(scoped Span<double> sizes);

    /// <summary>z = Ap. Writes pᵀz for each right-hand side.</summary>
    void Multiply(scoped Span<double> curvatures);

    /// <summary>The rᵀz at which a right-hand side is solved, given its first one and the energy that the last step took off.</summary>
    double Goal(int side, double first, double fall);
}

/// <summary>How conjugate gradients ended.</summary>
internal enum Convergence
{
    Solved,
    OutOfSteps,
    NotFinite,

    /// <summary>A direction had no positive curvature.</summary>
    Indefinite,
}

/// <summary>
/// Preconditioned conjugate gradients, for a few right-hand sides at once and without allocating. One that is solved stands
/// still, so no answer depends on the others.
/// </summary>
/// <param name="x">The start, and then the solution.</param>
/// <param name="r">b − Ax, which is kept so.</param>
/// <param name="p">Scratch for the direction.</param>
/// <param name="z">Scratch for the products.</param>
/// <param name="sides">The number of right-hand sides.</param>
/// <param name="interleaved">Whether they lie in the lanes of whole SIMD vectors, row by row, and not one after another.</param>
internal ref struct ConjugateGradients(
    Span<double> x,
    Span<double> r,
    Span<double> p,
    Span<double> z,
    int sides = 1,
    bool interleaved = false
)
{
    private readonly Span<double> _x = x;
    private readonly Span<double> _r = r;
    private readonly Span<double> _p = p;
    private readonly Span<double> _z = z;

    public int Steps { get; private set; }

    /// <summary>The residual that is left, as a share of the first, in the norm of M.</summary>
    public double Residual { get; private set; }

    /// <summary>Runs on two products, which each take all right-hand sides one after another, until rᵀz ≤ max(share · the first, floor).</summary>
    public Convergence Run(VectorProduct matrix, VectorProduct preconditioner, int mostSteps, double share, double floor = 0) =>
        Run(new Products(this, matrix, preconditioner, share, floor), mostSteps);

    public Convergence Run<TSystem>(scoped TSystem system, int mostSteps)
        where TSystem : ILinearSystem, allows ref struct
    {
        Span<double> first = stackalloc double[sides];
        Span<double> sizes = stackalloc double[sides];
        Span<double> next = stackalloc double[sides];
        Span<double> falls = stackalloc double[sides];
        Span<double> weights = stackalloc double[sides];
        Span<bool> active = stackalloc bool[sides];
        system.Precondition(first);
        first.CopyTo(next);
        _p.Clear();
        for (Steps = 0; ; Steps++)
        {
            // p = z + βp, with β = rᵀz over the last rᵀz.
            for (int side = 0; side < sides; side++)
            {
                if (!double.IsFinite(next[side]))
                    return Convergence.NotFinite;
                weights[side] = active[side] ? next[side] / sizes[side] : 0;
                active[side] = next[side] > system.Goal(side, first[side], falls[side]);
                sizes[side] = next[side];
            }

            Residual = Math.Sqrt(TensorPrimitives.Sum<double>(sizes) / TensorPrimitives.Sum<double>(first));
            if (!active.Contains(true))
                return Convergence.Solved;
            if (Steps == mostSteps)
                return Convergence.OutOfSteps;
            Interruption.Check();
            MultiplyAdd(weights, _p, _z, _p);

            // x += αp and r −= αAp, with α = rᵀz / pᵀAp.
            system.Multiply(weights);
            for (int side = 0; side < sides; side++)
            {
                if (active[side] && !(weights[side] > 0))
                    return Convergence.Indefinite;
                weights[side] = active[side] ? sizes[side] / weights[side] : 0;
                falls[side] = weights[side] * sizes[side];
            }

            MultiplyAdd(weights, _p, _x, _x);
            TensorPrimitives.Negate(weights, weights);
            MultiplyAdd(weights, _z, _r, _r);
            system.Precondition(next);
        }
    }

    /// <summary>sum = weight · a + b, with a weight for each right-hand side.</summary>
    private readonly void MultiplyAdd(scoped ReadOnlySpan<double> weights, Span<double> a, Span<double> b, Span<double> sum)
    {
        if (!interleaved)
        {
            for (int side = 0; side < sides; side++)
                TensorPrimitives.MultiplyAdd<double>(Of(a, side), weights[side], Of(b, side), Of(sum, side));
            return;
        }

        ReadOnlySpan<Vector<double>> factors = MemoryMarshal.Cast<double, Vector<double>>(weights);
        ReadOnlySpan<Vector<double>> scaled = MemoryMarshal.Cast<double, Vector<double>>(a);
        ReadOnlySpan<Vector<double>> added = MemoryMarshal.Cast<double, Vector<double>>(b);
        Span<Vector<double>> result = MemoryMarshal.Cast<double, Vector<double>>(sum);

        // The vectors in a row are a power of two.
        for (int i = 0; i < result.Length; i++)
            result[i] = (factors[i & (factors.Length - 1)] * scaled[i]) + added[i];
    }

    private readonly Span<double> Of(Span<double> block, int side) =>
        block.Slice(side * (block.Length / sides), block.Length / sides);

    private readonly ref struct Products(
        ConjugateGradients owner,
        VectorProduct matrix,
        VectorProduct preconditioner,
        double share,
        double floor
    ) : ILinearSystem
    {
        private readonly ConjugateGradients _owner = owner;

        public void Precondition(scoped Span<double> sizes) => Apply(preconditioner, _owner._r, sizes);

        public void Multiply(scoped Span<double> curvatures) => Apply(matrix, _owner._p, curvatures);

        public double Goal(int side, double first, double fall) => Math.Max(share * first, floor);

        private void Apply(VectorProduct product, Span<double> input, scoped Span<double> dots)
        {
            product(input, _owner._z);
            for (int side = 0; side < dots.Length; side++)
                dots[side] = TensorPrimitives.Dot<double>(_owner.Of(input, side), _owner.Of(_owner._z, side));
        }
    }
}
