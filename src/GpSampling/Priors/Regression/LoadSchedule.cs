namespace GpSampling;

/// <summary>How many loads a search starts with, and how many it adds. Solves are never thrown away, so it errs on the low side.</summary>
internal sealed class LoadSchedule(Sites sites, int unknownsPerSite, double tolerance)
{
    /// <summary>The fewest loads that leave room for eight neighbours.</summary>
    public const int Fewest = 24;

    // From here on a second pass costs more than the loads that it might save.
    private const int ManySites = 200_000;

    // Errors fall as a power of the loads: about the fifth for smooth fields in 2-D, and the second or third elsewhere.
    private const double FastestDecay = 5;
    private const double SlowestDecay = 1.5;

    // Over a shorter step, rounding the neighbours to whole blocks hides the trend.
    private const double LongStep = 1.3;

    private (int Loads, double Error)? _before;

    public int First
    {
        get
        {
            int usual = sites.Dimension switch
            {
                1 => 48,
                2 => sites.Count < ManySites ? 96 : 128,
                _ => 144,
            };
            return Scaled(usual);
        }
    }

    /// <summary>The first shaped loads, which may have to carry the fit nearly alone.</summary>
    public int FirstShaped => Scaled(sites.Dimension == 1 ? 48 : 128);

    /// <summary>The loads at which the error is expected to meet the tolerance, from how it has fallen so far.</summary>
    public double Needed(int loads, double error)
    {
        double decay = FastestDecay;
        if (_before is (int earlierLoads, double earlierError))
            decay = Math.Clamp(
                Math.Log(earlierError / error) / Math.Log((double)loads / earlierLoads),
                SlowestDecay,
                FastestDecay
            );
        _before = (loads, error);
        return loads * Math.Pow(Math.Min(1, error) / (0.85 * tolerance), 1 / decay);
    }

    /// <summary>Whether the error has not fallen, or after a long step has fallen by less than the loads have grown.</summary>
    public bool Stalls(int loads, double error) =>
        _before is (int earlierLoads, double earlierError)
        && error >= earlierError * (loads > LongStep * earlierLoads ? (double)earlierLoads / loads : 1);

    /// <summary>Forgets the trend, since loads of another kind follow another one.</summary>
    public void Restart() => _before = null;

    private int Scaled(int usual) =>
        Whole(usual * Math.Clamp(Math.Pow(0.01 / tolerance, 0.2), 0.5, 2) * Math.Sqrt(unknownsPerSite));

    public static int Whole(double loads) =>
        Math.Max(Fewest, (int)Math.Ceiling(Math.Min(loads, 1e6) / LoadSet.Block) * LoadSet.Block);
}
