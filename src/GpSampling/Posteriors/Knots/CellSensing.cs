using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using static GpSampling.CellLayout;

namespace GpSampling;

/// <summary>
/// H where a kernel's field is held at knots alone: each observation sees the kriging of the knots around its cell, and what
/// that leaves is hidden. Sums go by groups first and by knots after, so that threads never share one.
/// </summary>
internal sealed class CellSensing : Sensing, IDisposable
{
    private const int GroupsPerItem = 16;
    private const int RanksPerItem = 512;

    // The weights of a turn, and the lower triangle of a group's HᵀWH.
    private const int Block = CellLayout.Knots * Width;
    private const int Triangle = CellLayout.Knots * (CellLayout.Knots + 1) / 2 * Width;

    private readonly CellLayout _layout;
    private readonly WorkerTeam _team;
    private readonly BundleSites _sites;
    private readonly bool[] _isKnot;
    private readonly int _ranks;
    private readonly double[] _variances;
    private readonly NativeBlock _memory;
    private readonly Region<double> _weights;
    private readonly Region<double> _triangles;
    private readonly Region<double> _sums;

    /// <summary>The knots come by rank.</summary>
    public CellSensing(Cells cells, SiteIndex index, BundleSites byRank, int[] placeOfRow, WorkerTeam team)
    {
        _layout = new CellLayout(cells, index, placeOfRow, team);
        _team = team;
        _ranks = index.Count;
        _isKnot = new bool[_layout.Turns * Width];
        _sites = byRank with { Predicted = new SiteTable(byRank.Observed, _isKnot.Length) };
        int[] knots = cells.KnotSites;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        void Tabulate(int first, int last, int worker)
        {
            for (int group = first; group < last; group++)
            {
                (int start, int end) = _layout.TurnsOf(group);
                for (int slot = start * Width; slot < end * Width; slot++)
                {
                    int knot = knots[index.Order[_layout.Ranks(group)[slot % Width]]];
                    int place = _layout.Observations(slot / Width)[slot % Width] is int row and >= 0 ? placeOfRow[row] : knot;
                    _sites.Predicted!.Set(slot, cells.Places[place]);
                    _isKnot[slot] = place == knot && byRank.Noise is null;
                }
            }
        }

        team.For(_layout.Groups, GroupsPerItem, Tabulate);
        _variances = GC.AllocateUninitializedArray<double>(placeOfRow.Length);
        Hidden = team.Zeros<double>(placeOfRow.Length);
        _memory = NativeBlock.Allocate(
            (((long)_layout.Turns * Block) + ((long)_layout.Groups * Triangle) + (team.Threads * SumsLength)) * sizeof(double)
        );
        _sums = _memory.As<double>();
        _weights = Region<double>.Take(ref _sums, (long)_layout.Turns * Block);
        _triangles = Region<double>.Take(ref _sums, (long)_layout.Groups * Triangle);
    }

    private enum Pass
    {
        Apply,
        PullGroups,
        PullRanks,
        StartGroups,
        StartRanks,
    }

    public override int Count => Hidden.Length;

    public override double[] Hidden { get; }

    public int Groups => _layout.Groups;

    // A block for each group, and then a misfit for each.
    private long SumsLength => (long)_layout.Groups * (Block + 1);

    /// <summary>Finds the weights of a group, with a bundle of <see cref="Cells.Neighbors"/>. <see cref="Rescale"/> must follow.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Fill(int group, in Bundle bundle, KernelEvaluator kernel)
    {
        (int start, int end) = _layout.TurnsOf(group);
        _layout.Ranks(group).CopyTo(bundle.Rows);
        for (int lane = 0; lane < Width; lane++)
            bundle.Rows[bundle.Last + lane] = _ranks + (start * Width) + lane;
        bundle.Evaluate(_sites, kernel);
        bundle.Factor(KernelPrior.Redundant);
        Span<double> found = bundle.Vector(0);
        for (int turn = start; turn < end; turn++)
        {
            bundle.WeightsFor(_sites.Predicted!, turn * Width, kernel, found);

            // A knot sees itself, with no rounding that precise data could tell.
            for (int lane = 0; lane < Width; lane++)
            {
                for (int at = lane; _isKnot[(turn * Width) + lane] && at < found.Length; at += Width)
                    found[at] = at == lane ? 1 : 0;
            }

            found[..Block].CopyTo(Weights(turn));
            ReadOnlySpan<int> rows = _layout.Observations(turn);
            for (int lane = 0; lane < Width && rows[lane] >= 0; lane++)
                _variances[rows[lane]] = found[Block + lane];
        }
    }

    /// <summary>Sets <see cref="Hidden"/> for a multiple of the kernel that the weights were found with.</summary>
    public void Rescale(double scale) => TensorPrimitives.Multiply(_variances, scale, Hidden);

    /// <summary>The root mean square of the cells' t, for the precisions of all but what is hidden.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Share(ReadOnlySpan<double> precisions)
    {
        double[] shares = new double[_ranks];
        for (int group = 0; group < Groups; group++)
        {
            for ((int turn, int end) = _layout.TurnsOf(group); turn < end; turn++)
            {
                for (int lane = 0; lane < Width; lane++)
                {
                    if (_layout.Observations(turn)[lane] is int row and >= 0)
                        shares[_layout.Ranks(group)[lane]] += Hidden[row] * precisions[row];
                }
            }
        }

        return TensorPrimitives.Norm<double>(shares) / Math.Sqrt(_ranks);
    }

    public override void Apply(ReadOnlySpan<double> x, Span<double> seen) =>
        Run(new Job(this, Pass.Apply) { X = x, Output = seen });

    public override double Pull(
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> precisions,
        ReadOnlySpan<double> x,
        Span<double> sum,
        int worker
    )
    {
        Span<double> sums = _sums[worker * SumsLength, (int)SumsLength];
        Run(
            new Job(this, Pass.PullGroups)
            {
                Input = values,
                Precisions = precisions,
                X = x,
                Output = sums,
            }
        );
        Run(new Job(this, Pass.PullRanks) { Input = sums, Output = sum });
        return TensorPrimitives.Sum<double>(sums[^Groups..]);
    }

    public override void Start(ReadOnlySpan<double> precisions, RaggedFactor posterior)
    {
        Run(new Job(this, Pass.StartGroups) { Precisions = precisions });
        Run(new Job(this, Pass.StartRanks) { Posterior = posterior });
    }

    public override void Load(int observation, ref AncestorWalk walk, int lane)
    {
        (int turn, int own) = Math.DivRem(_layout.SlotOf[observation], Width);
        ReadOnlySpan<int> ranks = _layout.Ranks(_layout.GroupOf(turn));
        for (int at = own; at < Block; at += Width)
            walk.At(ranks[at])[lane] += Weights(turn)[at];
    }

    public void Dispose() => _memory.Dispose();

    private Span<double> Weights(int turn) => _weights[(long)turn * Block, Block];

    private void Run(scoped in Job job) => _team.Run(WorkerTeam.Chunks(job.Length, job.PerItem), job);

    /// <summary>The rows of a group lie all over the data.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Prefetch(int group, ReadOnlySpan<double> values)
    {
        foreach (int row in group < Groups && !values.IsEmpty ? _layout.ObservationsOf(group) : [])
            KernelContract.Prefetch(ref MemoryMarshal.GetReference(values), row * sizeof(double));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Gather(int group, ReadOnlySpan<double> x, Span<double> around)
    {
        ReadOnlySpan<int> ranks = _layout.Ranks(group);
        for (int at = 0; at < ranks.Length; at++)
            around[at] = x.IsEmpty ? 0 : x[ranks[at]];
    }

    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Apply(int group, ReadOnlySpan<double> x, Span<double> seen)
    {
        Span<double> around = stackalloc double[Block];
        Span<double> found = stackalloc double[Width];
        Gather(group, x, around);
        for ((int turn, int end) = _layout.TurnsOf(group); turn < end; turn++)
        {
            ReadOnlySpan<int> rows = _layout.Observations(turn);
            LaneSums.Dot(Weights(turn), around, found);
            for (int lane = 0; lane < Width && rows[lane] >= 0; lane++)
                seen[rows[lane]] = found[lane];
        }
    }

    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Pull(int group, in Job job)
    {
        Span<double> around = stackalloc double[Block];
        Span<double> pulls = stackalloc double[Width];
        Span<double> sums = job.Output.Slice(group * Block, Block);
        double energy = 0;
        Prefetch(group + 1, job.Input);
        Prefetch(group + 1, job.Precisions);
        Gather(group, job.X, around);
        sums.Clear();
        for ((int turn, int end) = _layout.TurnsOf(group); turn < end; turn++)
        {
            ReadOnlySpan<int> rows = _layout.Observations(turn);
            LaneSums.Dot(Weights(turn), around, pulls);
            for (int lane = 0; lane < Width; lane++)
            {
                double misfit = rows[lane] < 0 ? 0 : (job.Input.IsEmpty ? 0 : job.Input[rows[lane]]) - pulls[lane];
                pulls[lane] = rows[lane] < 0 || job.Precisions.IsEmpty ? misfit : job.Precisions[rows[lane]] * misfit;
                energy += pulls[lane] * misfit;
            }

            LaneSums.AddScaled(Weights(turn), pulls, sums);
        }

        job.Output[(Groups * Block) + group] = energy;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Pull(int rank, ReadOnlySpan<double> sums, Span<double> result)
    {
        double sum = result[rank];
        foreach (int use in _layout.Uses(rank))
            sum += sums[use];
        result[rank] = sum;
    }

    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Start(int group, ReadOnlySpan<double> precisions)
    {
        Span<double> triangle = _triangles[(long)group * Triangle, Triangle];
        Span<double> own = stackalloc double[Width];
        triangle.Clear();
        Prefetch(group + 1, precisions);
        for ((int turn, int end) = _layout.TurnsOf(group); turn < end; turn++)
        {
            ReadOnlySpan<int> rows = _layout.Observations(turn);
            for (int lane = 0; lane < Width; lane++)
                own[lane] = rows[lane] < 0 ? 0 : precisions[rows[lane]];
            LaneSums.AddOuter(Weights(turn), own, triangle);
        }
    }

    /// <summary>Sums a row of HᵀWH in scratch that has a place for every rank, and keeps what the pattern has.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Start(int rank, RaggedFactor posterior, Span<double> scratch)
    {
        ReadOnlySpan<int> columns = posterior.Pattern[rank];
        foreach (int column in columns)
            scratch[column] = 0;
        foreach (int use in _layout.Uses(rank))
        {
            (int group, int at) = Math.DivRem(use, Block);
            (int knot, int lane) = Math.DivRem(at, Width);
            ReadOnlySpan<int> ranks = _layout.Ranks(group)[lane..];
            ReadOnlySpan<double> triangle = _triangles[(long)group * Triangle, Triangle][lane..];
            for (int other = 0; other < knot; other++)
                scratch[ranks[other * Width]] += triangle[Bundle.Entry(knot, other)];
            for (int other = knot; other < CellLayout.Knots; other++)
                scratch[ranks[other * Width]] += triangle[Bundle.Entry(other, knot)];
        }

        Span<double> values = posterior.ValuesOf(rank);
        for (int j = 0; j < columns.Length; j++)
            values[j] = scratch[columns[j]];
    }

    private readonly ref struct Job(CellSensing owner, Pass pass) : IJob
    {
        public ReadOnlySpan<double> Input { get; init; }

        public ReadOnlySpan<double> Precisions { get; init; }

        public ReadOnlySpan<double> X { get; init; }

        public Span<double> Output { get; init; }

        public RaggedFactor? Posterior { get; init; }

        public int Length => IsByRank ? owner._ranks : owner.Groups;

        public int PerItem => IsByRank ? RanksPerItem : GroupsPerItem;

        private bool IsByRank => pass is Pass.PullRanks or Pass.StartRanks;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Run(int item, int worker)
        {
            for (int i = item * PerItem, end = Math.Min(Length, i + PerItem); i < end; i++)
            {
                switch (pass)
                {
                    case Pass.Apply:
                        owner.Apply(i, X, Output);
                        break;
                    case Pass.PullGroups:
                        owner.Pull(i, this);
                        break;
                    case Pass.PullRanks:
                        owner.Pull(i, Input, Output);
                        break;
                    case Pass.StartGroups:
                        owner.Start(i, Precisions);
                        break;
                    case Pass.StartRanks:
                        owner.Start(i, Posterior!, owner._sums[worker * owner.SumsLength, owner._ranks]);
                        break;
                }
            }
        }
    }
}
