using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Judges from one white load and its response whether an operator acts like a covariance on its sites. A covariance
/// smooths, so that neighbours respond alike. A stiffness matrix roughens, and one in another order does neither.
/// </summary>
internal static class Plausibility
{
    public const string WrongOrder =
        Preamble
        + "neighbours do not respond alike. The sites may not be in the order of its unknowns, with those of one site next to each other, or the field may be mostly noise.";

    public const string Stiffness =
        Preamble
        + "neighbours respond with opposite signs, as they do to a stiffness or precision matrix. If it is one, give it as the precision, or give a solver that applies its inverse.";

    private const string Preamble = "The operator does not look like a covariance on these sites: ";

    // With this many pairs of neighbours, a correlation is known to about 0.02.
    private const int MostPairs = 2048;
    private const double Noticeable = 0.1;

    // Enough to see past the other unknowns of a place, to all those of the places around it.
    private const int Searched = 64;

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

    /// <summary>The sum of fᵀΘf over some loads, each of which must be positive.</summary>
    public static double RequirePositive(ReadOnlySpan<double> loads, ReadOnlySpan<double> responses, int size)
    {
        double[] energies = new double[loads.Length / size];
        for (int v = 0; v < energies.Length; v++)
            energies[v] = TensorPrimitives.Dot(loads.Slice(v * size, size), responses.Slice(v * size, size));
        if (Array.TrueForAll(energies, energy => energy < 0))
            throw new NotPositiveDefiniteException(
                $"The covariance is not positive definite: each of {energies.Length} right-hand sides has a negative product with its response",
                "Its sign may be reversed, as that of Δ is beside −Δ."
            );
        return Array.TrueForAll(energies, energy => energy > 0)
            ? energies.Sum()
            : throw NotPositiveDefiniteException.OfOperator(
                $"a right-hand side and its response have the product {energies.Min():G3}"
            );
    }

    /// <summary>‖Θ − Θᵀ‖_F / (√2 ‖Θ‖_F) from all pairs of some white loads. For a noisy solver it is the relative error of a response.</summary>
    public static double Asymmetry(ReadOnlySpan<double> loads, ReadOnlySpan<double> responses, int size)
    {
        int count = loads.Length / size;
        double largest = Math.Abs(TensorPrimitives.MaxMagnitude(responses));
        double[] response = new double[size];
        double[,] gram = new double[count, count];
        double squares = 0;
        for (int j = 0; j < count; j++)
        {
            TensorPrimitives.Divide(responses.Slice(j * size, size), largest, response);
            squares += TensorPrimitives.SumOfSquares<double>(response);
            for (int i = 0; i < count; i++)
                gram[i, j] = TensorPrimitives.Dot(loads.Slice(i * size, size), response);
        }

        double gaps = 0;
        for (int i = 0; i < count; i++)
        {
            for (int j = 0; j < i; j++)
                gaps += Math.Pow(gram[i, j] - gram[j, i], 2);
        }

        return Math.Sqrt(gaps / (count - 1) / squares);
    }

    /// <summary>A sentence that names the doubt, or null. Several unknowns may share a place.</summary>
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
        return correlation < -Noticeable ? Stiffness : WrongOrder;
    }

    /// <summary>Whether neighbours respond far more alike if the vector is read as all unknowns of one kind, and then those of the next.</summary>
    public static bool ComesInBlocks(Sites places, int unknownsPerSite, ReadOnlySpan<double> response, WorkerTeam team)
    {
        double[] given = response.ToArray();
        TensorPrimitives.Divide(given, TensorPrimitives.MaxMagnitude(response), given);
        int sites = places.Count / unknownsPerSite;
        double[] regrouped = [.. given.Select((_, i) => given[(i % unknownsPerSite * sites) + (i / unknownsPerSite)])];
        return unknownsPerSite > 1
            && 1 - NeighborCorrelation(places, given, team) > 2 * (1 - NeighborCorrelation(places, regrouped, team));
    }

    /// <summary>A sentence that says so if a response has its rows as long as a grid's first axis, and not as its last. Else null.</summary>
    public static string? ReversedAxes(Sites grid, ReadOnlySpan<double> response)
    {
        int[] shape = grid.Shape.ToArray();
        if (shape is not [>= 3 and int first, .., int last] || first + 2 > grid.Count)
            return null;
        double[] values = response.ToArray();
        TensorPrimitives.Divide(values, TensorPrimitives.MaxMagnitude(response), values);
        double Apart(int lag) =>
            Math.Pow(TensorPrimitives.Distance<double>(values.AsSpan(lag), values.AsSpan(..^lag)), 2) / (values.Length - lag);

        // A medium that is strong along the rows makes short lags alike too, but singles none of them out.
        return Apart(first) < 0.8 * Apart(last) && Apart(first) < 0.9 * Math.Min(Apart(first - 1), Apart(first + 1))
            ? $"{Preamble}its responses fit the grid {string.Join('x', Enumerable.Reverse(shape))}. Give the axes in that order, since the last runs fastest."
            : null;
    }

    /// <summary>Compares the k-th unknown of a place with the k-th of the 2d nearest places, since the others may be unrelated to it.</summary>
    private static double NeighborCorrelation(Sites sites, double[] values, WorkerTeam team)
    {
        KdTree tree = KdTree.Over(sites, team);
        int sampled = Math.Min(MostPairs, sites.Count);
        List<double> own = [];
        List<double> beside = [];
        int[] nearest = new int[Searched];
        double[] squared = new double[Searched];
        for (int sample = 0; sample < sampled; sample++)
        {
            int site = EvenSample.InPart(sample, sampled, sites.Count);
            int found = tree.Nearest(sites.PointAt(site), int.MaxValue, nearest, squared);
            int[][] places = [.. nearest.Take(found).GroupBy(sites.PointAt).Select(place => place.Order().ToArray())];
            int kind = Array.IndexOf(places[0], site);
            foreach (int[] place in places.Skip(1).Take(2 * sites.Dimension).Where(place => (uint)kind < place.Length))
            {
                own.Add(values[site]);
                beside.Add(values[place[kind]]);
            }
        }

        return own.Count == 0 ? double.NaN : TensorPrimitives.CosineSimilarity<double>([.. own], [.. beside]);
    }
}
