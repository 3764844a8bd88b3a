using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>
/// Tries a few rows, to learn cheaply whether the matrix is sparse, how noisy the solver is, and how far rows reach.
/// An exact row shows as a sudden drop of the residual. A matrix that only decays has none.
/// </summary>
/// <param name="Noise">What the exact rows leave.</param>
/// <param name="Reach">The nearest places among which most rows have all their entries.</param>
internal sealed record Pilot(SolverNoise Noise, int Reach)
{
    /// <summary>The nearest places that a row is sought among at first.</summary>
    public const int Nearest = 96;

    // The first few rows settle that a matrix is not sparse, which is all that most operators cost.
    private const int FirstRows = 24;
    private const int Rows = 192;

    // The last term of a usual row lowers the residual at least this much.
    private const double Sudden = 0.1;

    // With this share of the rows, symmetry and likeness usually give the rest.
    private const double Enough = 0.25;

    /// <summary>What the rows showed, or null if too few of them are exact with these pairs. The suspicion of a null space is tested once.</summary>
    /// <exception cref="NotPositiveDefiniteException">The solver takes out the sum of each load, and that is a null space.</exception>
    public static Pilot? Run(
        PairTable pairs,
        Neighborhoods neighborhoods,
        RowPursuit[] workers,
        WorkerTeam team,
        ref bool suspectsSums
    )
    {
        Trial[] Try(int rows, double[]? besides)
        {
            var trials = new Trial[Math.Min(rows, pairs.Size)];
            team.For(trials.Length, 4, (start, end, worker) =>
            {
                for (int i = start; i < end; i++)
                    trials[i] = TryRow(workers[worker], EvenSample.InPart(i, trials.Length, pairs.Size), besides);
            });
            return [.. trials.Where(trial => trial.Drop < Sudden)];
        }

        // With the sums as one more term, rows that lack only those come out exact too.
        double[]? sums = neighborhoods.Layout.KindCount == 1 ? Sums(pairs) : null;
        Trial[] first = Try(FirstRows, sums);
        if (first.Length < Enough / 2 * Math.Min(FirstRows, pairs.Size))
            return null;
        if (suspectsSums && first.Count(trial => trial.NeedsSums) > Math.Max(2, first.Length / 2))
        {
            // A sparse matrix plus a term of rank one has such rows too, and is sound.
            var left = new SolverNoise(first.Select(trial => trial.Noise).Order().ElementAt(first.Length / 2), 0);
            if (WeightsOfSums(workers[0], pairs, sums!, left) is { } suspect)
            {
                NullSpace.RequireOutside(suspect, pairs, left.OfLoads);
                suspectsSums = false;
            }
        }

        Trial[] exact = Try(Rows, besides: null);
        if (exact.Length < Enough * Math.Min(Rows, pairs.Size))
            return null;

        // Rows that lack a small entry leave more than the noise, so a low quantile is the safer guide.
        double Quantile(Func<Trial, double> of, double share) => exact.Select(of).Order().ElementAt((int)(share * exact.Length));
        var noise = new SolverNoise(
            Quantile(trial => trial.Noise, 0.4),
            Quantile(trial => trial.Noise / trial.Amplification, 0.4)
        );
        int unknownsPerPlace = neighborhoods.Layout.KindCount;
        return new Pilot(noise, Math.Min(Nearest, 4 + ((int)Quantile(trial => trial.Furthest, 0.8) / unknownsPerPlace)));
    }

    private static Trial TryRow(RowPursuit pursuit, int row, double[]? besides)
    {
        pursuit.Begin(row);
        pursuit.OfferNearest(Nearest);
        int terms = pursuit.Run(noise: null, besides);
        if (terms == 0)
            return new Trial(Drop: 1, 0, 0, 0, false);
        RowFit fit = pursuit.Fit;
        double noise = fit.Noise(terms);
        ReadOnlySpan<int> entries = pursuit.Entries(terms, new SolverNoise(noise, 0));
        int furthest = 0;
        bool needsSums = false;
        for (int term = 0; term < terms; term++)
        {
            bool isSums = fit.CandidateOf(term) == pursuit.Candidates;
            needsSums |= isSums && entries.Count(row) == 2;
            furthest = entries.Contains(fit[term]) && !isSums ? Math.Max(furthest, fit.CandidateOf(term)) : furthest;
        }

        return new Trial(fit.Drop(terms - 1), noise, fit.Amplification(terms), furthest, needsSums);
    }

    /// <summary>The w of f = Au + wΣf, or null once a row has no such form.</summary>
    private static double[]? WeightsOfSums(RowPursuit pursuit, PairTable pairs, double[] sums, SolverNoise noise)
    {
        double[] found = new double[pairs.Size];
        double[] weights = new double[pairs.Count];
        double[] variances = new double[pairs.Count];
        for (int row = 0; row < found.Length; row++)
        {
            Interruption.Check();
            pursuit.Begin(row);
            pursuit.OfferNearest(Nearest);
            int terms = pursuit.Run(noise, sums, takesBesides: true);
            if (terms < 2)
                return null;

            // The row's own unknown is the first term, and the sums are the second.
            pursuit.Fit.Solve(weights.AsSpan(0, terms), variances);
            found[row] = weights[1];
        }

        return found;
    }

    private static double[] Sums(PairTable pairs)
    {
        double[] sums = new double[pairs.Blocks * PairTable.Block];
        for (int block = 0; block < pairs.Blocks; block++)
        {
            Vector512<double> sum = default;
            foreach (Vector512<double> loads in pairs.Loads(block).Cast<Vector512<double>>().Span)
                sum += loads;
            sum.CopyTo(sums, block * PairTable.Block);
        }

        return sums;
    }

    private readonly record struct Trial(double Drop, double Noise, double Amplification, int Furthest, bool NeedsSums);
}
