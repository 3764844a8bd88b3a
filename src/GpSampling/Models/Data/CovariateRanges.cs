namespace GpSampling;

/// <summary>What the data's numeric covariates span. The trend is a straight line in each, which nothing supports far beyond that.</summary>
internal sealed class CovariateRanges(Observations data)
{
    // Shares of a range's width. A map has some cells a little beyond the data, but none far beyond, and not most of them.
    private const double Far = 0.5;
    private const double Beyond = 0.1;

    private (double Least, double Most)[] Ranges =>
        field ??= [.. Enumerable.Range(0, data.NumericCount).Select(covariate => Range(data.Covariates, covariate))];

    /// <summary>Names each covariate in which some targets lie far outside the data. Null if there is none.</summary>
    /// <param name="targets">Their covariates, row after row.</param>
    public string? Warning(double[] targets)
    {
        string[] outside =
        [
            .. Enumerable.Range(0, data.NumericCount).Select(covariate => Describe(targets, covariate)).OfType<string>(),
        ];
        return outside.Length == 0
            ? null
            : $"the trend is extrapolated far beyond the data: {string.Join("; ", outside)}. Check the sign and the unit.";
    }

    private string? Describe(double[] targets, int covariate)
    {
        (double least, double most) = Ranges[covariate];
        int Outside(double share) =>
            Column(targets, covariate).Count(value => Math.Max(least - value, value - most) > share * (most - least));
        int count = targets.Length / data.CovariateCount;
        if (least == most || (Outside(Far) == 0 && 2 * Outside(Beyond) <= count))
            return null;
        (double low, double high) = Range(targets, covariate);
        string name = data.NameOfCovariate(covariate) is { } given ? $"'{given}'" : $"{covariate + 1} (counting from 1)";
        return FormattableString.Invariant(
            $"the covariate {name} is {least:G6} to {most:G6} in the data, but {low:G6} to {high:G6} at the targets, {Outside(0):N0} of which lie outside"
        );
    }

    private (double Least, double Most) Range(double[] rows, int covariate) =>
        (Column(rows, covariate).Min(), Column(rows, covariate).Max());

    private IEnumerable<double> Column(double[] rows, int covariate)
    {
        for (int i = covariate; i < rows.Length; i += data.CovariateCount)
            yield return rows[i];
    }
}
