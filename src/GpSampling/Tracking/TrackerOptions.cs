namespace GpSampling;

/// <summary>The choices of a <see cref="Tracker"/>.</summary>
public sealed record TrackerOptions
{
    /// <summary>The mean, whose coefficients are learned from the readings. By default it is zero. A tracker from a model or a file has that one's.</summary>
    public Trend Trend { get; init; } = Trend.None;

    /// <summary>The most bytes that it may take. Null for what the process may use.</summary>
    public long? MaxBytes { get; init; }

    /// <summary>The threads that do the work. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }
}
