using System.Globalization;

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
        WriteMatrix(file, data.Functionals);
    }

    public static void WriteMatrix(SectionWriter file, SparseMatrix? matrix)
    {
        file.Add(matrix is null ? [] : matrix.RowStarts.ToArray());
        file.Add(matrix is null ? [] : matrix.Columns.ToArray());
        file.Add(matrix is null ? [] : matrix.Values.ToArray());
    }

    public static Observations Read(SectionReader file, int functionalColumns, int leftOut)
    {
        Sites sites = file.NextSites();
        double[] values = file.NextArray<double>();
        double[] covariates = file.NextArray<double>();
        double[] noise = file.NextArray<double>();
        SparseMatrix? functionals = ReadMatrix(file, sites.Count, functionalColumns);
        Observations data = file.Guarded(() => new Observations(sites, values, covariates, noise, functionals));
        return data.WithRows(data.Rows, data.Count, leftOut);
    }

    /// <summary>Writes what version 3 adds: the numbers of the rows, unless they only count, and any outputs with their units.</summary>
    public static void WriteColumns(SectionWriter file, Observations data, double[] scales)
    {
        file.Add(data.GivenRows);
        file.Add(data.Rows.SequenceEqual(Enumerable.Range(0, data.Count)) ? [] : data.Rows);
        file.Add(data.Outputs ?? []);
        file.Add(scales);
    }

    public static (Observations Data, double[] Scales) ReadColumns(SectionReader file, Observations data) =>
        WithColumns(file, data, file.NextStruct<int>(), file.NextArray<int>(), file.NextArray<int>(), file.NextArray<double>());

    /// <summary>
    /// Version 2 kept several outputs as one, each in its own unit. The output and the row were two more coordinates, each
    /// output's trend was a block of covariates, and labels held the rest. This takes those labels out.
    /// </summary>
    public static (Observations Data, double[] Scales, Trend Trend, bool IsLog) Unstack(
        SectionReader file,
        Observations stacked,
        int outputs,
        Dictionary<string, string> labels
    )
    {
        double Parse(string text) => double.TryParse(text, CultureInfo.InvariantCulture, out double scale) ? scale : 0;
        double[] scales = labels.Remove("cokriging.scales", out string? list)
            ? [.. list.Split(' ').Select(Parse)]
            : [.. Enumerable.Repeat(1.0, outputs)];
        Trend trend =
            labels.Remove("cokriging.trend", out string? name) && Enum.TryParse(name, out Trend known) ? known : Trend.None;
        bool isLog = labels.Remove("cokriging.log");
        double[][] places = [.. stacked.Sites.CoordinateArray.Chunk(stacked.Sites.Dimension)];
        int dimension = stacked.Sites.Dimension - 2;
        int width = stacked.CovariateCount / outputs;
        int skipped = (trend == Trend.None ? 0 : 1) + (trend == Trend.Linear ? dimension : 0);
        file.Check(
            dimension > 0
                && scales.Length == outputs
                && width >= skipped
                && places.All(place => place[^2] >= 0 && place[^2] < outputs),
            "its outputs are not valid"
        );

        int[] outputOf = Array.ConvertAll(places, place => (int)place[^2]);
        Observations data = file.Guarded(() =>
            new Observations(
                Sites.FromPoints([.. places.SelectMany(place => place[..^2])], dimension, stacked.Sites.Periods[..^2]),
                [
                    .. stacked.Values.Zip(outputOf, (value, output) =>
                        isLog ? Math.Exp(value * scales[output]) : value * scales[output]
                    ),
                ],
                [
                    .. outputOf.SelectMany(
                        (output, row) =>
                            stacked.Covariates.Skip((row * stacked.CovariateCount) + (output * width)).Take(width).Skip(skipped)
                    ),
                ]
            )
        );
        int given = (stacked.Count + stacked.LeftOut) / outputs;
        int[] rows = Array.ConvertAll(places, place => (int)place[^1]);
        return (
            WithColumns(file, data.WithRows(data.Rows, given, stacked.LeftOut), given, rows, outputOf, scales).Data,
            scales,
            trend,
            isLog
        );
    }

    private static (Observations Data, double[] Scales) WithColumns(
        SectionReader file,
        Observations data,
        int given,
        int[] rows,
        int[] outputs,
        double[] scales
    )
    {
        rows = rows.Length == 0 ? data.Rows : rows;
        file.Check(rows.Length == data.Count && rows.All(row => row >= 0 && row < given), "its rows are not valid");
        file.Check(
            (outputs.Length == 0 ? scales is [1] : outputs.Length == data.Values.Length && data.Replicates == 1)
                && outputs.All(output => output >= 0 && output < scales.Length)
                && scales.All(scale => scale > 0 && double.IsFinite(scale)),
            "its outputs are not valid"
        );
        data = data.WithRows(rows, given, data.LeftOut);
        return (outputs.Length == 0 ? data : data.WithOutputs(outputs, scales.Length), scales);
    }

    public static SparseMatrix? ReadMatrix(SectionReader file, int rows, int columnCount)
    {
        int[] starts = file.NextArray<int>(columnCount == 0 ? 0 : rows + 1);
        int[] columns = file.NextArray<int>();
        double[] values = file.NextArray<double>(columns.Length);
        file.Check(
            starts.All(start => start >= 0 && start <= columns.Length)
                && starts.Zip(starts.Skip(1)).All(pair => pair.First <= pair.Second),
            "its sparse matrix is not valid"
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
