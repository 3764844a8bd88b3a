using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A family of covariances known only through products: θ → Θ(θ). Observations of it have the covariance HΘHᵀ + nugget·I.</summary>
public sealed class BlackBox
{
    private static readonly ConditionalWeakTable<IOperatorFamily, Lock> s_gates = [];

    private readonly CountedFamily _counted;

    /// <summary>Describes the family.</summary>
    /// <param name="sites">Where the operator's unknowns lie.</param>
    /// <param name="family">The operator. Tuning and prediction set its parameters as they go, so nothing else may use it meanwhile.</param>
    /// <param name="parameters">θ, in the family's order, each with a starting value.</param>
    /// <param name="nugget">The variance of the noise. Null to guess a start and tune it.</param>
    public BlackBox(Sites sites, IOperatorFamily family, IReadOnlyList<Parameter> parameters, Parameter? nugget = null)
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(family);
        Operators.RequireSize(family.Size, sites);
        Sites = sites;
        _counted = family as CountedFamily ?? new CountedFamily(family);
        Parameters = NuggetLast.Checked(parameters, nugget, "a black box");
    }

    /// <summary>θ, and then the nugget.</summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    internal Sites Sites { get; }

    internal IOperatorFamily Family => _counted;

    /// <summary>The library's own operators know the sparse matrix that they invert, if the parameters leave them one.</summary>
    internal IKnownPrecision? Known => _counted.Inner is IKnownPrecision own && own.IsSparseFor(Parameters) ? own : null;

    /// <summary>The vectors sent through this box and those made from it by <see cref="With"/>.</summary>
    internal int Solves => _counted.Solves;

    /// <summary>Held from setting the family's parameters until its last product, since models, folds and other boxes may share it.</summary>
    internal Lock Gate => s_gates.GetValue(_counted.Inner, _ => new Lock());

    /// <summary>The same box, with a count of its own.</summary>
    internal BlackBox Recounted() => new(Sites, _counted.Inner, Parameters.Field(), Parameters.Nugget());

    internal BlackBox On(Sites sites) => new(sites, Family, Parameters.Field(), Parameters.Nugget());

    internal BlackBox With(IReadOnlyList<Parameter> parameters) => new(Sites, Family, parameters.Field(), parameters.Nugget());

    private sealed class CountedFamily(IOperatorFamily inner) : IOperatorFamily
    {
        public IOperatorFamily Inner => inner;

        public int Solves { get; private set; }

        public int Size => inner.Size;

        public void SetParameters(ReadOnlySpan<double> values) => inner.SetParameters(values);

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
        {
            Interruption.Check();
            Solves += count;
            inner.Apply(input, output, count);
        }
    }
}
