namespace GpSampling;

/// <summary>Finds a posterior's pattern before it is known where the sensors will be.</summary>
internal static class RoamingPlan
{
    // A site then has among its neighbours the others that one interpolated point sees.
    private const int LeastWidth = 36;

    /// <summary>The pattern that serves the harder of two trials: all sensors spread evenly, and a quarter of them.</summary>
    public static FactorConditioner Find(
        SweptFactor prior,
        Factor whole,
        FreeUnknowns unknowns,
        int capacity,
        double precision,
        double tolerance,
        WorkerTeam team
    )
    {
        SparseMatrix places = unknowns.Restrict(Everywhere(whole), rowsToo: false);
        FactorConditioner Trial(int sensors, int leastWidth)
        {
            double[] precisions = new double[places.RowCount];
            for (int sensor = 0; sensor < sensors; sensor++)
                precisions[EvenSample.InPart(sensor, sensors, precisions.Length)] += precision;
            return FieldConditioning.Find(prior, places, precisions, scale: 1, tolerance, team, leastWidth);
        }

        using FactorConditioner few = Trial(Math.Max(1, capacity / 4), LeastWidth);
        return Trial(capacity, few.Width);
    }

    /// <summary>On a grid, a sensor between every four cells, which ties all that any point can. Else one on each unknown.</summary>
    private static SparseMatrix Everywhere(Factor whole)
    {
        Sites sites = whole.Sites;
        if (sites.Shape.IsEmpty || whole.UnknownsPerSite > 1)
            return SparseMatrix.Picking([.. Enumerable.Range(0, whole.Count)], whole.Count);
        double[] corners = sites.Coordinates.ToArray();
        for (int i = 0; i < corners.Length; i++)
            corners[i] += sites.Spacing(i % sites.Dimension) / 2;
        return Sensors.AtPoints(sites, Sites.FromPoints(corners, sites.Dimension));
    }
}
