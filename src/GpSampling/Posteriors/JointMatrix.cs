namespace GpSampling;

/// <summary>The posterior's precision P = Q/s + HᵀWH of a prior whose precision Q is sparse, on the union of their patterns.</summary>
internal static class JointMatrix
{
    /// <summary>Zeros wherever Q or HᵀH has an entry.</summary>
    public static SparseMatrix Pattern(SparseMatrix prior, SparseMatrix observed)
    {
        var ties = new Ties(observed);
        return SparseMatrix.FromRows(prior.RowCount, prior.ColumnCount, (row, sums) =>
        {
            foreach (int column in ties.Of(row, besides: prior.ColumnsOf(row)))
                sums.Add(column, 0);
        });
    }

    /// <summary>Writes the values without allocating. What sensors that have moved tie outside the pattern is dropped, and counts in the error.</summary>
    public static void Assemble(
        SparseMatrix prior,
        double scale,
        SparseMatrix observed,
        ReadOnlySpan<double> precisions,
        SparseMatrix joint
    )
    {
        joint.Values.Clear();
        for (int row = 0; row < prior.RowCount; row++)
            Add(joint, row, 1 / scale, prior.ColumnsOf(row), prior.ValuesOf(row));
        for (int sensor = 0; sensor < precisions.Length; sensor++)
        {
            ReadOnlySpan<int> columns = observed.ColumnsOf(sensor);
            ReadOnlySpan<double> shares = observed.ValuesOf(sensor);
            for (int e = 0; e < columns.Length; e++)
                Add(joint, columns[e], precisions[sensor] * shares[e], columns, shares);
        }
    }

    /// <summary>Both lists of columns are sorted, so one pass finds all places.</summary>
    private static void Add(SparseMatrix joint, int row, double weight, ReadOnlySpan<int> columns, ReadOnlySpan<double> values)
    {
        ReadOnlySpan<int> own = joint.ColumnsOf(row);
        Span<double> sums = joint.Values[joint.RowStarts[row]..];
        for (int e = 0, at = 0; e < columns.Length; e++)
        {
            while (at < own.Length && own[at] < columns[e])
                at++;
            if (at < own.Length && own[at] == columns[e])
                sums[at] += weight * values[e];
        }
    }
}
