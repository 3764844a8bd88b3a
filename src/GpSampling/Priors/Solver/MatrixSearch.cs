using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>From pairs to a factor by way of the solver's sparse matrix: add pairs until every row is found, fit, and eliminate.</summary>
internal sealed class MatrixSearch(Sites sites, FreeUnknowns unknowns, PairTable pairs, double tolerance, SolverOptions options)
    : IDisposable
{
    /// <summary>A fit that leaves less than this share of the loads is exact for all that follows.</summary>
    public const double Exact = 1e-7;

    private UnknownLayout? _layout;
    private double _planSeconds;
    private int _fitted;

    /// <summary>The matrix of the free unknowns, once it is found.</summary>
    public SparseMatrix? Matrix { get; private set; }

    /// <summary>What the matrix's rows leave of their loads.</summary>
    public double Noise { get; private set; }

    public bool IsExact => Noise < Exact;

    public SolverOptions Options => options;

    public UnknownLayout Layout => _layout!;

    /// <summary>The elimination, once there is a matrix.</summary>
    public RoundingSearch? Rounding { get; private set; }

    /// <summary>After a search that failed, the reason.</summary>
    public string Reason { get; private set; } = "";

    /// <summary>The seconds of geometry and of checks so far.</summary>
    public FactorReport Spent =>
        new FactorReport { PlanSeconds = _planSeconds }.After((Rounding?.Spent ?? default) with { RecoverySeconds = 0 });

    /// <summary>The factor by which the residuals of the pairs that were fitted are too small.</summary>
    public double Optimism => _fitted / (_fitted - ((double)Matrix!.Values.Length / Matrix.RowCount));

    /// <summary>Returns whether the pairs show a sparse matrix, which is then <see cref="Matrix"/>.</summary>
    /// <param name="grow">Adds a block to the pairs, and returns false if there are no more.</param>
    public bool Find(Func<bool> grow)
    {
        WorkerTeam team = options.Workers;
        long start = Stopwatch.GetTimestamp();
        _layout = UnknownLayout.Of(sites, options.UnknownsPerSite, unknowns.Free, team);
        var search = new PatternSearch(new Neighborhoods(_layout, team), team);
        _planSeconds = Stopwatch.GetElapsedTime(start).TotalSeconds;

        // Eight pairs can show a Laplacian's rows, but not tell them from chance. Late trials are dear, and so come less often.
        SparseMatrix? pattern = options.Pattern is { } known ? unknowns.Restrict(known, rowsToo: true).Copy() : null;
        while (pattern is null && !search.IsHopeless && grow())
        {
            if (search.Pilot is null && pairs.Count > 64)
                _ = grow();
            pattern = search.Continue(pairs);
        }

        while (pattern is not null && !MatrixFit.Determines(pattern, pairs.Count))
            pattern = grow() ? pattern : null;
        if (pattern is null)
        {
            Reason = search.Pilot is null
                ? $"{pairs.Count} right-hand sides show no sparse matrix whose inverse is the covariance. There may be none, its rows may be longer, the responses may be too noisy, or the sites may not be in the order of its unknowns. The automatic choice needs none."
                : $"{pairs.Count} right-hand sides show only some rows of a sparse matrix. The others may be longer, or reach far. The automatic choice needs none.";
            return false;
        }

        using (var fit = new MatrixFit(pattern, pairs, _layout.Kinds, team.Threads))
            Noise = fit.Run(team, SimdWidth.Widest).Noise;
        _fitted = pairs.Count;
        Matrix = pattern;
        if (Noise <= 0.5 * RoundingSearch.Aim(tolerance) && Require.IndexOfNonFinite(pattern.Values) < 0)
            return true;
        Reason = TooNoisy(Noise);
        return false;
    }

    /// <summary>The factor, with errors that count the mismatch, or null if that is too large.</summary>
    /// <param name="measure">Measures the mismatch with a first factor.</param>
    /// <param name="purpose">What the elimination is for.</param>
    /// <param name="spendsPairs">Whether the pairs' memory may serve the checks: the loads' at once, and the responses' once the fill has proved to fit.</param>
    public RaggedFactor? Eliminate(Func<RaggedFactor, Mismatch> measure, Purpose purpose, bool spendsPairs = false)
    {
        Rounding = new RoundingSearch(Layout, Matrix!, options, purpose);
        if (spendsPairs)
        {
            Rounding.Algebra.Adopt(pairs.TakeLoads());
            Rounding.Eliminated = () => Rounding.Algebra.Adopt(pairs.TakeResponses());
        }

        RaggedFactor factor = Rounding.Run(tolerance, tolerance);
        Mismatch mismatch = default;
        factor.DisposeOnFailure(first => mismatch = measure(first));
        if (!mismatch.Leaves(double.IsFinite(tolerance) ? tolerance : 0.1))
        {
            factor.Dispose();
            Reason = TooNoisy(Math.Max(mismatch.Whitened, mismatch.Operator));
            return null;
        }

        if (mismatch.AddTo(factor).Error > 0.97 * tolerance)
        {
            factor.Dispose();
            factor = Rounding.Run(
                Math.Sqrt((tolerance * tolerance) - (mismatch.Whitened * mismatch.Whitened)),
                tolerance - mismatch.Operator
            );
        }

        factor.Report = mismatch.AddTo(factor) with { Probes = _fitted };
        return factor;
    }

    /// <summary>The whitened mismatch, from how the matrix changes when it is fitted again with the pairs that have come since.</summary>
    /// <remarks>
    /// The bound ‖f − Au‖/‖f‖ is up to √N times too large where a few smooth directions swamp the responses. A fit with m spare pairs
    /// errs by a multiple of 1/m in the square, so its change Δ has the share 1 − m/m′ of that, and ‖SᵀΔS‖ takes only products.
    /// What the rows still leave counts too, unless it is the responses' rounding.
    /// </remarks>
    public double MismatchOfRefit(RaggedFactor factor)
    {
        SparseMatrix change = Matrix!.Copy();
        using var fit = new MatrixFit(change, pairs, Layout.Kinds, options.Workers.Threads);
        (double noise, double rounding) = fit.Run(options.Workers, SimdWidth.Widest);
        TensorPrimitives.Subtract<double>(change.Values, Matrix.Values, change.Values);

        using Workspace workspace = factor.CreateWorkspace(options.Workers);
        double[] x = new double[PairTable.Block * factor.Count];
        double[] y = new double[x.Length];
        Normals.Fill(seed: 10, index: 0, x);
        factor.Apply(FactorOperation.Sqrt, x, y, workspace);
        change.Apply(y, x, PairTable.Block);
        factor.Apply(FactorOperation.SqrtTransposed, x, y, workspace);
        double share = (pairs.Count - _fitted) / (pairs.Count - ((double)change.Values.Length / change.RowCount));
        return double.Hypot(TensorPrimitives.Norm<double>(y) / Math.Sqrt(y.Length * share), noise > 10 * rounding ? noise : 0);
    }

    /// <summary>
    /// Whether a failure of the elimination may be the found matrix's and not the solver's, so that another method could succeed.
    /// A matrix that is exact and not positive definite is proof.
    /// </summary>
    public bool GivesWay(GpSamplingException error) =>
        error is ToleranceNotMetException or MemoryLimitException
        || (error is NotPositiveDefiniteException && Rounding is not null && !IsExact);

    public ToleranceNotMetException Unmet() => new(tolerance, double.PositiveInfinity, Reason);

    public void Dispose() => Rounding?.Dispose();

    private static string TooNoisy(double error) =>
        FormattableString.Invariant(
            $"The covariance is the inverse of a sparse matrix only to {error:G2}. If it comes from a solver that iterates, tighten its own tolerance."
        );
}
