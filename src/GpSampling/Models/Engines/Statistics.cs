using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The layout of the sums from which a likelihood follows. A <i>group</i> holds log det Σ and the lower triangle of CᵀΣ⁻¹C
/// for the design's columns C, with the replicates' deviations summed into one number. The first group is the value,
/// one for each free parameter's derivative follows, and the Fisher information comes last.
/// </summary>
/// <param name="Trend">The number of columns with a coefficient: those of any levels, and then the trend's.</param>
/// <param name="Columns">The number of all columns.</param>
/// <param name="Free">The number of free parameters.</param>
internal readonly record struct Statistics(int Trend, int Columns, int Free)
{
    public const int LogDeterminant = 0;
    public const int Deviations = 1;

    // The levels' columns have a dense matrix among themselves. At this order it takes 200 MB, and seconds to factor.
    private const int MostLevels = 5000;

    /// <summary>The levels have columns unless Σ holds their effects.</summary>
    public Statistics(Design design, int free, bool holdsGroups = false)
        : this(LevelColumns(design, holdsGroups) + design.Count, LevelColumns(design, holdsGroups) + design.Columns.Length, free)
    { }

    public int Group => 2 + ((Trend + 1) * (Trend + 2) / 2);

    public int Length => ((1 + Free) * Group) + (Free * Free);

    /// <summary>The first column that is paired with column <paramref name="a"/>. Pairs run up to a itself.</summary>
    public int FirstPartner(int a) => a <= Trend ? 0 : a;

    /// <summary>The place in a group of a pair of columns with b ≤ a.</summary>
    public int Pair(int a, int b) => a <= Trend ? 2 + (a * (a + 1) / 2) + b : Deviations;

    /// <summary>Adds the inner products of whitened columns to a group.</summary>
    public void AddProducts(Span<double> group, double[][] whitened)
    {
        Debug.Assert(whitened.Length == Columns && group.Length >= Group, "There is a vector for each column.");
        for (int a = 0; a < Columns; a++)
        {
            for (int b = FirstPartner(a); b <= a; b++)
                group[Pair(a, b)] += TensorPrimitives.Dot<double>(whitened[a], whitened[b]);
        }
    }

    /// <summary>
    /// Generalised least squares on a group. The weights become (−β, 1), so that C·weights is the residual, and the
    /// gram the Cholesky factor of β's precision. The ridge is the prior precision of the first coefficients.
    /// Returns false if the factor does not exist.
    /// </summary>
    public bool SolveTrend(
        ReadOnlySpan<double> group,
        int replicates,
        Span<double> gram,
        Span<double> weights,
        ReadOnlySpan<double> ridge = default
    )
    {
        int p = Trend;
        for (int a = 0; a < p; a++)
        {
            weights[a] = -replicates * group[Pair(p, a)];
            for (int b = 0; b <= a; b++)
                gram[(a * p) + b] = replicates * group[Pair(a, b)];
        }

        for (int a = 0; a < ridge.Length; a++)
            gram[a * (p + 1)] += ridge[a];
        weights[p] = 1;
        if (SmallMatrix.Cholesky(gram, p) >= 0)
            return false;
        SmallMatrix.Solve(gram, p, weights[..p]);
        SmallMatrix.SolveTransposed(gram, p, weights[..p]);
        return true;
    }

    public int Derivative(int parameter) => (1 + parameter) * Group;

    /// <summary>The place of an entry of the information with k ≤ j.</summary>
    public int Information(int j, int k) => ((1 + Free) * Group) + (j * Free) + k;

    /// <summary>Whether the effects of a design's levels are part of Σ, and their variances among its parameters.</summary>
    public bool HoldsGroups(Design design) => Trend < design.Width;

    private static int LevelColumns(Design design, bool holdsGroups) =>
        holdsGroups ? 0
        : design.Levels.Count <= MostLevels ? design.Levels.Count
        : throw Require.Invalid(
            "observations",
            $"The groups have {design.Levels.Count} levels. Beyond {MostLevels} they need a posterior factor: leave the method automatic, and with a kernel give it a nugget and at most four inputs."
        );
}

/// <summary>One way to compute <see cref="Statistics"/>, without allocating.</summary>
internal abstract class Route : EnginePlan
{
    /// <summary>The prior precision of each level's effect, for a route that needs the residual. Its objective keeps it current.</summary>
    public double[] Ridge { get; set; } = [];

    /// <summary>Adds to <paramref name="sums"/>, which arrive cleared. Returns false if the covariance cannot be factored.</summary>
    /// <param name="values">All parameters, the fixed ones too.</param>
    /// <param name="derivatives">Whether more than the first group is wanted.</param>
    /// <param name="sums">Laid out as <see cref="Statistics"/>.</param>
    public abstract bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums);
}
