using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The option and the files of commands that write rasters for a GIS.</summary>
internal sealed class RasterOutput(Verb verb)
{
    public static readonly string[] Extensions = [".tif", ".tiff", ".asc"];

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

    /// <summary>Checks that the sites fit the raster and its reference system, which it returns.</summary>
    public ReferenceSystem? Locate(Call call, Raster raster, Inputs inputs) =>
        raster.HasRepeats()
            ? throw new ArgumentException("A raster holds one value a cell, but some sites are repeated.")
            : ReferenceSystem.Of(call.Get(_epsg), raster, inputs, call.Warn);

    /// <summary>An ASCII grid holds one band, so the others go beside it, with their names after its own.</summary>
    public static void Write(Call call, Option<string> output, Raster raster, IReadOnlyList<Band> bands, ReferenceSystem? system)
    {
        string path = call.Get(output)!;
        if (ArrayFile.Extension(path) != ".asc")
        {
            GeoTiff.Write(path, raster, bands, system);
            return;
        }

        static string Safe(string name) => string.Concat(name.Select(c => char.IsLetterOrDigit(c) ? c : '_'));
        string[] others = [.. bands.Skip(1).Select(band => $"{path[..^4]}_{Safe(band.Name)}.asc")];
        Array.ForEach(others, other => call.Claim(output, other));
        foreach ((string file, Band band) in others.Prepend(path).Zip(bands))
            AsciiGrid.Write(file, raster, band.Values);
    }
}
