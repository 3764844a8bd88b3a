namespace GpSampling;

/// <summary>The heights at which the climbs from several starts have ended, and what they say of the best.</summary>
internal sealed class Ends
{
    /// <summary>Ends within this of each other are as good as one: the parameters then differ by under a standard error.</summary>
    public const double Same = 0.25;

    // A likelihood-ratio test would tell these apart.
    private const double Wide = 2;

    private readonly List<double> _heights = [];

    public int Count => _heights.Count;

    /// <summary>How many starts have reached the best end.</summary>
    public int Agreeing => _heights.Count(height => height >= _heights.Max() - Same);

    /// <summary>Says so if only one of several starts found the best end, and most ended far below.</summary>
    public string? Warning =>
        Count > 2 && Agreeing == 1 && _heights.Max() - _heights.Order().ElementAt(Count / 2) is > Wide and double gap
            ? FormattableString.Invariant(
                $"the starts disagree: only one of {Count} reached this optimum, and half ended {gap:G3} or more below it, so a better one may exist. Give starting values or bounds, or tune fewer parameters."
            )
            : null;

    public void Add(double height) => _heights.Add(height);
}
