using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// One thread's filter over a problem's rows, which gives a group of <see cref="Statistics"/>: log det Σ = Σ log s, and CᵀΣ⁻¹C = Σ vvᵀ/s.
/// It goes a stretch of rows at a time, which stays in the cache. Rows are in the order of time.
/// </summary>
internal sealed class MarkovPass : IDisposable
{
    public const int Stretch = 8 * StateKernels.Chunk;

    private readonly KalmanSweep _sweep;
    private readonly double[]? _known;
    private readonly double[] _noise = new double[Stretch];
    private readonly double[] _variances = new double[Stretch];
    private readonly double[] _innovations;
    private double _nugget;
    private int _count;

    /// <summary>It serves any values of the kernel's free parameters, and up to so many columns.</summary>
    public MarkovPass(Kernel kernel, Problem problem, int harmonics, int columns)
    {
        Timeline line = problem.Timeline!;
        var space = new StateSpace(MarkovEngine.FormOf(kernel, problem), line.Stations, harmonics);
        MarkovEngine.RequireMemory(StationSweep.Bytes(space, columns), problem.Options);
        _known = problem.Data.Noise is { } noise ? line.Sorted(noise) : null;
        _innovations = new double[Stretch * columns];
        _sweep = KalmanSweep.Create(space, line, columns, problem.Options.Workers);
    }

    /// <summary>s over the last stretch.</summary>
    public ReadOnlySpan<double> Variances => _variances.AsSpan(0, _count);

    /// <summary>A column's v over the last stretch.</summary>
    public ReadOnlySpan<double> Innovations(int column) => _innovations.AsSpan(column * _count, _count);

    /// <summary>Takes the parameters with the nugget. A trial keeps the harmonics of the values before it.</summary>
    public void Set(ReadOnlySpan<double> values, bool isTrial)
    {
        _sweep.Space.Set(NuggetLast.Field(values), isTrial);
        _nugget = NuggetLast.Nugget(values);
    }

    /// <summary>Takes the harmonics of some values, for the trials that follow.</summary>
    public void Center(ReadOnlySpan<double> values) => _sweep.Space.Time.Set(values, isTrial: false);

    /// <summary>Adds the sums of the next stretch, which starts at a row. Returns a row whose variance is lost in rounding, or −1.</summary>
    public int Add(int first, double[][] columns, in Statistics layout, Span<double> group)
    {
        _count = Math.Min(Stretch, _sweep.Line.Count - first);
        Span<double> noise = _noise.AsSpan(0, _count);
        if (_known is null)
            noise.Fill(_nugget);
        else
            TensorPrimitives.Add(_known.AsSpan(first, _count), _nugget, noise);
        if (_sweep.Factor(first, noise, columns, _innovations, _variances.AsSpan(0, _count)) is int lost and >= 0)
            return lost;

        Span<double> scratch = noise;
        TensorPrimitives.Log(Variances, scratch);
        group[Statistics.LogDeterminant] += TensorPrimitives.Sum<double>(scratch);
        for (int a = 0; a < columns.Length; a++)
        {
            TensorPrimitives.Divide(Innovations(a), Variances, scratch);
            for (int b = layout.FirstPartner(a); b <= a; b++)
                group[layout.Pair(a, b)] += TensorPrimitives.Dot(scratch, Innovations(b));
        }

        return -1;
    }

    public void Dispose() => _sweep.Dispose();
}
