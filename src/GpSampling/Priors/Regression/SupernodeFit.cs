using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// One thread's least-squares fit of a supernode. Each member t is fitted as uₜ ≈ Σₚ bₜₚ uₚ + dₜ rₜ, over the shared
/// neighbours and the members before it, where rₜ = r̃ₜ + Σₛ bₛₜ rₛ still lacks the members after it.
/// </summary>
/// <remarks>
/// The neighbours' responses are nearly dependent, so they are factored as QR, eight at a time and nearest first.
/// After each slab the members can be fitted in the rows that remain, which tells whether more neighbours are needed.
/// </remarks>
internal struct SupernodeFit
{
    private const int Width = FitKernels.Width;
    private const int Square = FitKernels.Square;

    private readonly FitKernels _kernels;
    private readonly PairTables _pairs;

    // A slab, a triangle and a coupling for each eight neighbours.
    private readonly Region<double> _slabs;
    private readonly Region<double> _squares;

    // Two slabs for the members' u and r̃ times the Qᵀ so far, and two for copies of them in a trial.
    private readonly Region<double> _members;
    private readonly Region<double> _small;
    private int _count;
    private int _slabCount;
    private int _neighbors;

    public SupernodeFit(Region<double> memory, int mostNeighbors, in PairTables pairs, FitKernels kernels)
    {
        _kernels = kernels;
        _pairs = pairs;
        _slabs = Region<double>.Take(ref memory, (long)mostNeighbors * pairs.Stride);
        _squares = Region<double>.Take(ref memory, 2L * mostNeighbors * Width);
        _members = Region<double>.Take(ref memory, 4L * pairs.Stride * Width);
        _small = memory;
    }

    /// <summary>The neighbours taken in so far, with any padding.</summary>
    public readonly int Taken => _slabCount * Width;

    /// <summary>After <see cref="Try"/>, row s and column t hold bₜₛ for members s &lt; t, and the diagonal holds dₜ.</summary>
    public readonly Span<double> Inner => Small(0);

    /// <summary>After <see cref="Finish"/>, a slab that holds bₜₚ in row p and column t.</summary>
    public readonly Span<double> Weights => Member(2)[..(Taken * Width)];

    // Column t holds rₜ as a combination of the r̃.
    private readonly Span<double> Mixture => Small(1);

    // Up to four members share one slab for their u and r̃, which halves the work on them.
    private readonly bool IsPacked => 2 * _count <= Width;

    private readonly int SlabLength => _pairs.Stride * Width;

    public static long Doubles(int mostNeighbors, int stride) =>
        ((long)mostNeighbors * (stride + (2 * Width))) + (4L * stride * Width) + (6 * Square);

    /// <summary>Starts on the given rows, with no neighbours.</summary>
    public void Begin(int firstRow, int count)
    {
        Span<int> rows = stackalloc int[count];
        for (int t = 0; t < count; t++)
            rows[t] = firstRow + t;
        _count = count;
        _slabCount = 0;
        _neighbors = 0;
        Interleaving.Columns(_pairs.Responses, _pairs.Stride, rows, Member(0));
        if (IsPacked)
            Interleaving.Columns(_pairs.Loads, _pairs.Stride, rows, Member(0), firstColumn: count);
        else
            Interleaving.Columns(_pairs.Loads, _pairs.Stride, rows, Member(1));
    }

    /// <summary>Takes in all of a list of neighbours, whose start is what it has already.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Extend(ReadOnlySpan<int> neighbors)
    {
        int first = _slabCount;
        int end = WorkerTeam.Chunks(neighbors.Length, Width);
        for (int slab = first; slab < end; slab++)
            Interleaving.Columns(
                _pairs.Responses,
                _pairs.Stride,
                neighbors[(slab * Width)..Math.Min(neighbors.Length, (slab + 1) * Width)],
                Slab(slab, 0)
            );

        // The members follow the neighbours as one or two more slabs.
        int all = end + (IsPacked ? 1 : 2);
        for (int slab = 0; slab < end; slab++)
        {
            Span<double> reflectors = Slab(slab, slab);
            Span<double> coupling = Coupling(slab);
            bool isNew = slab >= first;
            if (isNew)
                _kernels.Reflect(reflectors, Math.Min(Width, neighbors.Length - (slab * Width)), Triangle(slab), coupling);

            int later = Math.Max(first, slab + 1);
            int last = isNew ? all : end;
            for (; later + 1 < last; later += 2)
                _kernels.ApplyToBoth(reflectors, coupling, Later(later, slab, end), Later(later + 1, slab, end));
            if (later < last)
                _kernels.Apply(reflectors, coupling, Later(later, slab, end));
        }

        _slabCount = end;
        _neighbors = neighbors.Length;
    }

    /// <summary>Fits the members to the neighbours so far. Returns the sum of their squared whitened errors, as the residuals estimate them.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public readonly double Try()
    {
        Debug.Assert(Taken + (2 * Width) <= _pairs.Stride);

        Span<double> upper = Small(2);
        Span<double> r = Triangulate(upper);

        Span<double> inner = Inner;
        Span<double> mixture = Mixture;
        inner.Clear();
        mixture.Clear();
        double squaredErrors = 0;
        for (int t = _count - 1; t >= 0; t--)
        {
            // The neighbours and earlier members span the first t rows. Beyond them uₜ has row t alone, so
            // the part of rₜ in row t gives dₜ, and its part below is the residual.
            double along = r[t * (Width + 1)];
            double across = 0;
            for (int at = ((t + 1) * Width) + t; at < r.Length; at += Width)
                across += r[at] * r[at];

            double variance = upper[t * (Width + 1)] * along / ((along * along) + across);
            squaredErrors += across / (along * along) * _pairs.Count / (_pairs.Count - _neighbors - t - 1);
            inner[t * (Width + 1)] = variance;
            mixture[t * (Width + 1)] = 1;
            for (int s = t - 1; s >= 0; s--)
            {
                double rest = upper[(s * Width) + t] - (variance * r[(s * Width) + t]);
                for (int k = s + 1; k < t; k++)
                    rest -= upper[(s * Width) + k] * inner[(k * Width) + t];
                double weight = rest / upper[s * (Width + 1)];
                inner[(s * Width) + t] = weight;

                // rₛ += bₜₛ rₜ.
                for (int at = 0; at < r.Length; at += Width)
                    r[at + s] += weight * r[at + t];
                for (int at = 0; at < _count * Width; at += Width)
                    mixture[at + s] += weight * mixture[at + t];
            }
        }

        return squaredErrors;
    }

    /// <summary>After <see cref="Try"/>, solves for the neighbours' weights, and passes the members' r on to them.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public readonly void Finish(int firstRow, ReadOnlySpan<int> neighbors)
    {
        // R b = Qᵀ(uₜ − Σₛ bₜₛ uₛ − dₜ rₜ).
        Span<double> weights = Weights;
        Span<double> inner = Inner;
        Span<double> mixture = Mixture;
        Span<double> ofMembers = Small(2, squares: 2);
        Span<double> ofLoads = ofMembers[(IsPacked ? _count * Width : Square)..];
        Span<double> passed = Small(4);
        ofMembers.Clear();
        passed.Clear();
        for (int s = 0; s < _count; s++)
        {
            ofMembers[s * (Width + 1)] = -1;
            for (int t = s + 1; t < _count; t++)
                ofMembers[(s * Width) + t] = inner[(s * Width) + t];
            for (int t = 0; t < _count; t++)
            {
                ofLoads[(s * Width) + t] = mixture[(s * Width) + t] * inner[t * (Width + 1)];
                passed[(t * Width) + s] = -mixture[(s * Width) + t];
            }
        }

        weights.Clear();
        _kernels.Subtract(Member(0), ofMembers[..Square], weights);
        if (!IsPacked)
            _kernels.Subtract(Member(1), ofLoads, weights);
        for (int slab = _slabCount - 1; slab >= 0; slab--)
        {
            Span<double> solved = weights.Slice(slab * Square, Square);
            _kernels.BackSubstitute(Triangle(slab), solved);
            _kernels.Subtract(Slab(slab, 0), solved, weights[..(slab * Square)]);
        }

        // rₚ += Σₜ bₜₚ rₜ, in terms of the r̃. The kernel reads a whole supernode, so a short one is padded.
        Span<double> onLoads = Member(3)[..weights.Length];
        onLoads.Clear();
        _kernels.Subtract(weights, passed, onLoads);
        Span<double> own = Member(1);
        _pairs.Loads[(long)firstRow * _pairs.Stride, _count * _pairs.Stride].CopyTo(own);
        own[(_count * _pairs.Stride)..].Clear();
        _kernels.PassOn(onLoads, own, neighbors, ref _pairs.Loads[0], _pairs.Stride);
    }

    /// <summary>Reflects the rows that the neighbours do not span, until u is a triangle and r̃ a square above a triangle. Returns r̃.</summary>
    private readonly Span<double> Triangulate(Span<double> upper)
    {
        Span<double> u = Remainder(Member(0), Member(2));
        Span<double> coupling = Small(3);
        Span<double> r = Small(4, squares: 2);
        if (IsPacked)
        {
            // The columns of r̃ move to the front. What follows them in a row is never read.
            _kernels.Reflect(u, 2 * _count, upper, coupling);
            upper[_count..].CopyTo(r);
            return r[..(2 * _count * Width)];
        }

        Span<double> loads = Remainder(Member(1), Member(3));
        _kernels.Reflect(u, _count, upper, coupling);
        _kernels.Apply(u, coupling, loads);
        _kernels.Reflect(loads[Square..], _count, r[Square..], coupling);
        loads[..Square].CopyTo(r);
        return r;
    }

    /// <summary>A copy of the rows that the neighbours do not span, padded to whole squares.</summary>
    private readonly Span<double> Remainder(ReadOnlySpan<double> slab, Span<double> copy)
    {
        ReadOnlySpan<double> rest = slab[(_neighbors * Width)..];
        copy = copy[..(WorkerTeam.Chunks(rest.Length, Square) * Square)];
        rest.CopyTo(copy);
        copy[rest.Length..].Clear();
        return copy;
    }

    /// <summary>A slab of neighbours, from the rows that an earlier slab's reflections start at.</summary>
    private readonly Span<double> Slab(int slab, int from) =>
        _slabs[((long)slab * SlabLength) + (from * Square), SlabLength - (from * Square)];

    /// <summary>The same, or a slab of the members if it is past those of the neighbours.</summary>
    private readonly Span<double> Later(int slab, int from, int ofNeighbors) =>
        slab < ofNeighbors ? Slab(slab, from) : Member(slab - ofNeighbors)[(from * Square)..];

    private readonly Span<double> Triangle(int slab) => _squares[2L * slab * Square, Square];

    private readonly Span<double> Coupling(int slab) => _squares[((2L * slab) + 1) * Square, Square];

    private readonly Span<double> Member(int index) => _members[(long)index * SlabLength, SlabLength];

    private readonly Span<double> Small(int index, int squares = 1) => _small[(long)index * Square, squares * Square];
}
