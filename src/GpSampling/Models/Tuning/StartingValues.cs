namespace GpSampling;

/// <summary>Guesses and default bounds, scaled by the data, so that a fit does not depend on its units.</summary>
internal sealed class StartingValues
{
    // Log-odds with this variance are 0 or 1 almost everywhere. Outcomes that the sites divide cleanly would drive it on for ever.
    private const double MostLogOddsVariance = 400;

    // Below this the shortest guess is longer than a tenth of the region that the sites fill.
    private const double Crowded = 0.03;

    private static readonly double[] s_lengths = [0.1, 0.3, 0.03, 1, 0.01, 0.003];
    private static readonly double[] s_nuggetShares = [0.2, 0.01, 0.7];

    private readonly Problem _problem;
    private readonly bool _overrule;
    private readonly Component[] _components;
    private readonly double[] _sides;
    private readonly Dictionary<int, double> _periods;

    private StartingValues(Problem problem, bool overrule)
    {
        _problem = problem;
        _overrule = overrule;
        _periods = new PeriodGuesses(problem).First(overrule);
        _components = problem.Field.Components;
        _sides = problem.Data.Sites.Sides();
    }

    /// <summary>The lengths that are guessed, as shares of the data's box. Crowded sites get them again, for the region that they do fill.</summary>
    public static double[] Lengths(Problem problem) =>
        problem.Field.HasEntries && problem.Crowding < Crowded
            ? [.. s_lengths, .. s_lengths.Select(length => length * problem.Crowding)]
            : s_lengths;

    /// <summary>Complete sets of parameters to start from, the most ordinary first.</summary>
    /// <param name="problem">The problem.</param>
    /// <param name="overrule">Whether to guess even the free values that the user gave.</param>
    public static IEnumerable<Parameter[]> Candidates(Problem problem, bool overrule = false)
    {
        var values = new StartingValues(problem, overrule);
        bool axes = values._components.Any(component => component.Lengths > 1);
        return (
            from byAxis in (bool[])(axes ? [true, false] : [false])
            from length in Lengths(problem)
            from share in s_nuggetShares
            select values.Guess(new Choice(byAxis, length, share))
        ).DistinctBy(parameters => string.Join(' ', parameters.Select(parameter => parameter.Value)));
    }

    /// <summary>Fields of the three likeliest lengths, with a small share of the data's variance.</summary>
    public static IEnumerable<Parameter[]> WeakFields(Problem problem)
    {
        var values = new StartingValues(problem, overrule: true);
        return s_lengths
            .Take(3)
            .Select(length => values.Guess(new Choice(ByAxis: true, length, NuggetShare: 0.01)))
            .Select(guess => Array.ConvertAll(guess, p => p.Role == Role.Variance ? p.Toward(p.Value!.Value / 4) : p));
    }

    /// <summary>One of a fixed series of starts around an ordinary guess. Each parameter strays on its own, so that inputs and terms take turns to lead.</summary>
    public static Parameter[] Scattered(Parameter[] guess, int draw)
    {
        double[] normals = new double[guess.Length];
        Normals.Fill(seed: 21, draw, normals);
        return [.. guess.Zip(normals, (parameter, z) => parameter.Role switch
                {
                    Role.Length => parameter.Toward(parameter.Value!.Value * Math.Exp(1 + (1.2 * z))),
                    Role.Variance or Role.Smoothness => parameter.Toward(parameter.Value!.Value * Math.Exp(z)),
                    Role.Nugget => parameter.Toward(parameter.Value!.Value * Math.Exp(-2 * Math.Abs(z))),
                    Role.Angle => parameter.Toward(parameter.Value!.Value + z),
                    _ => parameter,
                })];
    }

    private Parameter[] Guess(Choice choice)
    {
        (int Component, int Place)[] owners =
        [
            .. _components.SelectMany((component, i) => component.Parameters.Select((_, place) => (i, place))),
        ];
        return
        [
            .. _problem.Field.Parameters.Select(
                (parameter, i) =>
                    Guess(parameter, choice, i, owners.ElementAtOrDefault(i).Component, owners.ElementAtOrDefault(i).Place)
            ),
        ];
    }

    private Parameter Guess(Parameter parameter, Choice choice, int number, int component, int place) =>
        parameter.Role switch
        {
            Role.Variance => Variance(parameter, choice, component),
            Role.Length => Length(parameter, choice, component, place - 1),
            Role.Period => Period(parameter, number, _components[component].Inputs(_sides.Length)[0]),
            Role.Nugget => Settle(parameter, _problem.Scale * choice.NuggetShare, 0, double.PositiveInfinity),
            Role.Nu => Settle(parameter, 1, 0.05, 20),
            Role.Alpha => Settle(parameter, 1, 1e-3, 1e4),
            Role.Smoothness => Settle(parameter, choice.Length < 0.1 ? 0.5 : 1, 1e-2, 1e3),
            _ => Other(parameter, parameter.Value ?? _problem.Field.Guess(number, _problem.Data, _problem.Scale)),
        };

    private Parameter Other(Parameter parameter, double value) =>
        parameter.IsPositive ? Settle(parameter, value, 1e-8 * value, 1e8 * value) : Settle(parameter, value, null, null);

    /// <summary>The terms share what the nugget leaves. A term with a linear component grows with the square of its inputs.</summary>
    private Parameter Variance(Parameter parameter, Choice choice, int component)
    {
        int[] terms = _problem.Field.Summands;
        int term = Array.Find(terms, bits => (bits >> component & 1) == 1);
        double unit = _problem.Scale;
        foreach (Component linear in _components.Where((other, i) => other.Family == Family.Linear && (term >> i & 1) == 1))
        {
            double squares = linear
                .Inputs(_sides.Length)
                .Select(_problem.Data.Sites.Range)
                .Sum(range => Math.Pow(double.MaxMagnitude(range.Least, range.Most), 2));
            unit /= squares > 0 ? squares : 1;
        }

        bool areOdds = _problem.Options.Family is { Traits: { TakesTrials: true, IsDiscrete: true } };
        double upper = unit * (areOdds ? MostLogOddsVariance / _problem.Scale : 1e10);
        return Settle(parameter, unit * (1 - choice.NuggetShare) / terms.Length, 1e-10 * unit, upper);
    }

    private Parameter Length(Parameter parameter, Choice choice, int number, int place)
    {
        Component? component = _components.ElementAtOrDefault(number);
        int[] inputs = component?.Inputs(_sides.Length) ?? [.. Enumerable.Range(0, _sides.Length)];
        double extent = Extent(inputs, otherwise: 1);

        // A length is measured against its own axes, which may have units of their own.
        double side = Extent(inputs.Where(axis => (component?.LengthOf(axis) ?? place) == place), extent);

        // Each further component on the same inputs starts eight times shorter, so that they can take different scales.
        int earlier = _components
            .Take(number)
            .Count(other => other.IsRadial && other.Inputs(_sides.Length).Intersect(inputs).Any());

        // Sites lie farther apart in more dimensions.
        double guess = choice.Length * Math.Pow(8, -earlier) * Math.Max(1, inputs.Length / 3.0) * (choice.ByAxis ? side : extent);
        double lower = 1e-9 * side;
        double upper = 1e4 * (component?.Angles > 0 ? extent : side);
        return Settle(parameter, Math.Clamp(guess, lower, upper), lower, upper);
    }

    private Parameter Period(Parameter parameter, int number, int axis)
    {
        double side = Extent([axis], otherwise: 1);
        return Settle(parameter, _periods.GetValueOrDefault(number, side / 2), 1e-9 * side, 1e4 * side);
    }

    /// <summary>The diagonal of the data's box along some axes, unless that is 0.</summary>
    private double Extent(IEnumerable<int> axes, double otherwise) =>
        axes.Select(axis => _sides[axis]).Aggregate(0.0, double.Hypot) is > 0 and double extent ? extent : otherwise;

    private Parameter Settle(Parameter parameter, double guess, double? lower, double? upper)
    {
        double value =
            parameter.Value is { } given && (parameter.IsFixed || !_overrule)
                ? given
                : Math.Clamp(guess, parameter.Lower ?? double.MinValue, parameter.Upper ?? double.MaxValue);
        double? ownLower = parameter.IsPositive && parameter.Lower == 0 ? null : parameter.Lower;
        return parameter with
        {
            Value = value,
            Lower = ownLower ?? (lower > value ? value : lower),
            Upper = parameter.Upper ?? (upper < value ? value : upper),
        };
    }

    private readonly record struct Choice(bool ByAxis, double Length, double NuggetShare);
}
