using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Regression on pairs that the user already has. With no solver to ask, both errors are estimates.</summary>
internal sealed class PairRegression(
    int size,
    int count,
    Action<int, Span<double>> readLoad,
    Action<int, Span<double>> readResponse
)
{
    /// <summary>Pairs that are kept out of the fit, to estimate the operator error.</summary>
    public const int HeldOut = 4;

    public const int Fewest = LoadSchedule.Fewest + HeldOut;

    private const int Block = LoadSet.Block;

    // A load with less than this share of its squared length to itself adds only rounding to the others.
    private const double Dependent = 1e-12;

    private readonly double[] _buffer = new double[Block * size];
    private readonly double[] _lengths = new double[count];

    /// <summary>Checks the pairs, which must come before any use of them, and reports what that cost.</summary>
    public FactorReport Audit(double tolerance, CancellationToken cancellation)
    {
        long start = Stopwatch.GetTimestamp();
        RequireIndependent(tolerance);
        ResponseAudit.Run(size, count, receiver => ForEachLoad(receiver, cancellation), readResponse);
        return new FactorReport { TotalProbes = count, CheckSeconds = Stopwatch.GetElapsedTime(start).TotalSeconds };
    }

    public Factor Run(Sites sites, double tolerance, SolverOptions options, CancellationToken cancellation)
    {
        if (count < Fewest)
            throw new ToleranceNotMetException(
                tolerance,
                double.PositiveInfinity,
                $"{count} right-hand sides are too few: regression needs at least {Fewest}, and about 100 in 2-D."
            );
        int fitted = count - HeldOut;
        MemoryLimitException.ThrowIfOver(Regressor.BytesFor(size, fitted, shaped: false), options.MaxBytes);

        // Loads get equal lengths, and one common scale keeps the squares of the responses in range.
        ReadOnlySpan<double> firstResponses = Read(readResponse, 0, Block);
        double scale = 1 / Math.Sqrt(Math.Abs(TensorPrimitives.MaxMagnitude(firstResponses)));
        using var regressor = new Regressor(sites, options, firstResponses);
        regressor.Reserve(fitted);
        for (int first = 0; first < fitted; first += Block)
            regressor.Copy(Read(readResponse, first, fitted), regressor.Responses, first, scale);

        void WriteLoads(Region<double> table, int first) => regressor.Copy(Read(readLoad, first, fitted), table, first, scale);
        int neighbors = Math.Min(Regressor.NeighborsFor(fitted), SweptFactor.ValuesPerSweep / 2);
        double goal = 0.5 * Math.Min(tolerance, 0.01);
        RegressionTrial trial = FirstFit.Run(
            regressor,
            basis => regressor.Fit(fitted, neighbors, basis, goal, WriteLoads, cancellation),
            options.Basis,
            tolerance
        );
        return trial
            .Factor.DisposeOnFailure(factor =>
            {
                if (trial.Result.FailedRow >= 0)
                    throw new ToleranceNotMetException(
                        tolerance,
                        double.PositiveInfinity,
                        $"With {count} right-hand sides a variance came out negative. They may be too few or too smooth, the sites may not be in the order of the unknowns, or the operator may not be positive definite."
                    );
                factor.Report = factor.Report.After(regressor.Spent) with
                {
                    WhitenedError = trial.Result.Error,
                    OperatorError = OperatorError(factor, options),
                    WhitenedErrorIsEstimate = true,
                    OperatorErrorIsEstimate = true,
                };
                if (factor.Report.Error > tolerance)
                    throw new ToleranceNotMetException(
                        tolerance,
                        factor.Report.Error,
                        $"That is an estimate. {count} right-hand sides may be too few: add more, and keep these. That does not help if the responses are noisy, or the sites are not in the order of the unknowns."
                    );
            })
            .On(sites, options.UnknownsPerSite);
    }

    /// <summary>‖SSᵀF − U‖_F / ‖U‖_F over the pairs that were held out.</summary>
    private double OperatorError(Factor factor, SolverOptions options)
    {
        using Workspace workspace = factor.CreateWorkspace(options.Team);
        double[] predicted = new double[HeldOut * size];
        factor.Apply(FactorOperation.Covariance, Read(readLoad, count - HeldOut, count), predicted, workspace);
        Span<double> responses = Read(readResponse, count - HeldOut, count);
        double largest = TensorPrimitives.MaxMagnitude<double>(responses);
        TensorPrimitives.Divide(responses, largest, responses);
        TensorPrimitives.Divide(predicted, largest, predicted);
        return TensorPrimitives.Distance<double>(predicted, responses) / TensorPrimitives.Norm<double>(responses);
    }

    /// <summary>Up to a block of vectors from <paramref name="first"/> and before <paramref name="end"/>, each divided by its load's length.</summary>
    private Span<double> Read(Action<int, Span<double>> read, int first, int end)
    {
        int vectors = Math.Min(Block, end - first);
        for (int v = 0; v < vectors; v++)
        {
            Span<double> vector = _buffer.AsSpan(v * size, size);
            read(first + v, vector);
            TensorPrimitives.Divide(vector, _lengths[first + v], vector);
        }

        return _buffer.AsSpan(0, vectors * size);
    }

    private void ForEachLoad(Action<int, ReadOnlySpan<double>> receiver, CancellationToken cancellation)
    {
        Span<double> load = _buffer.AsSpan(0, size);
        for (int number = 0; number < count; number++)
        {
            cancellation.ThrowIfCancellationRequested();
            readLoad(number, load);
            if (Require.IndexOfNonFinite(load) is int bad and >= 0)
                throw Require.Invalid("loads", $"Right-hand side {number} is {load[bad]} at unknown {bad}; it must be finite.");
            receiver(number, load);
        }
    }

    /// <summary>Folds each load into a short sketch with random signs, which keeps any dependence and makes none, and factors their Gram matrix.</summary>
    private void RequireIndependent(double tolerance)
    {
        int buckets = Math.Min(size, 64 * count);
        double[] weights = new double[size];
        Normals.Fill(seed: 7, index: 0, weights);
        double[][] sketches = new double[count][];
        ForEachLoad(
            (number, load) =>
            {
                _lengths[number] = TensorPrimitives.Norm(load);
                sketches[number] = new double[buckets];
                for (int i = 0; i < size; i++)
                    sketches[number][i % buckets] += Math.CopySign(1, weights[i]) * load[i] / _lengths[number];
            },
            default
        );

        // Beyond N loads some must depend on others, and the fit is exact.
        int order = Math.Min(count, size);
        double[] gram =
        [
            .. sketches.Take(order).SelectMany(a => sketches.Take(order).Select(b => TensorPrimitives.Dot<double>(a, b))),
        ];
        int lost = Array.IndexOf(_lengths, 0) is int zero and >= 0 ? zero : SmallMatrix.Cholesky(gram, order, Dependent);
        if (lost >= 0)
            throw new ToleranceNotMetException(
                tolerance,
                double.PositiveInfinity,
                $"The right-hand sides are dependent: load {lost} (from 0) is zero or a combination of those before it. Replace it."
            );
    }
}
