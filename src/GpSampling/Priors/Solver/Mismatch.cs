using System.Runtime.Intrinsics;
using Lanes = System.Runtime.Intrinsics.Vector512<double>;

namespace GpSampling;

/// <summary>
/// How far the solver Θ is from the inverse of the matrix that was found, in both errors. For a pair (f, u) and r = f − Au,
/// that is (A⁻¹ − Θ)f = A⁻¹r ≈ SSᵀr. It does not depend on the rounding, so it is measured once and added to the factor's own.
/// </summary>
/// <param name="Whitened">The whitened error.</param>
/// <param name="Operator">The operator error.</param>
/// <param name="Trace">The mean of the whitened difference's diagonal, where that was measured.</param>
internal readonly record struct Mismatch(double Whitened, double Operator, double Trace = 0)
{
    private const int Width = BundleAlgebra.Width;

    /// <summary>From one block of solves, or two if the first shows a mismatch that matters.</summary>
    public static Mismatch OfSolver(
        IOperator solver,
        RoundingSearch search,
        RaggedFactor factor,
        double tolerance,
        bool mayRepeat
    )
    {
        BundleAlgebra algebra = search.Algebra;
        Region<Lanes> f = algebra[0];
        Region<Lanes> r = algebra[1];
        void Solve()
        {
            Span<double> loads = algebra[2].Cast<double>().Span;
            Span<double> responses = algebra[3].Cast<double>().Span;
            Interleaving.Scatter(f.Cast<double>().Span, Width, factor.RowOfSite, loads, factor.Count, Width);
            solver.Apply(loads, responses, Width);
            Interleaving.Gather(responses, factor.Count, Width, factor.RowOfSite, loads, Width);
            algebra.Multiply(-1, algebra[2], 1, f, r);
            algebra.Root(factor, r, transposed: true);
        }

        // Half the loads are S⁻ᵀz, which weigh all scales alike, and half are samples, which are smooth.
        Lanes rough = Vector512.Create(1.0, 1, 1, 1, 0, 0, 0, 0);
        Lanes smooth = Lanes.One - rough;
        Lanes noise = algebra.Noise(seed: 10, f);
        algebra.Copy(f, r);
        algebra.WhitenTransposed(factor, f);
        algebra.Root(factor, r, transposed: false);
        Lanes roughScale = UnitScale(algebra, f);
        Lanes lengths = algebra.Combine(smooth * UnitScale(algebra, r), r, rough * roughScale, f);
        Solve();
        double whitened = Math.Sqrt(
            Vector512.Sum(rough * algebra.Dot(r, r) / (roughScale * roughScale)) / Vector512.Sum(rough * noise)
        );

        // Below this it cannot add up to anything in the log-determinant.
        double trace = 0;
        if (whitened * factor.Count > 1e-4)
        {
            algebra.Noise(seed: 10, f);
            trace = Vector512.Sum(rough * algebra.Dot(f, r) / roughScale) / Vector512.Sum(rough * noise);
        }

        double Relative()
        {
            algebra.Root(factor, r, transposed: false);
            Lanes squares = algebra.Combine(Lanes.One / search.Check.Size, r, Lanes.Zero, r);
            return Math.Sqrt(BundleAlgebra.Largest(BundleAlgebra.Ratio(squares, lengths)));
        }

        double relative = Relative();
        if (relative < tolerance / 50 || !mayRepeat)
            return new Mismatch(whitened, relative, trace);

        // A step of power iteration, from where the mismatch has shown.
        lengths = algebra.Combine(UnitScale(algebra, r), r, Lanes.Zero, f);
        Solve();
        return new Mismatch(whitened, Math.Max(relative, Relative()), trace);
    }

    /// <summary>An estimate from a block of pairs. ‖r‖/‖f‖ bounds the whitened mismatch for white loads.</summary>
    /// <param name="pairs">The pairs.</param>
    /// <param name="block">The block.</param>
    /// <param name="optimism">The factor by which residuals are too small because the matrix was fitted to these pairs.</param>
    /// <param name="algebra">Scratch, and the matrix.</param>
    /// <param name="factor">Its factor.</param>
    public static Mismatch OfPairs(PairTable pairs, int block, double optimism, BundleAlgebra algebra, RaggedFactor factor)
    {
        Region<Lanes> r = algebra[0];
        Region<Lanes> u = algebra[1];
        for (int unknown = 0; unknown < factor.Count; unknown++)
        {
            r[factor.RowOfSite[unknown]] = pairs.Loads(block).Cast<Lanes>()[unknown];
            u[factor.RowOfSite[unknown]] = pairs.Responses(block).Cast<Lanes>()[unknown];
        }

        double Size(Region<Lanes> x) => Math.Sqrt(Vector512.Sum(algebra.Dot(x, x)));
        double loads = Size(r);
        double responses = Size(u);
        algebra.Multiply(-1 / pairs.Scale, u, 1, r, r);
        algebra.Covariance(factor, r, u);
        algebra.Combine(Lanes.One * pairs.Scale, u, Lanes.Zero, u);
        return new Mismatch(optimism * Size(r) / loads, optimism * Size(u) / responses);
    }

    /// <summary>Whether enough of a tolerance is left for the rounding.</summary>
    public bool Leaves(double tolerance) => Whitened <= 0.8 * tolerance && Operator <= 0.7 * tolerance;

    /// <summary>The errors of a factor against the solver. The roundings are independent of the mismatch, so the squares of the first add.</summary>
    public FactorReport AddTo(RaggedFactor factor) =>
        factor.Report with
        {
            MatrixLogDeterminantError = double.Hypot(
                Whitened * Math.Sqrt(factor.Count),
                factor.Count * (Math.Abs(Trace) + (Whitened * Whitened))
            ),
            WhitenedError = double.Hypot(factor.Report.WhitenedError!.Value, Whitened),
            OperatorError = factor.Report.OperatorError + Operator,
        };

    /// <summary>What gives each lane elements of about 1, as the first loads have.</summary>
    private static Lanes UnitScale(BundleAlgebra algebra, Region<Lanes> x) =>
        Vector512.Sqrt(BundleAlgebra.Ratio(Vector512.Create<double>(algebra.Matrix.Count), algebra.Dot(x, x)));
}
