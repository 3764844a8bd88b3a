namespace GpSampling;

/// <summary>The sections of a factor file. The kernels check no bounds, so every index is checked here.</summary>
internal static class FactorFormat
{
    public static SectionWriter Write(Factor factor)
    {
        var file = new SectionWriter();
        FactorReport r = factor.Report;
        file.Add<long>(
            (long)r.Method,
            (long)r.Basis,
            r.Probes,
            r.TotalProbes,
            r.WhitenedErrorIsEstimate ? 1 : 0,
            r.Threads,
            (long)r.Simd
        );
        file.Add(
            r.Rho ?? double.NaN,
            r.WhitenedError ?? double.NaN,
            r.OperatorError ?? double.NaN,
            r.RoundingError ?? double.NaN,
            r.PlanSeconds,
            r.OracleSeconds,
            r.RecoverySeconds,
            r.CheckSeconds
        );
        file.Add(factor.Sites);
        if (factor is RecoveredFactor recovered)
        {
            file.Add(recovered.Matrix.AllValues.IsSingle ? 4 : 8);
            PatternFormat.Write(file, recovered.Pattern);
            file.Add(recovered.Matrix.AllValues.Bytes);
        }
        else
        {
            var compact = (CompactFactor)factor;
            file.Add(compact.Values.IsSingle ? 4 : 8, compact.Neighbors);
            file.Add(compact.RowOfSite);
            file.Add(compact.Graph.Cast<byte>());
            file.Add(compact.Values.Bytes);
        }

        return file;
    }

    public static Factor Read(SectionReader file, NativeBlock memory)
    {
        long[] counts = file.NextArray<long>(7);
        double[] reals = file.NextArray<double>(8);
        Sites sites = file.NextSites();
        file.Check(
            counts[0] is 0 or 1 && counts[1] is 1 or 2 && counts.All(count => count is >= 0 and <= int.MaxValue),
            "its report is not valid"
        );
        double? Optional(int i) => double.IsNaN(reals[i]) ? null : reals[i];
        (Factor factor, StoredValues values) =
            counts[0] == 0 ? ReadRecovered(file, sites, memory) : ReadCompact(file, sites, memory);
        Span<double> room = stackalloc double[1024];
        for (long start = 0; start < values.Length; start += room.Length)
            file.Check(
                Require.IndexOfNonFinite(values.Read(start, (int)Math.Min(room.Length, values.Length - start), room)) < 0,
                "a value is not finite"
            );
        factor.Complete(
            new FactorReport
            {
                Method = (FactorMethod)counts[0],
                Basis = (Basis)counts[1],
                Probes = (int)counts[2],
                TotalProbes = (int)counts[3],
                WhitenedErrorIsEstimate = counts[4] != 0,
                Threads = (int)counts[5],
                Simd = (SimdWidth)counts[6],
                Neighbors = (factor as CompactFactor)?.Neighbors,
                StoredValues = values.Length,
                Rho = Optional(0),
                WhitenedError = Optional(1),
                OperatorError = Optional(2),
                RoundingError = Optional(3),
                PlanSeconds = reals[4],
                OracleSeconds = reals[5],
                RecoverySeconds = reals[6],
                CheckSeconds = reals[7],
            }
        );
        file.Check(factor.Rank < sites.Count || double.IsFinite(factor.LogDeterminant), "a pivot is not usable");
        return factor;
    }

    private static (Factor, StoredValues) ReadRecovered(SectionReader file, Sites sites, NativeBlock memory)
    {
        int bytesEach = file.NextArray<int>(1)[0];
        Pattern pattern = PatternFormat.Read(file, sites);
        StoredValues values = ReadValues(file, bytesEach, pattern.Layout.Values);
        return (new RecoveredFactor(sites, memory, pattern, values), values);
    }

    private static (Factor, StoredValues) ReadCompact(SectionReader file, Sites sites, NativeBlock memory)
    {
        int[] header = file.NextArray<int>(2);
        int[] rowOfSite = PatternFormat.ReadRows(file, sites.Count, sites.Count);
        int neighbors = header[1];
        file.Check(neighbors is >= 1 and <= NeighborGraph.MaxNeighbors, "its number of neighbours is not valid");
        Region<int> graph = file.Next<int>((long)sites.Count * neighbors);
        for (int row = 0; row < sites.Count; row++)
            file.Check(!graph[(long)row * neighbors, neighbors].ContainsAnyExceptInRange(0, row), "a neighbour is out of range");
        StoredValues values = ReadValues(file, header[0], (long)sites.Count * (neighbors + 1));
        return (new CompactFactor(sites, memory, rowOfSite, neighbors, graph, values), values);
    }

    private static StoredValues ReadValues(SectionReader file, int bytesEach, long count)
    {
        file.Check(bytesEach is 4 or 8, "its precision is not valid");
        return new StoredValues(file.Next<byte>(count * bytesEach), IsSingle: bytesEach == 4);
    }
}
