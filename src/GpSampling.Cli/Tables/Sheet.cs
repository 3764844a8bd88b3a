using System.Globalization;

namespace GpSampling.Cli;

/// <summary>A cell that is not blank. Rows and columns count from 0.</summary>
internal readonly record struct Cell(int Row, int Column, string Text)
{
    public static string Of(DateTime moment) => moment.ToString("yyyy-MM-ddTHH:mm:ss.FFF", CultureInfo.InvariantCulture);
}

/// <summary>Merged cells, from the first row and column to the last.</summary>
internal readonly record struct Merge(int Top, int Left, int Bottom, int Right);

/// <summary>One sheet of a workbook. All but its name and state is known after a pass over its cells.</summary>
internal abstract class Sheet(string name, bool isVisible)
{
    public string Name => name;

    public bool IsVisible => isVisible;

    public HashSet<Merge> Merges { get; } = [];

    public HashSet<int> HiddenRows { get; } = [];

    /// <summary>Whether it has formulas whose results are all 0, and which the workbook asks to have calculated.</summary>
    public bool HasPlaceholders { get; protected set; }

    /// <summary>One pass, row after row.</summary>
    public abstract IEnumerable<Cell> Cells();
}
