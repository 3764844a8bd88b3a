using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

/// <summary>The options that sum the response over the targets.</summary>
internal sealed class TotalOptions(Verb verb)
{
    private const string All = "total";

    private readonly Option<string?> _weight = verb.Option<string?>(
        "--weight",
        "With --total: the column of each target's weight, such as its area. Default: 1."
    );
    private readonly Option<string?> _by = verb.Option<string?>(
        "--by",
        "With --total: a column with a total for each of its values, such as year."
    );

    public Option<bool> Total { get; } =
        verb.Option<bool>(
            "--total",
            "Report the weighted sum of the response over the targets, with its interval. Each cell of a --box counts 1."
        );

    /// <summary>The columns that the table of targets must have.</summary>
    public string[] Columns(Call call) => [.. new[] { call.Get(_weight), call.Get(_by) }.OfType<string>()];

    /// <summary>The targets with their weights and regions, from their table if they have one.</summary>
    public TargetRows Read(Call call, TargetRows targets, Table? table)
    {
        if (!call.Get(Total))
            call.Refuse("without --total", _weight, _by);
        if (table is null)
            call.Refuse("unless --at is a table", _weight, _by);
        if (call.Get(_weight) is { } weight)
            targets = targets with { Weights = table!.Numbers(table.Require([weight]), allowMissing: false) };
        if (call.Get(_by) is not { } by)
            return targets;
        int column = table!.Require([by])[0];
        string?[] regions = table.Texts(column, levels: []);
        return Array.IndexOf(regions, null) is int row and >= 0
            ? throw TextFile.Error(
                table.Path,
                table.LineOf(row),
                $"{table.Describe(column)} is missing, so the row belongs to no total"
            )
            : targets with
            {
                AllRegions = [.. regions.OfType<string>()],
            };
    }

    /// <summary>Every region that was asked for, with how many of its cells have no data and are left out.</summary>
    public static JsonArray Describe(Call call, TargetRows targets, int asked, RegionTotal[] totals)
    {
        Dictionary<string, RegionTotal> found = totals.ToDictionary(total => total.Name);
        JsonArray list = [];
        foreach (IGrouping<string, int> region in Enumerable.Range(0, asked).GroupBy(row => targets.AllRegions?[row] ?? All))
        {
            int lacking = region.Count(row => targets.Kept?[row] == false);
            if (lacking > 0)
                call.Warn($"the total '{region.Key}' lacks {lacking} of its {region.Count()} cells, which get no data.");
            RegionTotal? total = found.GetValueOrDefault(region.Key);
            JsonObject entry = Numbers(total);
            entry.Insert(0, "name", region.Key);
            entry["average"] = total?.Weight > 0 ? Numbers(total.Average()) : null;
            entry["cells"] = region.Count();
            entry["withoutData"] = lacking;
            entry["draws"] = total?.Draws;
            list.Add((JsonNode)entry);
        }

        return list;
    }

    private static JsonObject Numbers(RegionTotal? total) =>
        new()
        {
            ["mean"] = Report.Number(total?.Mean),
            ["sd"] = Report.Number(total?.Sd),
            ["low"] = Report.Number(total?.Low),
            ["high"] = Report.Number(total?.High),
        };
}
