namespace GpSampling;

/// <summary>Data, the terms that are to explain them, and options, checked against each other. Every engine works from this alone.</summary>
internal sealed record Problem
{
    private readonly Lazy<double> _crowding;
    private readonly Lazy<Timeline?> _timeline;
    private readonly Lazy<(Sites Places, int[] PlaceOfSite)> _distinct;

    public Problem(Observations observations, FieldTerm field, FitOptions? options)
    {
        ArgumentNullException.ThrowIfNull(observations);
        observations.RequireRows();
        Options = options ?? new();
        Options.Validate();
        Combinations.RequireValid(observations, field, Options);
        Field = field.Recounted();
        Given = observations;
        Covariates = new CovariateRanges(observations);
        Data = Response?.Linked() ?? observations;
        if (Options.Family is { Traits.Noise: not null })
            Data = Outliers.Replaced(Data, DesignOf(Data), Options.Workers);
        if (Data.Outputs is { } outputs)
            Data = Data.WithValues([.. Data.Values.Zip(outputs, (value, output) => value / field.Scales[output])], Data.Noise);
        Design = DesignOf(Data);
        Inputs = FieldTerm.Inputs(Data.Sites, Data.Outputs, Data.Rows);
        _distinct = new(Inputs.Distinct);
        _timeline = new(() => field is KernelTerm term ? Timeline.Find(term.Kernel, Inputs) : null);
        _crowding = new(() => GpSampling.Crowding.Of(observations.Sites));
    }

    /// <summary>The data as they were given.</summary>
    public Observations Given { get; }

    /// <summary>What their covariates span.</summary>
    public CovariateRanges Covariates { get; }

    /// <summary>Gaussian data that stand in for those: on the scale of the linear predictor, and each output in its unit.</summary>
    public Observations Data { get; private init; }

    public Design Design { get; private init; }

    /// <summary>The first term.</summary>
    public FieldTerm Field { get; init; }

    /// <summary>The other terms.</summary>
    public GroupTerm[] Groups => GroupTerm.Of(Data, Options);

    public FitOptions Options { get; init; }

    /// <summary>For the engines of a kernel alone.</summary>
    public Kernel Kernel => ((KernelTerm)Field).Kernel;

    public Response? Response => Options.Family is { } family ? new Response(family, Given) : null;

    public bool NeedsLaplace => Options.Family is { NeedsLaplace: true };

    /// <summary>What the log-likelihood of <see cref="Data"/> lacks to be that of <see cref="Given"/>. Under REML each coefficient takes one unit back.</summary>
    public double LogJacobian =>
        (Response?.LogJacobian ?? 0)
        - (Data.Outputs?.Sum(output => Math.Log(Field.Scales[output])) ?? 0)
        + (Options.Reml ? Design.OutputOfColumn.Sum(output => Math.Log(Field.Scales[output])) : 0);

    /// <summary>What a kernel is evaluated at for each row.</summary>
    public Sites Inputs { get; }

    /// <summary>The distinct ones among them.</summary>
    public Sites Places => _distinct.Value.Places;

    public int[] PlaceOfRow => _distinct.Value.PlaceOfSite;

    /// <summary>As <see cref="GpSampling.Crowding.Of"/>, for the data's sites.</summary>
    public double Crowding => _crowding.Value;

    /// <summary>The rows along an input in which the kernel is Markov. Null if there is none, or the stations are too many.</summary>
    public Timeline? Timeline => _timeline.Value;

    /// <summary>Whether a solve for each level is too dear even once. The exact methods make them all the same.</summary>
    public bool HasManyLevels =>
        Options.Method is not (FitMethod.Exact or FitMethod.Markov) && LevelsCostOver(Options.Thresholds.LevelSolves);

    /// <summary>The size of a variance in the data's units.</summary>
    public double Scale => Design.Variance > 0 ? Design.Variance : 1;

    /// <summary>Noise below this counts as this. Less would leave no digits in R⁻¹(y − Hx).</summary>
    public double LeastNoise => 1e-12 * Scale;

    /// <summary>Whether the levels are more than probes would cost, and pass some product with the rows.</summary>
    public bool LevelsCostOver(double product) =>
        Design.Levels.Count > Options.Thresholds.FewLevels && (double)Data.Count * Design.Levels.Count > product;

    /// <summary>What an engine solves for: a column for each level, and then those of the design.</summary>
    public double[][] AllColumns()
    {
        // Each is held about four times: as it is, at the sites, solved and whitened.
        if (Design.Levels.Count > 0)
            MemoryLimitException.ThrowIfOver(4L * sizeof(double) * Data.Count * Design.Levels.Count, Options.MaxBytes);
        return [.. Design.Levels.Dense, .. Design.Columns];
    }

    /// <summary>For each of <see cref="Places"/>, the sum of a value over its rows. Without repeats that is the same array.</summary>
    public double[] SumAtPlaces(double[] rows)
    {
        if (Places.Count == rows.Length)
            return rows;
        int[] placeOf = PlaceOfRow;
        double[] sums = new double[Places.Count];
        for (int row = 0; row < rows.Length; row++)
            sums[placeOf[row]] += rows[row];
        return sums;
    }

    /// <summary>The variance of each group, as the user gave it.</summary>
    public Parameter[] AskedGroups() => Array.ConvertAll(Groups, group => group.Variance);

    /// <summary>The same with a guess for each value, and default bounds.</summary>
    public Parameter[] StartingGroups() => Array.ConvertAll(Groups, group => group.Start(Design.Columns[Design.Count], Scale));

    /// <summary>The same problem with each parameter changed, be it the covariance's, the family's or a group's.</summary>
    public Problem WithEach(Func<Parameter, Parameter> change) =>
        this with
        {
            Field = Field.With([.. Field.Parameters.Select(change)]),
            Options = Options with
            {
                Family = Options.Family?.With(Options.Family.Parameters.Select(change)),
                GroupVariances = [.. AskedGroups().Select(change)],
            },
        };

    /// <summary>Refuses data that can have no likelihood, or none with a maximum.</summary>
    public void RequireLikelihood()
    {
        Array.ForEach(Groups, group => group.RequireIdentified(Field.Parameters.Nugget()));
        if (NeedsLaplace)
            return;
        if (
            Field.Parameters.Nugget() is { IsFixed: true, Value: 0 }
            && Field.Components.All(part => part.Family != Family.OutputNoise)
        )
            Given.RequireDistinctSites();
        if (Design.Variance == 0 && Design.Freedom > 0 && Field.Parameters.AnyFree())
            throw Require.Invalid(
                "observations",
                $"The values are constant, or lie exactly on the trend, so they say nothing of a covariance. Check the column, or fix all parameters."
            );
    }

    /// <summary>Names an input that never varies, if a length for it alone is to be tuned.</summary>
    public string? ConstantInputWarning()
    {
        bool IsConstant(int axis) => Data.Sites.Range(axis) is var (least, most) && least == most;
        IEnumerable<int> constant =
            from component in Field.Components
            where component.IsRadial && Data.Count > 1
            from axes in component.Inputs(Data.Sites.Dimension).GroupBy(component.LengthOf)
            where !component.Parameters[1 + axes.Key].IsFixed && axes.All(IsConstant)
            select axes.First();
        return constant
            .Select(axis => $"input {axis} (from 0) is constant, so the data say nothing of its length.")
            .FirstOrDefault();
    }

    /// <summary>The same problem with factors recovered from products.</summary>
    public Problem ByRecovery() => this with { Options = Options with { Method = FitMethod.Recovery } };

    /// <summary>The Gaussian problem whose posterior is Laplace's approximation.</summary>
    public Problem Linearized(Observations pseudo) => this with { Data = pseudo, Design = DesignOf(pseudo) };

    /// <summary>The same problem, with its parameters starting at some values or held there. Default bounds follow the data anew.</summary>
    public Problem From(Estimate tuned, bool hold)
    {
        Parameter[] Moved(IEnumerable<Parameter> asked, Parameter[] found) =>
            [.. asked.Zip(found, (own, other) => own with { Value = other.Value, IsFixed = own.IsFixed || hold })];
        return this with
        {
            Field = Field.With(Moved(Field.Parameters, tuned.Covariance)),
            Options = Options with
            {
                Family = Options.Family?.With(Moved(Options.Family.Parameters, tuned.Family)),
                GroupVariances = Moved(AskedGroups(), tuned.Groups),
            },
        };
    }

    private Design DesignOf(Observations data) => new(data, Options.Trend, Options.HasTrendOfRows ? null : Field.Unknowns);
}

/// <summary>Values and bounds for all that a likelihood depends on. The trend's coefficients are among that only where they cannot be profiled out.</summary>
internal sealed record Estimate(Parameter[] Covariance, Parameter[] Family, double[] Coefficients)
{
    /// <summary>The variances of the groups. Left empty, they are held where the problem starts them.</summary>
    public Parameter[] Groups { get; init; } = [];

    /// <summary>All but the coefficients.</summary>
    public Parameter[] Named => [.. Covariance, .. Family, .. Groups];

    public Parameter[] All =>
        [.. Named, .. Coefficients.Select((value, a) => new Parameter($"trend{a}", value) { IsPositive = false })];

    public Estimate Held() =>
        this with
        {
            Covariance = Covariance.AllFixed(),
            Family = Family.AllFixed(),
            Groups = Groups.AllFixed(),
        };

    public Estimate Moved(double[] free)
    {
        Parameter[] all = All.Moved(free);
        int groups = Covariance.Length + Family.Length;
        return new(all[..Covariance.Length], all[Covariance.Length..groups], all[^Coefficients.Length..].Values())
        {
            Groups = all[groups..^Coefficients.Length],
        };
    }
}
