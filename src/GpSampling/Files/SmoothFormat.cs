namespace GpSampling;

/// <summary>The sections of a pivoted and of a Kronecker factor.</summary>
internal static class SmoothFormat
{
    public static void Write(SectionWriter file, PivotedFactor factor)
    {
        file.Add(new Header(FactorFormat.BytesEach(factor.Lower.Values), factor.Rank, factor.Nugget));
        file.Add(factor.RowOfSite);
        file.Add(factor.Lower.Starts);
        file.Add(factor.Lower.Values.Bytes);
        file.Add(factor.Core);
    }

    public static void Write(SectionWriter file, KroneckerFactor factor)
    {
        file.Add(new Header(FactorFormat.BytesEach(factor.Axes[0].Vectors.Values), factor.Rank, factor.Nugget));
        foreach ((PanelMatrix vectors, double[] values) in factor.Axes)
        {
            file.Add(values);
            file.Add(vectors.Values.Bytes);
        }
    }

    public static PivotedFactor ReadPivoted(SectionReader file, Sites sites, NativeBlock memory)
    {
        Header header = file.NextStruct<Header>();
        int[] rowOfSite = PatternFormat.ReadRows(file, sites.Count, sites.Count);
        int[] starts = file.NextArray<int>();
        file.Check(
            starts is [0, ..]
                && starts[^1] <= sites.Count
                && starts.Zip(starts[1..], (from, to) => (long)to - from).All(width => width is > 0 and <= PanelMatrix.MostWidth),
            "its panels are not valid"
        );
        header.Check(file, sites.Count, starts[^1]);
        PanelMatrix lower = ReadValues(file, header, new PanelMatrix(sites.Count, starts, isLower: true));
        double[] core = file.NextArray<double>(header.Nugget > 0 ? (long)lower.Columns * lower.Columns : 0);
        file.Check(Require.IndexOfNonFinite(core) < 0, "a value is not finite");
        return new PivotedFactor(sites, header.Rank, memory, rowOfSite, lower, header.Nugget, core);
    }

    public static KroneckerFactor ReadKronecker(SectionReader file, Sites sites, NativeBlock memory)
    {
        Header header = file.NextStruct<Header>();
        file.Check(sites.Shape.Length > 1, "its sites are not a grid");
        AxisModes[] axes = Array.ConvertAll(sites.Shape.ToArray(), cells =>
        {
            double[] values = file.NextArray<double>();
            file.Check(
                values.Length > 0 && values.Length <= cells && values.All(value => value > 0 && double.IsFinite(value)),
                "its eigenvalues are not valid"
            );
            return new AxisModes(ReadValues(file, header, PanelMatrix.Full(cells, values.Length)), values);
        });
        header.Check(file, sites.Count, axes.Aggregate(1, (modes, axis) => modes * axis.Values.Length));
        return new KroneckerFactor(sites, header.Rank, memory, axes, header.Nugget);
    }

    private static PanelMatrix ReadValues(SectionReader file, Header header, PanelMatrix layout) =>
        layout.In(FactorFormat.ReadValues(file, header.BytesEach, layout.Length));

    private readonly record struct Header(int BytesEach, int Rank, double Nugget)
    {
        public void Check(SectionReader file, int count, int columns) =>
            file.Check(
                Nugget >= 0 && double.IsFinite(Nugget) && Rank >= 0 && Rank <= (Nugget > 0 ? count : columns),
                "its rank or nugget is not valid"
            );
    }
}
