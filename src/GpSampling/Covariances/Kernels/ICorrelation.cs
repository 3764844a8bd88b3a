using System.Numerics;

namespace GpSampling;

/// <summary>A correlation function of your own. Implement it on a struct, so that it is inlined into the SIMD loops as the built-in ones are.</summary>
public interface ICorrelation
{
    /// <summary>Evaluates ρ(r), which must be positive definite and finite with ρ(0) = 1.</summary>
    /// <param name="distance">r, in units of the length, one in each lane.</param>
    /// <param name="value">ρ(r).</param>
    /// <param name="derivative">ρ′(r), for tuning.</param>
    void Evaluate(Vector<double> distance, out Vector<double> value, out Vector<double> derivative);
}
