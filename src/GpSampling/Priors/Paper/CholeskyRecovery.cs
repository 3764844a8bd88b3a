using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Algorithms 1 and 2 of Schäfer and Owhadi, a panel at a time. They differ in their owners and in one symmetrisation.</summary>
/// <remarks>
/// E is the finished columns, R the rest, and M the probes of a panel, which are sixteen colours. The next columns are read from CM, for the
/// Schur complement C. The paper computes that as Θ_RR M − L_RE L_REᵀ M. For a smooth prior both terms dwarf their difference, so the errors of
/// L_RE swamp the pivots. Deflation probes with Z = [−G̃ᵀM; M] instead, where G̃ = L_RE L_EE⁻¹ = Θ_RE Θ_EE⁻¹ + Δ. For Y = ΘZ,
/// Y_R − G̃ Y_E = (C + Δ Θ_EE Δᵀ) M. That error is of second order and positive semidefinite, so it cannot turn a pivot negative.
/// The price is two triangular solves a panel, and that probes depend on earlier responses.
/// </remarks>
internal readonly struct CholeskyRecovery(RecoveryPlan plan, TileMatrix lower, Workspace workspace, Region<double> scratch)
{
    // Above what an iterative solver at a loose tolerance leaves, and below what a wrong operator shows.
    public const double MostAsymmetry = 1e-3;

    // Panels take turns, so that two can share one pass over L, which would otherwise be bound by memory.
    private readonly Peeler _even = new(plan, lower, lower, workspace, scratch, turn: 0);
    private readonly Peeler _odd = new(plan, lower, lower, workspace, scratch, turn: 1);

    public void Run<TOperator>(
        ref TOperator covariance,
        ref Meter meter,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
        where TOperator : IOperator
    {
        int done = 0;
        for (int number = 0; number < plan.Panels.Length; number++)
        {
            cancellation.ThrowIfCancellationRequested();
            Panel panel = plan.Panels[number];
            Peeler peeler = number % 2 == 0 ? _even : _odd;

            // Probe: Z_R = M, a signed sum for each colour. Deflation adds Z_E = −L_EE⁻ᵀ L_REᵀ M.
            ReadOnlySpan<double> probes = peeler.Probes(panel);

            // Observe: Y = ΘZ.
            meter.Apply(ref covariance, probes, peeler.Responses(panel), workspace.Team);
            if (number == 0)
                RequireSymmetry(probes, peeler.Responses(panel));

            // Subtract: (Θ_RR − L_RE L_REᵀ) M = Y_R − L_RE X, the Schur complement's response.
            peeler.SubtractFinished(panel);

            for (int color = panel.FirstColor; color < panel.EndColor; color++)
            {
                // Scatter: the panel's earlier colours hand this colour's rows to their owners, and are subtracted in turn.
                peeler.Scatter(panel, color);
                peeler.Couple(panel, color, panel.FirstColor, color);

                // Factor: L_tt L_ttᵀ = Y_tt for each supernode t of the colour.
                for (int tile = plan.Layout.FirstTile[color]; tile < plan.Layout.FirstTile[color + 1]; tile++)
                {
                    int failedSlot = FactorDiagonal(tile, peeler.DiagonalBlock(panel, tile));
                    if (failedSlot >= 0)
                        throw Diagnose(ref covariance, ref meter, tile, failedSlot);
                }

                peeler.Couple(panel, color, color, color + 1);
            }

            // Normalise: L_it = Y_i L_tt⁻ᵀ for every later row i, where t is its owner.
            FinishLaterRows(number);

            done += panel.Probes;
            progress?.Report(new RecoveryProgress(done, plan.Probes, plan.Options.Rho.GetValueOrDefault()));
        }

        Debug.Assert(done == plan.Probes);
    }

    /// <summary>An even panel finishes only the rows that the next one needs, and leaves the others to it.</summary>
    private void FinishLaterRows(int number)
    {
        Panel[] panels = plan.Panels;
        if (number % 2 == 1)
            _odd.FinishTogether(panels[number], _even, panels[number - 1]);
        else
            _even.Finish(panels[number], number + 1 < panels.Length ? panels[number + 1].EndColor : plan.Layout.RowColors);
    }

    /// <summary>Factors a diagonal block. Returns the slot of a bad pivot, or −1.</summary>
    private int FactorDiagonal(int tile, Span<double> block)
    {
        int size = plan.Layout.BlockSize;
        int active = _even.Active(tile);
        for (int column = 0; plan.Options.Supernodes && column < active; column++)
        {
            for (int row = column + 1; row < active; row++)
                block[(column * size) + row] = (block[(column * size) + row] + block[(row * size) + column]) / 2;
        }

        // Slots without a column get a placeholder that cannot fail, and then the identity if they are padding.
        for (int slot = active; slot < size; slot++)
            block[slot * (size + 1)] = double.MaxValue / 2;
        int failed = plan.Kernels[workspace.Simd].Cholesky(block);
        block[(active * size)..].Clear();
        for (int slot = active; slot < size; slot++)
            block[slot * (size + 1)] = plan.Transform.SiteOfRow[(tile * size) + slot] < 0 ? 1 : 0;
        return failed >= 0 ? Math.Min(failed, active - 1) : LostInRounding(tile, block, active);
    }

    /// <summary>The first slot whose pivot is positive only by rounding, as at a repeated site without a nugget, or −1.</summary>
    private int LostInRounding(int tile, ReadOnlySpan<double> block, int active)
    {
        // The first columns carry most of a row's length, and are enough to tell its scale.
        int size = plan.Layout.BlockSize;
        ReadOnlySpan<double> leading = lower.Values(tile, 0, Math.Min(plan.Layout[tile].Width, TileKernels.PanelWidth));
        for (int slot = 0; slot < active; slot++)
        {
            double length = 0;
            double pivot = block[slot * (size + 1)];
            for (int at = slot; at < leading.Length; at += size)
                length += leading[at] * leading[at];
            if (pivot * pivot <= TileKernels.LeastPivot * length)
                return slot;
        }

        return -1;
    }

    /// <summary>Tells a bad operator from a ρ that is too small, by probing the failed supernode alone.</summary>
    private GpSamplingException Diagnose<TOperator>(ref TOperator covariance, ref Meter meter, int tile, int slot)
        where TOperator : IOperator
    {
        int color = plan.Layout.ColorOf(tile);
        int site = plan.Transform.SiteOfRow[(tile * plan.Layout.BlockSize) + slot];
        bool proven = plan.IsExact || plan.Layout.FirstTile[color + 1] == color + 1;
        if (!proven && plan.Options.Probing == Probing.Adaptive)
        {
            var alone = new Panel(color, color + 1, tile, tile + 1, (1u << _even.Active(tile)) - 1);
            ReadOnlySpan<double> probes = _even.Probes(alone);
            meter.Apply(ref covariance, probes, _even.Responses(alone));
            double[] gram = new double[alone.Probes * alone.Probes];
            Project(probes, _even.Responses(alone), gram);
            proven = SmallMatrix.Cholesky(gram, alone.Probes) >= 0;
        }

        return proven
            ? NotPositiveDefiniteException.OfOperator($"a direction near site {site} has no positive variance")
            : new BreakdownException(site, plan.Options.Rho.GetValueOrDefault(), plan.Options.Probing == Probing.Batch);
    }

    private void RequireSymmetry(ReadOnlySpan<double> probes, ReadOnlySpan<double> responses)
    {
        int count = probes.Length / plan.Sites.Count;
        Span<double> gram = stackalloc double[count * count];
        Project(probes, responses, gram);
        if (SmallMatrix.Asymmetry(gram, count) is > MostAsymmetry and double asymmetry)
            throw new NotSymmetricException(asymmetry);
    }

    /// <summary>Adds ZᵀΘZ to <paramref name="gram"/>. It involves no truncation, so what it shows is true of Θ.</summary>
    private void Project(ReadOnlySpan<double> probes, ReadOnlySpan<double> responses, Span<double> gram)
    {
        const int Piece = 1024;
        int size = plan.Sites.Count;
        int count = probes.Length / size;
        for (int start = 0; start < size; start += Piece)
        {
            int length = Math.Min(Piece, size - start);
            for (int i = 0; i < gram.Length; i++)
                gram[i] += TensorPrimitives.Dot(
                    probes.Slice((i / count * size) + start, length),
                    responses.Slice((i % count * size) + start, length)
                );
        }
    }
}
