using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The option and the files of commands that write rasters for a GIS.</summary>
internal sealed class RasterOutput(Verb verb)
{
    public static readonly string[] Extensions = [".tif", ".tiff", ".asc"];

    private const int Wgs84 = 4326;

    private readonly Option<int?> _epsg = verb.Option<int?>(
        "--epsg",
        "For .tif: the code of the coordinates' reference system. Default: 4326 for longitude and latitude, and else none."
    );

    public static bool Takes(string path) => Extensions.Contains(ArrayFile.Extension(path));

    /// <summary>Checks the option, before any work is done.</summary>
    public void Check(Call call, string path)
    {
        if (ArrayFile.Extension(path) is not (".tif" or ".tiff"))
            call.Refuse("unless --out ends in .tif", _epsg);
        if (call.Get(_epsg) is < 1024 or > 32766)
            throw new ArgumentException("--epsg must be a code from 1024 to 32766.");
    }

    /// <summary>An ASCII grid holds one band, so the others go beside it, with their names after its own.</summary>
    public void Write(Call call, Option<string> output, Raster raster, IReadOnlyList<Band> bands, bool lonLat)
    {
        string path = call.Get(output)!;
        if (raster.CellOfSite.Distinct().Count() < raster.CellOfSite.Length)
            throw new ArgumentException("A raster holds one value a cell, but some sites are repeated.");
        if (ArrayFile.Extension(path) != ".asc")
        {
            // No list of codes is at hand. Coordinates that could be degrees are, under any code but those of the usual projections.
            int? epsg = call.Get(_epsg) ?? (lonLat ? Wgs84 : null);
            bool fitsGlobe = raster.Left >= -361 && raster.Right <= 361 && raster.Bottom >= -91 && raster.Top <= 91;
            GeoTiff.Write(
                path,
                raster,
                bands,
                epsg,
                isGeographic: lonLat || epsg == Wgs84 || (fitsGlobe && epsg is >= 4000 and < 10_000)
            );
            return;
        }

        static string Safe(string name) => string.Concat(name.Select(c => char.IsLetterOrDigit(c) ? c : '_'));
        string[] others = [.. bands.Skip(1).Select(band => $"{path[..^4]}_{Safe(band.Name)}.asc")];
        Array.ForEach(others, other => call.Claim(output, other));
        foreach ((string file, Band band) in others.Prepend(path).Zip(bands))
            AsciiGrid.Write(file, raster, band.Values);
    }
}
