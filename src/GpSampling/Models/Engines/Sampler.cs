using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Targets whose deviations from their posterior mean are to be drawn.</summary>
/// <param name="Kriging">What predicts them.</param>
/// <param name="Sites">Their sites. For a kernel these are its inputs, and distinct.</param>
/// <param name="Functionals">For a black box, what is drawn in place of the field at each site.</param>
/// <param name="VariancesAt">The predicted variances at some of them, without the trend's part.</param>
internal sealed record SampleRequest(Kriging Kriging, Sites Sites, SparseMatrix? Functionals, Func<int[], double[]> VariancesAt)
{
    public Setting Setting => Kriging.Setting;

    /// <summary>The targets as functionals of a black box's field.</summary>
    public SparseMatrix On(Sites unknowns) => Functionals ?? Sensors.AtPoints(unknowns, Sites);
}

/// <summary>Takes one sample, which it may overwrite and must not keep. Threads call it at once.</summary>
internal delegate void SampleVisitor(int sample, Span<double> values);

/// <summary>One way to draw the deviations.</summary>
internal abstract class Sampler : IDisposable
{
    private const int ValuesAtOnce = 1 << 25;

    /// <summary>Visits samples of some length that can only be drawn into an array, a batch at a time. False if a draw is null.</summary>
    public static bool VisitBatches(Func<Noise, double[]?> draw, Noise noise, int length, WorkerTeam threads, SampleVisitor visit)
    {
        int atOnce = Math.Max(Bundle.Width, ValuesAtOnce / length);
        for (int first = 0; first < noise.Count; first += atOnce)
        {
            Interruption.Check();
            Noise some = noise with { First = noise.First + (ulong)first, Count = Math.Min(atOnce, noise.Count - first) };
            if (draw(some) is not { } samples)
                return false;
            threads.For(some.Count, 1, (sample, _, _) => visit(first + sample, samples.AsSpan(sample * length, length)));
        }

        return true;
    }

    /// <summary>A target's place in the order from coarse to fine.</summary>
    public virtual int RowOf(int target) => target;

    /// <summary>The variances that samples have at some targets. Null if they are the predicted ones by construction.</summary>
    public virtual double[]? Variances(int[] targets) => null;

    /// <summary>The variance that a weighted sum of the targets has in the samples. Null if only samples can tell.</summary>
    public virtual double? VarianceOfSum(double[] weights) => null;

    /// <summary>The samples, one after another. Null if they turn out to need too much memory.</summary>
    public abstract double[]? Draw(Noise noise);

    /// <summary>The same samples, of which only a few are held at a time. False if they turn out to need too much memory.</summary>
    public virtual bool Visit(Noise noise, int length, WorkerTeam threads, SampleVisitor visit) =>
        VisitBatches(Draw, noise, length, threads, visit);

    public abstract void Dispose();
}

/// <summary>Draws functionals of a factor's field, and owns the factor. Unless that is the one that predicts, each picks one unknown.</summary>
internal sealed class FactorSampler(RaggedFactor factor, SparseMatrix wanted, WorkerTeam team, bool predicts = false) : Sampler
{
    public override int RowOf(int target) => predicts ? target : factor.RowOfSite[wanted.ColumnsOf(target)[0]];

    public override double[] Draw(Noise noise)
    {
        double[] samples = new double[noise.Count * wanted.RowCount];
        Visit(noise, wanted.RowCount, team, (sample, values) => values.CopyTo(samples.AsSpan(sample * wanted.RowCount)));
        return samples;
    }

    public override bool Visit(Noise noise, int length, WorkerTeam threads, SampleVisitor visit)
    {
        int atOnce = Math.Min(Math.Min(noise.Count, Bundle.Width * threads.Threads), Array.MaxLength / factor.Count);
        using Workspace workspace = factor.CreateWorkspace(threads);
        using var fields = NativeBlock.Allocate((long)atOnce * factor.Count * sizeof(double));
        using var samples = NativeBlock.Allocate((long)threads.Threads * length * sizeof(double));
        for (int first = 0; first < noise.Count; first += atOnce)
        {
            Interruption.Check();
            int count = Math.Min(atOnce, noise.Count - first);
            factor.Sample(noise.Seed, (long)noise.First + first, fields.As<double>()[0, count * factor.Count], workspace);
            threads.For(count, 1, (field, _, worker) =>
            {
                Span<double> values = samples.As<double>()[(long)worker * length, length];
                wanted.Apply(fields.As<double>()[field * factor.Count, factor.Count], values, count: 1);
                visit(first + field, values);
            });
        }

        return true;
    }

    public override double[]? Variances(int[] targets)
    {
        if (predicts)
            return null;
        double[] variances = new double[targets.Length];
        team.For(targets.Length, Bundle.Width, (start, end, _) =>
            AncestorWalk.Entries(
                factor,
                Array.ConvertAll(targets[start..end], target => wanted.ColumnsOf(target)[0]),
                variances.AsSpan(start..end),
                diagonalOnly: true,
                AncestorWalk.Fine
            )
        );
        return variances;
    }

    /// <summary>‖Sᵀw‖², for the factor S.</summary>
    public override double? VarianceOfSum(double[] weights)
    {
        double[] bySite = new double[factor.Count];
        wanted.ApplyTransposed(weights, bySite);
        using Factor.Access access = factor.Use();
        using var memory = NativeBlock.Allocate((long)factor.Count * sizeof(double));
        Span<double> byRow = memory.As<double>().Span;
        for (int site = 0; site < bySite.Length; site++)
            byRow[factor.RowOfSite[site]] = bySite[site];
        factor.Sweep(memory.As<double>(), lanes: 1, solve: true, transposed: true, SimdWidth.Widest);
        return TensorPrimitives.SumOfSquares<double>(byRow);
    }

    public override void Dispose() => factor.Dispose();
}
