using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The Fisher information I = LLᵀ of those parameters that are inside their bounds and identified.</summary>
internal sealed class Information
{
    // A parameter with less than this share of its information to itself is determined by the others, up to rounding.
    private const double Unidentified = 1e-12;

    private readonly Parameter[] _free;
    private readonly List<int> _kept;
    private readonly double[] _factor;

    public Information(Estimate estimate, double[] matrix)
    {
        _free = [.. estimate.All.Where(parameter => !parameter.IsFixed)];
        _kept = [.. Enumerable.Range(0, _free.Length).Where(j => !_free[j].IsAtBound)];
        while (true)
        {
            _factor = [.. _kept.SelectMany(j => _kept.Select(k => matrix[(j * _free.Length) + k]))];
            int lost = SmallMatrix.Cholesky(_factor, _kept.Count, Unidentified);
            if (lost < 0)
                return;
            _kept.RemoveAt(lost);
        }
    }

    /// <summary>√(I⁻¹)ⱼⱼ = ‖L⁻¹eⱼ‖ by name, for the first so many free parameters.</summary>
    public Dictionary<string, double> StandardErrors(int count) =>
        _kept.Where(j => j < count).ToDictionary(j => _free[j].Name, j => Math.Sqrt(2 * Gain(k => k == j ? 1 : 0)));

    /// <summary>The chosen ones among those parameters, and the lower triangle of the Cholesky factor of their part of I⁻¹.</summary>
    public (Parameter[] Parameters, double[] Root) Spread(Func<Parameter, bool> isChosen)
    {
        int[] chosen = [.. _kept.Where(j => isChosen(_free[j]))];
        double[][] whitened = Array.ConvertAll(chosen, j => Whiten(k => k == j ? 1 : 0));
        double[] root = [.. whitened.SelectMany(a => whitened.Select(b => TensorPrimitives.Dot<double>(a, b)))];
        return SmallMatrix.Cholesky(root, chosen.Length) is int lost and >= 0
            ? Spread(parameter => isChosen(parameter) && parameter != _free[chosen[lost]])
            : (_free.At(chosen), root);
    }

    /// <summary>gᵀI⁻¹g/2: what Newton's step along a gradient g would add to the log-likelihood.</summary>
    public double Gain(Func<int, double> gradient) => TensorPrimitives.SumOfSquares<double>(Whiten(gradient)) / 2;

    private double[] Whiten(Func<int, double> vector)
    {
        double[] whitened = [.. _kept.Select(vector)];
        SmallMatrix.Solve(_factor, _kept.Count, whitened);
        return whitened;
    }
}
