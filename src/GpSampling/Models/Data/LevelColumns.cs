namespace GpSampling;

/// <summary>
/// Z: a column for each level of each group, which is 1 in that level's rows. Its coefficients u are the random intercepts.
/// They have the prior N(0, D), where D has each group's variance.
/// </summary>
internal sealed class LevelColumns
{
    public LevelColumns(Observations data)
    {
        Labeling[] groups = data.Groups;
        GroupOf = [.. groups.SelectMany((group, g) => group.Levels.Select(_ => g))];
        int[] firsts = [.. groups.Select((_, g) => Array.IndexOf(GroupOf, g))];
        Ends = [.. groups.Select((group, g) => firsts[g] + group.Levels.Length)];
        int rows = groups.Length == 0 ? 0 : data.Count;
        int[] columns = new int[rows * groups.Length];
        for (int i = 0; i < columns.Length; i++)
            columns[i] = firsts[i % groups.Length] + groups[i % groups.Length].Codes[i / groups.Length];
        int[] starts = [.. Enumerable.Range(0, rows + 1).Select(row => row * groups.Length)];
        Matrix = new SparseMatrix(Count, starts, columns, Array.ConvertAll(columns, _ => 1.0));
    }

    /// <summary>The number of all levels, q.</summary>
    public int Count => GroupOf.Length;

    public int[] GroupOf { get; }

    /// <summary>The level after the last of each group.</summary>
    public int[] Ends { get; }

    public SparseMatrix Matrix { get; }

    /// <summary>The columns with all their zeros, for the engines that solve for each.</summary>
    public double[][] Dense => field ??= Expand();

    private double[][] Expand()
    {
        double[][] columns = Array.ConvertAll(GroupOf, _ => new double[Matrix.RowCount]);
        for (int row = 0; row < Matrix.RowCount; row++)
        {
            foreach (int level in Matrix.ColumnsOf(row))
                columns[level][row] = 1;
        }

        return columns;
    }
}
