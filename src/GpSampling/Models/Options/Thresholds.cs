namespace GpSampling;

/// <summary>Every size at which the choice of an engine changes, with its reason. Tests lower them, so that small data reach every engine.</summary>
internal sealed record Thresholds
{
    /// <summary>Up to this many rows the exact likelihood is as cheap as the compact one.</summary>
    public int Tiny { get; init; } = 300;

    /// <summary>Up to this many rows the posterior of the parameters is far from normal, and thousands of likelihoods take under a second.</summary>
    public int Skewed { get; init; } = 100;

    /// <summary>Up to this many sites a second start for a family costs under a second.</summary>
    public int SecondStart { get; init; } = 500;

    /// <summary>Up to this many rows a dense fit takes about a second, so nothing is approximated.</summary>
    public int Exact { get; init; } = 2000;

    /// <summary>Up to here a dense factor takes under a second, and so checks the likelihood. A dense fit takes about a minute.</summary>
    public int Small { get; init; } = 5000;

    /// <summary>Up to here a dense factor costs less than the largest posterior factor and its check.</summary>
    public int CheapDense { get; init; } = 8192;

    /// <summary>A dense factor of this many sites takes 1 GB and half a minute.</summary>
    public int MostDense { get; init; } = 16384;

    /// <summary>With three times this many rows, a start is sought on about this many of them.</summary>
    public int Thinned { get; init; } = 12_000;

    /// <summary>Smooth kernels gain from twice the default neighbours, which this many sites can afford in tuning.</summary>
    public int FewSites { get; init; } = 10_000;

    /// <summary>
    /// With more sites than that, the field is held only at the knots of <see cref="Cells"/> with this t, where there are such.
    /// Predictions take half of it, which moves them by about 0.05 standard deviations at worst.
    /// </summary>
    public double Hidden { get; init; } = 0.02;

    /// <summary>The same for the one factor behind a call for samples.</summary>
    public int FewSitesToSample { get; init; } = 100_000;

    /// <summary>Beyond this many rows a step on the posterior factor takes seconds, and a last short one gains far less than the likelihood's error.</summary>
    public int DearSteps { get; init; } = 50_000;

    /// <summary>Up to this product of rows and squared neighbours, a gradient takes seconds, so tuning may move on to that engine.</summary>
    public double Refinement { get; init; } = 2e8;

    /// <summary>A dense factor of this many targets takes well under a second.</summary>
    public int FewTargets { get; init; } = 2048;

    /// <summary>In more dimensions a posterior factor needs a pattern that costs more than a dense factor.</summary>
    public int PosteriorAxes { get; init; } = 4;

    /// <summary>An output with this many times fewer values than another has only a handful among the nearest rows, and gets its own.</summary>
    public double Rarity { get; init; } = 6;

    /// <summary>A solve for each level of the groups is exact, and up to this many no dearer than probing them.</summary>
    public int FewLevels { get; init; } = 32;

    /// <summary>Up to this product of rows and levels, those solves take seconds, which predictions can afford. Tuning affords a twentieth.</summary>
    public double LevelSolves { get; init; } = 1e7;

    /// <summary>Beyond this many levels their dense matrix costs more than the compact likelihood that holds it.</summary>
    public int DenseLevels { get; init; } = 1500;

    /// <summary>A filter pays the square of its state for each row. Beyond this many products, about 1,000 stations, the approximations are cheaper.</summary>
    public double FilterRow { get; init; } = 1.2e6;

    /// <summary>A filter sums each pair of levels at each row. Up to this many such products a gradient takes about a second.</summary>
    public double FilterLevels { get; init; } = 4e8;

    /// <summary>The usual neighbours, from which the others are halved and doubled. With the site itself they fill whole tiles.</summary>
    public int Neighbors { get; init; } = 63;

    /// <summary>A multiple of <see cref="Neighbors"/>, counted with the site itself.</summary>
    public int Times(double factor) => (int)(factor * (Neighbors + 1)) - 1;
}
