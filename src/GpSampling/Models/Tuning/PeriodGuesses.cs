namespace GpSampling;

/// <summary>Periods for each periodic component of a kernel, from what the other components on its input leave of the data.</summary>
internal sealed class PeriodGuesses
{
    // A cycle's highest peak is often one of its overtones, so these multiples of the best peaks are tried too.
    private const int MultipliedPeaks = 3;
    private static readonly int[] s_multiples = [2, 3, 4];

    private readonly Problem _problem;
    private readonly Dictionary<int, int> _axisOfPlace;
    private readonly Dictionary<int, Periodogram> _periodograms = [];

    public PeriodGuesses(Problem problem)
    {
        _problem = problem;
        _axisOfPlace = problem
            .Field.Components.SelectMany(component =>
                component.Parameters.Select(parameter => (parameter.Role, Component: component))
            )
            .Index()
            .Where(entry => entry.Item.Role == Role.Period)
            .ToDictionary(entry => entry.Index, entry => entry.Item.Component.Inputs(problem.Data.Sites.Dimension)[0]);
        Free =
        [
            .. _axisOfPlace
                .Keys.Where(place => !Asked(place).IsFixed)
                .OrderBy(place => Asked(place).Upper / Asked(place).Lower ?? double.MaxValue),
        ];
    }

    /// <summary>The places of the free periods among the parameters. The most tightly bounded comes first, and so chooses first.</summary>
    public int[] Free { get; }

    /// <summary>A period for each place, if the data suggest any: the best peak that those before it leave.</summary>
    /// <param name="overrule">Whether to guess even the free periods that the user gave.</param>
    public Dictionary<int, double> First(bool overrule)
    {
        Dictionary<int, double> chosen = _axisOfPlace
            .Keys.Where(place => Asked(place) is { Value: not null } given && (given.IsFixed || !overrule))
            .ToDictionary(place => place, place => Asked(place).Value!.Value);
        foreach (int place in Free.Where(place => !chosen.ContainsKey(place)))
        {
            if (Peaks(place, chosen) is [double best, ..])
                chosen[place] = best;
        }

        return chosen;
    }

    /// <summary>A start with each period that one component could have instead, the likeliest first.</summary>
    public IEnumerable<Parameter[]> Alternatives(Parameter[] start, int place)
    {
        double[] peaks = Peaks(place, _axisOfPlace.Keys.ToDictionary(other => other, other => start[other].Value!.Value));
        return peaks
            .Select(period => Scaled(start, place, period, smoothness: 1))
            .Concat(
                from period in peaks.Take(MultipliedPeaks)
                from multiple in s_multiples
                select Scaled(start, place, multiple * period, 1.0 / multiple)
            )
            .OfType<Parameter[]>();
    }

    /// <summary>A start with multiples and fractions of one period, as far as its bounds allow.</summary>
    public static IEnumerable<Parameter[]> Multiples(Parameter[] start, int place) =>
        s_multiples
            .SelectMany(multiple => (double[])[multiple, 1.0 / multiple])
            .Select(factor => Scaled(start, place, factor * start[place].Value!.Value, 1 / factor))
            .OfType<Parameter[]>();

    /// <summary>
    /// Another period, or null if it is out of bounds. The component's length, which stands before it, is a share of the
    /// period, so it takes a factor too if the features are to keep their width.
    /// </summary>
    private static Parameter[]? Scaled(Parameter[] start, int place, double period, double smoothness)
    {
        if (period < start[place].Lower || period > start[place].Upper)
            return null;
        Parameter[] moved = [.. start];
        moved[place] = start[place] with { Value = period };
        moved[place - 1] = start[place - 1].Toward(smoothness * start[place - 1].Value!.Value);
        return moved;
    }

    private Parameter Asked(int place) => _problem.Field.Parameters[place];

    private double[] Peaks(int place, Dictionary<int, double> periods)
    {
        int axis = _axisOfPlace[place];
        if (!_periodograms.TryGetValue(axis, out Periodogram? periodogram))
            _periodograms[axis] = periodogram = new Periodogram(_problem, axis);
        return periodogram.Periods(
            Asked(place),
            periods.Where(other => other.Key != place && _axisOfPlace[other.Key] == axis).Select(other => other.Value)
        );
    }
}
