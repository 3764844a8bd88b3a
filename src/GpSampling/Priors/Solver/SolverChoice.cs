namespace GpSampling;

/// <summary>
/// From a solver to a factor. The first loads show the boundary rows, and whether the solver inverts a sparse matrix.
/// If it does not, <see cref="MethodChoice"/> goes on from the same loads.
/// </summary>
internal static class SolverChoice
{
    private const int Block = PairTable.Block;

    /// <summary>The fewest solves: two blocks to find a matrix, and one to check it.</summary>
    private const int Fewest = 3 * Block;

    /// <summary>Enough for the rows of elasticity on quadratic elements.</summary>
    public const int MostLoads = 384;

    // The peak for a Laplacian in 2-D. Anything else takes more.
    private const int LeastBytesEach = 800;

    public static Factor Run(
        Sites sites,
        IOperator solver,
        double tolerance,
        SolverOptions options,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
    {
        using var interruption = new Interruption(cancellation);
        using Survey survey = Begin(sites, solver, tolerance, options, progress, cancellation);
        FactorReport tried = default;
        if (options.Method != SolverMethod.Regression && options.Basis != Basis.Averages)
        {
            using var search = new MatrixSearch(sites, survey.Unknowns, survey.Pairs, tolerance, options);
            if (Eliminate(survey, search, sites, tolerance, options, Purpose.Factor) is { } eliminated)
            {
                Factor whole = Finish(eliminated, survey, sites, options, search.Spent);
                whole.FoundPrecision = survey.Unknowns.Extend(search.Matrix!);
                return whole;
            }

            tried = search.Spent;
        }

        (Sites free, SolverOptions rest) = HandOn(survey, sites, options);
        Factor factor = MethodChoice.Run(free, survey, Math.Max(Block, survey.Known), tolerance, rest, progress, cancellation);
        return Finish(factor, survey, sites, options, factor.Report.After(tried));
    }

    /// <summary>Checks the arguments, and sends the first loads.</summary>
    public static Survey Begin(
        Sites sites,
        IOperator solver,
        double tolerance,
        SolverOptions options,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
    {
        int size = options.Validate(sites, tolerance);
        sites.RequireSpace();
        ArgumentNullException.ThrowIfNull(solver);
        Operators.RequireSize(solver.Size, sites, options.UnknownsPerSite);
        MemoryLimitException.ThrowIfOver((long)LeastBytesEach * size, options.MaxBytes);
        if (options.MaxSolves < Fewest)
            throw new ToleranceNotMetException(
                tolerance,
                double.PositiveInfinity,
                $"The budget of {options.MaxSolves} solves is too small: the least search takes {Fewest} with its check."
            );
        return new Survey(solver, options, progress, cancellation).DisposeOnFailure(survey => survey.Start());
    }

    /// <summary>The factor of the solver's matrix. If there is none, it is null, or an error where elimination was asked for.</summary>
    public static RaggedFactor? Eliminate(
        Survey survey,
        MatrixSearch search,
        Sites sites,
        double tolerance,
        SolverOptions options,
        Purpose purpose
    )
    {
        bool isForced = options.Method == SolverMethod.Elimination;
        int most = isForced ? MostLoads : MostThatAreFree(sites, survey.Size, tolerance, options);
        int budget = options.MaxSolves ?? int.MaxValue;
        bool Grow()
        {
            int next = survey.Pairs.Count + Block;
            if (
                next > most
                || survey.Solves + (2 * Block) > budget
                || PairTable.BytesFor(survey.Size, next) > MemoryLimitException.Allowed(options.MaxBytes)
            )
                return false;
            survey.Grow();
            return true;
        }

        // The pairs tell for free whether a check is worth its solves.
        Mismatch Measure(RaggedFactor factor)
        {
            Mismatch guess = search.IsExact
                ? default
                : Mismatch.OfPairs(survey.Pairs, 0, search.Optimism, search.Rounding!.Algebra, factor);
            return guess.Leaves(tolerance)
                ? Mismatch.OfSolver(
                    survey,
                    search.Rounding!,
                    factor,
                    RoundingSearch.Aim(tolerance),
                    survey.Solves + (2 * Block) <= budget
                )
                : guess;
        }

        try
        {
            RaggedFactor? factor = null;
            if (search.Find(Grow))
            {
                survey.Rest();
                factor = search.Eliminate(Measure, purpose, spendsPairs: search.IsExact);
            }

            return factor is null && isForced ? throw search.Unmet() : factor;
        }
        catch (GpSamplingException error) when (!isForced && search.GivesWay(error))
        {
            return null;
        }
    }

    /// <summary>The problem of the free unknowns, with the budget less the solves that cannot be used again.</summary>
    public static (Sites Sites, SolverOptions Options) HandOn(Survey survey, Sites sites, SolverOptions options)
    {
        survey.Pairs.FreeLoads();
        survey.Rest();
        (Sites free, int unknownsPerSite) = survey.Unknowns.Restrict(sites, options.UnknownsPerSite);
        return (
            free,
            options with
            {
                UnknownsPerSite = unknownsPerSite,
                Fixed = null,
                MaxSolves = options.MaxSolves - (survey.Solves - survey.Known),
            }
        );
    }

    /// <summary>A report with all solves. All time that went neither to the solver, to geometry nor to checks went to the values.</summary>
    public static FactorReport Account(FactorReport report, Survey survey, FactorReport spent) =>
        report with
        {
            TotalProbes = survey.Solves,
            OracleSeconds = survey.Spent.OracleSeconds,
            PlanSeconds = spent.PlanSeconds,
            CheckSeconds = spent.CheckSeconds,
            RecoverySeconds = survey.Spent.RecoverySeconds - spent.PlanSeconds - spent.CheckSeconds,
            Warning = survey.Warning is null ? report.Warning : $"{survey.Warning} {report.Warning}".TrimEnd(),
        };

    private static Factor Finish(Factor factor, Survey survey, Sites sites, SolverOptions options, FactorReport spent)
    {
        factor.Report = Account(factor.Report, survey, spent);
        return PinnedFactor.Around(factor, survey.Unknowns, sites, options.UnknownsPerSite);
    }

    /// <summary>The loads that the next method would send anyway. The exact factor can use a few in place of its own.</summary>
    private static int MostThatAreFree(Sites sites, int size, double tolerance, SolverOptions options)
    {
        int first = new LoadSchedule(sites, options.UnknownsPerSite, tolerance).First;
        return MethodChoice.AreFew(size, first) ? Math.Min(size / 2, 4 * Block) : first;
    }
}
