namespace GpSampling;

/// <summary>
/// The layout of the sums from which a likelihood follows. A <i>group</i> holds log det Σ and the lower triangle of CᵀΣ⁻¹C
/// for the design's columns C, with the replicates' deviations summed into one number. The first group is the value,
/// one for each free parameter's derivative follows, and the Fisher information comes last.
/// </summary>
/// <param name="Trend">The number of trend columns.</param>
/// <param name="Columns">The number of all columns.</param>
/// <param name="Free">The number of free parameters.</param>
internal readonly record struct Statistics(int Trend, int Columns, int Free)
{
    public const int LogDeterminant = 0;
    public const int Deviations = 1;

    public int Group => 2 + ((Trend + 1) * (Trend + 2) / 2);

    public int Length => ((1 + Free) * Group) + (Free * Free);

    /// <summary>The first column that is paired with column <paramref name="a"/>. Pairs run up to a itself.</summary>
    public int FirstPartner(int a) => a <= Trend ? 0 : a;

    /// <summary>The place in a group of a pair of columns with b ≤ a.</summary>
    public int Pair(int a, int b) => a <= Trend ? 2 + (a * (a + 1) / 2) + b : Deviations;

    public int Derivative(int parameter) => (1 + parameter) * Group;

    /// <summary>The place of an entry of the information with k ≤ j.</summary>
    public int Information(int j, int k) => ((1 + Free) * Group) + (j * Free) + k;
}

/// <summary>One way to compute <see cref="Statistics"/>, without allocating.</summary>
internal interface IRoute : IDisposable
{
    /// <summary>Adds to <paramref name="sums"/>, which arrive cleared. Returns false if the covariance cannot be factored.</summary>
    /// <param name="values">All parameters, the fixed ones too.</param>
    /// <param name="derivatives">Whether more than the first group is wanted.</param>
    /// <param name="sums">Laid out as <see cref="Statistics"/>.</param>
    bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums);
}
