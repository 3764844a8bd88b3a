using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using Lanes = System.Runtime.Intrinsics.Vector512<double>;

namespace GpSampling;

/// <summary>
/// Vector algebra on bundles in a factor's order, with eight independent vectors in the lanes. Sums run over fixed pieces,
/// so they do not depend on the threads. Nothing allocates but the first use of a bundle.
/// </summary>
internal sealed class BundleAlgebra(OrderedMatrix matrix, SweepSchedule schedule, WorkerTeam team) : IDisposable
{
    public const int Width = Bundle.Width;

    private const int RowsPerItem = 4096;

    private readonly Lanes[] _sums = new Lanes[WorkerTeam.Chunks(matrix.Count, RowsPerItem)];
    private readonly List<NativeBlock> _blocks = [];

    private enum Step
    {
        Noise,
        Copy,
        Combine,
        Residual,
        Dot,
    }

    public OrderedMatrix Matrix => matrix;

    public WorkerTeam Team { get; set; } = team;

    /// <summary>Scratch, by number. It is not cleared.</summary>
    public Region<Lanes> this[int number]
    {
        get
        {
            while (_blocks.Count <= number)
                _blocks.Add(NativeBlock.Allocate((long)matrix.Count * Width * sizeof(double)));
            return _blocks[number].As<Lanes>();
        }
    }

    public static double Largest(Lanes lanes)
    {
        double largest = lanes[0];
        for (int lane = 1; lane < Width; lane++)
            largest = Math.Max(largest, lanes[lane]);
        return largest;
    }

    /// <summary>a/b, or 0 where b is not positive, as in a lane that has run out.</summary>
    public static Lanes Ratio(Lanes a, Lanes b) =>
        Vector512.ConditionalSelect(Vector512.GreaterThan(b, Lanes.Zero), a / b, Lanes.Zero);

    /// <summary>y = independent normals + mean. Returns yᵀy.</summary>
    public Lanes Noise(ulong seed, Region<Lanes> y, Lanes mean = default) =>
        Run(new Job(this, Step.Noise, mean, y, default, y, y, seed));

    public void Copy(Region<Lanes> x, Region<Lanes> y) => Run(new Job(this, Step.Copy, default, x, default, y, y));

    /// <summary>y = a·x + b·y. Returns yᵀy.</summary>
    public Lanes Combine(Lanes a, Region<Lanes> x, Lanes b, Region<Lanes> y) => Run(new Job(this, Step.Combine, a, x, b, y, y));

    /// <summary>y = a·Ax + b·f. Returns xᵀy.</summary>
    public Lanes Multiply(double a, Region<Lanes> x, double b, Region<Lanes> f, Region<Lanes> y) =>
        Run(new Job(this, Step.Residual, Vector512.Create(a), x, Vector512.Create(b), f, y));

    public Lanes Dot(Region<Lanes> x, Region<Lanes> y) => Run(new Job(this, Step.Dot, default, x, default, y, y));

    /// <summary>x ← Sx = U⁻¹x, or x ← Sᵀx.</summary>
    public void Root(RaggedFactor factor, Region<Lanes> x, bool transposed) =>
        schedule.Sweep(factor, x.Cast<double>(), Bundle.Width, solve: true, transposed, Team);

    /// <summary>x ← S⁻ᵀx = Uᵀx.</summary>
    public void WhitenTransposed(RaggedFactor factor, Region<Lanes> x) =>
        schedule.Sweep(factor, x.Cast<double>(), Bundle.Width, solve: false, transposed: true, Team);

    /// <summary>y = SSᵀx.</summary>
    public void Covariance(RaggedFactor factor, Region<Lanes> x, Region<Lanes> y)
    {
        Copy(x, y);
        Root(factor, y, transposed: true);
        Root(factor, y, transposed: false);
    }

    /// <summary>Conjugate gradients for x, with three bundles of scratch as r, p and z.</summary>
    public ConjugateGradients Solver(Region<Lanes> x, int first)
    {
        static Span<double> Flat(Region<Lanes> bundle) => bundle.Cast<double>().Span;
        return new(Flat(x), Flat(this[first]), Flat(this[first + 1]), Flat(this[first + 2]), Width, interleaved: true);
    }

    /// <summary>Takes over memory of a bundle's size as further scratch. Pages that have been touched are far cheaper than fresh ones.</summary>
    public void Adopt(IEnumerable<NativeBlock> blocks) => _blocks.AddRange(blocks);

    /// <summary>Frees all scratch but the first so many bundles.</summary>
    public void Keep(int bundles)
    {
        while (_blocks.Count > bundles)
        {
            _blocks[^1].Dispose();
            _blocks.RemoveAt(_blocks.Count - 1);
        }
    }

    public void Dispose() => Keep(bundles: 0);

    private Lanes Run(Job job)
    {
        Team.Run(_sums.Length, job);
        Lanes total = default;
        foreach (Lanes sum in _sums)
            total += sum;
        return total;
    }

    private readonly struct Job(
        BundleAlgebra owner,
        Step step,
        Lanes a,
        Region<Lanes> x,
        Lanes b,
        Region<Lanes> f,
        Region<Lanes> y,
        ulong seed = 0
    ) : IJob
    {
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Run(int item, int worker)
        {
            int start = item * RowsPerItem;
            int count = Math.Min(RowsPerItem, owner.Matrix.Count - start);
            ReadOnlySpan<Lanes> from = x[start, count];
            ReadOnlySpan<Lanes> added = f[start, count];
            Span<Lanes> to = y[start, count];
            Lanes sum = default;
            switch (step)
            {
                case Step.Noise:
                    Normals.Fill(seed, item, MemoryMarshal.Cast<Lanes, double>(to));
                    foreach (ref Lanes value in to)
                    {
                        value += a;
                        sum += value * value;
                    }

                    break;
                case Step.Copy:
                    from.CopyTo(to);
                    break;
                case Step.Combine:
                    for (int i = 0; i < to.Length; i++)
                    {
                        to[i] = (a * from[i]) + (b * to[i]);
                        sum += to[i] * to[i];
                    }

                    break;
                case Step.Residual:
                    ReadOnlySpan<Lanes> whole = x.Span;
                    for (int i = 0; i < to.Length; i++)
                    {
                        to[i] = (a * owner.Matrix.Dot(start + i, whole)) + (b * added[i]);
                        sum += from[i] * to[i];
                    }

                    break;
                case Step.Dot:
                    for (int i = 0; i < to.Length; i++)
                        sum += from[i] * to[i];
                    break;
            }

            owner._sums[item] = sum;
        }
    }
}
