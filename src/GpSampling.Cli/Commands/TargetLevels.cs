namespace GpSampling.Cli;

/// <summary>The levels that targets have in a model's groups.</summary>
internal static class TargetLevels
{
    private const int MostNamed = 5;

    /// <summary>Those that a table has columns for. A group that had only a number is found if the table is as wide as the data were.</summary>
    public static Dictionary<string, string?[]> Read(Table table, Observations data, int width) =>
        (
            from name in data.GroupNames
            let column = table.Names is null && table.Columns == width ? table.Find(name) : table.FindName(name)
            where column is not null
            select (name, table.Texts(column.Value, [.. data.LevelsOf(name)]))
        ).ToDictionary();

    /// <summary>A level that is new may be a known one in another spelling, so none is taken silently.</summary>
    public static void Warn(Call call, TargetRows targets, Observations data)
    {
        foreach (string name in data.GroupNames)
        {
            string?[] unknown = [.. (targets.Levels.GetValueOrDefault(name) ?? [null]).Except(data.LevelsOf(name))];
            string[] named = [.. unknown.OfType<string>().Select(level => $"'{level}'")];
            if (unknown.Contains(null))
                call.Warn($"targets without a level of '{name}' each count as a new one, whose variance is added.");
            if (named.Length > 0)
                call.Warn(
                    $"the targets have {named.Length} new {(named.Length == 1 ? "level" : "levels")} of '{name}', whose variance is added: {string.Join(", ", named.Take(MostNamed))}."
                );
        }
    }
}
