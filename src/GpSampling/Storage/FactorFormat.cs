namespace GpSampling;

/// <summary>The sections of a factor file. The kernels check no bounds, so every index is checked here.</summary>
internal static class FactorFormat
{
    public static SectionWriter Write(Factor factor)
    {
        var file = new SectionWriter();
        FactorReport r = factor.Report;
        file.Add<long>((long)r.Method, (long)r.Basis, r.Probes, r.TotalProbes, r.WhitenedErrorIsEstimate ? 1 : 0, r.Threads, (long)r.Simd);
        file.Add(r.Rho ?? double.NaN, r.WhitenedError ?? double.NaN, r.OperatorError ?? double.NaN, r.RoundingError ?? double.NaN, r.PlanSeconds, r.OracleSeconds, r.RecoverySeconds, r.CheckSeconds);
        file.Add(factor.Sites);
        if (factor is RecoveredFactor { Matrix: { Layout: var layout } matrix, Transform: var transform })
        {
            file.Add(matrix.AllValues.IsSingle ? 4 : 8, factor.Rank, layout.BlockSize, layout.Colors, layout.NearColors);
            file.Add(layout.FirstTile);
            file.Add(transform.RowOfSite);
            file.Add(transform.Rotations.SelectMany(rotation => new[] { rotation.First, rotation.Second }).ToArray());
            file.Add(transform.Rotations.SelectMany(rotation => new[] { rotation.Cosine, rotation.Sine }).ToArray());
            file.Add(matrix.AllOwners.Cast<byte>());
            file.Add(matrix.AllValues.Bytes);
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
        (long[] counts, double[] reals, Sites sites) = (file.NextArray<long>(7), file.NextArray<double>(8), file.NextSites());
        file.Check(counts[0] is 0 or 1 && counts[1] is 1 or 2 && counts.All(count => count is >= 0 and <= int.MaxValue), "its report is not valid");
        double? Optional(int i) => double.IsNaN(reals[i]) ? null : reals[i];
        (Factor factor, StoredValues values) = counts[0] == 0 ? ReadRecovered(file, sites, memory) : ReadCompact(file, sites, memory);
        Span<double> room = stackalloc double[1024];
        for (long start = 0; start < values.Length; start += room.Length)
            file.Check(Require.IndexOfNonFinite(values.Read(start, (int)Math.Min(room.Length, values.Length - start), room)) < 0, "a value is not finite");
        factor.Complete(new FactorReport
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
        });
        file.Check(factor.Rank < sites.Count || double.IsFinite(factor.LogDeterminant), "a pivot is not usable");
        return factor;
    }

    private static (Factor, StoredValues) ReadRecovered(SectionReader file, Sites sites, NativeBlock memory)
    {
        (int[] header, int[] firstTile) = (file.NextArray<int>(5), file.NextArray<int>());
        (int rank, int blockSize, int colors, int nearColors) = (header[1], header[2], header[3], header[4]);
        KernelFamily kernels = KernelFamily.ForBlockSize(blockSize) ?? throw file.Damaged("its block size is not valid");
        file.Check(
            colors >= 1 && colors < firstTile.Length && nearColors >= 0 && rank >= 1 && rank <= sites.Count && (rank < sites.Count || colors == firstTile.Length - 1)
            && firstTile[0] == 0 && firstTile.Zip(firstTile.Skip(1)).All(pair => pair.First < pair.Second)
            && firstTile[^1] <= sites.Count && (long)firstTile[^1] * blockSize * TileKernels.PanelWidth <= int.MaxValue,
            "its layout is not valid");
        var layout = new TileLayout(blockSize, firstTile, colors, nearColors);
        int[] rowOfSite = ReadRows(file, sites.Count, layout.Rows), pairs = file.NextArray<int>();
        double[] weights = file.NextArray<double>(pairs.Length);
        file.Check(pairs.Length == 0 || pairs.Length == 2 * (sites.Count - 1), "its basis is not valid");
        var rotations = new Rotation[pairs.Length / 2];
        for (int i = 0; i < rotations.Length; i++)
            rotations[i] = new Rotation(pairs[2 * i], pairs[(2 * i) + 1], weights[2 * i], weights[(2 * i) + 1]);
        file.Check(IsPostOrderTree(rotations, rowOfSite, layout.Rows), "its basis is not valid");

        Region<int> owners = file.Next<int>(layout.Owners);
        for (int tile = 0; tile < layout.Tiles; tile++)
        {
            // An owner lies in the colour that it stands for, which also keeps threads from writing to the same row.
            TileShape shape = layout[tile];
            for (int color = 0; color * blockSize < shape.Width; color++)
            {
                (int first, int end) = color == layout.ColorOf(tile) ? (tile, tile + 1) : (firstTile[color], firstTile[color + 1]);
                long start = shape.Owner(color * blockSize);
                file.Check(!owners[start, (int)(shape.Owner((color + 1) * blockSize) - start)].ContainsAnyExceptInRange(first * blockSize, (end * blockSize) - 1), "an owner is out of range");
            }
        }

        StoredValues values = ReadValues(file, header[0], layout.Values);
        return (new RecoveredFactor(sites, rank, memory, new TileMatrix(layout, owners, values), new BasisTransform(rowOfSite, layout.Rows, rotations), kernels), values);
    }

    private static (Factor, StoredValues) ReadCompact(SectionReader file, Sites sites, NativeBlock memory)
    {
        (int[] header, int[] rowOfSite) = (file.NextArray<int>(2), ReadRows(file, sites.Count, sites.Count));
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

    private static int[] ReadRows(SectionReader file, int sites, int rows)
    {
        (int[] rowOfSite, bool[] taken) = (file.NextArray<int>(sites), new bool[rows]);
        foreach (int row in rowOfSite)
        {
            file.Check((uint)row < (uint)rows && !taken[row], "its order of sites is not valid");
            taken[row] = true;
        }

        return rowOfSite;
    }

    /// <summary>Whether the rotations are orthogonal, and each joins two subtrees that came just before it.</summary>
    private static bool IsPostOrderTree(Rotation[] rotations, int[] rowOfSite, int rows)
    {
        var open = new Stack<int>();
        bool[] untouched = new bool[rows];
        foreach (int row in rowOfSite)
            untouched[row] = true;
        foreach (Rotation rotation in rotations)
        {
            foreach (int row in (ReadOnlySpan<int>)[rotation.Second, rotation.First])
            {
                if ((uint)row >= (uint)rows || !(untouched[row] || (open.TryPop(out int top) && top == row)))
                    return false;
                untouched[row] = false;
            }

            if (!(Math.Abs(double.Hypot(rotation.Cosine, rotation.Sine) - 1) < 1e-12))
                return false;
            open.Push(rotation.First);
        }

        return true;
    }
}
