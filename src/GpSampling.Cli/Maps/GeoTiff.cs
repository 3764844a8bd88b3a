using System.Runtime.InteropServices;
using System.Security;
using System.Text;

namespace GpSampling.Cli;

/// <summary>Writes a little-endian GeoTIFF of doubles without compression: one strip for each band, and then the directory.</summary>
internal static class GeoTiff
{
    private const int HeaderBytes = 8;

    private enum Tag : ushort
    {
        Width = 256,
        Height = 257,
        BitsPerSample = 258,
        Compression = 259,
        Photometric = 262,
        StripOffsets = 273,
        SamplesPerPixel = 277,
        RowsPerStrip = 278,
        StripBytes = 279,
        Planar = 284,
        ExtraSamples = 338,
        SampleFormat = 339,
        PixelScale = 33550,
        TiePoint = 33922,
        GeoKeys = 34735,
        GdalMetadata = 42112,
        GdalNoData = 42113,
    }

    public static void Write(string path, Raster raster, IReadOnlyList<Band> bands, ReferenceSystem? system)
    {
        long strip = (long)raster.Width * raster.Height * sizeof(double);
        if (strip * bands.Count > 4e9 || bands.Count > ushort.MaxValue)
            throw new ArgumentException("A .tif file holds at most 4 GB and 65,535 bands. Use larger cells, or write .npy.");
        ushort[] ForEachBand(ushort value) => [.. bands.Select(_ => value)];
        string names = string.Concat(
            bands.Select(
                (band, i) =>
                    $"<Item name=\"DESCRIPTION\" sample=\"{i}\" role=\"description\">{SecurityElement.Escape(band.Name)}</Item>"
            )
        );
        Entry[] entries =
        [
            Longs(Tag.Width, raster.Width),
            Longs(Tag.Height, raster.Height),
            Shorts(Tag.BitsPerSample, ForEachBand(64)),
            Shorts(Tag.Compression, 1),
            Shorts(Tag.Photometric, 1),
            Longs(Tag.StripOffsets, [.. bands.Select((_, i) => HeaderBytes + (i * strip))]),
            Shorts(Tag.SamplesPerPixel, (ushort)bands.Count),
            Longs(Tag.RowsPerStrip, raster.Height),
            Longs(Tag.StripBytes, [.. bands.Select(_ => strip)]),
            Shorts(Tag.Planar, 2),
            Shorts(Tag.ExtraSamples, ForEachBand(0)[1..]),
            Shorts(Tag.SampleFormat, ForEachBand(3)),
            Doubles(Tag.PixelScale, raster.CellWidth, raster.CellHeight, 0),
            Doubles(Tag.TiePoint, 0, 0, 0, raster.Left, raster.Top, 0),
            Shorts(Tag.GeoKeys, system is null ? [] : GeoKeys(system.Code, system.IsGeographic)),
            Text(Tag.GdalMetadata, $"<GDALMetadata>{names}</GDALMetadata>"),
            Text(Tag.GdalNoData, "nan"),
        ];
        AtomicFile.Write(path, stream =>
        {
            using var writer = new BinaryWriter(stream, Encoding.UTF8, leaveOpen: true);
            uint directory = (uint)(HeaderBytes + (strip * bands.Count));
            writer.Write("II*\0"u8);
            writer.Write(directory);
            foreach (Band band in bands)
                Npy.WriteValues(stream, raster.Fill(band.Values));
            WriteDirectory(writer, Array.FindAll(entries, entry => entry.Count > 0), directory);
        });
    }

    /// <summary>A header, and then the keys for the kind of model, for cells that are areas, and for the reference system.</summary>
    private static ushort[] GeoKeys(int epsg, bool isGeographic) =>
        [
            1,
            1,
            0,
            3,
            1024,
            0,
            1,
            (ushort)(isGeographic ? 2 : 1),
            1025,
            0,
            1,
            1,
            (ushort)(isGeographic ? 2048 : 3072),
            0,
            1,
            (ushort)epsg,
        ];

    /// <summary>An entry takes 12 bytes. A value of more than 4 follows the directory, at an even place.</summary>
    private static void WriteDirectory(BinaryWriter writer, Entry[] entries, uint start)
    {
        List<byte> values = [];
        uint firstValue = start + 2 + (12 * (uint)entries.Length) + 4;
        writer.Write((ushort)entries.Length);
        foreach (Entry entry in entries)
        {
            writer.Write((ushort)entry.Tag);
            writer.Write(entry.Type);
            writer.Write(entry.Count);
            bool fits = entry.Bytes.Length <= 4;
            writer.Write(
                fits
                    ? [.. entry.Bytes, .. new byte[4 - entry.Bytes.Length]]
                    : BitConverter.GetBytes(firstValue + (uint)values.Count)
            );
            values.AddRange(fits ? [] : [.. entry.Bytes, .. new byte[entry.Bytes.Length % 2]]);
        }

        writer.Write(0);
        writer.Write([.. values]);
    }

    private static Entry Text(Tag tag, string text) => Of<byte>(tag, type: 2, Encoding.UTF8.GetBytes(text + "\0"));

    private static Entry Shorts(Tag tag, params ushort[] values) => Of(tag, type: 3, values);

    private static Entry Longs(Tag tag, params long[] values) => Of(tag, type: 4, Array.ConvertAll(values, value => (uint)value));

    private static Entry Doubles(Tag tag, params double[] values) => Of(tag, type: 12, values);

    private static Entry Of<T>(Tag tag, ushort type, T[] values)
        where T : struct => new(tag, type, values.Length, MemoryMarshal.AsBytes(values.AsSpan()).ToArray());

    private sealed record Entry(Tag Tag, ushort Type, int Count, byte[] Bytes);
}
