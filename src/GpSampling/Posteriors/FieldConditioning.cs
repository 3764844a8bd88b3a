namespace GpSampling;

/// <summary>Conditions a given prior factor, whose own neighbours may be too few for a posterior.</summary>
internal static class FieldConditioning
{
    /// <summary>Beyond this a row costs more than a thousand of the usual ones.</summary>
    public const int MostWidth = 400;

    /// <summary>The narrowest conditioner that meets a tolerance on the variances, or else the best.</summary>
    /// <param name="prior">A prior in the basis of points.</param>
    /// <param name="functionals">H, with the unknowns as its columns.</param>
    /// <param name="precisions">The diagonal of R⁻¹.</param>
    /// <param name="scale">Multiplies the prior's covariance.</param>
    /// <param name="tolerance">The share by which a variance may be off.</param>
    /// <param name="team">The threads.</param>
    /// <param name="leastWidth">The fewest nearest predecessors that each row is to have.</param>
    /// <param name="patchStarts">Those of the prior's rows, if threads can share them.</param>
    public static FactorConditioner Find(
        SweptFactor prior,
        SparseMatrix functionals,
        double[] precisions,
        double scale,
        double tolerance,
        WorkerTeam team,
        int leastWidth = 0,
        int[]? patchStarts = null
    )
    {
        var observed = new MatrixSensing(functionals.MoveColumns(prior.RowOfSite));
        var index = new Lazy<SiteIndex>(() =>
            SiteIndex.InOrder(prior.Sites.Repeat(prior.UnknownsPerSite), SiteIndex.Invert(prior.RowOfSite), team)
        );
        FactorConditioner Create(int width)
        {
            var conditioner = new FactorConditioner(
                prior,
                observed,
                Math.Max(width, leastWidth),
                () => index.Value,
                team,
                patchStarts
            )
            {
                Scale = scale,
            };
            precisions.CopyTo(conditioner.Precisions, 0);
            return conditioner;
        }

        return FactorConditioner.Widen(Create, usual: (int)Math.Max(24, prior.Values.Length / prior.Count), MostWidth, tolerance);
    }
}
