using System.Numerics;

namespace GpSampling;

/// <summary>
/// A lattice as the kernel sees it: the order of its new sites, and its offsets from near to far. The new sites that share
/// a phase in the period are a class, and the classes are in maximin order on the period's torus.
/// </summary>
internal sealed class LevelGeometry
{
    // Axes whose spacings differ by less than this are halved together.
    private const double AlikeSpacings = 1.5;

    private readonly GridKernel _kernel;
    private readonly double[] _metric;
    private readonly int[] _ranks;

    private LevelGeometry(GridKernel kernel, double[] metric, Index3 step, int period)
    {
        _kernel = kernel;
        Step = step;
        Index3 shape = Shape = PlaneLattice.ShapeAt(kernel.Shape, step);
        _metric = [.. metric.Select((entry, i) => entry * step[i / 3] * step[i % 3])];
        double Spacing(int axis) => shape[axis] > 1 ? Math.Sqrt(_metric[4 * axis]) : double.PositiveInfinity;
        double least = Math.Min(Spacing(0), Math.Min(Spacing(1), Spacing(2)));
        Ratio = Index3.Of(axis => Spacing(axis) < AlikeSpacings * least ? 2 : 1);

        // The period is about as long on every axis. A long one is halved on the few sites of a coarse lattice.
        period = IsCoarse && period > 8 ? period / 2 : period;
        int Steps(int axis) => (int)Math.Clamp(Math.Ceiling(period * least / (AlikeSpacings * Spacing(axis))), 2, shape[axis]);
        Index3 steps = Period = Index3.Of(axis => shape[axis] > 1 ? (int)BitOperations.RoundUpToPowerOf2((uint)Steps(axis)) : 1);
        Regular = Index3.Of(axis => HasSeam(axis) ? shape[axis] / steps[axis] * steps[axis] : shape[axis]);
        _ranks = Rank();
    }

    public Index3 Step { get; }

    public Index3 Shape { get; }

    public Index3 Period { get; }

    /// <summary>Whether it has less than an eighth of the sites.</summary>
    public bool IsCoarse => 8 * Shape.Volume < _kernel.Grid.Count;

    /// <summary>The step of the next coarser lattice over this one's.</summary>
    public Index3 Ratio { get; }

    /// <summary>The indices up to the tail of each axis. The tail is what the last whole period leaves before a seam.</summary>
    public Index3 Regular { get; }

    /// <summary>The phases of the classes, in their order.</summary>
    public Index3[] Classes =>
        [.. Period.Cells().Where(phase => ClassOf(phase) >= 0 && Index3.All(axis => phase[axis] < Shape[axis])).OrderBy(ClassOf)];

    /// <summary>The lattices from the whole grid down to its first cell. Each leaves out every other site along its densest axes.</summary>
    public static IEnumerable<LevelGeometry> FineToCoarse(GridKernel kernel, int period)
    {
        double[] metric = kernel.Metric();
        var level = new LevelGeometry(kernel, metric, new Index3(1, 1, 1), period);
        for (; level.Shape.Volume > 1; level = new LevelGeometry(kernel, metric, level.Step * level.Ratio, period))
            yield return level;
        yield return level;
    }

    /// <summary>Whether an axis wraps around, but not after a whole number of periods.</summary>
    public bool HasSeam(int axis) => _kernel.IsPeriodic(axis) && _kernel.Shape[axis] % ((long)Step[axis] * Period[axis]) != 0;

    /// <summary>The place of an index's class in the order, or −1 for a site of the coarser lattice. The index may lie outside.</summary>
    public int ClassOf(Index3 index) => _ranks[Period.Number(index.Modulo(Period))];

    /// <summary>A tail lies too near its class's first members, across the seam. So it comes after them. Coarser sites are below 0.</summary>
    public int StageOf(Index3 index)
    {
        int stage = ClassOf(index);
        for (int axis = 0; axis < 3; axis++)
            stage = (2 * stage) + (index[axis] >= Regular[axis] ? 1 : 0);
        return stage;
    }

    /// <summary>The nearest offsets between two sites, nearest first. Around a periodic axis they take the shorter way.</summary>
    public Index3[] Nearest(int count)
    {
        Index3 most = Index3.Of(axis => _kernel.IsPeriodic(axis) ? Shape[axis] / 2 : Shape[axis] - 1);
        Index3 least = Index3.Of(axis => _kernel.IsPeriodic(axis) ? most[axis] + 1 - Shape[axis] : -most[axis]);
        long all = (most - least + new Index3(1, 1, 1)).Volume;
        double[] widths = Widths();
        List<Index3> found = [];
        List<double> distances = [];
        for (double radius = 4 / widths.Max(); found.Count < Math.Min(count, all); radius *= 1.4)
        {
            Interruption.Check();
            found.Clear();
            distances.Clear();
            Index3 low = Index3.Of(axis => (int)Math.Max(least[axis], -radius * widths[axis]));
            Index3 sides = Index3.Of(axis => (int)Math.Min(most[axis], radius * widths[axis]) - low[axis] + 1);
            for (int cell = 0; cell < sides.Volume; cell++)
            {
                Index3 offset = low + sides.CellAt(cell);
                if (SquaredLength(offset) is double square && square <= radius * radius)
                {
                    found.Add(offset);
                    distances.Add(square);
                }
            }
        }

        Index3[] offsets = [.. found];
        Array.Sort([.. distances], offsets);
        return offsets;
    }

    private double SquaredLength(Index3 offset)
    {
        double sum = 0;
        for (int a = 0; a < 3; a++)
            sum +=
                offset[a]
                * ((_metric[3 * a] * offset[0]) + (_metric[(3 * a) + 1] * offset[1]) + (_metric[(3 * a) + 2] * offset[2]));
        return sum;
    }

    /// <summary>How far the ball of radius 1 reaches along each axis: the roots of the diagonal of G⁻¹.</summary>
    private double[] Widths()
    {
        double G(int a, int b) =>
            Shape[a] > 1 && Shape[b] > 1 ? _metric[(3 * a) + b] / Math.Sqrt(_metric[4 * a] * _metric[4 * b]) : 0;
        double determinant =
            1 + (2 * G(0, 1) * G(1, 2) * G(0, 2)) - Math.Pow(G(0, 1), 2) - Math.Pow(G(1, 2), 2) - Math.Pow(G(0, 2), 2);
        double Width(int a) =>
            Math.Sqrt((1 - Math.Pow(G((a + 1) % 3, (a + 2) % 3), 2)) / Math.Max(determinant, 1e-12) / _metric[4 * a]);
        return [.. Enumerable.Range(0, 3).Select(axis => Shape[axis] > 1 ? Width(axis) : 0)];
    }

    /// <summary>Each time the phase that is farthest from those taken, and of several the one that they crowd least.</summary>
    private int[] Rank()
    {
        Index3 period = Period;
        Index3[] phases = [.. period.Cells()];
        Index3[] images = [.. new Index3(2, 2, 2).Cells().Select(corner => corner * period)];
        double[] apart = Array.ConvertAll(phases, phase => images.Min(image => SquaredLength(phase - image)));
        double[] nearest = [.. phases.Select(_ => double.PositiveInfinity)];
        double[] crowding = new double[phases.Length];
        int[] ranks = new int[phases.Length];
        double unit = apart.Max();
        void Take(int taken, int rank)
        {
            ranks[taken] = rank;
            for (int i = 0; i < phases.Length; i++)
            {
                double square = apart[period.Number((phases[i] - phases[taken]).Modulo(period))];
                nearest[i] = Math.Min(nearest[i], square);
                crowding[i] += unit / square * (unit / square);
            }
        }

        int[] coarse = [.. Enumerable.Range(0, phases.Length).Where(i => Index3.All(axis => phases[i][axis] % Ratio[axis] == 0))];
        if (phases.Length == 1)
            return ranks;
        Array.ForEach(coarse, phase => Take(phase, -1));
        for (int rank = 0; rank < phases.Length - coarse.Length; rank++)
        {
            double farthest = nearest.Max() * (1 - 1e-9);
            int best = -1;
            for (int i = 0; i < phases.Length; i++)
                best = nearest[i] >= farthest && (best < 0 || crowding[i] < crowding[best] * (1 - 1e-9)) ? i : best;
            Take(best, rank);
        }

        return ranks;
    }
}
