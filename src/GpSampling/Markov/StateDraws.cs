using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Draws a whitened state's field at the rows of a timeline, from the prior: z ← Az + Cε at each moment, with CCᵀ = Q.</summary>
internal static class StateDraws
{
    private const int LeastNoise = 64 * Normals.Group;

    /// <summary>A field for each vector of the noise, in the order of time. They share the work of each step.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double[][] Draw(StateSpace space, Timeline line, Noise noise)
    {
        int n = space.Size;
        int momentsAtOnce = WorkerTeam.Chunks(LeastNoise, n);
        double[][] Each(long length) => [.. Enumerable.Range(0, noise.Count).Select(_ => new double[length])];
        (double[][] fields, double[][] states, double[][] normals) = (Each(line.Count), Each(n), Each(momentsAtOnce * n));
        var step = new TimeStep(space.Time);
        double[][] roots = Array.ConvertAll(space.Time.Terms, term => new double[term.Blocks * term.Size * term.Size]);
        for (int moment = 0; moment < line.Moments; moment++)
        {
            step.Over(line.Steps[moment]);
            for (int i = 0; i < roots.Length && (moment == 0 || line.Steps[moment] != line.Steps[moment - 1]); i++)
                Root(step.Spreads(i), space.Time.Terms[i].Size, roots[i]);
            (int part, int place) = Math.DivRem(moment, momentsAtOnce);
            for (int sample = 0; sample < noise.Count; sample++)
            {
                // Each part of the moments has a stream of its own, so that no position overflows.
                if (place == 0)
                    (noise with { Seed = noise.Seed + ((ulong)part * 0xA0761D6478BD642F) }).Fill(sample, normals[sample]);
                Span<double> added = normals[sample].AsSpan(place * n, n);
                double[] state = states[sample];
                for (int i = 0; i < roots.Length; i++)
                    space.Time.Terms[i].Kernels.Move(roots[i], added[space.Time.Terms[i].Offset..], space.Time.Size);
                step.Move(state);
                for (int e = 0; e < state.Length; e++)
                    state[e] += added[e];
                for (int row = line.Start(moment); row < line.Start(moment + 1); row++)
                    fields[sample][row] = space.Rows.Dot(line.StationOf[row], state);
            }

            Interruption.Check();
        }

        return fields;
    }

    /// <summary>Cholesky's factor of each block. Q is only semidefinite where no time passes or nothing decays, and such a column is zero.</summary>
    private static void Root(ReadOnlySpan<double> blocks, int size, Span<double> roots)
    {
        for (int at = 0; at < blocks.Length; at += size * size)
        {
            for (int r = 0; r < size; r++)
            {
                for (int c = 0; c <= r; c++)
                {
                    double entry = blocks[at + (r * size) + c];
                    double left = entry;
                    for (int k = 0; k < c; k++)
                        left -= roots[at + (r * size) + k] * roots[at + (c * size) + k];
                    double pivot = roots[at + (c * (size + 1))];
                    roots[at + (r * size) + c] =
                        c < r ? (pivot > 0 ? left / pivot : 0)
                        : left > TileKernels.LeastPivot * entry ? Math.Sqrt(left)
                        : 0;
                }
            }
        }
    }
}
