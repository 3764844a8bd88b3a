using System.Diagnostics;

namespace GpSampling;

/// <summary>A problem at values of its covariance's parameters, with what the engines share there. Each part is made on first use.</summary>
/// <param name="problem">The problem.</param>
/// <param name="parameters">Those of the field, and then the nugget.</param>
/// <param name="prior">A black box's prior factor at those values, if it is known.</param>
internal sealed class Setting(Problem problem, Parameter[] parameters, RaggedFactor? prior = null)
{
    private Ordering? _ordered;
    private KnotSearch? _knots;

    public Problem Problem => problem;

    public Parameter[] Parameters => parameters;

    /// <summary>The variances of the groups.</summary>
    public Parameter[] Groups
    {
        get => field ??= problem.StartingGroups();
        init;
    }

    public RaggedFactor? Prior => prior;

    public FitOptions Options => problem.Options;

    public WorkerTeam Team => problem.Options.Workers;

    /// <summary>The field at these values.</summary>
    public FieldTerm Field { get; } = problem.Field.With(parameters);

    /// <summary>For the engines of a kernel alone.</summary>
    public Kernel Kernel => ((KernelTerm)Field).Kernel;

    public double Nugget => parameters.Nugget().Value!.Value;

    /// <summary>As <see cref="Kernel.IsSmooth"/>.</summary>
    public bool IsSmooth => Kernel.IsSmooth(problem.Inputs.Dimension);

    public MergedData Merged => field ??= new MergedData(problem, Nugget);

    /// <summary>The distinct sites in maximin order, in the space in which the kernel is isotropic.</summary>
    public SiteIndex Index => Ordered.Index;

    public SiteIndex IndexInPatches => Ordered.InPatches;

    /// <summary>Where the kernel has its neighbours.</summary>
    public NeighborSpace Space => Field.SpaceOn(problem.Inputs)!;

    /// <summary>The distinct sites in that space.</summary>
    public Sites Mapped => Ordered.Sites;

    /// <summary>The knots for the data's own noise.</summary>
    public KnotSearch Knots => _knots ??= new(this, Precisions(Nugget));

    private Ordering Ordered => _ordered ??= new(problem, Space.Map(problem.Places));

    /// <summary>The same problem at other values. It keeps the order of the sites if the kernel's space stays as it is.</summary>
    public Setting At(Parameter[] others, RaggedFactor? factor)
    {
        var moved = new Setting(problem, others, factor);
        moved._ordered = _ordered is not null && Space.IsIdentity && moved.Space.IsIdentity ? _ordered : null;
        return moved;
    }

    /// <summary>The diagonal of R⁻¹ at some nugget.</summary>
    public double[] Precisions(double nugget)
    {
        double[] precisions = Team.Zeros<double>(problem.Data.Count);
        problem.Data.Precisions(nugget, problem.LeastNoise, precisions);
        return precisions;
    }

    /// <summary>The same values and sites, for other data there or other bounds.</summary>
    public Setting For(Problem other, Parameter[] same, Parameter[]? groups = null)
    {
        Debug.Assert(
            other.Inputs == problem.Inputs && same.Values().SequenceEqual(parameters.Values()),
            "The index still holds."
        );
        return new(other, same, prior)
        {
            _ordered = _ordered,
            _knots = ReferenceEquals(other, problem) ? _knots : null,
            Groups = groups ?? Groups,
        };
    }

    /// <summary>Some sites in the kernel's space, in the order in which a seed's noise goes to them.</summary>
    public SiteIndex SamplingIndex(Sites sites)
    {
        SiteIndex ordered = CompactPlan.Order(sites, Options.Ordering ?? Kernel, Team);
        return Options.Ordering is null ? ordered : SiteIndex.InOrder(Space.Map(sites), ordered.Order, Team);
    }

    private sealed class Ordering(Problem problem, Sites sites)
    {
        public Sites Sites => sites;

        public SiteIndex Index => field ??= OutputIndex.Create(problem, sites);

        public SiteIndex InPatches => field ??= Index.InPatches(problem.Options.Workers);
    }
}
