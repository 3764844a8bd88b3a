namespace GpSampling;

/// <summary>Chooses the metric and the basis by trying each on the same pairs, which costs no solves.</summary>
internal static class FirstFit
{
    // A stretch that suits the medium brings the first error below this, and then it needs no rival.
    private const double GoodError = 0.02;

    // A field that needs averages has an error of 0.2 or more with points. Below this, points are never far behind.
    private const double PoorError = 0.06;

    /// <summary>Points, or averages if points do badly and averages better, as for a rough field or a large nugget.</summary>
    public static RegressionTrial Run(Regressor regressor, Func<Basis, RegressionTrial> fit, Basis wanted, double tolerance)
    {
        RegressionTrial first = InBetterMetric(regressor, () => fit(wanted == Basis.Auto ? Basis.Points : wanted));
        bool suffices = first.Result.Error <= PoorError || (first.Result.Error <= tolerance && double.IsFinite(tolerance));
        return wanted != Basis.Auto || suffices ? first : Better(first, () => fit(Basis.Averages), gain: 0.5);
    }

    /// <summary>Slopes also differ between the axes where the medium is the same, as in narrow strips, so the fit has the last word.</summary>
    private static RegressionTrial InBetterMetric(Regressor regressor, Func<RegressionTrial> fit)
    {
        RegressionTrial stretched = fit();
        if (!regressor.IsStretched || stretched.Result.Error <= GoodError)
            return stretched;
        RegressionTrial Plain()
        {
            regressor.Stretch(false);
            return fit();
        }

        RegressionTrial better = Better(stretched, Plain, gain: 1);
        regressor.Stretch(ReferenceEquals(better, stretched));
        return better;
    }

    /// <summary>The rival if its typical error is below a share of the first trial's. The other of the two is disposed.</summary>
    private static RegressionTrial Better(RegressionTrial first, Func<RegressionTrial> fitRival, double gain)
    {
        RegressionTrial? rival = null;
        first.Factor.DisposeOnFailure(_ => rival = fitRival());
        bool wins = rival!.Result.TypicalError < gain * first.Result.TypicalError;
        (wins ? first : rival).Factor.Dispose();
        return wins ? rival : first;
    }
}
