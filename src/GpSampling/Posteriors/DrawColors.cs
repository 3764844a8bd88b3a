using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>
/// Deals the unknowns out to a few draws. The noise of a trace comes from pairs of unknowns in one draw whose columns of the factor
/// overlap, so from coarse to fine each row joins the draw that reaches it least.
/// </summary>
/// <remarks>Beside draws of random signs, that leaves from a tenth to a hundredth of the variance in two dimensions.</remarks>
internal static class DrawColors
{
    /// <summary>The number of draws must be a multiple of this.</summary>
    public const int Multiple = 16;

    // Of what reaches a row's children through it, this share is its own.
    private const float OwnShare = 0.3f;

    /// <summary>The draw of each unknown.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static int[] Of(RaggedFactor factor, int draws)
    {
        using var memory = NativeBlock.Allocate((long)factor.Count * draws * sizeof(float));
        Region<float> reaches = memory.As<float>();
        int[] drawOfRow = new int[factor.Count];
        for (int row = 0; row < factor.Count; row++)
        {
            // A row inherits what reaches its neighbours, by the size of their weights.
            Span<float> own = reaches[(long)row * draws, draws];
            Span<Vector<float>> sums = MemoryMarshal.Cast<float, Vector<float>>(own);
            ReadOnlySpan<int> near = factor.NeighborsOf(row);
            ReadOnlySpan<double> values = factor.ValuesOf(row);
            own.Clear();
            for (int e = 0; e < near.Length; e++)
            {
                float weight = (float)Math.Abs(values[e] / values[^1]);
                ReadOnlySpan<Vector<float>> theirs = MemoryMarshal.Cast<float, Vector<float>>(
                    reaches[(long)near[e] * draws, draws]
                );
                for (int part = 0; part < sums.Length; part++)
                    sums[part] += weight * theirs[part];
            }

            // Ties go round, and the sum has a fixed order on any machine.
            int least = row % draws;
            float total = 0;
            for (int draw = 0; draw < draws; draw++)
            {
                least = own[draw] < own[least] ? draw : least;
                total += own[draw];
            }

            TensorPrimitives.Multiply(own, total > 1e-20f ? (1 - OwnShare) / total : 0, own);
            own[least] += OwnShare;
            drawOfRow[row] = least;
        }

        return drawOfRow.At(factor.RowOfSite);
    }
}
