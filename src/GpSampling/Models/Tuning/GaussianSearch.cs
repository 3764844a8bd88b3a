namespace GpSampling;

/// <summary>Finds the hill of a Gaussian likelihood's highest maximum, on a cheap engine.</summary>
/// <remarks>
/// Values that were given go first, and are kept if no plain guess comes near them. Otherwise the best guess of each length is
/// climbed, and while the climbs disagree, so are starts scattered around the guesses.
/// </remarks>
internal sealed class GaussianSearch : IDisposable
{
    // With fewer rows than this for each parameter, one more row can make another hill the highest.
    private const int FewRowsEach = 20;
    private const double WideLead = 10;

    // Scattered starts, as a multiple of the usual ones.
    private const int Persistence = 3;

    // The periods that are climbed for each component, and how far below the best a multiple may start.
    private const int PeriodsClimbed = 3;
    private const double Hopeful = 15;
    private const int MostRounds = 4;

    private readonly Problem _problem;
    private readonly ModelEngine _engine;
    private readonly int _starts;
    private readonly double _enough;
    private readonly PeriodGuesses _periods;
    private readonly Parameter[][] _own;
    private Objective? _objective;
    private Parameter[] _planned;
    private Trial _best;
    private int _steps;

    /// <summary>If the problem has only some rows, periods are still guessed from all.</summary>
    public GaussianSearch(Problem problem, Problem? whole = null)
    {
        _problem = problem;
        (_engine, _starts, _enough) = new FormulaChoice(problem).ForStarts();

        // A filter is cheaper than any neighbours, unless it must carry the harmonics of a cycle.
        _engine =
            !problem.Kernel.IsPeriodic && MarkovChoice.Suits(problem, needsFisher: false)
                ? EngineChoice.For(problem).First
                : _engine;
        _periods = new PeriodGuesses(whole ?? problem);
        _own = [.. StartingValues.Candidates(problem)];
        _planned = _own[0];
        _best = new(_own[0], double.NegativeInfinity);
    }

    public int Evaluations { get; private set; }

    /// <summary>Those of the starts that share the best periods.</summary>
    public Ends Ends { get; private set; } = new();

    private int FreeCount => _own[0].FreePlaces().Length;

    /// <summary>Whether the data are so few that a warm start may well be on the wrong hill.</summary>
    public static bool AreFew(Problem problem) =>
        problem.Data.Count
        <= Math.Min(problem.Options.Thresholds.Tiny, FewRowsEach * problem.Field.Parameters.Count(p => !p.IsFixed));

    /// <summary>The best values found. A warm start that is still good is returned as it is.</summary>
    public Parameter[] Run(bool isWarm)
    {
        bool IsGiven(Parameter parameter) =>
            parameter
                is {
                    IsFixed: false,
                    Value: not null,
                    Role: Role.Variance or Role.Length or Role.Smoothness or Role.Period or Role.Nugget
                };
        if (!_problem.Field.Parameters.Any(IsGiven))
            return Finish(_own);

        Parameter[][] guesses = [.. StartingValues.Candidates(_problem, overrule: true)];
        double plain = guesses
            .DistinctBy(Lengths)
            .Take(StartingValues.Lengths(_problem).Length)
            .Max(guess => Evaluate(guess).Height);
        double lead = isWarm && AreFew(_problem) ? WideLead + FreeCount : EngineChoice.Matters;
        if (isWarm && Evaluate(_own[0]).Height > plain + lead)
            return _own[0];
        bool guessesPeriods = _periods.Free.Any(place => _problem.Field.Parameters[place].Value is null);
        Explore(_own, guessesPeriods);
        return _best.Height > plain + lead ? Replanned() : Finish(guesses);
    }

    /// <summary>Whether some values are so much better than others that tuning them to these very rows cannot explain it.</summary>
    public bool Leads(Parameter[] values, Parameter[] others) =>
        Evaluate(values).Height > Evaluate(others).Height + WideLead + FreeCount;

    /// <summary>The information at some values, without that of any groups.</summary>
    public double[] InformationAt(Parameter[] values)
    {
        double[] information = new double[FreeCount * FreeCount];
        Evaluations++;
        For(values).Evaluate(values.FreeValues(), default, information);
        return information;
    }

    public void Dispose() => _objective?.Dispose();

    private static string Key(Parameter[] start, params Role[] roles) =>
        string.Join(' ', start.Where(parameter => roles.Contains(parameter.Role)).Values());

    private static string Lengths(Parameter[] start) => Key(start, Role.Length, Role.Smoothness);

    private Parameter[] Finish(Parameter[][] guesses)
    {
        Parameter[][] tried = Explore(guesses, seeksPeriods: true);

        // With many parameters, two starts can share a hill by chance.
        int wanted = FreeCount > 6 ? 3 : 2;
        for (int draw = 0; _starts > 1 && draw < Persistence * _starts && Ends.Agreeing < wanted; draw++)
            Count(Climb(StartingValues.Scattered(tried[0], draw)));
        return Replanned();
    }

    /// <summary>Climbs the best guess of each length, and returns the guesses with the periods that were chosen.</summary>
    private Parameter[][] Explore(Parameter[][] guesses, bool seeksPeriods)
    {
        if (seeksPeriods && _periods.Free.Length > 0)
        {
            Trial chosen = ChoosePeriods(guesses);
            Ends = new();
            Count(chosen);
            guesses = [.. guesses.Select(guess => guess.WithPeriodsOf(_best.Start))];
        }

        int climbs = seeksPeriods && _periods.Free.Length > 0 ? _starts / 2 : _starts;
        foreach (Trial guess in Ranked(climbs > 0 ? guesses : []).DistinctBy(trial => Lengths(trial.Start)).Take(climbs))
            Count(Climb(guess.Start));
        return guesses;
    }

    /// <summary>Each component in turn takes the best of its peaks, and then of that one's multiples.</summary>
    private Trial ChoosePeriods(Parameter[][] guesses)
    {
        Parameter[] guess = Ranked(guesses).FirstOrDefault()?.Start ?? guesses[0];
        Trial best = new(guess, double.NegativeInfinity);
        void Try(IEnumerable<Trial> trials)
        {
            foreach (Trial end in trials.ToArray().Select(trial => Climb(trial.Start)))
                best = end.Height > best.Height ? end : best;
        }

        // A component that chose early may have taken a long period to cover another's cycle too, so all choose again.
        double before = double.NegativeInfinity;
        for (int round = 0; round < (_periods.Free.Length > 1 ? MostRounds : 1); round++)
        {
            foreach (int place in _periods.Free)
            {
                Parameter[] start = guess.WithPeriodsOf(best.Start);
                Try(Ranked(_periods.Alternatives(start, place).DefaultIfEmpty(start)).Take(round == 0 ? PeriodsClimbed : 1));
                Try(
                    Ranked(PeriodGuesses.Multiples(best.Start, place))
                        .Where(trial => trial.Height > best.Height - Hopeful)
                        .Take(2)
                );
            }

            if (!(best.Height > before + Ends.Same))
                break;
            before = best.Height;
        }

        return best;
    }

    /// <summary>Neighbours follow the anisotropy, so they are chosen again now that it is roughly known.</summary>
    private Parameter[] Replanned()
    {
        if (double.IsNegativeInfinity(_best.Height))
            throw StartSearch.Singular();
        bool stretches = _problem.Kernel.Components.Any(part => part.Lengths > 1 || part.Groups is { Length: > 0 });
        if (_engine is not LocalEngine || !stretches)
            return _best.Start;
        Plan(_best.Start);
        return Climb(_best.Start).Start;
    }

    /// <summary>An earlier end, which may be the user's own, is kept in a tie.</summary>
    private void Count(Trial end)
    {
        if (double.IsFinite(end.Height))
            Ends.Add(end.Height);
        _best = end.Height > _best.Height + _enough ? end : _best;
    }

    private IEnumerable<Trial> Ranked(IEnumerable<Parameter[]> starts) =>
        starts.Select(Evaluate).Where(trial => double.IsFinite(trial.Height)).OrderByDescending(trial => trial.Height);

    private Trial Evaluate(Parameter[] start)
    {
        Evaluations++;
        return new(start, For(start).Evaluate(start.FreeValues()));
    }

    /// <summary>Any periods move last: until the other parameters are near, a step can throw one off its narrow peak.</summary>
    private Trial Climb(Parameter[] start)
    {
        Objective objective = For(start);
        int before = objective.Evaluations;
        void Report() => _problem.Options.Progress?.Report(new ModelProgress("start", ++_steps, null));
        bool hasPeriods = _periods.Free.Length > 0;
        Optimum? end = new FisherScoring(objective, hasPeriods ? EngineChoice.Matters / 2 : _enough, Report)
        {
            HoldsPeriods = true,
        }.Maximize(start.FreeValues());
        if (hasPeriods && end is not null)
            end = new FisherScoring(objective, _enough, Report).Maximize(end.Values);
        Evaluations += objective.Evaluations - before;
        return end is null ? new(start, double.NegativeInfinity) : new(_own[0].Moved(end.Values), end.LogLikelihood);
    }

    /// <summary>Neighbours follow the periods, and would favour those that they were chosen for.</summary>
    private Objective For(Parameter[] start) =>
        _objective is null ? Plan(_own[0].WithPeriodsOf(start))
        : _engine is LocalEngine && Key(start, Role.Period) != Key(_planned, Role.Period)
            ? Plan(_own[0].Moved(start.FreeValues()))
        : _objective;

    private Objective Plan(Parameter[] near)
    {
        _objective?.Dispose();
        _objective = null;
        _planned = near;
        return _objective = Objective.Create(_engine, new Setting(_problem, near), new Estimate(near, [], []), mode: null);
    }

    private sealed record Trial(Parameter[] Start, double Height);
}
