using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Totals of the expected response over regions. Their means come from the predictions. With an identity link a total is normal, and a
/// sparse factor gives its variance in one sweep. All else is read from joint samples, a few at a time, so no matrix of the targets is formed.
/// </summary>
internal sealed class RegionSums
{
    // Samples are as many as these values allow, of all targets and of all regions, within the two limits.
    private const double AllValues = 2e8;
    private const double KeptValues = 2e7;
    private const int LeastDraws = 1000;
    private const int MostDraws = 10_000;

    private readonly Forecast _forecast;
    private readonly double[] _weights;
    private readonly (string Name, int[] Targets)[] _regions;

    public RegionSums(Forecast forecast, ReadOnlySpan<double> weights, IReadOnlyList<string>? regions)
    {
        int count = forecast.Count;
        Require.Length(weights.IsEmpty ? count : weights.Length, count, nameof(weights));
        Require.Length(regions?.Count ?? count, count, nameof(regions));
        if (Require.IndexOfNonFinite(weights) is int row and >= 0)
            throw Require.Invalid(
                nameof(weights),
                $"Row {row + 1} (counting from 1) has {weights[row]} as its weight. Give each row one, and 0 to leave it out."
            );
        string RegionOf(int target) =>
            regions is null
                ? "total"
                : regions[target] ?? throw Require.Invalid(nameof(regions), $"Row {target + 1} (counting from 1) has no region.");
        _forecast = forecast;
        _weights = weights.IsEmpty ? [.. Enumerable.Repeat(1.0, count)] : weights.ToArray();
        _regions = [.. Enumerable.Range(0, count).GroupBy(RegionOf).Select(region => (region.Key, region.ToArray()))];
    }

    private bool IsLinear => _forecast.State.Family is null or { Traits.Noise: not null };

    /// <summary>The regions, in the order of their first targets.</summary>
    public RegionTotal[] Run(ulong seed)
    {
        Forecast[] members = _forecast.Members;
        string? warning = _forecast.TargetWarning;
        int draws = (int)
            Math.Clamp(
                Math.Min(AllValues / _forecast.Count, KeptValues / _regions.Length),
                LeastDraws,
                _forecast.DrawsEffects ? LeastDraws : MostDraws
            );
        Part[][] parts =
        [
            .. members.Select(
                (member, m) => Parts(member, new Noise(Forecast.StreamOf(m, seed), 0, WorkerTeam.Chunks(draws, members.Length)))
            ),
        ];
        return
        [
            .. _regions.Select(
                (region, r) =>
                    Mix(region.Name, Array.ConvertAll(parts, own => own[r])) with
                    {
                        Weight = region.Targets.Sum(target => _weights[target]),
                        Warning = warning,
                    }
            ),
        ];
    }

    private static double Expected(ResponseFamily? family, double predictor, double nuggetSd) =>
        family is null ? predictor
        : nuggetSd > 0 ? ResponseScale.Mean(family, predictor, nuggetSd)
        : family.InverseLink(predictor);

    private static double Quantile(double[] sorted, double share)
    {
        double place = share * (sorted.Length - 1);
        return double.Lerp(sorted[(int)place], sorted[(int)place + 1], place % 1);
    }

    /// <summary>The quantile of an even mixture of normals, by bisection between those of its parts.</summary>
    private static double Quantile(Part[] parts, double z)
    {
        double[] own = Array.ConvertAll(parts, part => part.Mean + (z * Math.Sqrt(part.Variance)));
        (double low, double high) = (own.Min(), own.Max());
        double Below(Part part, double x) =>
            part.Variance > 0 ? StandardNormal.Below((x - part.Mean) / Math.Sqrt(part.Variance))
            : x < part.Mean ? 0
            : 1;
        for (double middle = (low + high) / 2; middle > low && middle < high; middle = (low + high) / 2)
            (low, high) = parts.Average(part => Below(part, middle)) < StandardNormal.Below(z) ? (middle, high) : (low, middle);
        return low;
    }

    private RegionTotal Mix(string name, Part[] parts)
    {
        double mean = parts.Average(part => part.Mean);
        double[] draws = [.. parts.SelectMany(part => part.Draws).Order()];
        return new RegionTotal(name)
        {
            Mean = mean,
            Sd = Math.Sqrt(parts.Average(part => part.Variance + Math.Pow(part.Mean - mean, 2))),
            Low = IsLinear ? Quantile(parts, -StandardNormal.Interval) : Quantile(draws, 0.025),
            High = IsLinear ? Quantile(parts, StandardNormal.Interval) : Quantile(draws, 0.975),
            Draws = draws.Length,
        };
    }

    private double Sum(int[] targets, Func<int, double> value) => targets.Sum(target => _weights[target] * value(target));

    private Part[] Parts(Forecast member, Noise noise)
    {
        double[]? expected = IsLinear ? null : member.Predict(progress: null).Response();
        return member.Jointly(drawsMany: true, joint =>
        {
            double[] means = Array.ConvertAll(_regions, region =>
                Sum(region.Targets, target => expected?[target] ?? joint.Mean(target))
            );

            // A region costs a sweep, as a sample does.
            if (IsLinear && _regions.Length <= noise.Count && joint.VarianceOfSum(_regions[0].Targets, _weights) is not null)
                return
                [
                    .. _regions.Zip(means, (region, mean) =>
                        new Part(mean, joint.VarianceOfSum(region.Targets, _weights)!.Value, [])
                    ),
                ];
            return Draw(member, joint, noise)
                ?.Zip(means, (draws, mean) => new Part(mean, draws.Average(draw => Math.Pow(draw - mean, 2)), draws))
                .ToArray();
        });
    }

    /// <summary>The sum over each region in each sample. The nugget of a cell is no part of it, and is averaged out.</summary>
    private double[][]? Draw(Forecast member, JointPosterior joint, Noise noise)
    {
        double[][] sums = Array.ConvertAll(_regions, _ => new double[noise.Count]);
        ResponseFamily? family = member.State.Family;
        double[] nuggetSds = member.Nuggets();
        TensorPrimitives.Sqrt<double>(nuggetSds, nuggetSds);
        bool drawn = joint.Visit(noise, (sample, predictors) =>
        {
            for (int r = 0; r < _regions.Length; r++)
            {
                double sum = 0;
                foreach (int target in _regions[r].Targets)
                    sum += _weights[target] * Expected(family, predictors[target], nuggetSds[target]);
                sums[r][sample] = sum;
            }
        });
        return drawn ? sums : null;
    }

    /// <summary>A region's total under one member.</summary>
    private sealed record Part(double Mean, double Variance, double[] Draws);
}
