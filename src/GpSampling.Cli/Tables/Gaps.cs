namespace GpSampling.Cli;

/// <summary>Says where a column's values are missing, why, and what would mend it.</summary>
internal static class Gaps
{
    public const string NoResult =
        "a formula whose result is not stored. Open the workbook in a spreadsheet program, and save it again";

    /// <summary>A sentence for each way in which a gap is spelled.</summary>
    /// <param name="table">The table.</param>
    /// <param name="column">One of its columns.</param>
    /// <param name="effect">What became of those rows.</param>
    /// <param name="levels">For a categorical column, the texts that are levels whatever they look like.</param>
    public static IEnumerable<string> In(Table table, int column, string effect, string[]? levels = null) =>
        table
            .Missing(column, levels)
            .Select(lines =>
                $"{table.Path}, {lines}: {table.Describe(column)} is missing in {lines.Count} row{(lines.Count > 1 ? "s" : "")}, {effect}. {Cause(lines.Text, levels is not null)}."
            );

    /// <summary>The causes alone.</summary>
    public static string Causes(Table table, int column, string[]? levels = null) =>
        string.Join(' ', table.Missing(column, levels).Select(lines => $"{Cause(lines.Text, levels is not null)}."));

    private static string Cause(string text, bool isCategorical) =>
        text switch
        {
            "" => "Its cells there are empty",
            NumberText.Uncalculated => $"Each is {NoResult}",
            _ when !NumberText.IsMissing(text) => $"'{text}' is one of the codes of --missing",
            _ when isCategorical => $"'{text}' stands for no data. If it is a level, rename it or give fit --not-missing {text}",
            _ => $"'{text}' stands for no data",
        };
}
