namespace GpSampling;

/// <summary>A source of covariance entries, from which a compact factor can be built. It is called from many threads at once.</summary>
public interface ICovarianceEntries
{
    /// <summary>Writes the covariance matrix of some sites.</summary>
    /// <param name="sites">n site numbers.</param>
    /// <param name="matrix">Receives the n × n entries, row after row.</param>
    void Submatrix(ReadOnlySpan<int> sites, Span<double> matrix);
}
