namespace GpSampling;

/// <summary>Data, a kernel or a black box, and options, checked against each other.</summary>
internal sealed record Problem
{
    private readonly Lazy<(Sites Places, int[] PlaceOfSite)> _distinct;

    /// <summary>Takes a kernel, a box, or the parameters of a box whose prior factor is known.</summary>
    public Problem(
        Observations observations,
        Kernel? kernel,
        BlackBox? box,
        FitOptions? options,
        IReadOnlyList<Parameter>? known = null
    )
    {
        ArgumentNullException.ThrowIfNull(observations);
        Response = options?.Family is { } family ? new Response(family, observations) : null;
        Data = Response?.Linked() ?? observations;
        Box = box?.Recounted();
        Options = (options ?? new()).For(observations, blackBox: kernel is null);
        _distinct = new(observations.Sites.Distinct);

        // Every model has a nugget, if only one that is fixed at zero.
        Kernel = kernel is { Nugget: null } ? kernel.WithNugget(0).Fix("nugget") : kernel;
        Parameters = known ?? Kernel?.Parameters ?? Box!.Parameters;
        kernel?.RequireValidOn(observations.Sites);
        Design = new Design(Data, Options.Trend);
        if (Response?.Family.Parameters.FirstOrDefault(own => Parameters.Any(other => other.Name == own.Name)) is { } twice)
            throw new ArgumentException($"The family and the covariance both have a parameter '{twice.Name}'. Rename one.");
        if (NeedsLaplace)
            return;
        if (Parameters.Nugget() is { IsFixed: true, Value: 0 })
            observations.RequireDistinctSites();
        if (Design.Variance == 0 && Design.Freedom > 0 && Parameters.AnyFree())
            throw new ArgumentException(
                "The values are constant, or lie exactly on the trend, so they say nothing of a covariance. Check the column, or fix all parameters.",
                nameof(observations)
            );
    }

    /// <summary>Gaussian data. With a family they stand in for the real ones, on the scale of the linear predictor.</summary>
    public Observations Data { get; private init; }

    /// <summary>The data as they were given.</summary>
    public Observations Given => Response?.Data ?? Data;

    public Response? Response { get; private init; }

    public bool NeedsLaplace => Response is { Family.NeedsLaplace: true };

    /// <summary>The trend's correction, if Laplace's approximation has settled it. Kriging would find another.</summary>
    public double[]? KnownTrend { get; private init; }

    /// <summary>A black box's prior factor at its fixed parameters, if it is known already.</summary>
    public RaggedFactor? KnownPrior { get; init; }

    public Kernel? Kernel { get; }

    public BlackBox? Box { get; }

    public FitOptions Options { get; init; }

    public Design Design { get; private init; }

    public IReadOnlyList<Parameter> Parameters { get; }

    /// <summary>The distinct sites of the data.</summary>
    public Sites Places => _distinct.Value.Places;

    public int[] PlaceOfRow => _distinct.Value.PlaceOfSite;

    /// <summary>The size of a variance in the data's units.</summary>
    public double Scale => Design.Variance > 0 ? Design.Variance : 1;

    /// <summary>Names an input that never varies, if a length for it alone is to be tuned.</summary>
    public string? ConstantInputWarning()
    {
        bool IsConstant(int axis) => Data.Sites.Range(axis) is var (least, most) && least == most;
        IEnumerable<int> constant =
            from component in Kernel?.Components ?? []
            where component.IsRadial && Data.Count > 1
            from axes in component.Inputs(Data.Sites.Dimension).GroupBy(component.LengthOf)
            where !component.Parameters[1 + axes.Key].IsFixed && axes.All(IsConstant)
            select axes.First();
        return constant
            .Select(axis => $"input {axis} (from 0) is constant, so the data say nothing of its length.")
            .FirstOrDefault();
    }

    public Problem WithFamily(ResponseFamily? family) =>
        family is null ? this : this with { Response = Response! with { Family = family } };

    public Problem By(FitMethod method) => this with { Options = Options with { Method = method } };

    /// <summary>The Gaussian problem whose posterior is Laplace's approximation, with the trend as a function of the new design.</summary>
    public Problem Linearized(Observations pseudo, ResponseFamily tuned, Func<Design, double[]> correction)
    {
        var design = new Design(pseudo, Options.Trend);
        return this with
        {
            Data = pseudo,
            Design = design,
            Response = Response! with { Family = tuned },
            KnownTrend = correction(design),
        };
    }

    /// <summary>Does some work, and again by recovery if regression was the library's choice and does not meet the tolerance.</summary>
    public T WithFallback<T>(Func<Problem, T> work)
    {
        try
        {
            return work(this);
        }
        catch (ToleranceNotMetException) when (Options is { IsAutomatic: true, Method: FitMethod.Regression } && !NeedsLaplace)
        {
            return work(By(FitMethod.Recovery));
        }
    }

    /// <summary>The black box at these parameters, or the kernel hidden in one.</summary>
    public BlackBox AsBlackBox(IReadOnlyList<Parameter> parameters)
    {
        if (Box is not null)
            return Box.With(parameters);
        Kernel kernel = Kernel!.With(parameters);
        return new BlackBox(
            Data.Sites,
            new KernelOperator(Data.Sites, kernel.Field, team: Options.Team),
            kernel.Field.Parameters,
            kernel.Nugget
        );
    }

    /// <summary>Prior factors on a pattern that is found at these parameters.</summary>
    public PriorFamily CreatePriorFamily(Parameter[] parameters)
    {
        // Smooth kernels gain from twice the neighbours, which few sites can afford.
        const int FewSites = 10_000;
        if (KnownPrior is not null)
            return new FixedPrior(KnownPrior, Data.On(KnownPrior.Sites), parameters, Options.Workers);
        if (Box is not null)
            return new SolverPrior(Box.With(parameters), Data.On(Box.Sites), Options);
        Kernel kernel = Kernel!.With(parameters);
        int neighbors = Math.Max(Options.Neighbors, Places.Count <= FewSites ? 63 : 0);
        MemoryLimitException.ThrowIfOver(Places.Count * ((24L * neighbors) + 512), Options.MaxBytes);
        return new KernelPrior(kernel, Places, IndexFor(kernel), PlaceOfRow, neighbors, Options.Workers);
    }

    /// <summary>The distinct sites in maximin order, in the space in which a kernel is isotropic.</summary>
    public SiteIndex IndexFor(Kernel kernel) => CompactPlan.Order(Places, kernel, Options.Workers);

    /// <summary>Some sites in a kernel's space, in the order in which a seed's noise goes to them.</summary>
    public SiteIndex SamplingIndex(Sites sites, Kernel kernel)
    {
        SiteIndex ordered = CompactPlan.Order(sites, Options.Ordering ?? kernel, Options.Workers);
        return Options.Ordering is null
            ? ordered
            : SiteIndex.InOrder(KernelEvaluator.At(kernel, sites).Space.Map(sites), ordered.Order, Options.Workers);
    }
}
