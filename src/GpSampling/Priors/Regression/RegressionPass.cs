using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Loads f and their responses u = Θf as two tables. Each row of the factor has <paramref name="Count"/> numbers in
/// each, and zeros up to <paramref name="Stride"/>, a multiple of 8.
/// </summary>
internal readonly record struct PairTables(Region<double> Loads, Region<double> Responses, int Count, int Stride);

/// <summary>What a pass found.</summary>
/// <param name="Error">The whitened error, as the residuals estimate it.</param>
/// <param name="FailedRow">A row whose variance was not positive, or −1. Any such row makes the factor unfit to return.</param>
/// <param name="TypicalError">The geometric mean, over the rows, of their level's error. A few wild coarse rows hardly move it.</param>
internal readonly record struct PassResult(double Error, int FailedRow, double TypicalError);

/// <summary>Recovery by regression: Gaussian elimination of Θ⁻¹, with every row identified from the same loads.</summary>
/// <remarks>
/// If Θ⁻¹ = (I − B)ᵀ D⁻¹ (I − B) and u = Θf, then (I − B)u = Dr with r = (I − B)⁻ᵀf. Row by row that is
/// uᵢ = Σₚ bᵢₚ uₚ + dᵢ rᵢ and rᵢ = fᵢ + Σⱼ bⱼᵢ rⱼ, where j runs over finer rows alone. So from fine to coarse, each row is
/// a small least-squares problem. The table of loads turns into r, and a finished row of it holds that row's weights.
/// </remarks>
internal sealed class RegressionPass(RegressionPattern pattern, Averages? averages)
{
    private const int Width = FitKernels.Width;

    private readonly RegressionOrder _order = pattern.Order;
    private readonly PatchResult[] _patches = new PatchResult[pattern.Order.PatchStarts.Length - 1];

    public RegressionPattern Pattern => pattern;

    public Averages? Averages => averages;

    /// <summary>The neighbours that each supernode uses. A pass with a goal takes as few as meet it, and one without takes all.</summary>
    public int[] Lengths { get; } = [.. Enumerable.Range(0, pattern.Order.Nodes).Select(node => pattern[node].Length)];

    public long ScratchDoubles(int stride, int threads) => threads * SupernodeFit.Doubles(pattern.MostNeighbors, stride);

    /// <summary>Fits all rows. With a <paramref name="goal"/> for the whitened error, a supernode takes only the neighbours that it needs.</summary>
    public PassResult Run(
        in PairTables pairs,
        double? goal,
        Region<double> scratch,
        WorkerTeam team,
        SimdWidth simd,
        CancellationToken cancellation
    )
    {
        FitKernels kernels = FitKernels.For(_order.RowsPerNode, simd);
        for (int level = pattern.Waves.Length - 1; level >= 0; level--)
        {
            averages?.Rotate(level, pairs.Loads, pairs.Stride, undo: false);
            averages?.Rotate(level, pairs.Responses, pairs.Stride, undo: false);

            foreach (int[] wave in pattern.Waves[level])
                team.Run(wave.Length, new Job(this, wave, pairs, goal * goal, scratch, kernels, cancellation));
        }

        for (int level = 0; level < pattern.Waves.Length; level++)
            averages?.Rotate(level, pairs.Responses, pairs.Stride, undo: true);

        double squares = 0;
        int failed = -1;
        foreach (PatchResult patch in _patches)
        {
            squares += patch.SquaredErrors;
            failed = Math.Max(failed, patch.FailedRow);
        }

        return double.IsNaN(squares)
            ? new PassResult(double.PositiveInfinity, failed, double.PositiveInfinity)
            : new PassResult(Math.Sqrt(squares / _order.Rows), failed, TypicalError());
    }

    /// <summary>The neighbours that a supernode used.</summary>
    public ReadOnlySpan<int> Neighbors(int node) => pattern[node][..Lengths[node]];

    /// <summary>After a pass, a member's weights: those of the neighbours, those of the members before it, and then its variance.</summary>
    public Span<double> Weights(in PairTables pairs, int node, int member) =>
        pairs.Loads[(long)(_order.FirstRow(node) + member) * pairs.Stride, Lengths[node] + member + 1];

    private double TypicalError()
    {
        // The finest levels of a PDE are exact, and would outweigh all others.
        const double Exact = 1e-3;
        double logs = 0;
        for (int level = 0; level < _order.LevelEnds.Length; level++)
        {
            int rows = _order.LevelEnds[level] - (level == 0 ? 0 : _order.LevelEnds[level - 1]);
            double squares = 0;
            for (int patch = _order.LevelPatches[level]; patch < _order.LevelPatches[level + 1]; patch++)
                squares += _patches[patch].SquaredErrors;
            logs += rows * Math.Log(Math.Max(Exact, Math.Sqrt(squares / rows)));
        }

        return Math.Exp(logs / _order.Rows);
    }

    private PatchResult FitPatch(
        int patch,
        ref SupernodeFit fit,
        in PairTables pairs,
        double? enough,
        CancellationToken cancellation
    )
    {
        var result = new PatchResult(0, -1);
        int guess = 2 * Width;
        for (int node = _order.PatchStarts[patch + 1] - 1; node >= _order.PatchStarts[patch]; node--)
        {
            cancellation.ThrowIfCancellationRequested();
            int first = _order.FirstRow(node);
            int count = _order.RowCount(node);
            int most = pattern[node].Length;
            int length = enough is null ? most : Math.Min(most, guess);

            fit.Begin(first, count);
            fit.Extend(pattern[node][..length]);
            double squares = fit.Try();
            while (length < most && !(squares <= enough * count))
            {
                length = Math.Min(most, length + Width);
                fit.Extend(pattern[node][..length]);
                squares = fit.Try();
            }

            // The next supernode lies beside this one, so it starts just below what this one needed.
            guess = Math.Max(Width, fit.Taken - Width);
            Lengths[node] = length;
            fit.Finish(first, Neighbors(node));
            result = new PatchResult(result.SquaredErrors + squares, Math.Max(result.FailedRow, Store(node, fit, pairs)));
        }

        return result;
    }

    /// <summary>Moves the weights into the members' rows of r, which nothing reads again. Returns a failed row, or −1.</summary>
    private int Store(int node, in SupernodeFit fit, in PairTables pairs)
    {
        int failed = -1;
        int length = Lengths[node];
        ReadOnlySpan<double> shared = fit.Weights;
        ReadOnlySpan<double> inner = fit.Inner;
        for (int member = 0; member < _order.RowCount(node); member++)
        {
            Span<double> row = Weights(pairs, node, member);
            for (int p = 0; p < length; p++)
                row[p] = shared[(p * Width) + member];
            for (int s = 0; s <= member; s++)
                row[length + s] = inner[(s * Width) + member];
            if (!(row[^1] > 0) || !TensorPrimitives.IsFiniteAll<double>(row))
                failed = _order.FirstRow(node) + member;
        }

        return failed;
    }

    private readonly record struct PatchResult(double SquaredErrors, int FailedRow);

    private readonly struct Job(
        RegressionPass pass,
        int[] wave,
        PairTables pairs,
        double? enough,
        Region<double> scratch,
        FitKernels kernels,
        CancellationToken cancellation
    ) : IJob
    {
        public void Run(int item, int worker)
        {
            long doubles = pass.ScratchDoubles(pairs.Stride, threads: 1);
            var fit = new SupernodeFit(scratch.Slice(worker * doubles, doubles), pass.Pattern.MostNeighbors, pairs, kernels);
            pass._patches[wave[item]] = pass.FitPatch(wave[item], ref fit, pairs, enough, cancellation);
        }
    }
}
