using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Standard errors from the Fisher information I: the roots of the diagonal of I⁻¹.</summary>
internal static class StandardErrors
{
    // A parameter with less than this share of its information to itself is determined by the others, up to rounding.
    private const double Unidentified = 1e-12;

    /// <summary>The errors by name, for the parameters that are inside their bounds and identified.</summary>
    public static Dictionary<string, double> From(Parameter[] free, double[] information)
    {
        List<int> kept = [.. Enumerable.Range(0, free.Length).Where(j => !free[j].IsAtBound)];
        while (true)
        {
            double[] factor = [.. kept.SelectMany(j => kept.Select(k => information[(j * free.Length) + k]))];
            int lost = SmallMatrix.Cholesky(factor, kept.Count, Unidentified);
            if (lost < 0)
                return kept.Index().ToDictionary(entry => free[entry.Item].Name, entry => Root(factor, kept.Count, entry.Index));
            kept.RemoveAt(lost);
        }
    }

    /// <summary>√(I⁻¹)ⱼⱼ = ‖L⁻¹eⱼ‖, for I = LLᵀ.</summary>
    public static double Root(double[] factor, int order, int j)
    {
        double[] unit = new double[order];
        unit[j] = 1;
        SmallMatrix.Solve(factor, order, unit);
        return TensorPrimitives.Norm<double>(unit);
    }
}
