namespace GpSampling;

/// <summary>H: what observations see of a field, with the rows of its factors as columns. Nothing here allocates.</summary>
internal abstract class Sensing
{
    /// <summary>The number of observations.</summary>
    public abstract int Count { get; }

    /// <summary>For each observation, the prior variance of what it sees besides Hx, which acts as noise. Empty if there is none.</summary>
    public virtual double[] Hidden => [];

    /// <summary>For each row of the factors, the earlier rows that the posterior's pattern must tie it to.</summary>
    public virtual ILookup<int, int>? Ties() => null;

    /// <summary>Hx.</summary>
    public abstract void Apply(ReadOnlySpan<double> x, Span<double> seen);

    /// <summary>sum += HᵀW(y − Hx), and returns (y − Hx)ᵀW(y − Hx). An empty y or x is zero, and an empty W the identity.</summary>
    public abstract double Pull(
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> precisions,
        ReadOnlySpan<double> x,
        Span<double> sum,
        int worker
    );

    /// <summary>Sets a factor's values to HᵀWH, without the entries that its pattern lacks.</summary>
    public abstract void Start(ReadOnlySpan<double> precisions, RaggedFactor posterior);

    /// <summary>Puts an observation's row of H into a lane.</summary>
    public abstract void Load(int observation, ref AncestorWalk walk, int lane);
}
