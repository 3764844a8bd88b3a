namespace GpSampling;

/// <summary>The sections of a <see cref="Pattern"/>, in factor and plan files. The kernels check no bounds, so every index is checked here.</summary>
internal static class PatternFormat
{
    public static void Write(SectionWriter file, Pattern pattern)
    {
        TileLayout layout = pattern.Layout;
        BasisTransform transform = pattern.Transform;
        file.Add(new Header(pattern.Rank, layout.BlockSize, layout.Colors, layout.NearColors));
        file.Add(layout.FirstTile);
        file.Add(transform.RowOfSite);
        file.Add(transform.Rotations.SelectMany(rotation => new[] { rotation.First, rotation.Second }).ToArray());
        file.Add(transform.Rotations.SelectMany(rotation => new[] { rotation.Cosine, rotation.Sine }).ToArray());
        file.Add(pattern.Owners.Cast<byte>());
    }

    public static Pattern Read(SectionReader file, int unknowns)
    {
        (int rank, int blockSize, int colors, int nearColors) = file.NextStruct<Header>();
        int[] firstTile = file.NextArray<int>();
        KernelFamily kernels = KernelFamily.ForBlockSize(blockSize) ?? throw file.Damaged("its block size is not valid");
        file.Check(
            colors >= 1
                && colors < firstTile.Length
                && nearColors >= 0
                && rank >= 1
                && rank <= unknowns
                && (rank < unknowns || colors == firstTile.Length - 1)
                && firstTile[0] == 0
                && firstTile.Zip(firstTile.Skip(1)).All(pair => pair.First < pair.Second)
                && firstTile[^1] <= unknowns
                && (long)firstTile[^1] * blockSize * TileKernels.PanelWidth <= int.MaxValue,
            "its layout is not valid"
        );
        var layout = new TileLayout(blockSize, firstTile, colors, nearColors);
        int[] rowOfSite = ReadRows(file, unknowns, layout.Rows);
        int[] pairs = file.NextArray<int>();
        double[] weights = file.NextArray<double>(pairs.Length);
        file.Check(pairs.Length == 0 || pairs.Length == 2 * (unknowns - 1), "its basis is not valid");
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
                (int first, int end) =
                    color == layout.ColorOf(tile) ? (tile, tile + 1) : (firstTile[color], firstTile[color + 1]);
                long start = shape.Owner(color * blockSize);
                file.Check(
                    !owners[start, (int)(shape.Owner((color + 1) * blockSize) - start)]
                        .ContainsAnyExceptInRange(first * blockSize, (end * blockSize) - 1),
                    "an owner is out of range"
                );
            }
        }

        return new Pattern(layout, owners, new BasisTransform(rowOfSite, layout.Rows, rotations), rank, kernels);
    }

    public static int[] ReadRows(SectionReader file, int sites, int rows)
    {
        int[] rowOfSite = file.NextArray<int>(sites);
        bool[] taken = new bool[rows];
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

    private readonly record struct Header(int Rank, int BlockSize, int Colors, int NearColors);
}
