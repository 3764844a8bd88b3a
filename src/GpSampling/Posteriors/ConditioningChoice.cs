namespace GpSampling;

/// <summary>Where a prior is conditioned.</summary>
internal enum ConditioningSpace
{
    /// <summary>On the unknowns, through the rows of the prior's factor.</summary>
    Factor,

    /// <summary>On the unknowns, by one elimination of the joint matrix.</summary>
    Joint,

    /// <summary>On the readings' own dense covariance.</summary>
    Data,
}

/// <summary>Chooses where to condition, by the multiplications that a map with its variances takes.</summary>
internal static class ConditioningChoice
{
    /// <summary>The most readings that turn to the space of the data when an update outgrows a sparse plan. Their factor takes 18 MB.</summary>
    public const int MostInReserve = 2048;

    // Rows up to this long tie only near unknowns, as interpolation and small averages do.
    private const int ShortRow = 64;

    // Those of a cell in three dimensions.
    private const int Corners = 8;

    // A sparse elimination and its checks take about this many times as long for each multiplication as dense blocks do.
    private const double SparsePenalty = 64;

    // The fewest values in a row of a posterior's factor, and the usual number after a prior is compressed.
    private const int LeastWidth = 24;
    private const int CompressedWidth = 100;

    /// <summary>The choice for a factor of the free unknowns, and rows whose columns are those.</summary>
    public static ConditioningSpace For(Factor prior, bool hasMatrix, SparseMatrix observed)
    {
        if (!prior.HasInverse)
            return ConditioningSpace.Data;

        // The fields of seeds must last, so short rows never move these factors to the space of the data, where it is cheaper.
        bool isSettled =
            !hasMatrix
            && prior is (SweptFactor or RecoveredFactor)
            && Enumerable.Range(0, observed.RowCount).All(row => observed.ColumnsOf(row).Length <= ShortRow);
        double stored = Math.Max(LeastWidth, (double)prior.Report.StoredValues / prior.Count);
        double width = prior is SweptFactor ? stored : CompressedWidth;
        double budget = isSettled ? double.PositiveInfinity : DataCost(observed, product: 2 * stored * prior.Count);
        return !FitsSparsely(observed, (prior as SweptFactor)?.RowOfSite, width, budget) ? ConditioningSpace.Data
            : hasMatrix ? ConditioningSpace.Joint
            : ConditioningSpace.Factor;
    }

    /// <summary>Conditions a model's prior where that is cheapest, and returns it factored. Few rows that no sparse factor serves turn to their own covariance.</summary>
    public static Conditioner ForModel(
        RaggedFactor prior,
        SparseMatrix functionals,
        double[] precisions,
        double scale,
        double tolerance,
        WorkerTeam team,
        double? rounding,
        int[]? patchStarts = null
    )
    {
        Conditioner Started(Conditioner made)
        {
            made.Scale = scale;
            precisions.CopyTo(made.Precisions, 0);
            return made.DisposeOnFailure(_ => made.FactorAndMeasure());
        }

        if (!TunesOnData(prior, functionals))
        {
            Conditioner sparse = prior.Precision is null
                ? FieldConditioning.Find(prior, functionals, precisions, scale, tolerance, team, patchStarts: patchStarts)
                : Started(new JointConditioner(prior, functionals, tolerance, rounding, team, patchStarts));
            if (sparse.Error <= tolerance || functionals.RowCount > MostInReserve)
                return sparse;
            sparse.Dispose();
        }

        return Started(new DataConditioner(prior, functionals, team, patchStarts));
    }

    /// <summary>For each of m rows a product with the prior and half one with H, and a Cholesky factor. The variances cost as much again.</summary>
    public static double DataCost(SparseMatrix observed, double product)
    {
        double rows = observed.RowCount;
        return 2 * ((rows * (product + (observed.Values.Length / 2.0))) + (rows * rows * rows / 6));
    }

    /// <summary>
    /// Whether eliminating the unknowns stays within a budget, and each row within a factor's room. An unknown costs the square of
    /// its row's length, which is the prior's width and the earlier unknowns that observations tie it to.
    /// </summary>
    public static bool FitsSparsely(SparseMatrix observed, int[]? rowOfUnknown, double width, double budget)
    {
        var ties = new Ties(observed);
        for (int unknown = 0; unknown < observed.ColumnCount; unknown++)
        {
            double length = width;
            foreach (int other in ties.Of(unknown))
                length += rowOfUnknown is null || rowOfUnknown[other] < rowOfUnknown[unknown] ? 1 : 0;
            budget -= SparsePenalty * length * length;
            if (budget < 0 || length + FieldConditioning.MostWidth >= SweptFactor.ValuesPerSweep)
                return false;
        }

        return true;
    }

    /// <summary>A model factors again and again and maps once, so rows that only interpolate always stay on the unknowns.</summary>
    private static bool TunesOnData(Factor prior, SparseMatrix observed) =>
        Enumerable.Range(0, observed.RowCount).Any(row => observed.ColumnsOf(row).Length > Corners)
        && For(prior, hasMatrix: true, observed) == ConditioningSpace.Data;
}
