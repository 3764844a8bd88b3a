using System.Runtime.Intrinsics;
using Lanes = System.Runtime.Intrinsics.Vector512<double>;

namespace GpSampling;

/// <summary>Measures both errors of a factor M = SSᵀ against the matrix A = Θ⁻¹, which takes no solves.</summary>
internal sealed class MatrixCheck(BundleAlgebra algebra)
{
    private const ulong Seed = 0x5EED_C0DE_2021_0003;
    private const int MostLanczosSteps = 12;
    private const int MostIterations = 20;

    // Scratch: three bundles for Lanczos, and then three for conjugate gradients, of which an accurate factor needs only the first.
    private const int Residual = 3;

    private delegate void BundleProduct(Region<Lanes> x, Region<Lanes> y);

    /// <summary>‖Θ‖₂, as the last operator error found it.</summary>
    public double Size { get; private set; }

    /// <summary>‖SᵀAS − I‖_F / √N. It is the inverse of the whitened covariance, and so as far from I to first order.</summary>
    /// <remarks>Likewise the mean of that matrix's diagonal, by which the log-determinant of a row is too large.</remarks>
    public (double Error, double Trace) Whitened(RaggedFactor factor, int rounds = 1)
    {
        Region<Lanes> x = algebra[0];
        Region<Lanes> y = algebra[1];
        double squares = 0;
        double errors = 0;
        double products = 0;
        for (ulong seed = Seed; seed > Seed - (ulong)rounds; seed--)
        {
            algebra.Noise(seed, x);
            algebra.Root(factor, x, transposed: false);
            algebra.Multiply(1, x, 0, x, y);
            algebra.Root(factor, y, transposed: true);
            squares += Vector512.Sum(algebra.Noise(seed, x));
            errors += Vector512.Sum(algebra.Combine(-Lanes.One, x, Lanes.One, y));
            products += Vector512.Sum(algebra.Dot(x, y));
        }

        return (double.IsNaN(errors) ? double.PositiveInfinity : Math.Sqrt(errors / squares), products / squares);
    }

    /// <summary>‖Θ − M‖₂ / ‖Θ‖₂. The tolerance says how finely it is worth measuring.</summary>
    public double Operator(RaggedFactor factor, double tolerance)
    {
        // Covariances peak near the constant vector, so the starts lean towards it by degrees.
        Lanes lean = Vector512.Create(0, 0, 0, 0, 0.03, 0.3, 3, 30);
        algebra.Noise(Seed + 1, algebra[0], lean);
        double coarsest = Math.Pow(factor.Pivot(0), -2);
        Size =
            coarsest
            * Norm((x, y) => algebra.Covariance(factor, x, y), coarsest, isEnough: (_, growth) => growth < 1.1, settled: 0.05);
        algebra.Noise(Seed + 2, algebra[0], lean);
        double error = Norm(
            (x, y) => Difference(factor, x, y, 0.03 * tolerance * Size),
            scale: Size,
            isEnough: (found, growth) =>
                growth < 1.03 || found * growth * growth * growth < 0.3 * tolerance || (found > tolerance && growth < 1.3)
        );
        return double.IsNaN(error) ? double.PositiveInfinity : error;
    }

    /// <summary>
    /// The spectral norm over a scale that keeps squares in range, by one Lanczos iteration in each lane, from bundle 0. It approaches the truth from below,
    /// and stops when the estimate and its last growth are enough, or when the best start is an eigenvector to a given share.
    /// </summary>
    private double Norm(BundleProduct product, double scale, Func<double, double, bool> isEnough, double settled = 0)
    {
        Region<Lanes> current = algebra[0];
        Region<Lanes> next = algebra[1];
        Region<Lanes> previous = algebra[2];
        List<(Lanes Alpha, Lanes Beta)> steps = [];
        Lanes beta = Vector512.Sqrt(algebra.Dot(current, current));
        double found = 0;
        while (steps.Count < Math.Min(MostLanczosSteps, algebra.Matrix.Count))
        {
            algebra.Combine(BundleAlgebra.Ratio(Lanes.One, beta), current, Lanes.Zero, current);
            product(current, next);
            Lanes alpha = algebra.Dot(current, next) / scale;
            Lanes squares = algebra.Combine(-alpha, current, Lanes.One / scale, next);
            if (steps.Count > 0)
                squares = algebra.Combine(-beta, previous, Lanes.One, next);
            beta = Vector512.Sqrt(squares);
            steps.Add((alpha, beta));

            double before = found;
            found = Enumerable.Range(0, BundleAlgebra.Width).Max(lane => Norm(steps, lane));
            bool isSettled =
                steps.Count == 1 && (found * found) < Math.Pow(BundleAlgebra.Largest(alpha), 2) * (1 + (settled * settled));
            if (!(found > 0 && double.IsFinite(found)) || (settled > 0 && isSettled) || isEnough(found, found / before))
                break;
            (previous, current, next) = (current, next, previous);
        }

        return found;
    }

    /// <summary>The norm of a lane's tridiagonal matrix with its last β below it, which is that of the operator on the Krylov space.</summary>
    private static double Norm(List<(Lanes Alpha, Lanes Beta)> steps, int lane)
    {
        int order = steps.Count;
        double Entry(int row, int column) =>
            row == column ? steps[row].Alpha[lane]
            : Math.Abs(row - column) == 1 ? steps[Math.Min(row, column)].Beta[lane]
            : 0;
        double[] gram = new double[order * order];
        for (int i = 0; i < gram.Length; i++)
        {
            for (int row = 0; row <= order; row++)
                gram[i] += Entry(row, i / order) * Entry(row, i % order);
        }

        return gram.All(double.IsFinite)
            ? Math.Sqrt(SmallMatrix.Norm(gram, order, new double[gram.Length]))
            : double.PositiveInfinity;
    }

    /// <summary>
    /// d = Θf − Mf = A⁻¹r for r = f − AMf. That is Mr up to an error of about rᵀMr, so conjugate gradients follow only if this
    /// is not negligible, as for a thinned factor.
    /// </summary>
    private void Difference(RaggedFactor factor, Region<Lanes> f, Region<Lanes> d, double negligible)
    {
        Region<Lanes> r = algebra[Residual];
        algebra.Covariance(factor, f, d);
        algebra.Multiply(-1, d, 1, f, r);
        algebra.Covariance(factor, r, d);
        if (BundleAlgebra.Largest(algebra.Dot(r, d)) <= negligible)
            return;

        Region<Lanes> z = algebra[Residual + 2];
        var steps = new Steps(algebra, factor, r, algebra[Residual + 1], z, negligible);
        algebra.Copy(d, z);
        d.Span.Clear();
        if (algebra.Solver(d, Residual).Run(steps, MostIterations) == Convergence.Solved)
            algebra.Combine(Lanes.One, z, Lanes.One, d);
        else
            d[0] = Vector512.Create(double.PositiveInfinity);
    }

    /// <summary>A and M. It starts with z = Mr at hand.</summary>
    private struct Steps(
        BundleAlgebra algebra,
        RaggedFactor factor,
        Region<Lanes> r,
        Region<Lanes> p,
        Region<Lanes> z,
        double goal
    ) : ILinearSystem
    {
        private bool _started;

        public void Precondition(Span<double> sizes)
        {
            if (_started)
                algebra.Covariance(factor, r, z);
            _started = true;
            algebra.Dot(r, z).CopyTo(sizes);
        }

        public readonly void Multiply(Span<double> curvatures) => algebra.Multiply(1, p, 0, p, z).CopyTo(curvatures);

        public readonly double Goal(int side, double first, double fall) => goal;
    }
}
