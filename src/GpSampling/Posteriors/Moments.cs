using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Lanes = System.Runtime.Intrinsics.Vector512<double>;

namespace GpSampling;

/// <summary>
/// A sum M of products xxᵀ, at the entries of a sparse precision Q alone. That is all that tr(M ∂Q) needs, for any change ∂Q.
/// Vectors are in the order of a factor's rows. Once it is made, nothing here allocates.
/// </summary>
internal sealed class Moments(SparseMatrix pattern, int observations, WorkerTeam team)
{
    /// <summary>By entry of Q. Each one below the diagonal holds its mirror image too, and those above it are zero.</summary>
    public double[] Entries { get; } = team.Zeros<double>(pattern.Values.Length);

    /// <summary>For each observation, the posterior variance of what it sees over that of its noise, from 0 to 1.</summary>
    public double[] Leverages { get; } = team.Zeros<double>(observations);

    public void Clear()
    {
        Array.Clear(Entries);
        Array.Clear(Leverages);
    }

    /// <summary>M += weight · xxᵀ.</summary>
    public void Add(ReadOnlySpan<double> x, int[] rowOf, double weight) =>
        team.Pass(pattern.RowCount, new OfVector(pattern, Entries, x, rowOf, weight));

    /// <summary>M += weight · xxᵀ for each vector of a bundle.</summary>
    public void Add(Region<Lanes> x, int[] rowOf, double weight) =>
        team.Pass(pattern.RowCount, new OfBundle(pattern, Entries, x, rowOf, weight));

    private readonly ref struct OfVector(SparseMatrix pattern, double[] sums, ReadOnlySpan<double> x, int[] rowOf, double weight)
        : IRowWork
    {
        private readonly ReadOnlySpan<double> _x = x;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public double Run(int start, int end)
        {
            ReadOnlySpan<int> starts = pattern.RowStarts;
            ReadOnlySpan<int> columns = pattern.Columns;
            for (int unknown = start; unknown < end; unknown++)
            {
                double own = weight * _x[rowOf[unknown]];
                for (int e = starts[unknown]; e < starts[unknown + 1] && columns[e] <= unknown; e++)
                    sums[e] += (columns[e] < unknown ? 2 : 1) * own * _x[rowOf[columns[e]]];
            }

            return 0;
        }
    }

    private readonly struct OfBundle(SparseMatrix pattern, double[] sums, Region<Lanes> bundle, int[] rowOf, double weight)
        : IRowWork
    {
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public double Run(int start, int end)
        {
            ReadOnlySpan<Lanes> x = bundle.Span;
            ReadOnlySpan<int> starts = pattern.RowStarts;
            ReadOnlySpan<int> columns = pattern.Columns;
            for (int unknown = start; unknown < end; unknown++)
            {
                Lanes own = weight * x[rowOf[unknown]];
                for (int e = starts[unknown]; e < starts[unknown + 1] && columns[e] <= unknown; e++)
                    sums[e] += (columns[e] < unknown ? 2 : 1) * Vector512.Dot(own, x[rowOf[columns[e]]]);
            }

            return 0;
        }
    }
}
