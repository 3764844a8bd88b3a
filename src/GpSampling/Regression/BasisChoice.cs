namespace GpSampling;

/// <summary>Chooses between points and averages by trying them on the same pairs, which costs no solves.</summary>
internal static class BasisChoice
{
    // A field that needs averages has an error of 0.2 or more with points. Below this, points are never far behind.
    private const double PoorError = 0.06;

    /// <summary>Points, or averages if points do badly and averages better, as for a rough field or a large nugget.</summary>
    public static RegressionTrial Fit(Func<Basis, RegressionTrial> fit, Basis wanted, double tolerance)
    {
        if (wanted != Basis.Auto)
            return fit(wanted);
        RegressionTrial points = fit(Basis.Points);
        if (points.Result.Error <= PoorError || (points.Result.Error <= tolerance && double.IsFinite(tolerance)))
            return points;
        RegressionTrial? averages = null;
        points.Factor.DisposeOnFailure(_ => averages = fit(Basis.Averages));
        bool better = averages!.Result.Error < 0.5 * points.Result.Error;
        (better ? points : averages).Factor.Dispose();
        return better ? averages : points;
    }
}
