using System.Text.Json;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

/// <summary>What a folder of white loads says of itself: <c>loads.json</c>, and for sites off a grid <c>sites.npy</c>.</summary>
internal sealed record LoadFolder(Sites Sites, int Unknowns, int Count, int[] Fixed)
{
    public const string Name = "loads.json";

    private const string SitesName = "sites.npy";

    public static LoadFolder Read(string folder)
    {
        string path = Path.Combine(folder, Name);
        try
        {
            using var document = JsonDocument.Parse(File.ReadAllText(path));
            JsonElement root = document.RootElement;
            if (root.GetProperty("version").GetInt32() != 1)
                throw new InvalidDataException($"{path} has a newer format. Upgrade gpsample.");
            int[] shape = [.. root.GetProperty("shape").EnumerateArray().Select(side => side.GetInt32())];
            double[] periods = [.. root.GetProperty("periods").EnumerateArray().Select(period => period.GetDouble())];
            Sites sites =
                shape.Length > 0
                    ? Sites.Grid(shape, Array.ConvertAll(periods, period => period > 0))
                    : Sites.FromPoints(Npy.Read(Path.Combine(folder, SitesName)).Values, periods.Length, periods);
            int[] held = root.TryGetProperty("fixed", out JsonElement list)
                ? [.. list.EnumerateArray().Select(unknown => unknown.GetInt32())]
                : [];
            return new LoadFolder(sites, root.GetProperty("unknowns").GetInt32(), root.GetProperty("count").GetInt32(), held);
        }
        catch (Exception error)
            when (error is JsonException or KeyNotFoundException or InvalidOperationException or FormatException)
        {
            throw new InvalidDataException($"{path} is damaged: {error.Message}");
        }
    }

    public void Write(string folder)
    {
        if (Sites.Shape.IsEmpty)
            ArrayFile.Write(
                Path.Combine(folder, SitesName),
                new NumberArray(Sites.Coordinates.ToArray(), Sites.Count, Sites.Dimension)
            );
        var root = new JsonObject
        {
            ["version"] = 1,
            ["count"] = Count,
            ["unknowns"] = Unknowns,
            ["fixed"] = new JsonArray([.. Fixed.Select(unknown => (JsonNode)unknown)]),
            ["shape"] = new JsonArray([.. Sites.Shape.ToArray().Select(side => (JsonNode)side)]),
            ["periods"] = new JsonArray([.. Sites.Periods.ToArray().Select(period => (JsonNode)period)]),
        };
        AtomicFile.Write(Path.Combine(folder, Name), stream =>
            stream.Write(System.Text.Encoding.UTF8.GetBytes(root.ToJsonString()))
        );
    }
}
