using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Measures the two errors of a factor against the true operator, with a fixed random seed.</summary>
internal static class ErrorCheck
{
    // Each probe averages N squares, so eight pin the error to a few percent. Twelve Lanczos steps do the same for a norm.
    public const int WhitenedProbes = 8;
    public const int LanczosSteps = 12;
    public const int LeastLanczosSteps = 5;
    public const int Probes = WhitenedProbes + LanczosSteps;
    private const ulong Seed = 0x5EED_C0DE_2021_0001;

    /// <summary>The errors, and the probes and seconds that they cost. A low-rank factor has no whitened error.</summary>
    public static FactorReport Measure(
        Factor factor,
        IOperator covariance,
        Workspace? workspace,
        double giveUpAbove = double.PositiveInfinity
    )
    {
        if (factor is PinnedFactor pinned)
            return Measure(pinned.Inner, pinned.Unknowns.Restrict(covariance), workspace, giveUpAbove);
        var meter = new Meter();
        void Truth(ReadOnlySpan<double> x, Span<double> y) => meter.Apply(ref covariance, x, y);
        (double Error, double Trace)? whitened = factor.Rank < factor.Count ? null : Whitened(factor, Truth, workspace);
        double? relative = whitened?.Error > giveUpAbove ? null : Operator(factor, Truth, workspace);
        return meter.AsCheck() with
        {
            WhitenedError = whitened?.Error,
            OperatorError = relative,
            TrueLogDeterminant = whitened is { } check ? LogDeterminantEstimate.OfCheck(factor, check) : null,
        };
    }

    public static (double Error, double Trace) Whitened(Factor factor, VectorProduct truth, Workspace? workspace) =>
        Whitened(
            factor.Count,
            (x, y) => factor.Apply(FactorOperation.WhitenTransposed, x, y, workspace),
            truth,
            (x, y) => factor.Apply(FactorOperation.Whiten, x, y, workspace),
            symmetric: true
        );

    /// <summary>‖SSᵀ − Θ‖₂ / ‖Θ‖₂. An error that is below <paramref name="clearlyBelow"/> after a few steps is measured no further.</summary>
    public static double Operator(Factor factor, VectorProduct truth, Workspace? workspace, double clearlyBelow = 0)
    {
        void Approximate(ReadOnlySpan<double> x, Span<double> y) => factor.Apply(FactorOperation.Covariance, x, y, workspace);
        double size = Norm(factor.Count, Approximate, clearlyBelow > 0 ? LeastLanczosSteps - 1 : LanczosSteps / 2);
        return Norm(factor.Count, Difference(factor.Count, truth, Approximate), LanczosSteps, clearlyBelow * size) / size;
    }

    /// <summary>‖left · middle · right − I‖_F / √N, from random vectors: E‖Az‖² = ‖A‖_F². Likewise the mean of its diagonal.</summary>
    public static (double Error, double Trace) Whitened(
        int size,
        VectorProduct right,
        VectorProduct middle,
        VectorProduct left,
        bool symmetric
    )
    {
        using var block = NativeBlock.Allocate(3L * WhitenedProbes * size * sizeof(double));
        int length = WhitenedProbes * size;
        Span<double> z = block.As<double>()[0, length];
        Span<double> x = block.As<double>()[length, length];
        Span<double> y = block.As<double>()[2L * length, length];
        for (int v = 0; v < WhitenedProbes; v++)
            Normals.Fill(Seed, v, z.Slice(v * size, size));
        right(z, x);
        middle(x, y);
        left(y, x);
        TensorPrimitives.Subtract(x, z, x);
        double error = TensorPrimitives.Norm<double>(x) / TensorPrimitives.Norm<double>(z);
        if (symmetric)
        {
            // zᵢᵀEzⱼ − zⱼᵀEzᵢ has the mean square ‖E − Eᵀ‖_F².
            double skew = 0;
            for (int i = 0; i < WhitenedProbes; i++)
            {
                for (int j = 0; j < i; j++)
                    skew += Math.Pow(
                        TensorPrimitives.Dot<double>(z.Slice(i * size, size), x.Slice(j * size, size))
                            - TensorPrimitives.Dot<double>(z.Slice(j * size, size), x.Slice(i * size, size)),
                        2
                    );
            }

            skew = Math.Sqrt(skew / (WhitenedProbes * (WhitenedProbes - 1) / 2) / size) / Math.Max(1, error);
            if (skew > 0.05)
                throw new NotSymmetricException(skew);
        }

        return (
            double.IsNaN(error) ? double.PositiveInfinity : error,
            TensorPrimitives.Dot<double>(z, x) / TensorPrimitives.SumOfSquares<double>(z)
        );
    }

    public static VectorProduct Difference(int size, VectorProduct first, VectorProduct second)
    {
        double[] other = new double[size];
        return (x, y) =>
        {
            first(x, y);
            second(x, other);
            TensorPrimitives.Subtract(y, other, y);
        };
    }

    /// <summary>The spectral norm of a symmetric operator, by Lanczos iteration. It approaches the truth from below.</summary>
    public static double Norm(int size, VectorProduct product, int steps, double clearlyBelow = 0) =>
        Norm(new double[size], new double[size], new double[size], product, steps, clearlyBelow);

    /// <summary>The same in three vectors of scratch, without allocating.</summary>
    public static double Norm(
        Span<double> previous,
        Span<double> current,
        Span<double> next,
        VectorProduct product,
        int steps,
        double clearlyBelow = 0
    )
    {
        int size = current.Length;
        Span<double> tridiagonal = stackalloc double[steps * steps];
        previous.Clear();
        Normals.Fill(Seed, WhitenedProbes, current);

        // Covariances peak near the constant vector, so the start leans towards it.
        TensorPrimitives.Add(current, 0.3, current);
        double beta = Length(current);
        for (int step = 0; step < Math.Min(steps, size) && beta > 0; step++)
        {
            TensorPrimitives.Divide(current, beta, current);
            product(current, next);
            if (Require.IndexOfNonFinite(next) >= 0)
                return double.PositiveInfinity;
            double alpha = TensorPrimitives.Dot<double>(current, next);
            tridiagonal[step * (steps + 1)] = alpha;
            if (step > 0)
                tridiagonal[(step * (steps + 1)) - 1] = tridiagonal[(step * (steps + 1)) - steps] = beta;
            if (step + 1 == LeastLanczosSteps && Norm(tridiagonal, steps) < clearlyBelow)
                break;

            TensorPrimitives.MultiplyAdd<double>(current, -alpha, next, next);
            TensorPrimitives.MultiplyAdd<double>(previous, -beta, next, next);
            beta = Length(next);
            Span<double> oldest = previous;
            previous = current;
            current = next;
            next = oldest;
        }

        return Norm(tridiagonal, steps);
    }

    private static double Norm(ReadOnlySpan<double> matrix, int order)
    {
        Span<double> copy = stackalloc double[matrix.Length];
        matrix.CopyTo(copy);
        return SmallMatrix.Norm(copy, order, stackalloc double[matrix.Length]);
    }

    /// <summary>The Euclidean length, safe from overflow and underflow.</summary>
    private static double Length(ReadOnlySpan<double> vector)
    {
        double scale = Math.Abs(TensorPrimitives.MaxMagnitude(vector));
        double sum = 0;
        foreach (double value in vector)
            sum += value / scale * (value / scale);
        return scale > 0 ? scale * Math.Sqrt(sum) : 0;
    }
}
