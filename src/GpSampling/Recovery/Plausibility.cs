using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Judges from one white load and its response whether an operator acts like a covariance on its sites. A covariance
/// smooths, so that neighbours respond alike. A stiffness matrix roughens, and one in another order does neither.
/// </summary>
internal static class Plausibility
{
    // With this many pairs of neighbours, a correlation is known to about 0.02.
    private const int MostPairs = 2048;
    private const double Noticeable = 0.1;

    /// <summary>Two white loads see asymmetry at all scales: x₁ᵀΘx₂ − x₂ᵀΘx₁ has the mean square ‖Θ − Θᵀ‖_F².</summary>
    public static void RequireSymmetry(ReadOnlySpan<double> loads, ReadOnlySpan<double> responses)
    {
        int size = loads.Length / 2;
        double[] y = responses.ToArray();
        TensorPrimitives.Divide(y, Math.Abs(TensorPrimitives.MaxMagnitude(responses)), y);
        double gap = TensorPrimitives.Dot(loads[..size], y.AsSpan(size)) - TensorPrimitives.Dot(loads[size..], y.AsSpan(0, size));
        double asymmetry = Math.Abs(gap) / TensorPrimitives.Norm<double>(y);
        if (asymmetry > CholeskyRecovery.MostAsymmetry)
            throw new NotSymmetricException(asymmetry);
    }

    /// <summary>A sentence that names the doubt, or null.</summary>
    public static string? Doubt(Sites sites, ReadOnlySpan<double> load, ReadOnlySpan<double> response, WorkerTeam team)
    {
        if (sites.Count < 2)
            return null;
        double[] centered = response.ToArray();
        TensorPrimitives.Divide(centered, TensorPrimitives.MaxMagnitude(response), centered);
        TensorPrimitives.Subtract(centered, centered.Average(), centered);

        double correlation = NeighborCorrelation(sites, centered, team);
        bool nearlyDiagonal = Math.Abs(TensorPrimitives.CosineSimilarity(load, centered)) > 0.97;
        if (nearlyDiagonal || !(correlation < Noticeable))
            return null;
        string cause =
            correlation < -Noticeable
                ? "neighbours respond with opposite signs, as they do to a stiffness or precision matrix. Give its inverse, the solver"
                : "neighbours do not respond alike. Check that the sites are in the order of its unknowns";
        return $"The operator does not look like a covariance on these sites: {cause}.";
    }

    private static double NeighborCorrelation(Sites sites, double[] values, WorkerTeam team)
    {
        KdTree tree = KdTree.Over(sites, team);
        int pairs = Math.Min(MostPairs, sites.Count);
        double[] own = new double[pairs];
        double[] beside = new double[pairs];
        int[] nearest = new int[2];
        double[] squared = new double[2];
        for (int pair = 0; pair < pairs; pair++)
        {
            int site = (int)((long)pair * sites.Count / pairs);
            tree.Nearest(sites.PointAt(site), int.MaxValue, nearest, squared);
            own[pair] = values[site];
            beside[pair] = values[nearest[0] == site ? nearest[1] : nearest[0]];
        }

        return TensorPrimitives.CosineSimilarity<double>(own, beside);
    }
}
