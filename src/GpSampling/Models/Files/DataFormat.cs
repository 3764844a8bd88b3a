namespace GpSampling;

/// <summary>The observations in a model file.</summary>
internal static class DataFormat
{
    public static void Write(SectionWriter file, Observations data)
    {
        file.Add(data.Sites);
        file.Add(data.Values);
        file.Add(data.Covariates);
        file.Add(data.Noise ?? []);
        file.Add(data.Functionals is null ? [] : data.Functionals.RowStarts.ToArray());
        file.Add(data.Functionals is null ? [] : data.Functionals.Columns.ToArray());
        file.Add(data.Functionals is null ? [] : data.Functionals.Values.ToArray());
    }

    public static Observations Read(SectionReader file, int functionalColumns, int leftOut)
    {
        Sites sites = file.NextSites();
        double[] values = file.NextArray<double>();
        double[] covariates = file.NextArray<double>();
        double[] noise = file.NextArray<double>();
        SparseMatrix? functionals = ReadFunctionals(file, sites.Count, functionalColumns);
        return file.Guarded(() => new Observations(sites, values, covariates, noise, functionals) { LeftOut = leftOut });
    }

    private static SparseMatrix? ReadFunctionals(SectionReader file, int rows, int columnCount)
    {
        int[] starts = file.NextArray<int>(columnCount == 0 ? 0 : rows + 1);
        int[] columns = file.NextArray<int>();
        double[] values = file.NextArray<double>(columns.Length);
        file.Check(
            starts.All(start => start >= 0 && start <= columns.Length)
                && starts.Zip(starts.Skip(1)).All(pair => pair.First <= pair.Second),
            "its functionals are not valid"
        );
        return columnCount == 0
            ? null
            : file.Guarded(() =>
                SparseMatrix.FromEntries(
                    rows,
                    columnCount,
                    [
                        .. Enumerable
                            .Range(0, rows)
                            .SelectMany(row =>
                                Enumerable
                                    .Range(starts[row], starts[row + 1] - starts[row])
                                    .Select(i => (row, columns[i], values[i]))
                            ),
                    ]
                )
            );
    }
}
