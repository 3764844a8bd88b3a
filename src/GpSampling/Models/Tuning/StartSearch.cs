namespace GpSampling;

/// <summary>Finds where tuning starts, for every family and size, and has further starts climbed while the best summit is in doubt.</summary>
/// <remarks>With a family, each row's guess of its linear predictor is first fitted as Gaussian data, which finds the lengths and periods.</remarks>
/// <param name="problem">The problem.</param>
/// <param name="isWarm">Whether its values come from an earlier fit.</param>
internal sealed class StartSearch(Problem problem, bool isWarm = false)
{
    // A family's guesses hide a weak field under their noise, and a search cannot leave a variance of almost zero.
    private const double LeastShare = 0.05;

    // An optimum that is only Laplace's error gains a tenth or so at each site. True ones stay far below this.
    private const double DoubtfulErrorEach = 0.01;

    private Ends _ends = new();

    public int Evaluations { get; private set; }

    /// <summary>What the report should say of the starts, or null.</summary>
    public string? Warning => _ends.Warning;

    /// <summary>The values that were given, and the most ordinary guess for the others.</summary>
    public Estimate Plain { get; } = Complete(problem, StartingValues.Candidates(problem).First(), problem.Scale / 2);

    /// <summary>Where Gaussian data are climbed from.</summary>
    public Estimate First => Searches ? Fitted : Plain;

    private bool Searches =>
        problem is { Field.HasEntries: true, Options.Quick: false, Design: { Variance: > 0, Freedom: > 0 } }
        && (problem.NeedsLaplace ? Plain.Covariance.Field() : Plain.Covariance).AnyFree();

    /// <summary>The start that the Gaussian search suggests.</summary>
    private Estimate Fitted =>
        field ??= problem.NeedsLaplace ? FromGuesses() : Plain with { Covariance = Search(problem, isWarm) };

    public static NotPositiveDefiniteException Singular() =>
        new($"the observations' covariance cannot be factored at the starting values");

    /// <summary>The best summit, or null if no start can be climbed.</summary>
    /// <param name="climb">Climbs from a start, or returns null.</param>
    /// <param name="persists">False to take the first summit.</param>
    public Summit? Best(Func<Estimate, Summit?> climb, bool persists)
    {
        if (!Searches || !problem.NeedsLaplace)
            return climb(First);

        _ends = new();
        Summit? best = null;
        foreach (Summit summit in Starts(climb).Select(climb).OfType<Summit>())
        {
            _ends.Add(Merit(summit));
            best = best is null || Merit(summit) > Merit(best) ? summit : best;
            if (!persists || IsSettled(best))
                break;
        }

        return best;
    }

    /// <summary>The true log-likelihood, as far as it is known.</summary>
    private static double Merit(Summit summit) => summit.Optimum.LogLikelihood + (summit.LaplaceError ?? 0);

    /// <summary>Whether the data determine some length to within its own size. White noise and a vanished field leave none so.</summary>
    private static bool HasShape(Summit summit)
    {
        Parameter[] lengths =
        [
            .. summit.Estimate.Covariance.Where(p => p is { IsFixed: false, Role: Role.Length or Role.Smoothness }),
        ];
        Dictionary<string, double> errors = new Information(summit.Estimate, summit.Optimum.Information).StandardErrors(
            summit.Estimate.Covariance.FreePlaces().Length
        );
        return lengths.Length == 0
            || lengths.Any(length => errors.TryGetValue(length.Name, out double error) && error < length.Value);
    }

    /// <summary>Adds what Laplace's approximation tunes besides: the family's parameters, and coefficients in the units of <see cref="Design.Columns"/>.</summary>
    private static Estimate Complete(Problem problem, Parameter[] covariance, double noise)
    {
        if (problem.Options.Family is not { NeedsLaplace: true } family)
            return new(covariance, [], []) { Groups = problem.StartingGroups() };
        Parameter Settle(Parameter own) => own.Value is null ? own.Toward(problem.Response!.Start(noise)) : own;
        return new(covariance, [.. family.Parameters.Select(Settle)], problem.Design.LeastSquares)
        {
            Groups = problem.StartingGroups(),
        };
    }

    /// <summary>Each doubt asks for one more start to agree: few data, which can have several maxima, and a field without a shape.</summary>
    private bool IsSettled(Summit best)
    {
        int sites = problem.Places.Count;
        bool areFew = isWarm ? GaussianSearch.AreFew(problem) : sites <= problem.Options.Thresholds.SecondStart;
        bool hasShape = HasShape(best);

        // Student's t overstates at any optimum, since its weights are Fisher's.
        bool overstates =
            best.LaplaceError < -Math.Max(EngineChoice.Matters, DoubtfulErrorEach * sites)
            && problem.Options.Family!.Traits.Noise is null
            && !Separation.IsBySites(problem, best.Estimate.Covariance);
        bool triedWeakField = _ends.Count > 2;
        return (!overstates || (hasShape && triedWeakField)) && _ends.Agreeing >= 1 + (areFew ? 1 : 0) + (hasShape ? 0 : 1);
    }

    /// <summary>A family's starts, each made only when it is asked for.</summary>
    private IEnumerable<Estimate> Starts(Func<Estimate, Summit?> climb)
    {
        yield return isWarm ? Plain : Fitted;
        yield return isWarm ? Fitted : Plain with { Covariance = Plain.Covariance.WithPeriodsOf(Fitted.Covariance) };

        // These begin as a weak field that is held still, so that the family's own spread and the trend explain what they can.
        foreach (Parameter[] guess in StartingValues.WeakFields(problem))
        {
            Parameter[] weak = Plain.Covariance.Moved(guess.WithPeriodsOf(Fitted.Covariance).FreeValues());
            Estimate start = WithGuessedSpread(Plain, problem.Scale) with { Covariance = weak.AllFixed() };
            yield return (climb(start)?.Estimate ?? start) with
            {
                Covariance = weak,
            };
        }
    }

    /// <summary>A built-in family's first parameter is its spread, for which a guess can stand in if the given one is poor.</summary>
    private Estimate WithGuessedSpread(Estimate start, double noise) =>
        problem.Options.Family!.Traits != ResponseTraits.Unknown && start.Family is [var spread, .. var others]
            ? start with
            {
                Family = [spread.Toward(problem.Response!.Start(noise)), .. others],
            }
            : start;

    private Estimate FromGuesses()
    {
        FitOptions gaussian = problem.Options with { Family = null, Method = FitMethod.Auto };
        Parameter[] found = Search(new Problem(problem.Data, KernelTerm.Of(problem.Kernel.WithNugget()), gaussian), warm: false);
        Parameter[] usual = StartingValues.Candidates(problem, overrule: true).First();
        Parameter Settle(Parameter plain, int j) =>
            plain.Toward(
                Math.Max(
                    found[j].Value!.Value,
                    plain.Role == Role.Variance ? LeastShare * usual[j].Value!.Value : double.MinValue
                )
            );
        double noise = Math.Max(found.Nugget().Value!.Value, LeastShare * LeastShare * problem.Scale);
        Parameter[] covariance = NuggetLast.Join(Plain.Covariance.Field().Select(Settle), Plain.Covariance.Nugget());
        return WithGuessedSpread(Complete(problem, covariance, noise), noise);
    }

    private Parameter[] Search(Problem gaussian, bool warm)
    {
        Thresholds sizes = gaussian.Options.Thresholds;
        if (gaussian.HasManyLevels)
            return WithoutGroups(gaussian, warm);
        if (!gaussian.Kernel.IsPeriodic)
        {
            bool Suffices(GaussianSearch search, Parameter[] found) => Thinned.Determine(found, search.InformationAt(found));
            return (gaussian.Data.Count >= 3 * sizes.Thinned ? SearchFew(gaussian, sizes.Thinned, warm, Suffices) : null)
                ?? SearchAll(gaussian, warm);
        }

        // Near rows cannot tell a cycle from a short field. A dense factor of a few can, unless it takes all rows to show the cycle.
        Parameter[] local = SearchAll(gaussian, warm);
        bool seeks =
            gaussian.Data.Count > sizes.Exact
            && gaussian.Field.Parameters.Any(own => own is { Role: Role.Period, IsFixed: false });
        return (seeks ? SearchFew(gaussian, sizes.Exact / 2, warm, (search, found) => search.Leads(found, local)) : null)
            ?? local;
    }

    /// <summary>Without their levels, groups that are scattered over the field look like noise. So that is taken off the nugget again.</summary>
    private Parameter[] WithoutGroups(Problem gaussian, bool warm)
    {
        Parameter[] found = Search(
            new(gaussian.Data.WithoutGroups(), gaussian.Field, gaussian.Options with { Family = null, GroupVariances = [] }),
            warm
        );
        double noise = found.Nugget().Value!.Value;
        double scattered = gaussian.StartingGroups().Values().Where(variance => variance < 1.5 * noise).Sum();
        Parameter nugget = found.Nugget().Toward(Math.Max(noise - scattered, noise / 10));
        return NuggetLast.Join(found.Field(), warm ? StartingValues.Candidates(gaussian).First().Nugget() : nugget);
    }

    /// <summary>Searches about so many rows. The result has the bounds of all, and is null unless a test accepts it.</summary>
    private Parameter[]? SearchFew(Problem all, int count, bool warm, Func<GaussianSearch, Parameter[], bool> accepts)
    {
        if (Thinned.Of(all, count) is not { } few)
            return null;
        using var search = new GaussianSearch(few, all);
        try
        {
            Parameter[] found = search.Run(warm);
            return accepts(search, found)
                ? [.. StartingValues.Candidates(all).First().Zip(found, (own, other) => own.Toward(other.Value!.Value))]
                : null;
        }
        catch (NotPositiveDefiniteException)
        {
            return null;
        }
        finally
        {
            Evaluations += search.Evaluations;
        }
    }

    private Parameter[] SearchAll(Problem gaussian, bool warm)
    {
        using var search = new GaussianSearch(gaussian);
        Parameter[] found = search.Run(warm);
        Evaluations += search.Evaluations;
        _ends = problem.NeedsLaplace ? _ends : search.Ends;
        return found;
    }
}
