using System.CommandLine;
using System.Text.Json.Nodes;
using GpSampling.Fem;

namespace GpSampling.Cli;

internal sealed class FactorVerb : Verb
{
    private readonly SiteOptions _sites;
    private readonly SourceOptions _source;
    private readonly PlanOptions _plan;
    private readonly FixedOption _fixed;
    private readonly FactorOutput _output;
    private readonly Option<double?> _tolerance;
    private readonly Option<string?> _method;
    private readonly Option<string?> _probing;
    private readonly Option<string?> _loads;
    private readonly Option<string?> _responses;
    private readonly Option<int?> _neighbors;
    private readonly Option<int?> _maxSolves;
    private readonly Option<int?> _unknowns;

    public FactorVerb()
        : base(
            "factor",
            "Build and save a factor of a covariance. For a solver, --method auto needs the fewest solves.",
            readsTables: true
        )
    {
        _sites = new(this);
        _source = new(this);
        _loads = Option<string?>("--loads", "Right-hand sides that you already have, one a row.");
        _responses = Option<string?>("--responses", "Their responses, one a row.");
        _tolerance = Option<double?>(
            "--tol",
            "The bound on both errors. Default: 0.01, or none with --rho, --neighbors or --loads."
        );
        _method = Choice(
            "--method",
            "auto is the cheapest that meets the tolerance. Default: compact, pivoted or kronecker for a kernel, else recovery, unless another option implies one.",
            "auto",
            "elimination",
            "regression",
            "recovery",
            "compact"
        );
        _maxSolves = Option<int?>("--max-solves", "A budget for all trials and checks. It implies --method auto.");
        _unknowns = Option<int?>(
            "--unknowns",
            "Unknowns at each site, next to each other in a vector. It implies --method auto."
        );
        _probing = Choice("--probing", "Default: adaptive.", "adaptive", "batch");
        _neighbors = Option<int?>("--neighbors", "Neighbours per site of a compact factor.");
        _plan = new(this);
        _fixed = new(this);
        _output = new(this, mayFindMatrix: true);
    }

    private Option[] RecoveryOnly => [_plan.Rho, _plan.Supernodes, _plan.Rank, _probing];

    public override JsonObject Execute(Call call) => _output.Save(call, call.Get(_tolerance), () => Build(call));

    /// <summary>Ends a solver's process once it has given a factor, or has failed to.</summary>
    private static Factor Finishing(IOperator? source, Func<Factor> build)
    {
        try
        {
            Factor factor = build();
            (source as SolverProcess)?.Finish();
            return factor;
        }
        catch (GpSamplingException error) when (error is not MemoryLimitException)
        {
            // Answers that were out of step look like a bad matrix, and the solver is the better cause to name.
            (source as SolverProcess)?.Finish();
            throw;
        }
    }

    private Factor Build(Call call)
    {
        var options = new SolverOptions
        {
            Method = call.Get(_method) is "regression" or "elimination"
                ? Call.Choose<SolverMethod>(call.Get(_method))
                : SolverMethod.Auto,
            Basis = Call.Choose<Basis>(call.Get(_plan.Basis)),
            UnknownsPerSite = call.Get(_unknowns) ?? 1,
            MaxSolves = call.Get(_maxSolves),
            MaxBytes = _plan.Memory.Read(call),
            Team = call.Team,
        };
        if (options.UnknownsPerSite is < 1 or > 8)
            throw new ArgumentException("--unknowns must be from 1 to 8.");
        if (call.Has(_source.Precision) && !_sites.All.Any(call.Has))
            return FromGraph(call, options);

        (Sites sites, FemSpace? space, Inputs inputs) = _sites.Read(call);
        options = options with { Fixed = _fixed.Read(call, sites.Count * options.UnknownsPerSite) };
        if (call.Has(_loads) || call.Has(_responses))
            return FromPairs(call, sites, options);

        (Kernel? kernel, IOperator? source) = _source.Read(call, sites.Count * options.UnknownsPerSite, space, inputs);
        using var solver = source as SolverProcess;
        if (kernel is not null)
            call.Refuse("to a kernel", _unknowns, _fixed.File);
        if (source is MeshSpde)
            call.Refuse("to the SPDE, whose nodes --dirichlet fixes", _fixed.File);
        if (source is InverseMatrix whole && options.Fixed is not null)
            source = whole.Holding([.. options.Fixed]);
        IOperator Products() => source ?? new KernelOperator(sites, kernel!, team: call.Team);
        bool sizeIsGiven = call.Has(_plan.Rho) || call.Has(_neighbors);
        double tolerance = call.Get(_tolerance) ?? (sizeIsGiven ? double.PositiveInfinity : FactorOutput.DefaultTolerance);
        Factor Recover(double within) =>
            Finishing(source, () =>
                Prior.Recover(
                    sites,
                    Products(),
                    within,
                    _plan.Read(call, Call.Choose<Probing>(call.Get(_probing))) with
                    {
                        Fixed = options.Fixed,
                    },
                    call,
                    call.Cancellation
                )
            );

        var compact = new CompactOptions
        {
            Neighbors = call.Get(_neighbors),

            // An ordering keeps a kernel's factor compact, however smooth it is.
            Ordering = call.Get(_method) == "compact" ? kernel : null,
            MaxBytes = options.MaxBytes,
            Team = call.Team,
        };
        string method = call.Get(_method) ?? ImpliedMethod(call, kernel is not null);
        if (method is "auto" or "elimination" or "regression")
        {
            call.Refuse($"with --method {method}", [_neighbors, .. RecoveryOnly]);
            Factor? direct =
                method == "auto" && kernel is not null && !call.Has(_maxSolves) && !call.Has(_plan.Basis)
                    ? TryKernel(call, sites, kernel, tolerance, compact)
                    : null;
            if (method != "regression" && options.Basis != Basis.Averages)
                direct ??= TryMatrix(call, sites, source, tolerance, options);
            else
                call.Refuse("with regression", _output.PrecisionOut!);
            return direct
                ?? Finishing(source, () => Prior.FromSolver(sites, Products(), tolerance, options, call, call.Cancellation));
        }

        call.Refuse("without --method auto, elimination or regression", _maxSolves, _unknowns, _output.PrecisionOut!);
        if (method == "recovery")
        {
            call.Refuse("without --method compact", _neighbors);
            return Recover(tolerance);
        }

        if (kernel is not null || source is ICovarianceEntries)
        {
            call.Refuse("without --method recovery", [_plan.Basis, _fixed.File, .. RecoveryOnly]);
            return kernel is null
                ? Prior.FromEntries(sites, (ICovarianceEntries)source!, tolerance, compact, call.Cancellation)
                : Prior.FromKernel(sites, kernel, tolerance, compact, call.Cancellation);
        }

        // Only products are at hand, so entries come from a recovered factor, which gets a third of the tolerance.
        using Factor recovered = Recover(
            call.Has(_plan.Rho) ? tolerance : (call.Get(_tolerance) ?? FactorOutput.DefaultTolerance) / 3
        );
        return Prior.Compress(recovered, tolerance * 2 / 3, compact, call.Cancellation);
    }

    /// <summary>A formula needs no products at all, unless a large nugget defeats its compact factor and its rank is too high for pivots.</summary>
    private static Factor? TryKernel(Call call, Sites sites, Kernel kernel, double tolerance, CompactOptions options)
    {
        try
        {
            return Prior.FromKernel(sites, kernel, tolerance, options, call.Cancellation);
        }
        catch (ToleranceNotMetException)
        {
            return null;
        }
    }

    /// <summary>A matrix needs no solves at all, unless its fill defeats elimination and a direct solver can take it.</summary>
    private Factor? TryMatrix(Call call, Sites sites, IOperator? source, double tolerance, SolverOptions options)
    {
        const int MostForADirectSolver = 200_000;
        _output.GivenMatrix = (source as InverseMatrix)?.Precision ?? (source as MeshSpde)?.Precision();
        try
        {
            return _output.GivenMatrix is { } matrix
                ? Prior.FromPrecision(sites, matrix, tolerance, options, call.Cancellation)
                : null;
        }
        catch (ToleranceNotMetException error) when (options.Method == SolverMethod.Auto && source!.Size <= MostForADirectSolver)
        {
            call.Warn($"elimination failed, so a direct solver stands in for the matrix. {error.Message}");
            return null;
        }
    }

    private string ImpliedMethod(Call call, bool isKernel)
    {
        if (
            call.Has(_maxSolves)
            || call.Has(_unknowns)
            || call.Has(_output.PrecisionOut!)
            || (call.Has(_output.LogDeterminantError!) && !isKernel)
        )
            return "auto";
        return call.Has(_neighbors) || (isKernel && !call.Has(_plan.Basis) && !RecoveryOnly.Any(call.Has))
            ? "compact"
            : "recovery";
    }

    /// <summary>A matrix without sites is eliminated, in an order that comes from its graph.</summary>
    private Factor FromGraph(Call call, SolverOptions options)
    {
        if (call.Get(_method) is not (null or "auto" or "elimination"))
            throw new ArgumentException(
                $"--method {call.Get(_method)} needs sites: give --grid, --points or --mesh. Without them a matrix is eliminated."
            );
        call.Refuse("to a matrix without sites", [_loads, _responses, _neighbors, .. RecoveryOnly, .. _sites.OfPoints]);
        SparseMatrix matrix = _source.ReadAlone(call);
        _output.GivenMatrix = matrix;
        return Prior.FromPrecision(
            matrix,
            call.Get(_tolerance) ?? FactorOutput.DefaultTolerance,
            options with
            {
                Fixed = _fixed.Read(call, matrix.RowCount),
            },
            call.Cancellation
        );
    }

    private Factor FromPairs(Call call, Sites sites, SolverOptions options)
    {
        if (!call.Has(_loads) || !call.Has(_responses) || call.Get(_method) is "recovery" or "compact")
            throw new ArgumentException("--loads and --responses go together, and only with elimination or regression.");
        call.Refuse("with --loads", [_neighbors, _maxSolves, .. RecoveryOnly, .. _source.All]);
        int size = sites.Count * options.UnknownsPerSite;
        double[] Read(Option<string?> option)
        {
            NumberArray array = call.ReadArray(call.Get(option)!);
            return array.Columns == size
                ? array.Values
                : throw new InvalidDataException(
                    $"{call.Get(option)} has shape {array.ShapeText}, but needs one vector of {size} numbers a row."
                );
        }

        return Prior.FromPairs(
            sites,
            Read(_loads),
            Read(_responses),
            call.Get(_tolerance) ?? double.PositiveInfinity,
            options,
            call.Cancellation
        );
    }
}
