namespace GpSampling;

/// <summary>Recovers A ≈ LUᵀ: the steps of Cholesky recovery for L from products with A, beside those for U from products with Aᵀ.</summary>
internal static class LuRecovery
{
    public static void Run(
        RecoveryPlan plan,
        TileMatrix lower,
        TileMatrix upper,
        IOperator matrix,
        IOperator transpose,
        ref Meter meter,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
    {
        long scratch = Peeler.ScratchDoubles(plan.Layout);
        using var workspace = new Workspace(2 * scratch, plan.Options.Team, SimdWidth.Widest);
        using Workspace.Session session = workspace.Enter(2 * scratch);
        Peeler left = new(plan, lower, upper, workspace, session.Memory.Slice(0, scratch));
        Peeler right = new(plan, upper, lower, workspace, session.Memory.Slice(scratch, scratch));
        int done = 0;
        foreach (Panel panel in plan.Panels)
        {
            cancellation.ThrowIfCancellationRequested();
            meter.Apply(ref matrix, left.Probes(panel), left.Responses(panel), workspace.Team);
            meter.Apply(ref transpose, right.Probes(panel), right.Responses(panel), workspace.Team);
            left.SubtractFinished(panel);
            right.SubtractFinished(panel);
            for (int color = panel.FirstColor; color < panel.EndColor; color++)
            {
                left.Scatter(panel, color);
                right.Scatter(panel, color);
                left.Couple(panel, color, panel.FirstColor, color);
                right.Couple(panel, color, panel.FirstColor, color);
                for (int tile = plan.Layout.FirstTile[color]; tile < plan.Layout.FirstTile[color + 1]; tile++)
                {
                    int slot = FactorDiagonal(
                        left.DiagonalBlock(panel, tile),
                        right.DiagonalBlock(panel, tile),
                        plan.Layout.BlockSize,
                        left.Active(tile)
                    );
                    if (slot >= 0)
                        throw new BreakdownException(
                            plan.Transform.SiteOfRow[(tile * plan.Layout.BlockSize) + slot],
                            plan.Options.Rho.GetValueOrDefault()
                        );
                }

                left.Couple(panel, color, color, color + 1);
                right.Couple(panel, color, color, color + 1);
            }

            left.Finish(panel, plan.Layout.RowColors);
            right.Finish(panel, plan.Layout.RowColors);
            done += panel.Probes;
            progress?.Report(new RecoveryProgress(done, plan.Probes, plan.Options.Rho.GetValueOrDefault()));
        }
    }

    /// <summary>
    /// Factors a column-major block, known once as D and once as Dᵀ, without pivoting. The diagonals of L and U get
    /// equal size, and L's carries the sign. Returns the slot of a zero pivot, or −1.
    /// </summary>
    private static int FactorDiagonal(Span<double> lower, Span<double> upper, int size, int active)
    {
        for (int j = 0; j < active; j++)
        {
            Span<double> l = lower.Slice(j * size, size);
            Span<double> u = upper.Slice(j * size, size);
            for (int k = 0; k < j; k++)
            {
                for (int i = j; i < size; i++)
                {
                    l[i] = l[i] - (lower[(k * size) + i] * upper[(k * size) + j]);
                    u[i] = u[i] - (upper[(k * size) + i] * lower[(k * size) + j]);
                }
            }

            double pivot = l[j] = u[j] = (l[j] + u[j]) / 2;
            double root = Math.Sqrt(Math.Abs(pivot));
            if (!(root > 0 && double.IsFinite(root)))
                return j;
            for (int i = 0; i < size; i++)
                (l[i], u[i]) = i < j ? (0, 0) : (l[i] / root, u[i] / Math.CopySign(root, pivot));
        }

        lower[(active * size)..].Clear();
        upper[(active * size)..].Clear();
        for (int slot = active; slot < size; slot++)
            lower[slot * (size + 1)] = upper[slot * (size + 1)] = 1;
        return -1;
    }
}
