using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Vecchia's likelihood with its gradient and Fisher information in one pass (Guinness, 2021). For one site with its
/// neighbours, let z = L⁻¹y, u = L⁻ᵀeₙ and aⱼ = L⁻¹(∂ⱼΣ)u. The site then adds aⱼₙ to ∂ⱼ log det,
/// aⱼₙzₙ² − 2zₙ(aⱼ·z) to ∂ⱼ yᵀΣ⁻¹y, and aⱼ·aₖ − aⱼₙaₖₙ/2 to the information.
/// As zₙ = u·y and aⱼ·z = (L⁻ᵀaⱼ)·y, a column of data costs no solve.
/// </summary>
internal sealed class CompactRoute : Route
{
    private const int Width = Bundle.Width;
    private const int RowsPerItem = 64 * Width;
    private readonly NeighborGraph _graph;
    private readonly KernelEvaluator _kernel;
    private readonly BundleSites _sites;
    private readonly double[][] _columns;
    private readonly Statistics _layout;
    private readonly BundleSize _size;
    private readonly NativeBlock _scratch;
    private readonly TileKernels _kernels;
    private readonly WorkerTeam _team;

    // Each item sums into its own stretch, and those are added in order, so the bits do not depend on the threads.
    private readonly double[] _partial;

    // With groups, what sums over the columns of the levels too, for each part of the items.
    private readonly LevelSums[] _levels;
    private readonly Statistics _whole;
    private volatile bool _failed;

    public CompactRoute(Setting near, Statistics layout, int neighbors)
    {
        Observations data = near.Problem.Data;
        Sites inputs = near.Problem.Inputs;
        _whole = layout;
        _layout = layout = new Statistics(near.Problem.Design.Count, near.Problem.Design.Columns.Length, layout.Free);
        _team = near.Team;
        _kernel = new KernelEvaluator(near.Kernel, inputs);
        MemoryLimitException.ThrowIfOver(data.Count * ((4L * neighbors) + 256), near.Options.MaxBytes);
        _graph = new NeighborGraph(
            inputs == near.Problem.Places ? near.Index : CompactPlan.Order(inputs, near.Kernel, _team),
            neighbors,
            _team,
            anyTies: data.Count > near.Options.Thresholds.FewSites
        );
        _sites = new BundleSites(new SiteTable(near.Kernel, inputs, _graph.SiteOfRow), data.Noise?.At(_graph.SiteOfRow));
        _columns = Array.ConvertAll(near.Problem.Design.Columns, column => column.At(_graph.SiteOfRow));
        _size = new BundleSize(
            _graph.Neighbors,
            _kernel.Columns,
            _kernel.Gradients,
            Vectors: 2 + layout.Free + layout.Columns + WorkerTeam.Chunks(layout.Columns, 4)
        );
        _scratch = NativeBlock.Allocate(_team.Threads * _size.Doubles * sizeof(double));
        _kernels = KernelFamily.ForDimension(inputs.Dimension).Widest;
        _partial = new double[WorkerTeam.Chunks(data.Count, RowsPerItem) * layout.Length];
        _levels = LevelSums.Parts(near.Problem, _graph.SiteOfRow, _columns, _size.Order, layout.Free, Items);
    }

    private int Items => _partial.Length / _layout.Length;

    private int Parts => _levels.Length > 0 ? _levels.Length : Items;

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using NativeBlock.Lease scratch = _scratch.Acquire(this);
        using NativeBlock.Lease graph = _graph.Memory.Acquire(this);
        _kernel.Set(values);
        Array.Clear(_partial);
        _failed = false;
        _team.Run(Parts, new Job(this, derivatives));
        Span<double> own = _partial.AsSpan(0, _layout.Length);
        for (int start = own.Length; start < _partial.Length; start += own.Length)
            TensorPrimitives.Add<double>(own, _partial.AsSpan(start, own.Length), own);
        if (_levels.Length > 0)
            AddWithLevels(own, sums, derivatives);
        else
            TensorPrimitives.Add<double>(sums, own, sums);
        return !_failed;
    }

    public override void Dispose()
    {
        _graph.Dispose();
        _scratch.Dispose();
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddValue(in Bundle bundle, int lanes, Span<double> sums)
    {
        Span<double> u = bundle.Vector(0);
        Span<double> z = Z(bundle);
        bundle.InverseRow(u);
        for (int lane = 0; lane < lanes; lane++)
            sums[Statistics.LogDeterminant] -= 2 * Math.Log(bundle.Precision(lane));
        for (int a = 0; a < _columns.Length; a++)
        {
            bundle.Gather(_columns[a], Column(bundle, a));
            LaneSums.Dot(u, Column(bundle, a), z.Slice(a * Width, Width));
            for (int b = _layout.FirstPartner(a); b <= a; b++)
            {
                double sum = 0;
                for (int lane = 0; lane < lanes; lane++)
                    sum += z[(a * Width) + lane] * z[(b * Width) + lane];
                sums[_layout.Pair(a, b)] += sum;
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddDerivatives(in Bundle bundle, int lanes, Span<double> sums)
    {
        Span<double> u = bundle.Vector(0);
        Span<double> dots = stackalloc double[(_layout.Trend + 2) * Width];
        Span<int> rows = bundle.Rows;
        Span<double> back = bundle.Vector(1 + _layout.Free + _columns.Length);
        for (int j = 0; j < _layout.Free; j++)
        {
            Span<double> aj = bundle.Vector(1 + j);
            Span<double> group = sums[_layout.Derivative(j)..];
            Span<double> last = aj[bundle.Last..];
            if (!_kernel.IsNugget(j))
                bundle.Multiply(bundle.Gradient(j), u, aj);
            else
                u.CopyTo(aj);
            for (int i = 0; i < rows.Length; i++)
                aj[i] = rows[i] < 0 ? 0 : aj[i];
            bundle.Solve(aj);
            aj.CopyTo(back);
            bundle.SolveTransposed(back);

            for (int lane = 0; lane < lanes; lane++)
                group[Statistics.LogDeterminant] += last[lane];
            for (int a = 0; a < _columns.Length; a++)
            {
                Span<double> withA = dots.Slice(Math.Min(a, _layout.Trend + 1) * Width, Width);
                Span<double> za = Z(bundle)[(a * Width)..];
                LaneSums.Dot(back, Column(bundle, a), withA);
                for (int b = _layout.FirstPartner(a); b <= a; b++)
                {
                    Span<double> withB = dots[(Math.Min(b, _layout.Trend + 1) * Width)..];
                    Span<double> zb = Z(bundle)[(b * Width)..];
                    double sum = 0;
                    for (int lane = 0; lane < lanes; lane++)
                        sum += (last[lane] * za[lane] * zb[lane]) - (za[lane] * withB[lane]) - (zb[lane] * withA[lane]);
                    group[_layout.Pair(a, b)] += sum;
                }
            }

            for (int k = 0; k <= j; k++)
            {
                Span<double> ak = bundle.Vector(1 + k);
                LaneSums.Dot(aj, ak, dots[..Width]);
                for (int lane = 0; lane < lanes; lane++)
                    sums[_layout.Information(j, k)] += dots[lane] - (last[lane] * ak[bundle.Last + lane] / 2);
            }
        }
    }

    /// <summary>The log-determinant and the information do not depend on the columns.</summary>
    private void AddWithLevels(ReadOnlySpan<double> own, Span<double> sums, bool derivatives)
    {
        for (int group = 0; group <= _layout.Free; group++)
            sums[(group * _whole.Group) + Statistics.LogDeterminant] = own[(group * _layout.Group) + Statistics.LogDeterminant];
        own[_layout.Information(0, 0)..].CopyTo(sums[_whole.Information(0, 0)..]);
        foreach (LevelSums part in _levels)
            part.AddTo(sums, _whole, derivatives);
    }

    private Span<double> Column(in Bundle bundle, int column) => bundle.Vector(1 + _layout.Free + column);

    /// <summary>zₙ of each column in turn.</summary>
    private Span<double> Z(in Bundle bundle) => bundle.VectorsFrom(2 + _layout.Free + _columns.Length);

    private readonly struct Job(CompactRoute route, bool derivatives) : IJob
    {
        public void Run(int item, int worker)
        {
            LevelSums? levels = route._levels.Length > 0 ? route._levels[item] : null;
            levels?.Clear();
            for (int next = item; next < route.Items; next += route.Parts)
                Add(next, worker, levels);
        }

        private void Add(int item, int worker, LevelSums? levels)
        {
            Bundle bundle = route._size.At(route._scratch.As<double>(), worker, route._kernels);
            Span<double> sums = route._partial.AsSpan(item * route._layout.Length, route._layout.Length);
            for (
                int first = item * RowsPerItem, end = Math.Min(route._graph.SiteOfRow.Length, first + RowsPerItem);
                first < end && !route._failed;
                first += Width
            )
            {
                bundle.Set(route._graph, first);
                bundle.Evaluate(route._sites, route._kernel, derivatives);
                if (bundle.Factor() >= 0)
                    route._failed = true;
                route.AddValue(bundle, Math.Min(Width, end - first), sums);
                if (derivatives)
                    route.AddDerivatives(bundle, Math.Min(Width, end - first), sums);
                levels?.Add(bundle, Math.Min(Width, end - first), derivatives);
            }
        }
    }
}
