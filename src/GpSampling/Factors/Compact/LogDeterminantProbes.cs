using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Lanes = System.Runtime.Intrinsics.Vector512<double>;

namespace GpSampling;

/// <summary>
/// The true log-determinant of Θ = A⁻¹, from a factor SSᵀ ≈ Θ and products with the sparse A. With E = SᵀAS − I, it is
/// log det SSᵀ − tr log(I + E), and vectors z of random signs estimate that trace. Once it is made, nothing here allocates.
/// </summary>
/// <remarks>
/// Nearly all the noise is in the first term, zᵀEz, which takes one sweep. So only one bundle in eight goes on to the rest of the
/// series, by Lanczos quadrature. A sign depends on the seed and the unknown alone. The estimate is therefore smooth wherever S and A
/// are, and much of its noise is common to two matrices that were rounded alike.
/// </remarks>
internal sealed class LogDeterminantProbes : IDisposable
{
    /// <summary>Exact up to E³, which is ample for a whitened error of a few percent.</summary>
    public const int UsualSteps = 2;

    public const int MostSteps = 12;

    private const int Width = Bundle.Width;
    private const int BundlesPerSeries = 8;
    private const ulong Stream = 0x5EED_C0DE_2021_0004;

    // Each worker needs its own vectors, and more than this many only queue for memory.
    private const int MostWorkers = 8;
    private const int Vectors = 4;

    private readonly int _count;
    private readonly WorkerTeam _team;
    private readonly NativeBlock[] _scratch;
    private int _claimed;

    /// <summary>Makes room for factors of so many unknowns. Its memory is touched only when it is used.</summary>
    public LogDeterminantProbes(int count, WorkerTeam team)
    {
        _count = count;
        _team = team;
        _scratch = new NativeBlock[Math.Min(team.Threads, MostWorkers)];
        foreach (ref NativeBlock block in _scratch.AsSpan())
            block = NativeBlock.Allocate((long)Vectors * count * Width * sizeof(double));
    }

    // Gauss–Legendre on [0, 1].
    private static ReadOnlySpan<double> Nodes =>
        [0.04691007703066800, 0.23076534494715845, 0.5, 0.76923465505284155, 0.95308992296933200];

    private static ReadOnlySpan<double> Weights =>
        [0.11846344252809454, 0.23931433524968324, 0.28444444444444444, 0.23931433524968324, 0.11846344252809454];

    /// <summary>The bundles of eight vectors that reach a standard error. That of k vectors is e√(2N/k), for the whitened error e.</summary>
    public static double BundlesFor(double standardError, double whitenedError, int count) =>
        Math.Ceiling(2.0 * count * Math.Pow(whitenedError / standardError, 2) / Width);

    /// <summary>log det A⁻¹ with its standard error. It is NaN if A shows not to be positive definite.</summary>
    /// <param name="factor">A complete factor near A⁻¹, in the basis of points.</param>
    /// <param name="matrix">A, whose rows are the factor's unknowns in their own order.</param>
    /// <param name="bundles">Each costs one sweep and one product with A, for eight vectors.</param>
    /// <param name="steps">Those of Lanczos. The first term that they leave out counts in the error.</param>
    /// <param name="seed">Chooses the signs.</param>
    public LogDeterminantEstimate Estimate(
        SweptFactor factor,
        SparseMatrix matrix,
        int bundles,
        int steps = UsualSteps,
        ulong seed = 0
    )
    {
        const int Round = 8 * BundlesPerSeries;
        Span<Sums> parts = stackalloc Sums[Round];
        Sums total = default;
        for (int first = 0; first < bundles; first += Round)
        {
            Span<Sums> round = parts[..Math.Min(Round, bundles - first)];
            _claimed = 0;
            _team.Run(Math.Min(_scratch.Length, round.Length), new Job(this, factor, matrix, seed, steps, first, round));
            foreach (Sums part in round)
                total += part;
        }

        // zᵀMz has at most the variance 2‖M‖²_F, for M = E less its mean and for the rest of the series, which is about E²/2.
        double all = (double)Width * bundles;
        double series = (double)Width * WorkerTeam.Chunks(bundles, BundlesPerSeries);
        double gap = _count * ((total.Linear / all) + (total.Rest / series));
        double variance = _count * ((2 * total.Second / series / all) + (total.Fourth / series / (2 * series)));
        double bias = (_count * total.LeftOut / series) + LogDeterminantEstimate.Rounding(factor);
        return new(factor.LogDeterminant - gap, double.Hypot(Math.Sqrt(variance), bias));
    }

    public void Dispose() => Array.ForEach(_scratch, block => block.Dispose());

    /// <summary>The first entry of log(I + T) − T for a tridiagonal T, from log(1 + x) = ∫ x/(1 + tx) dt and a continued fraction.</summary>
    private static Lanes Rest(ReadOnlySpan<Lanes> alphas, ReadOnlySpan<Lanes> squaredBetas)
    {
        Lanes sum = default;
        for (int node = 0; node < Nodes.Length; node++)
        {
            double t = Nodes[node];
            Lanes x = alphas[^1];
            for (int step = alphas.Length - 2; step >= 0; step--)
                x = alphas[step] - (t * squaredBetas[step] / Positive(Lanes.One + (t * x)));
            sum += Weights[node] * ((x / Positive(Lanes.One + (t * x))) - alphas[0]);
        }

        return sum;
    }

    private static Lanes Positive(Lanes pivots) =>
        Vector512.ConditionalSelect(Vector512.GreaterThan(pivots, Lanes.Zero), pivots, Vector512.Create(double.NaN));

    /// <summary>Sums over vectors z of unit length.</summary>
    /// <param name="Linear">Of zᵀEz.</param>
    /// <param name="Rest">Of zᵀ(log(I + E) − E)z.</param>
    /// <param name="Second">Of the second central moment of E.</param>
    /// <param name="Fourth">Of ‖E²z‖².</param>
    /// <param name="LeftOut">Of the leading term of the quadrature's error.</param>
    private readonly record struct Sums(double Linear, double Rest = 0, double Second = 0, double Fourth = 0, double LeftOut = 0)
    {
        public static Sums operator +(Sums a, Sums b) =>
            new(a.Linear + b.Linear, a.Rest + b.Rest, a.Second + b.Second, a.Fourth + b.Fourth, a.LeftOut + b.LeftOut);
    }

    private readonly ref struct Job(
        LogDeterminantProbes owner,
        SweptFactor factor,
        SparseMatrix matrix,
        ulong seed,
        int steps,
        int first,
        Span<Sums> parts
    ) : IJob
    {
        private readonly Span<Sums> _parts = parts;

        public void Run(int item, int worker)
        {
            for (int i = Claim(); i < _parts.Length; i = Claim())
            {
                Interruption.Check();
                Region<Lanes> z = Vector(item, 0);
                Signs(first + i, z.Span);
                _parts[i] = i % BundlesPerSeries == 0 ? Series(item) : Linear(z);
            }
        }

        private int Claim() => Interlocked.Increment(ref owner._claimed) - 1;

        private Region<Lanes> Vector(int item, int number) =>
            owner._scratch[item].As<Lanes>().Slice((long)number * factor.Count, factor.Count);

        /// <summary>±1/√N, from one random byte for each unknown.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private void Signs(int bundle, Span<Lanes> z)
        {
            Vector512<ulong> bitOfLane = Vector512.Create(1UL, 2, 4, 8, 16, 32, 64, 128);
            Lanes size = Vector512.Create(1 / Math.Sqrt(z.Length));
            ulong key = Hash.Mix(Hash.Mix(Stream ^ seed) + (ulong)bundle);
            int[] rowOf = factor.RowOfSite;
            for (int unknown = 0; unknown < rowOf.Length; unknown++)
            {
                Vector512<ulong> bits = Vector512.Create(Hash.Mix(key + (ulong)unknown)) & bitOfLane;
                z[rowOf[unknown]] = Vector512.ConditionalSelect(Vector512.Equals(bits, bitOfLane).AsDouble(), size, -size);
            }
        }

        private Sums Linear(Region<Lanes> z)
        {
            Root(z, transposed: false);
            return new(Vector512.Sum(Multiply(z.Span, product: default) - Lanes.One));
        }

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private Sums Series(int item)
        {
            Span<Lanes> alphas = stackalloc Lanes[steps];
            Span<Lanes> squaredBetas = stackalloc Lanes[steps];
            (Region<Lanes> current, Region<Lanes> next, Region<Lanes> previous) = (
                Vector(item, 0),
                Vector(item, 1),
                Vector(item, 2)
            );
            Region<Lanes> field = Vector(item, 3);
            Lanes beta = default;
            Lanes leftOut = Vector512.Create(0.5 / steps);
            for (int step = 0; step < steps; step++)
            {
                current.Span.CopyTo(field.Span);
                Root(field, transposed: false);
                Lanes energy = Multiply(field.Span, next.Span);
                Root(next, transposed: true);

                // next = (I + E) current, less its parts along the last two vectors.
                ReadOnlySpan<Lanes> along = current.Span;
                ReadOnlySpan<Lanes> before = step > 0 ? previous.Span : along;
                Span<Lanes> rest = next.Span;
                Lanes squares = default;
                for (int row = 0; row < rest.Length; row++)
                {
                    rest[row] -= (energy * along[row]) + (beta * before[row]);
                    squares += rest[row] * rest[row];
                }

                (alphas[step], squaredBetas[step], beta) = (energy - Lanes.One, squares, Vector512.Sqrt(squares));
                leftOut *= squares;
                Lanes scale = Vector512.ConditionalSelect(Vector512.GreaterThan(beta, Lanes.Zero), Lanes.One / beta, Lanes.Zero);
                for (int row = 0; row < rest.Length && step + 1 < steps; row++)
                    rest[row] *= scale;
                (previous, current, next) = (current, next, previous);
            }

            Lanes skew = alphas[0] + alphas[1];
            return new(
                Vector512.Sum(alphas[0]),
                Vector512.Sum(Rest(alphas, squaredBetas)),
                Vector512.Sum(squaredBetas[0]),
                Vector512.Sum(squaredBetas[0] * (squaredBetas[0] + squaredBetas[1] + (skew * skew))),
                Vector512.Sum(leftOut)
            );
        }

        private void Root(Region<Lanes> x, bool transposed) =>
            factor.Sweep(x.Cast<double>(), Width, solve: true, transposed, SimdWidth.Widest.Available());

        /// <summary>Returns xᵀAx, and writes Ax if there is room for it. Both are in the order of the factor's rows.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private Lanes Multiply(ReadOnlySpan<Lanes> x, Span<Lanes> product)
        {
            int[] rowOf = factor.RowOfSite;
            ReadOnlySpan<int> starts = matrix.RowStarts;
            ReadOnlySpan<int> columns = matrix.Columns;
            ReadOnlySpan<double> values = matrix.Values;
            Lanes energy = default;
            for (int unknown = 0; unknown < rowOf.Length; unknown++)
            {
                Lanes sum = default;
                for (int e = starts[unknown]; e < starts[unknown + 1]; e++)
                    sum += x[rowOf[columns[e]]] * values[e];
                energy += sum * x[rowOf[unknown]];
                if (!product.IsEmpty)
                    product[rowOf[unknown]] = sum;
            }

            return energy;
        }
    }
}
