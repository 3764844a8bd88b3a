namespace GpSampling;

/// <summary>Estimates what Laplace's log-likelihood lacks to be the true one. It is exact for independent sites.</summary>
/// <remarks>
/// A site has the mode η, the Gaussian variance σ², and the log-likelihood ℓ of all its rows. With ρ(δ) = ℓ(η + δ) − ℓ(η) − gδ + Wδ²/2,
/// which is what the Gaussian leaves out, the estimate is the sum over the sites of log E exp ρ(σz), for a normal z.
/// </remarks>
internal static class LaplaceError
{
    // Beyond this many sites, a sample stands for all.
    private const int MostSites = 2048;

    // The nodes z = sinh t crowd at the mode, and reach 60 deviations out, since exp ρ undoes the normal's tails.
    private const double Step = 0.08;
    private const int NodesEachSide = 60;

    /// <summary>The estimate, for a field that is factored at the mode.</summary>
    public static double Measure(Problem problem, LatentField field, LaplaceMode mode, double nugget, double[] family)
    {
        // A nugget, a functional or a group gives each row a latent value of its own.
        bool shared = nugget == 0 && problem.Data.Functionals is null && problem.Design.Levels.Count == 0;
        int[] siteOf = shared ? problem.PlaceOfRow : [.. Enumerable.Range(0, problem.Data.Count)];
        int count = siteOf.Max() + 1;
        HashSet<int> chosen = [.. EvenSample.Rows(count, MostSites)];
        int[][] sites =
        [
            .. Enumerable
                .Range(0, siteOf.Length)
                .Where(row => chosen.Contains(siteOf[row]))
                .GroupBy(row => siteOf[row], (_, rows) => rows.ToArray()),
        ];

        double OfSite(int[] rows, double fieldVariance)
        {
            // Given the field, the nugget keeps the share 1/(1 + τW) of its variance, and η follows the field by as much.
            double weight = rows.Sum(row => mode.Weights[row]);
            double share = 1 / (1 + (mode.Nuggets[rows[0]] * weight));
            double variance = (share * share * fieldVariance) + (share * mode.Nuggets[rows[0]]);
            return LogMean(problem.Response!, mode, family, rows, Math.Sqrt(Math.Clamp(variance, 0, 1 / weight)));
        }

        return count * sites.Zip(field.Variances(Array.ConvertAll(sites, rows => rows[0])), OfSite).Average();
    }

    /// <summary>log E exp ρ(σz), by the trapezoid rule.</summary>
    private static double LogMean(Response response, LaplaceMode mode, double[] family, int[] rows, double sd)
    {
        double Remainder(double move)
        {
            double sum = 0;
            foreach (int row in rows)
            {
                double quadratic = move * (mode.Slopes[row] - (mode.Weights[row] * move / 2));
                sum += response.At(row, mode.Eta[row] + move, family).LogDensity - quadratic;
            }

            return sum;
        }

        double atMode = Remainder(0);
        double mean = 0;
        for (int node = -NodesEachSide; node <= NodesEachSide; node++)
        {
            // A density that overflows to NaN far out has no weight there.
            double z = Math.Sinh(node * Step);
            double term = Math.Exp(Remainder(sd * z) - atMode - (z * z / 2));
            mean += double.IsNaN(term) ? 0 : term * Math.Cosh(node * Step);
        }

        return Math.Log(mean * Step / Math.Sqrt(2 * Math.PI));
    }
}
