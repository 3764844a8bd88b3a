using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A family of covariances known only through products: θ → Θ(θ). Observations of it have the covariance HΘHᵀ + nugget·I.</summary>
public sealed class BlackBox
{
    private static readonly ConditionalWeakTable<IOperatorFamily, Lock> s_gates = [];

    /// <summary>Describes the family.</summary>
    /// <param name="sites">Where the operator's unknowns lie.</param>
    /// <param name="family">The operator. Tuning and prediction set its parameters as they go, so nothing else may use it meanwhile.</param>
    /// <param name="parameters">θ, in the family's order, each with a starting value.</param>
    /// <param name="nugget">The variance of the noise. Null to guess a start and tune it.</param>
    public BlackBox(Sites sites, IOperatorFamily family, IReadOnlyList<Parameter> parameters, Parameter? nugget = null)
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(family);
        ArgumentNullException.ThrowIfNull(parameters);
        Operators.RequireSize(family.Size, sites);
        Sites = sites;
        Family = family;
        Parameters = NuggetLast.Join(
            parameters.Select(p =>
                p.Value is null
                    ? throw Require.Invalid(
                        nameof(parameters),
                        $"{p.Name} needs a starting value, since a black box gives no hint of its scale."
                    )
                    : p.Validated()
            ),
            ((nugget ?? new Parameter("nugget", null)) with { Role = Role.Nugget, IsPositive = false }).Validated()
        );
        if (Parameters.DistinctBy(p => p.Name).Count() < Parameters.Count)
            throw new ArgumentException("Two parameters have the same name.", nameof(parameters));
    }

    /// <summary>θ, and then the nugget.</summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    internal Sites Sites { get; }

    internal IOperatorFamily Family { get; }

    /// <summary>Held from setting the family's parameters until its last product, since models, folds and other boxes may share it.</summary>
    internal Lock Gate => s_gates.GetValue(Family, _ => new Lock());

    internal BlackBox With(IReadOnlyList<Parameter> parameters) => new(Sites, Family, parameters.Field(), parameters.Nugget());

    /// <summary>The matrix H that picks the given places out of the operator's sites.</summary>
    internal SparseMatrix Select(Sites places)
    {
        if (places == Sites)
            return SparseMatrix.FromEntries(
                Sites.Count,
                Sites.Count,
                [.. Enumerable.Range(0, Sites.Count).Select(i => (i, i, 1.0))]
            );
        Require.Length(places.Dimension, Sites.Dimension, "each site");
        KdTree tree = KdTree.Over(Sites, WorkerTeam.Shared);
        return SparseMatrix.FromEntries(
            places.Count,
            Sites.Count,
            [
                .. Enumerable
                    .Range(0, places.Count)
                    .Select(i =>
                    {
                        (int site, double squared) = tree.Nearest(Sites.Metric.Wrap(places.PointAt(i)));
                        return Math.Sqrt(squared) <= 1e-7 * tree.Boxes[1].Radius
                            ? (i, site, 1.0)
                            : throw Require.Invalid(
                                "sites",
                                $"Site {i} is not one of the black box's sites. Give functionals that interpolate to it."
                            );
                    }),
            ]
        );
    }

    internal SparseMatrix Observe(Observations data)
    {
        Require.Length(data.Functionals?.ColumnCount ?? Sites.Count, Sites.Count, "each functional");
        return data.Functionals ?? Select(data.Sites);
    }
}
