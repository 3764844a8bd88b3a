using System.Numerics.Tensors;
using CommunityToolkit.HighPerformance.Buffers;

namespace GpSampling;

/// <summary>
/// The posterior of some targets together. Each is its mean plus three independent parts: the field's deviation at its place,
/// its loadings times normals that stand for the coefficients, and the effects of its new levels.
/// Probed levels have no loadings, and their part is drawn anew for each sample.
/// </summary>
internal sealed class JointPosterior(
    Setting setting,
    Targets targets,
    Sampler sampler,
    int[] placeOf,
    double[] means,
    double[] loadings,
    Action<Noise, double[]>? addEffects
)
{
    // The streams before this one are the sampler's and the coefficients'.
    private const ulong FirstGroupStream = 3;

    private readonly int _places = placeOf.Max() + 1;
    private readonly int _width = loadings.Length / means.Length;
    private readonly double[] _groupSds = Array.ConvertAll(setting.Groups.Values(), Math.Sqrt);

    public int Count => means.Length;

    public double Mean(int target) => Unit(target) * means[target];

    /// <summary>The samples, one after another. Null if the sampler cannot draw them.</summary>
    public double[]? Draw(Noise noise)
    {
        if (sampler.Draw(noise) is not { } deviations)
            return null;
        double[] samples =
            _places == Count
                ? deviations
                : [.. deviations.Chunk(_places).SelectMany(field => placeOf.Select(place => field[place]))];
        addEffects?.Invoke(noise.Substream(FirstGroupStream + (ulong)_groupSds.Length), samples);
        setting.Team.For(noise.Count, 1, (sample, _, _) => Complete(noise, sample, samples.AsSpan(sample * Count, Count)));
        return samples;
    }

    /// <summary>The same samples, of which only a few are held at a time. False if the sampler cannot draw them.</summary>
    public bool Visit(Noise noise, SampleVisitor visit) =>
        addEffects is not null
            ? Sampler.VisitBatches(Draw, noise, Count, setting.Team, visit)
            : sampler.Visit(noise, _places, setting.Team, (sample, deviations) =>
            {
                using var room = SpanOwner<double>.Allocate(Count);
                Span<double> drawn = room.Span;
                for (int target = 0; target < Count; target++)
                    drawn[target] = deviations[placeOf[target]];
                Complete(noise, sample, drawn);
                visit(sample, drawn);
            });

    /// <summary>The variance of a weighted sum of some targets, without drawing. Null if the sampler cannot tell.</summary>
    public double? VarianceOfSum(int[] chosen, double[] weights)
    {
        if (addEffects is not null)
            return null;
        double[] byPlace = new double[_places];
        double[] loading = new double[_width];
        foreach (int target in chosen)
        {
            byPlace[placeOf[target]] += Unit(target) * weights[target];
            TensorPrimitives.MultiplyAdd<double>(
                loadings.AsSpan(target * _width, _width),
                Unit(target) * weights[target],
                loading,
                loading
            );
        }

        double OfNewLevels(double sd, int group) =>
            chosen
                .Where(target => NewLevel(target, group) >= 0)
                .AggregateBy(target => NewLevel(target, group), 0.0, (sum, target) => sum + weights[target])
                .Sum(level => Math.Pow(sd * level.Value, 2));
        return sampler.VarianceOfSum(byPlace)
            + TensorPrimitives.SumOfSquares<double>(loading)
            + _groupSds.Select(OfNewLevels).Sum();
    }

    private double Unit(int target) => setting.Problem.Field.Scales[targets.Outputs?[target] ?? 0];

    /// <summary>The first target that has the same new level, or a negative number for a known level.</summary>
    private int NewLevel(int target, int group) =>
        targets.Levels is { } levels ? -1 - levels[(target * _groupSds.Length) + group] : target;

    /// <summary>Turns the field's deviations at the targets into a sample.</summary>
    private void Complete(Noise noise, int sample, Span<double> drawn)
    {
        double[] z = new double[_width];
        noise.Substream(1).Fill(sample, z);
        AddNewLevels(noise, sample, drawn);
        for (int i = 0; i < Count; i++)
            drawn[i] = Unit(i) * (drawn[i] + (means[i] + TensorPrimitives.Dot<double>(loadings.AsSpan(i * _width, _width), z)));
    }

    private void AddNewLevels(Noise noise, int sample, Span<double> drawn)
    {
        using var room = SpanOwner<double>.Allocate(_groupSds.Length > 0 ? Count : 0);
        Span<double> effects = room.Span;
        for (int group = 0; group < _groupSds.Length; group++)
        {
            noise.Substream(FirstGroupStream + (ulong)group).Fill(sample, effects);
            for (int target = 0; target < Count; target++)
                drawn[target] += NewLevel(target, group) is >= 0 and int level ? _groupSds[group] * effects[level] : 0;
        }
    }
}
