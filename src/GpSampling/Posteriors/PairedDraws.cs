using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Lanes = System.Runtime.Intrinsics.Vector512<double>;

namespace GpSampling;

/// <summary>
/// Estimates P⁻¹ − Q⁻¹ as Σ vvᵀ − uuᵀ, from draws v of the posterior and u of the prior that have the same signs. The two differ
/// only by what the data say, so the rest of their noise cancels. Once it is made, nothing here allocates.
/// </summary>
/// <remarks>Each unknown gives its sign to one draw, which <see cref="DrawColors"/> chooses. With a draw for each, the sum is exact.</remarks>
internal sealed class PairedDraws
{
    // In two dimensions 20 parameters then lose about 0.01 of log-likelihood. In three, more columns overlap.
    private const int Fewest = 32;

    // Draws that sweep this many values together take a few milliseconds.
    private const long CheapValues = 8_000_000;

    private const ulong Stream = 0x5EED_C0DE_2021_0005;

    private readonly int[] _drawOfUnknown;

    public PairedDraws(RaggedFactor prior)
    {
        long cheap = CheapValues / prior.Values.Length / DrawColors.Multiple * DrawColors.Multiple;
        Count = (int)Math.Min(prior.Count, Math.Max(cheap, prior.Sites.Dimension < 3 ? Fewest : 2 * Fewest));
        _drawOfUnknown = Count == prior.Count ? prior.RowOfSite : DrawColors.Of(prior, Count);
    }

    public int Count { get; }

    /// <summary>Adds the pairs of draws, and the leverages that the posterior's show.</summary>
    public void Add(Moments moments, Side prior, Side posterior, SparseMatrix seen, double[] precisions, WorkerTeam team)
    {
        for (int first = 0; first < Count; first += Bundle.Width)
        {
            // Two threads do better with a factor each than by sharing the sweeps.
            team.Run(2, new DrawJob(prior, posterior, _drawOfUnknown, first, team), parallel: team.Threads < 4);
            moments.Add(prior.Draws, prior.Factor.RowOfSite, -prior.Scale);
            moments.Add(posterior.Draws, posterior.Factor.RowOfSite, posterior.Scale);
            team.Pass(seen.RowCount, new LeverageWork(posterior, seen, precisions, moments.Leverages));
        }
    }

    /// <summary>A factor, what multiplies its covariance, and room for a bundle of its draws.</summary>
    public readonly record struct Side(SweptFactor Factor, double Scale, SweepSchedule Schedule, Region<Lanes> Draws);

    private readonly struct DrawJob(Side prior, Side posterior, int[] drawOfUnknown, int first, WorkerTeam team) : IJob
    {
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Run(int item, int worker)
        {
            Side own = item == 0 ? prior : posterior;
            Region<double> draws = own.Draws.Cast<double>();
            int[] rowOf = own.Factor.RowOfSite;
            own.Draws.Span.Clear();
            for (int unknown = 0; unknown < rowOf.Length; unknown++)
            {
                if (drawOfUnknown[unknown] - first is int lane and >= 0 and < Bundle.Width)
                    draws[((long)rowOf[unknown] * Bundle.Width) + lane] = (Hash.Mix(Stream + (ulong)unknown) & 1) == 0 ? 1 : -1;
            }

            own.Schedule.Sweep(own.Factor, draws, Bundle.Width, solve: true, transposed: false, team);
        }
    }

    private readonly struct LeverageWork(Side posterior, SparseMatrix seen, double[] precisions, double[] leverages) : IRowWork
    {
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public double Run(int start, int end)
        {
            ReadOnlySpan<Lanes> draws = posterior.Draws.Span;
            int[] rowOf = posterior.Factor.RowOfSite;
            for (int row = start; row < end; row++)
            {
                ReadOnlySpan<int> columns = seen.ColumnsOf(row);
                ReadOnlySpan<double> shares = seen.ValuesOf(row);
                Lanes sum = default;
                for (int e = 0; e < columns.Length; e++)
                    sum += shares[e] * draws[rowOf[columns[e]]];
                leverages[row] += precisions[row] * Vector512.Dot(sum, sum);
            }

            return 0;
        }
    }
}
