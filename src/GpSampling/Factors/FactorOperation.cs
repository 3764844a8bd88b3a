namespace GpSampling;

/// <summary>A product with a factor S, where Θ ≈ SSᵀ.</summary>
public enum FactorOperation
{
    /// <summary>S x, which turns white noise into a sample.</summary>
    Sqrt = 0,

    /// <summary>Sᵀx.</summary>
    SqrtTransposed = 1,

    /// <summary>S⁻¹x, which turns a sample into white noise.</summary>
    Whiten = 2,

    /// <summary>S⁻ᵀx.</summary>
    WhitenTransposed = 3,

    /// <summary>SSᵀx.</summary>
    Covariance = 4,

    /// <summary>(SSᵀ)⁻¹x.</summary>
    Precision = 5,
}
