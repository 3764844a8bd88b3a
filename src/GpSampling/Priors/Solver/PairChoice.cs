using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>From pairs that the user has to a factor: by way of a sparse matrix if they show one, and else by regression.</summary>
internal sealed class PairChoice(
    Sites sites,
    int count,
    Action<int, Span<double>> readLoad,
    Action<int, Span<double>> readResponse,
    SolverOptions options
)
{
    private const int Block = PairTable.Block;

    /// <summary>Enough for rows of up to 9 entries.</summary>
    private const int Fewest = 12;

    private readonly double[] _whole = new double[sites.Count * options.UnknownsPerSite];
    private FreeUnknowns _unknowns = new(sites.Count * options.UnknownsPerSite, options.Fixed);
    private string? _warning;

    public Factor Run(double tolerance, CancellationToken cancellation)
    {
        using var interruption = new Interruption(cancellation);
        sites.RequireSpace();
        if (count < Fewest)
            throw new ToleranceNotMetException(
                tolerance,
                double.PositiveInfinity,
                $"{count} right-hand sides are too few: a Laplacian's matrix takes 16, and regression about 100 in 2-D."
            );
        FindBoundary();
        var regression = new PairRegression(_unknowns.FreeCount, count, ReadLoad, ReadResponse);
        FactorReport audit = regression.Audit(tolerance, cancellation);
        (double[] loads, double[] responses) = ReadBlock(0);
        NullSpace.RequireNone(loads, responses, _unknowns.Kinds(options.UnknownsPerSite));
        (Sites free, int unknownsPerSite) = _unknowns.Restrict(sites, options.UnknownsPerSite);
        SparseMatrix? matrix = null;
        Factor factor = (
            options.Method == SolverMethod.Regression || options.Basis == Basis.Averages ? null : Eliminate(tolerance, out matrix)
        ) ?? regression.Run(free, tolerance, options with { UnknownsPerSite = unknownsPerSite }, cancellation);
        factor.Report = factor.Report.After(audit) with { Warning = _warning ?? factor.Report.Warning };
        Factor whole = PinnedFactor.Around(factor, _unknowns, sites, options.UnknownsPerSite);
        whole.FoundPrecision = matrix;
        return whole;
    }

    private void ReadLoad(int number, Span<double> load)
    {
        readLoad(number, _whole);
        _unknowns.Gather(_whole, load);
    }

    private void ReadResponse(int number, Span<double> response)
    {
        readResponse(number, _whole);
        _unknowns.Gather(_whole, response);
    }

    /// <summary>A block of pairs, each divided by the length of its load.</summary>
    private (double[] Loads, double[] Responses) ReadBlock(int first)
    {
        int size = _unknowns.FreeCount;
        double[] loads = new double[Math.Min(Block, count - first) * size];
        double[] responses = new double[loads.Length];
        for (int v = 0; v < loads.Length / size; v++)
        {
            Span<double> load = loads.AsSpan(v * size, size);
            Span<double> response = responses.AsSpan(v * size, size);
            ReadLoad(first + v, load);
            ReadResponse(first + v, response);
            double length = TensorPrimitives.Norm<double>(load) / Math.Sqrt(size);
            TensorPrimitives.Divide(load, length, load);
            TensorPrimitives.Divide(response, length, response);
        }

        return (loads, responses);
    }

    /// <summary>Pairs that are not finite, or all zero, are left for the audit to name. Where loads are mostly zero, an answer of zero means nothing.</summary>
    private void FindBoundary()
    {
        (double[] loads, double[] responses) = ReadBlock(0);
        if (
            Require.IndexOfNonFinite(loads) >= 0
            || Require.IndexOfNonFinite(responses) >= 0
            || !responses.AsSpan().ContainsAnyExcept(0.0)
        )
            return;
        byte[] kinds = _unknowns.Kinds(options.UnknownsPerSite);
        if (loads.AsSpan().Count(0.0) > loads.Length / 2)
            return;
        BoundaryRows rows = BoundaryRows.Of(loads, responses, kinds, options.Workers);
        _warning = rows.Warning(_unknowns);
        if (rows.Echoing.Length > 0 && Plausibility.Asymmetry(loads, responses, kinds.Length) > CholeskyRecovery.MostAsymmetry)
            throw Require.Invalid(
                "loads",
                $"{rows.Echoing.Length} unknowns, such as {_unknowns.UnknownOf(rows.Echoing[0])}, answer with their own right-hand sides and move the others, as boundary values do. Solve again with right-hand sides that are zero there: gpsample probes --fixed writes such."
            );
        _unknowns = _unknowns.Without(rows.Fixed);
    }

    private RaggedFactor? Eliminate(double tolerance, out SparseMatrix? matrix)
    {
        long start = Stopwatch.GetTimestamp();
        bool isForced = options.Method == SolverMethod.Elimination;
        using var pairs = new PairTable(_unknowns.FreeCount);
        using var search = new MatrixSearch(sites, _unknowns, pairs, tolerance, options);
        bool Grow()
        {
            if (
                pairs.Count == count
                || pairs.Count >= SolverChoice.MostLoads
                || PairTable.BytesFor(pairs.Size, pairs.Count + Block) > MemoryLimitException.Allowed(options.MaxBytes)
            )
                return false;
            (double[] loads, double[] responses) = ReadBlock(pairs.Count);
            pairs.Add(loads.Length / pairs.Size);
            pairs.Write(pairs.Blocks - 1, loads, responses, options.Workers);
            return true;
        }

        // Pairs that the fit has not seen are the better judges.
        Mismatch Measure(RaggedFactor factor)
        {
            bool isFresh = Grow();
            var bound = Mismatch.OfPairs(
                pairs,
                isFresh ? pairs.Blocks - 1 : 0,
                isFresh ? 1 : search.Optimism,
                search.Rounding!.Algebra,
                factor
            );

            // Far beyond a usual tolerance the responses have too few digits for a matrix, and regression does better.
            bool matters = bound.Whitened > RoundingSearch.Aim(tolerance) / 50;
            return isFresh && matters && (isForced || bound.Leaves(0.1))
                ? bound with
                {
                    Whitened = Math.Min(bound.Whitened, search.MismatchOfRefit(factor)),
                }
                : bound;
        }

        matrix = null;
        try
        {
            RaggedFactor? factor = Grow() && search.Find(Grow) ? search.Eliminate(Measure, Purpose.Factor) : null;
            if (factor is null)
                return isForced ? throw search.Unmet() : null;
            FactorReport spent = search.Spent;
            factor.Report = factor.Report.After(spent) with
            {
                RecoverySeconds = Stopwatch.GetElapsedTime(start).TotalSeconds - spent.PlanSeconds - spent.CheckSeconds,
                WhitenedErrorIsEstimate = true,
                OperatorErrorIsEstimate = true,
            };
            matrix = _unknowns.Extend(search.Matrix!);
            return factor;
        }
        catch (GpSamplingException error) when (!isForced && search.GivesWay(error))
        {
            return null;
        }
    }
}
