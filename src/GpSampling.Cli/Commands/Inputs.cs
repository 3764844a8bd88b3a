namespace GpSampling.Cli;

/// <summary>The coordinates as the user names them. Longitude and latitude come first, and become the three axes of a sphere.</summary>
internal sealed record Inputs(string[] Names, bool LonLat, int[] Dates)
{
    private const int Most = 32;

    public int Dimension => Names.Length + (LonLat ? 1 : 0);

    /// <summary>A name for each axis.</summary>
    public string[] AxisNames => LonLat ? ["lonlat", "lonlat_y", "lonlat_z", .. Names[2..]] : Names;

    public static Inputs Unnamed(int count, bool lonLat = false) =>
        new(
            lonLat && count >= 2
                ? ["lon", "lat", .. Enumerable.Range(3, count - 2).Select(Numbered)]
                : [.. Enumerable.Range(1, count).Select(input => count <= 3 ? $"{"xyz"[input - 1]}" : Numbered(input))],
            lonLat,
            []
        );

    /// <summary>The inputs in some columns of a table.</summary>
    public static Inputs Of(Table table, int[] columns, bool lonLat)
    {
        if (columns.GroupBy(column => column).FirstOrDefault(same => same.Count() > 1) is { } twice)
            throw new ArgumentException($"--coords names {table.Describe(twice.Key)} twice.");
        string[] names = table.Names is null
            ? Unnamed(columns.Length, lonLat).Names
            : Array.ConvertAll(columns, column => table.Names[column]);
        return new(names, lonLat, [.. Enumerable.Range(0, columns.Length).Where(i => table.IsDate(columns[i]))]);
    }

    /// <summary>Whether the first two columns are latitude and longitude by their names, and so must change places.</summary>
    public static bool AreSwapped(Table table, int[] columns) =>
        columns.Length >= 2
        && table.Names is { } names
        && Table.Loose(names[columns[0]]) is var first
        && Table.Loose(names[columns[1]]) is var second
        && (first.Contains("LAT", StringComparison.Ordinal) || first == "Y")
        && (second.Contains("LON", StringComparison.Ordinal) || second is "LNG" or "X");

    public Sites ToSites(double[] values, double[]? periods = null)
    {
        if (Dimension > Most || (LonLat && Names.Length < 2))
            throw new InvalidDataException(
                $"The sites have {Names.Length} columns, but need one row each, with {(LonLat ? "longitude and latitude first" : $"1 to {Most} coordinates")}. Choose the columns with --coords."
            );
        if (!LonLat)
            return Sites.FromPoints(values, Names.Length, periods);
        var sphere = Sites.FromLongitudeLatitude([.. values.Where((_, i) => i % Names.Length < 2)]);
        return Names.Length == 2
            ? sphere
            : sphere.Beside(Sites.FromPoints([.. values.Where((_, i) => i % Names.Length >= 2)], Names.Length - 2));
    }

    /// <summary>The inverse of <see cref="ToSites"/>. It leaves out any further axes, and keeps a region across the date line in one piece.</summary>
    public double[] ToPlaces(Sites sites)
    {
        double Degrees(double y, double x) => Math.Round(180 * double.Atan2Pi(y, x), 10);
        IEnumerable<int> all = Enumerable.Range(0, sites.Count);
        double[] longitudes = LonLat ? Chart.Unwrap([.. all.Select(site => Degrees(sites[site][1], sites[site][0]))]) : [];
        double[] Place(int site) =>
            LonLat
                ?
                [
                    longitudes[site],
                    Degrees(sites[site][2], double.Hypot(sites[site][0], sites[site][1])),
                    .. sites[site][3..Dimension],
                ]
                : [.. sites[site][..Dimension]];
        return [.. all.SelectMany(Place)];
    }

    /// <summary>The place of an input, by name or by number from 1.</summary>
    public int Find(string name)
    {
        int place = Array.FindIndex(Names, other => Table.Loose(other) == Table.Loose(name));
        place = place < 0 && int.TryParse(name, out int number) && number >= 1 && number <= Names.Length ? number - 1 : place;
        return place >= 0
            ? place
            : throw new ArgumentException($"There is no input '{name}'. There are: {string.Join(", ", Names)}.");
    }

    /// <summary>The axes of some inputs, in groups of one unit: the sphere, each date, and the rest.</summary>
    public int[][] Groups(int[] inputs)
    {
        if (LonLat && inputs.Count(input => input < 2) == 1)
            throw new ArgumentException("With --lonlat, a kernel takes both longitude and latitude, or neither.");
        int UnitOf(int input) => LonLat ? Math.Max(1, input) : Array.IndexOf(Dates, input);
        return
        [
            .. inputs
                .GroupBy(UnitOf)
                .Select(unit => LonLat && unit.Key == 1 ? [0, 1, 2] : unit.Select(input => input + (LonLat ? 1 : 0)).ToArray()),
        ];
    }

    private static string Numbered(int input) => $"x{input}";
}
