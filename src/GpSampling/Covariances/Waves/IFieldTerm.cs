namespace GpSampling;

/// <summary>One summand of a <see cref="RandomField"/>. It serves any number of threads, and a point's result does not depend on the other points.</summary>
internal interface IFieldTerm
{
    /// <summary>Adds its value at each point.</summary>
    void Add(ReadOnlySpan<double> points, Span<double> values);

    /// <summary>Adds its gradient at a point, and returns its value there.</summary>
    double AddGradient(ReadOnlySpan<double> point, Span<double> gradient);
}
