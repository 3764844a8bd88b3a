namespace GpSampling.Cli;

/// <summary>A raster's EPSG code, and whether it is one of longitude and latitude. Only the common blocks of codes are known.</summary>
internal sealed record ReferenceSystem(int Code, bool IsGeographic)
{
    private const int Wgs84 = 4326;

    /// <summary>The system that the user named, or else the one of longitude and latitude. Coordinates that contradict it are refused.</summary>
    public static ReferenceSystem? Of(int? epsg, Raster raster, Inputs inputs, Action<string> warn)
    {
        string[] names = Array.ConvertAll(inputs.Names, Table.Loose);

        // Some national grids call the easting y, but no one calls the longitude so.
        bool yIsLatitude = names is ["Y", "X", ..] && epsg is int given && IsKnownGeographic(given) == true;
        bool northComesFirst = !inputs.LonLat && (yIsLatitude || (IsNorth(names[0]) && IsEast(names[1])));
        string order = $"Fit with --coords {inputs.Names[1]},{inputs.Names[0]}";
        if ((epsg ?? (inputs.LonLat ? Wgs84 : null)) is not int code)
        {
            if (northComesFirst)
                warn($"a raster's first coordinate runs east, but it is '{inputs.Names[0]}', so the map is mirrored. {order}.");
            return null;
        }

        // A grid's outer cells may be centred on a pole or the date line.
        bool fitsGlobe =
            Math.Max(-raster.Left, raster.Right) <= 361 + raster.CellWidth
            && Math.Max(-raster.Bottom, raster.Top) <= 91 + (raster.CellHeight / 2);
        bool saysDegrees =
            inputs.LonLat || (fitsGlobe && names is [['L', 'O' or 'N', ..] and var lon, ['L', 'A', 'T', ..], ..] && IsEast(lon));
        bool? geographic = IsKnownGeographic(code);
        string extent =
            $"{inputs.Names[0]} runs from {raster.Left:G8} to {raster.Right:G8}, and {inputs.Names[1]} from {raster.Bottom:G8} to {raster.Top:G8}";
        string? contradiction = geographic switch
        {
            true when !fitsGlobe => $"is in degrees of longitude and latitude, but {extent}. Give the code of their projection",
            false when saysDegrees =>
                $"is a projection, but the coordinates are degrees of longitude and latitude, and are not reprojected. Give --epsg {Wgs84}, or the code of their datum",
            _ when northComesFirst => $"needs the eastward coordinate first, but that is '{inputs.Names[0]}'. {order}",
            _ when IsUtm(code) && !FitsUtm(raster) =>
                $"is a UTM zone, with eastings near 500,000 m and northings up to 10,000,000 m, but {extent}. Check their order and units",
            _ => null,
        };
        if (contradiction is not null)
            throw new ArgumentException($"--epsg {code} {contradiction}.");
        bool isGeographic = geographic ?? (saysDegrees || (fitsGlobe && code is >= 4000 and < 10_000));
        if (geographic is null && isGeographic)
            warn($"--epsg {code} was taken for a system of longitude and latitude. If it is a projection, the map is misplaced.");
        if (!isGeographic && fitsGlobe)
            warn($"--epsg {code} is a projection in metres or feet, but {extent}. If those are degrees, give --epsg {Wgs84}.");
        return new(code, isGeographic);
    }

    private static bool IsNorth(string name) =>
        name is "LAT" or ['L', 'A', 'T', 'I' or 'D' or '(' or '.', ..] or ['N', 'O', 'R', 'T', 'H', ..];

    private static bool IsEast(string name) => name is "LNG" or ['L', 'O', 'N', ..] or ['E', 'A', 'S', 'T', ..];

    /// <summary>The zones on WGS 84, ETRS89, NAD27 and NAD83.</summary>
    private static bool IsUtm(int code) =>
        code
            is (>= 32601 and <= 32660)
                or (>= 32701 and <= 32760)
                or (>= 25828 and <= 25838)
                or (>= 26701 and <= 26722)
                or (>= 26901 and <= 26923);

    /// <summary>Countries use one zone far beyond its 6°.</summary>
    private static bool FitsUtm(Raster raster) => raster is { Right: > -1e6, Left: < 2e6, Top: > -1e6, Bottom: < 1.1e7 };

    /// <summary>Null for a code in a block that holds both kinds.</summary>
    private static bool? IsKnownGeographic(int code) =>
        code switch
        {
            (>= 4120 and <= 4326 and not 4217) or 4490 or (>= 4600 and <= 4646) or (>= 4657 and <= 4765) => true,
            4979 or 6318 or 6668 or 7844 => true,
            < 3819 or 3857 or (>= 3907 and <= 4000) or >= 20_100 => false,
            (>= 4491 and <= 4554) or 4647 or 4839 or (>= 5069 and <= 5072) or (>= 5167 and <= 5188) or 5514 => false,
            (>= 6328 and <= 6363) or (>= 6669 and <= 6692) or (>= 6931 and <= 6933) or (>= 7845 and <= 7859) or 8857 => false,
            _ => null,
        };
}
