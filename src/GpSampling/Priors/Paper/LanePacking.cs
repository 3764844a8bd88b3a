using System.Diagnostics;

namespace GpSampling;

/// <summary>
/// A panel's colours each have a lane, but a colour without members has no probe. The operator sees only the probes,
/// so these move whole vectors between their lanes and a gapless list, in place.
/// </summary>
internal static class LanePacking
{
    /// <summary>The lanes up to the last one that has a probe.</summary>
    public static int Width(in Panel panel) => int.Log2((int)panel.Lanes) + 1;

    /// <summary>Closes the gaps, and returns the probes.</summary>
    public static ReadOnlySpan<double> Pack(in Panel panel, Region<double> vectors, int size)
    {
        int probe = 0;
        for (int lane = 0; lane < Width(panel); lane++)
        {
            if (!HasProbe(panel, lane))
                continue;
            if (probe != lane)
                vectors[lane * size, size].CopyTo(vectors[probe * size, size]);
            probe++;
        }

        Debug.Assert(probe == panel.Probes);
        return vectors[0, probe * size];
    }

    /// <summary>Opens the gaps again as zeros, and returns all lanes.</summary>
    public static ReadOnlySpan<double> Unpack(in Panel panel, Region<double> vectors, int size)
    {
        int packed = panel.Probes;
        for (int lane = Width(panel) - 1; lane >= packed; lane--)
        {
            if (HasProbe(panel, lane))
            {
                packed--;
                vectors[packed * size, size].CopyTo(vectors[lane * size, size]);
            }
            else
            {
                vectors[lane * size, size].Clear();
            }
        }

        return vectors[0, Width(panel) * size];
    }

    private static bool HasProbe(in Panel panel, int lane) => (panel.Lanes >> lane & 1) == 1;
}
