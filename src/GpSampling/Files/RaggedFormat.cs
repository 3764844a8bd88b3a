namespace GpSampling;

/// <summary>The sections of a factor whose rows differ in length. The kernels check no bounds, so every index is checked here.</summary>
internal static class RaggedFormat
{
    public static void Write(SectionWriter file, RaggedFactor factor)
    {
        file.Add(FactorFormat.BytesEach(factor.Values));
        file.Add(factor.RowOfSite);
        file.Add(factor.Averages?.LevelEnds ?? []);
        file.Add(factor.Averages?.Partners ?? []);
        file.Add(factor.Averages?.Cosines ?? []);
        file.Add(factor.Pattern.Starts.Cast<byte>());
        file.Add(factor.Pattern.Columns.Cast<byte>());
        file.Add(factor.Values.Bytes);
    }

    public static RaggedFactor Read(SectionReader file, Sites places, NativeBlock memory)
    {
        int rows = places.Count;
        int bytesEach = file.NextStruct<int>();
        int[] rowOfSite = PatternFormat.ReadRows(file, rows, rows);
        Averages? averages = ReadAverages(file, rows);
        var pattern = new RaggedPattern(file.Next<long>(rows + 1), file.Next<int>());
        file.Check(pattern.Starts[0] == 0 && pattern.Starts[rows] == pattern.Columns.Length, "its rows are not valid");
        for (int row = 0; row < rows; row++)
        {
            long end = pattern.Starts[row + 1];
            file.Check(
                end > pattern.Starts[row]
                    && end <= Math.Min(pattern.Columns.Length, pattern.Starts[row] + SweptFactor.ValuesPerSweep),
                "its rows are not valid"
            );
            Span<int> columns = pattern[row];
            bool precede = columns.Length == 1 || (row > 0 && !columns[..^1].ContainsAnyExceptInRange(0, row - 1));
            file.Check(precede && columns[^1] == row, "a neighbour is out of range");
        }

        return new RaggedFactor(
            places,
            memory,
            rowOfSite,
            pattern,
            FactorFormat.ReadValues(file, bytesEach, pattern.Columns.Length),
            averages
        );
    }

    private static Averages? ReadAverages(SectionReader file, int rows)
    {
        int[] ends = file.NextArray<int>();
        int[] partners = file.NextArray<int>(ends.Length == 0 ? 0 : rows);
        double[] cosines = file.NextArray<double>(partners.Length);
        if (ends.Length == 0)
            return null;
        file.Check(
            ends[0] > 0 && ends[^1] == rows && ends.Zip(ends.Skip(1)).All(pair => pair.First < pair.Second),
            "its levels are not valid"
        );
        for (int level = 1; level < ends.Length; level++)
        {
            for (int row = ends[level - 1]; row < ends[level]; row++)
                file.Check(
                    (uint)partners[row] < (uint)ends[level - 1] && cosines[row] is >= 0 and <= 1,
                    "its basis is not valid"
                );
        }

        return new Averages(ends, partners, cosines);
    }
}
