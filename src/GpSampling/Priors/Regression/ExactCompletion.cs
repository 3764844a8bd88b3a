using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The exact factor from about N solves in all, counting those that a regression has spent.</summary>
/// <remarks>
/// Unit loads give the columns J of Θ, for all unknowns but a set I that is smaller than the number of pairs (F, U).
/// By symmetry only Θ_II is then unknown, and Θ_II F_I = U_I − Θ_IJ F_J gives it by least squares.
/// </remarks>
internal sealed class ExactCompletion(SolverPairs pairs, int size, double tolerance)
{
    /// <summary>The fewest solves beyond N: two spare pairs, and the check.</summary>
    public const int Overhead = FewestSpare + RegressionSearch.CheckSolves;

    private const int FewestSpare = 2;
    private const int Block = TileKernels.PanelWidth;

    // Rounding grows as F_I nears a square, so a quarter of the pairs is spare if the limit allows.
    private const double UsualShare = 0.75;

    /// <summary>The size of I: the unit loads that the pairs replace.</summary>
    private int Saved { get; } =
        Math.Min(
            Math.Min(size, pairs.Loads.Count - FewestSpare),
            Math.Max((int)(UsualShare * pairs.Loads.Count), pairs.Solves + size + ErrorCheck.Probes - SolveLimits.Most(size))
        );

    /// <summary>Whether a check would pass the limit for so few unknowns. The copy has the solver's noise too, as its asymmetry.</summary>
    private bool ChecksOnCopy => size + Overhead > SolveLimits.Most(size);

    /// <summary>All solves once the factor is found and checked.</summary>
    public int Total => pairs.Solves + size - Saved + (ChecksOnCopy ? 0 : ErrorCheck.Probes);

    /// <summary>The matrix, the loads and the factor.</summary>
    public long Bytes => size * ((13L * size) + (16L * pairs.Loads.Count));

    /// <summary>The factor, with both errors measured against the solver.</summary>
    public Factor Run(
        Sites places,
        RecoveryOptions options,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
    {
        // Shaped loads are independent on the finest rows, so those are I.
        int[] rows = pairs.Regressor.Order.RowOfUnknown;
        int[] unknowns = [.. Enumerable.Range(0, size).OrderBy(unknown => rows[unknown])];
        double[] matrix = new double[size * size];
        SendUnitLoads(unknowns[..^Saved], matrix, progress);
        Infer(unknowns[^Saved..], unknowns[..^Saved], matrix, cancellation);

        IOperator copy = Operators.FromMatrix(size, matrix, options.Team);
        VectorProduct truth = ChecksOnCopy ? (x, y) => copy.Apply(x, y, x.Length / size) : pairs.Apply;
        using var plan = RecoveryPlan.Create(places, options with { Rho = double.PositiveInfinity, Basis = Basis.Points });
        using Workspace workspace = plan.CreateWorkspace();
        return plan.CreateFactor()
            .DisposeOnFailure(factor =>
            {
                plan.Recover(copy, factor, workspace, cancellation: cancellation);
                (double Error, double Trace) check = ErrorCheck.Whitened(factor, truth, workspace);
                factor.Report = factor.Report with
                {
                    WhitenedError = check.Error,
                    TrueLogDeterminant = LogDeterminantEstimate.OfCheck(factor, check),
                    OperatorError = ErrorCheck.Operator(factor, truth, workspace, clearlyBelow: tolerance / 4),
                };
            });
    }

    private void SendUnitLoads(int[] unknowns, double[] matrix, IProgress<RecoveryProgress>? progress)
    {
        int total = pairs.Solves + unknowns.Length;
        double[] loads = new double[Block * size];
        double[] responses = new double[Block * size];
        foreach (int[] block in unknowns.Chunk(Block))
        {
            Array.Clear(loads);
            for (int v = 0; v < block.Length; v++)
                loads[(v * size) + block[v]] = 1;
            pairs.Apply(loads.AsSpan(0, block.Length * size), responses.AsSpan(0, block.Length * size));
            for (int v = 0; v < block.Length; v++)
                responses.AsSpan(v * size, size).CopyTo(matrix.AsSpan(block[v] * size));
            progress?.Report(new RecoveryProgress(pairs.Solves, total, Rho: 0));
        }
    }

    private void Infer(int[] inferred, int[] known, double[] matrix, CancellationToken cancellation)
    {
        // Each load gets unit length, since the rounding of a response grows with it.
        double[][] loads = pairs.ScaledLoads();
        double[] lengths = Array.ConvertAll(loads, load => TensorPrimitives.Norm<double>(load));
        double[][] q = Array.ConvertAll(inferred, i => loads.Select((load, v) => load[i] / lengths[v]).ToArray());

        // F_I = L Q with orthonormal rows in Q, by modified Gram-Schmidt.
        int count = inferred.Length;
        double[] lower = new double[count * count];
        for (int a = 0; a < count; a++)
        {
            Project(q[a], q.AsSpan(0, a), lower.AsSpan(a * count));
            lower[a * (count + 1)] = TensorPrimitives.Norm<double>(q[a]);
            TensorPrimitives.Divide(q[a], lower[a * (count + 1)], q[a]);
        }

        double[] rest = new double[loads.Length];
        double[] solved = new double[count];
        foreach (int i in inferred)
        {
            cancellation.ThrowIfCancellationRequested();
            Span<double> row = matrix.AsSpan(i * size, size);
            foreach (int j in known)
                row[j] = matrix[(j * size) + i];
            ReadOnlySpan<double> responses = pairs.Regressor.ResponsesOf(i);
            for (int v = 0; v < rest.Length; v++)
                rest[v] = (responses[v] - TensorPrimitives.Dot<double>(row, loads[v])) / lengths[v];
            Project(rest, q, solved);
            SmallMatrix.SolveTransposed(lower, count, solved);
            for (int a = 0; a < count; a++)
                row[inferred[a]] = solved[a];
        }

        for (int a = 0; a < count; a++)
        {
            foreach (int j in inferred.AsSpan(0, a))
            {
                int i = inferred[a];
                matrix[(i * size) + j] = matrix[(j * size) + i] = (matrix[(i * size) + j] + matrix[(j * size) + i]) / 2;
            }
        }
    }

    /// <summary>Takes a vector's parts along orthonormal ones out of it, and writes their sizes.</summary>
    private static void Project(double[] vector, ReadOnlySpan<double[]> basis, Span<double> parts)
    {
        for (int b = 0; b < basis.Length; b++)
        {
            parts[b] = TensorPrimitives.Dot<double>(basis[b], vector);
            TensorPrimitives.MultiplyAdd<double>(basis[b], -parts[b], vector, vector);
        }
    }
}
