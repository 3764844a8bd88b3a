using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// A^(−1/2)v and vᵀ(log A)v for a positive definite A that is known by its products, without allocating. Lanczos's basis V turns
/// A into a small tridiagonal T, and then f(A)v ≈ ‖v‖·V f(T)e₁.
/// </summary>
internal sealed class InverseRoot(VectorProduct matrix, int size)
{
    private const int MostSteps = 120;

    // The trapezoid rule in t = log s, whose error is exp(−2π²/step), for eigenvalues from 1e-12 to 1e12.
    private const double Step = 0.75;
    private const int NodesEachSide = 72;

    private readonly double[] _basis = new double[(Math.Min(MostSteps, size) + 1L) * size];
    private readonly double[] _diagonal = new double[MostSteps];
    private readonly double[] _beside = new double[MostSteps];

    /// <summary>Turns v into A^(−1/2)v. Returns vᵀ(log A)v, or NaN.</summary>
    /// <param name="v">Not zero.</param>
    /// <param name="negligible">The squared share of the result, in the last direction, at which the steps end.</param>
    public double Apply(Span<double> v, double negligible)
    {
        Span<double> weights = stackalloc double[MostSteps];
        double length = TensorPrimitives.Norm<double>(v);
        TensorPrimitives.Divide(v, length, Basis(0));
        for (int order = 1; order <= MostSteps; order++)
        {
            bool goesOn = Extend(order - 1) && order < size;
            double logarithm = OfTridiagonal(weights[..order]);
            if (!double.IsFinite(logarithm))
                break;
            if (goesOn && Math.Pow(weights[order - 1] / weights[0], 2) > negligible)
                continue;
            v.Clear();
            for (int j = 0; j < order; j++)
                TensorPrimitives.MultiplyAdd<double>(Basis(j), length * weights[j], v, v);
            return length * length * logarithm;
        }

        return double.NaN;
    }

    private Span<double> Basis(int j) => _basis.AsSpan(j * size, size);

    /// <summary>Adds what A·vⱼ has beyond the basis. Returns false if that is only rounding.</summary>
    private bool Extend(int j)
    {
        Span<double> next = Basis(j + 1);
        matrix(Basis(j), next);
        _diagonal[j] = TensorPrimitives.Dot<double>(Basis(j), next);
        for (int k = j; k >= 0; k--)
            TensorPrimitives.MultiplyAdd<double>(Basis(k), -TensorPrimitives.Dot<double>(Basis(k), next), next, next);
        _beside[j] = TensorPrimitives.Norm<double>(next);
        TensorPrimitives.Divide(next, _beside[j], next);
        return _beside[j] > 1e-10 * _diagonal[j];
    }

    /// <summary>Writes T^(−1/2)e₁ = ∫ √s (T + s)⁻¹e₁ dt / π, and returns (log T)₁₁ = ∫ s (1/(1 + s) − (T + s)⁻¹₁₁) dt.</summary>
    private double OfTridiagonal(Span<double> root)
    {
        Span<double> pivots = stackalloc double[root.Length];
        double logarithm = 0;
        root.Clear();
        for (int node = -NodesEachSide; node <= NodesEachSide; node++)
        {
            // Elimination from the last row up leaves 1/(T + s)⁻¹₁₁ as the first pivot.
            double s = Math.Exp(node * Step);
            double unshifted = 0;
            for (int j = root.Length - 1; j >= 0; j--)
            {
                unshifted = _diagonal[j] - (j + 1 < root.Length ? _beside[j] * _beside[j] / pivots[j + 1] : 0);
                pivots[j] = unshifted + s;
                if (!(pivots[j] > 0))
                    return double.NaN;
            }

            logarithm += Step * s * (unshifted - 1) / ((1 + s) * pivots[0]);
            double entry = Step * Math.Sqrt(s) / Math.PI;
            for (int j = 0; j < root.Length; j++)
            {
                entry *= (j > 0 ? -_beside[j - 1] : 1) / pivots[j];
                root[j] += entry;
            }
        }

        return logarithm;
    }
}
