using StbImageWriteSharp;

namespace Samples;

/// <summary>Draws values on a raster as a PNG, from dark blue at the least to yellow at the largest. NaN is transparent.</summary>
internal static class Picture
{
    private static readonly int[] s_ramp = [0x14123F, 0x27478C, 0x1F8A9B, 0x62C37A, 0xF6E85A];

    /// <summary>Writes a raster whose first row is the top.</summary>
    public static void Write(Stream stream, double[] raster, int width)
    {
        double least = raster.Where(double.IsFinite).Min();
        double most = raster.Where(double.IsFinite).Max();
        byte[] pixels = new byte[4 * raster.Length];
        for (int pixel = 0; pixel < raster.Length; pixel++)
        {
            double value = raster[pixel];
            if (!double.IsFinite(value))
                continue;
            double place = (most > least ? (value - least) / (most - least) : 0.5) * (s_ramp.Length - 1);
            int stop = Math.Min((int)place, s_ramp.Length - 2);
            for (int channel = 0, shift = 16; channel < 3; channel++, shift -= 8)
                pixels[(4 * pixel) + channel] = (byte)
                    double.Lerp((s_ramp[stop] >> shift) & 255, (s_ramp[stop + 1] >> shift) & 255, place - stop);
            pixels[(4 * pixel) + 3] = 255;
        }

        new ImageWriter().WritePng(pixels, width, raster.Length / width, ColorComponents.RedGreenBlueAlpha, stream);
    }
}
