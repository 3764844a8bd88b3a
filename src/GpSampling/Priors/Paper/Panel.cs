namespace GpSampling;

/// <summary>The colours that are probed together: 16 plain ones, and so 16/B supernodal ones.</summary>
/// <param name="FirstColor">The first supernodal colour. The columns before it are finished.</param>
/// <param name="EndColor">One past the last supernodal colour.</param>
/// <param name="FirstTile">The first tile that is probed.</param>
/// <param name="EndTile">One past the last.</param>
/// <param name="Lanes">A bit for each plain colour that has members, and so needs a probe.</param>
internal readonly record struct Panel(int FirstColor, int EndColor, int FirstTile, int EndTile, uint Lanes)
{
    public int Probes => (int)uint.PopCount(Lanes);

    public static Panel[] All(TileLayout layout, sbyte[] signs)
    {
        int step = TileKernels.PanelWidth / layout.BlockSize;
        uint[] lanes = new uint[WorkerTeam.Chunks(layout.Colors, step)];
        for (int row = 0; row < signs.Length; row++)
        {
            if (signs[row] != 0)
                lanes[layout.PlainColorOf(row) / TileKernels.PanelWidth] |=
                    1u << (layout.PlainColorOf(row) % TileKernels.PanelWidth);
        }

        return
        [
            .. lanes.Select(
                (used, panel) =>
                {
                    int first = panel * step;
                    int end = Math.Min(layout.Colors, first + step);
                    return new Panel(first, end, layout.FirstTile[first], layout.FirstTile[end], used);
                }
            ),
        ];
    }
}
