using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>One thread's filter over a problem's rows, which gives a group of <see cref="Statistics"/>: log det Σ = Σ log s, and CᵀΣ⁻¹C = Σ vvᵀ/s.</summary>
internal sealed class MarkovPass : IDisposable
{
    // Rows are summed in stretches that stay in the first cache.
    private const int Stretch = 512;

    private readonly KalmanSweep _sweep;
    private readonly double[]? _known;
    private readonly double[] _noise;

    /// <summary>It serves any values of the kernel's free parameters, and up to so many columns.</summary>
    public MarkovPass(Kernel kernel, Problem problem, int harmonics, int columns)
    {
        Timeline line = problem.Timeline!;
        WorkerTeam team = problem.Options.Workers;
        var space = new StateSpace(MarkovEngine.FormOf(kernel, problem), line.Stations, harmonics);
        MarkovEngine.RequireMemory(
            StationSweep.Bytes(space, columns) + (sizeof(double) * (columns + 2.0) * line.Count),
            problem.Options
        );
        _known = problem.Data.Noise is { } noise ? line.Sorted(noise) : null;
        _noise = team.Zeros<double>(line.Count);
        Variances = team.Zeros<double>(line.Count);
        Innovations = [.. Enumerable.Range(0, columns).Select(_ => team.Zeros<double>(line.Count))];
        _sweep = KalmanSweep.Create(space, line, columns, team);
    }

    /// <summary>s, in the order of time.</summary>
    public double[] Variances { get; }

    /// <summary>v for each column, in the order of time.</summary>
    public double[][] Innovations { get; }

    /// <summary>Takes the parameters with the nugget. A trial keeps the harmonics of the values before it.</summary>
    public void Set(ReadOnlySpan<double> values, bool isTrial)
    {
        _sweep.Space.Set(NuggetLast.Field(values), isTrial);
        if (_known is null)
            Array.Fill(_noise, NuggetLast.Nugget(values));
        else
            TensorPrimitives.Add(_known, NuggetLast.Nugget(values), _noise);
    }

    /// <summary>Takes the harmonics of some values, for the trials that follow.</summary>
    public void Center(ReadOnlySpan<double> values) => _sweep.Space.Time.Set(values, isTrial: false);

    /// <summary>Adds the sums of columns in the order of time. Returns the place in that order of a row that is lost in rounding, or −1.</summary>
    public int AddTo(Span<double> group, in Statistics layout, double[][] columns)
    {
        if (_sweep.Factor(_noise, columns, Innovations, Variances) is int lost and >= 0)
            return lost;
        Span<double> scratch = stackalloc double[Stretch];
        for (int first = 0; first < Variances.Length; first += Stretch)
        {
            Span<double> own = scratch[..Math.Min(Stretch, Variances.Length - first)];
            ReadOnlySpan<double> variances = Variances.AsSpan(first, own.Length);
            TensorPrimitives.Log(variances, own);
            group[Statistics.LogDeterminant] += TensorPrimitives.Sum<double>(own);
            for (int a = 0; a < columns.Length; a++)
            {
                TensorPrimitives.Divide(Innovations[a].AsSpan(first, own.Length), variances, own);
                for (int b = layout.FirstPartner(a); b <= a; b++)
                    group[layout.Pair(a, b)] += TensorPrimitives.Dot<double>(own, Innovations[b].AsSpan(first, own.Length));
            }
        }

        return -1;
    }

    public void Dispose() => _sweep.Dispose();
}
