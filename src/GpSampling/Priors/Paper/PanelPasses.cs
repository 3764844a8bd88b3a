namespace GpSampling;

/// <summary>The passes of a <see cref="Peeler"/> over many tiles: their threads, their order, and what they prefetch.</summary>
internal static class PanelPasses
{
    // 512 kB of a block, so that clearing an item outlasts handing it out.
    private const int RowsPerClear = 4096;

    public static void Clear(Region<double> block, WorkerTeam team) =>
        team.Run(WorkerTeam.Chunks((int)(block.Length / TileKernels.PanelWidth), RowsPerClear), new ClearJob(block));

    /// <summary>Runs <see cref="Peeler.Begin"/> on the panel's own tiles.</summary>
    public static void SubtractFromOwnRows(this in Peeler peeler, in Panel panel) =>
        peeler.Lower.ForTiles(
            panel.FirstColor,
            panel.EndColor,
            panel.FirstColor * peeler.BlockSize,
            new Beginner(peeler, panel),
            peeler.Team
        );

    /// <summary>Subtracts and normalises the rows from the panel's end up to a colour. This is where most of the time goes.</summary>
    public static void Finish(this in Peeler peeler, in Panel panel, int endColor) =>
        peeler.Lower.ForTiles(
            panel.EndColor,
            endColor,
            panel.EndColor * peeler.BlockSize,
            new Finisher(peeler, panel),
            peeler.Team
        );

    /// <summary>Finishes all later rows for this panel and for the one before, in a single pass over L.</summary>
    public static void FinishTogether(this in Peeler peeler, in Panel panel, in Peeler earlier, in Panel earlierPanel) =>
        peeler.Lower.ForTiles(
            panel.EndColor,
            peeler.Lower.Layout.RowColors,
            panel.EndColor * peeler.BlockSize,
            new Both(new Finisher(earlier, earlierPanel), new Finisher(peeler, panel)),
            peeler.Team,
            visitorFetches: true
        );

    private static void PrefetchResidual(in Peeler peeler, int tile)
    {
        int length = peeler.BlockSize * TileKernels.PanelWidth;
        peeler.Residual.Prefetch((long)tile * length, length);
    }

    private readonly struct ClearJob(Region<double> block) : IJob
    {
        public void Run(int item, int worker)
        {
            const int Length = RowsPerClear * TileKernels.PanelWidth;
            long start = (long)item * Length;
            block[start, (int)Math.Min(Length, block.Length - start)].Clear();
        }
    }

    private readonly struct Beginner(Peeler peeler, Panel panel) : ITileVisitor
    {
        public void Visit(int tile, int next)
        {
            PrefetchResidual(peeler, tile);
            peeler.Begin(panel, tile);
        }
    }

    private readonly struct Finisher(Peeler peeler, Panel panel) : ITileVisitor
    {
        public void Visit(int tile, int next) => Finish(tile, null);

        public void Finish(int tile, Upcoming? upcoming)
        {
            int from = panel.FirstColor * peeler.BlockSize;
            peeler.Lower.AllValues.Doubles.Prefetch(
                peeler.Lower.Layout[tile].Value(from),
                TileKernels.PanelWidth * peeler.BlockSize
            );
            PrefetchResidual(peeler, tile);
            peeler.Subtract(panel, tile, upcoming);
            peeler.Normalize(tile, from, panel.EndColor * peeler.BlockSize);
        }
    }

    private readonly struct Both(Finisher first, Finisher second) : ITileVisitor
    {
        public void Visit(int tile, int next)
        {
            first.Finish(tile, new Upcoming(next, 0));
            second.Finish(tile, new Upcoming(next, 1));
        }
    }
}
