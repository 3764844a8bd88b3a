namespace GpSampling;

/// <summary>
/// Measures what it costs to treat as noise the rest that the sites do not resolve of a reading. That rest in truth lasts as the
/// field does, and near sensors share it. So each probe makes up such rests: one process for all sensors around a site.
/// The filter takes them in as further columns, whose means are then what the rests do to the map.
/// </summary>
internal sealed class RestProbes(int sites)
{
    public const int Count = 8;

    private const ulong Seed = 30;

    private readonly double[] _fresh = new double[Count * sites];

    /// <summary>The steps so far and the time of the last. Then each site's value in each probe.</summary>
    public double[] State { get; } = new double[2 + (Count * sites)];

    /// <summary>Whether any reading has had a rest.</summary>
    public bool AreInUse => State[0] > 0;

    /// <summary>The error of a map that has this share of its variance from the rests.</summary>
    /// <remarks>
    /// Taking them for noise misplaces about half of that share. Their ties to sites beyond the neighbours enter by its root, and are
    /// weak unless the field is very smooth. Against dense kriging the sum was mostly 1 to 10 times the worst error, for fixed and for moving sensors.
    /// It was up to 5 times too small where sensors with far less noise than their rests walk through a field that is smooth in time.
    /// </remarks>
    public static double Error(double share, bool isSmooth) => (share / 2) + (Tie(isSmooth) * Math.Sqrt(share));

    /// <summary>The error of a log-likelihood with a sum of <see cref="Divergence"/>. A rest that lasts loses several times that, and the loss scatters.</summary>
    public static double LikelihoodError(double divergence) => 4 * (divergence + Math.Sqrt(2 * divergence));

    /// <summary>The log-likelihood that a reading loses on average if this share of its variance is a rest that was in truth known.</summary>
    public static double Divergence(double share, bool isSmooth) =>
        (Math.Max(0, -Math.Log(Math.Max(1 - share, SmallMatrix.Epsilon)) - share) / 2) + (Math.Pow(Tie(isSmooth), 2) * share / 8);

    /// <summary>The time since the last step.</summary>
    public double Lag(double time) => AreInUse ? time - State[1] : double.PositiveInfinity;

    /// <summary>Moves on to a time, over which the field keeps some correlation.</summary>
    public void Advance(double time, double correlation)
    {
        double kept = Math.Min(1, Math.Abs(correlation));
        double added = Math.Sqrt(1 - (kept * kept));
        Normals.Fill(Seed, (ulong)State[0]++, 0, _fresh);
        State[1] = time;
        for (int i = 0; i < _fresh.Length; i++)
            State[2 + i] = (kept * State[2 + i]) + (added * _fresh[i]);
    }

    /// <summary>A site's standard normal value in a probe.</summary>
    public double At(int site, int probe) => State[2 + (site * Count) + probe];

    private static double Tie(bool isSmooth) => isSmooth ? 2.5 : 0.25;
}
