using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// The cells of a grid at multiples of a step, and where a sweep keeps their values. The cells that share a phase in the
/// period lie together as one plane, so the neighbours of adjacent members of a plane are adjacent too.
/// </summary>
internal sealed class PlaneLattice
{
    // A slab is a few microseconds of work for each term, and what it reads stays in the second cache.
    private const int SitesPerSlab = 2048;

    // Shorter lines leave the registers idle.
    private const int LongLine = 32;

    private readonly Index3 _shift;
    private readonly Index3 _planeStride;
    private readonly Index3 _stride;

    /// <param name="grid">The shape of the whole grid.</param>
    /// <param name="step">Cells from one of the lattice's to the next: powers of two.</param>
    /// <param name="period">In steps: powers of two.</param>
    /// <param name="start">The first place that it may use.</param>
    public PlaneLattice(Index3 grid, Index3 step, Index3 period, int start)
    {
        Step = step;
        Period = period;
        Start = start;
        Index3 shape = Shape = ShapeAt(grid, step);
        Index3 plane = Index3.Of(axis => WorkerTeam.Chunks(shape[axis], period[axis]));
        int longest = plane[0] > plane[1] ? 0 : 1;
        int inner = plane[2] >= Math.Min(LongLine, plane[longest]) ? 2 : longest;
        Index3 axes = Axes = new Index3(inner == 0 ? 1 : 0, inner == 2 ? 1 : 2, inner);
        _shift = Index3.Of(axis => int.Log2(period[axis]));
        _stride[axes[2]] = 1;
        _stride[axes[1]] = plane[axes[2]];
        _stride[axes[0]] = plane[axes[2]] * plane[axes[1]];

        // An odd number of cache lines between large planes spreads them over the cache's sets.
        int size = (int)plane.Volume;
        size = size < 256 ? size : (WorkerTeam.Chunks(size, 8) | 1) * 8;
        End = checked((int)(start + (size * period.Volume)));
        _planeStride = new Index3(size * period[1] * period[2], size * period[2], size);

        int outer = plane[axes[0]] >= plane[axes[1]] ? 0 : 1;
        SlabAxis = plane[axes[outer]] >= 4 ? outer : 2;
        int length = plane[axes[SlabAxis]];
        SlabThickness = WorkerTeam.Chunks(SitesPerSlab, (int)plane.Volume / length);
        Slabs = WorkerTeam.Chunks(length, SlabThickness);
    }

    public Index3 Step { get; }

    public Index3 Period { get; }

    public Index3 Shape { get; }

    public int Start { get; }

    public int End { get; }

    /// <summary>The axes of a plane's slices, lines and adjacent places.</summary>
    public Index3 Axes { get; }

    /// <summary>Which of <see cref="Axes"/> is cut into slabs, for the cache and for threads.</summary>
    public int SlabAxis { get; }

    public int SlabThickness { get; }

    public int Slabs { get; }

    public static Index3 ShapeAt(Index3 grid, Index3 step) => Index3.Of(axis => WorkerTeam.Chunks(grid[axis], step[axis]));

    /// <summary>An axis's share of a place.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Along(int axis, int index) =>
        ((index & ((1 << _shift[axis]) - 1)) * _planeStride[axis]) + ((index >> _shift[axis]) * _stride[axis]);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Place(Index3 index) => Start + Along(0, index[0]) + Along(1, index[1]) + Along(2, index[2]);

    /// <summary>The places of a box of one plane, within a slab. It has no length if they do not meet.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public StencilExtent Extent(Index3 first, Index3 counts, int slab)
    {
        Index3 axes = Axes;
        int axis = axes[SlabAxis];
        int before = (slab * SlabThickness) - (first[axis] >> _shift[axis]);
        int skipped = Math.Max(0, before);
        counts[axis] = Math.Min(counts[axis], before + SlabThickness) - skipped;
        return counts[axis] <= 0
            ? default
            : new StencilExtent(
                Place(first) + (skipped * _stride[axis]),
                counts[axes[0]],
                counts[axes[1]],
                counts[axes[2]],
                _stride[axes[0]],
                _stride[axes[1]]
            );
    }
}
