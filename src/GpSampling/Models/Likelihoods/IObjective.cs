namespace GpSampling;

/// <summary>A log-likelihood to be maximised. An evaluation allocates nothing.</summary>
internal interface IObjective : IDisposable
{
    /// <summary>The free parameters.</summary>
    IReadOnlyList<Parameter> Parameters { get; }

    /// <summary>The trend at the last evaluation.</summary>
    TrendEstimate Trend { get; }

    /// <summary>The value, or −∞. The gradient and the information are filled unless they are empty.</summary>
    double Evaluate(ReadOnlySpan<double> values, Span<double> gradient = default, Span<double> information = default);
}
