namespace GpSampling;

/// <summary>A black box that multiplies vectors by an N × N matrix, such as a PDE solver. It is called from one thread at a time.</summary>
public interface IOperator
{
    /// <summary>N.</summary>
    int Size { get; }

    /// <summary>Multiplies a block of vectors.</summary>
    /// <param name="input"><paramref name="count"/> vectors of N elements in site order, one after another.</param>
    /// <param name="output">Receives the products in the same layout. The library passes it cleared.</param>
    /// <param name="count">The number of vectors. The library sends at most 16 at a time.</param>
    void Apply(ReadOnlySpan<double> input, Span<double> output, int count);
}

/// <summary>A covariance operator that depends on parameters θ, which tuning can change.</summary>
public interface IOperatorFamily : IOperator
{
    /// <summary>Sets θ for the products that follow.</summary>
    void SetParameters(ReadOnlySpan<double> values);
}

/// <summary>A family that can name the sparse inverse of its covariance, so that tuning needs none of its products.</summary>
internal interface IKnownPrecision
{
    /// <summary>Whether there is one for all values that some parameters may take.</summary>
    bool IsSparseFor(IReadOnlyList<Parameter> parameters);

    /// <summary>That matrix, until the next call.</summary>
    SparseMatrix PrecisionAt(ReadOnlySpan<double> values);
}

/// <summary>Multiplies one vector by a matrix.</summary>
/// <param name="input">N elements in site order.</param>
/// <param name="output">Receives the product.</param>
public delegate void VectorProduct(ReadOnlySpan<double> input, Span<double> output);
