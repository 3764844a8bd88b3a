namespace GpSampling;

/// <summary>Chooses how many probes and steps a log-determinant gets from its matrix.</summary>
internal static class LogDeterminantSearch
{
    // Unless an error is asked for: 64 vectors, and up to 256 where those leave more than this.
    private const double UsualError = 1.4;
    private const int LeastBundles = 8;
    private const int MostUsualBundles = 32;

    // Entries of the factor to read, which is about half an hour of one core.
    private const double MostWork = 1e12;

    /// <summary>The estimate from a user's matrix, or else from the factor's own.</summary>
    /// <exception cref="GpSamplingException">The matrix is not positive definite, or the error that was asked for is out of reach.</exception>
    public static LogDeterminantEstimate Run(Factor factor, SparseMatrix? precision, double? asked, ulong seed, WorkerTeam team)
    {
        (Factor free, FreeUnknowns unknowns) = PinnedFactor.Open(factor);
        if (free is not SweptFactor swept || (precision ?? factor.Precision) is not { } whole)
            throw new InvalidOperationException(
                factor.Report.Method == FactorMethod.Elimination
                    ? "The factor does not hold its matrix, since it is from a file, a plan or a copy. Pass the matrix as the precision."
                    : $"A new estimate of the log-determinant needs the sparse precision matrix, and this factor was found by the method {factor.Report.Method}, with none. Its error falls with the factor's tolerance."
            );
        if (whole.RowCount != factor.Count || whole.ColumnCount != factor.Count)
            throw Require.Invalid(
                nameof(precision),
                $"The matrix is {whole.RowCount} × {whole.ColumnCount}, but the factor has {factor.Count} unknowns."
            );
        SparseMatrix matrix = unknowns.Restrict(whole, rowsToo: true);
        if (precision is null)
            return Run(swept, matrix, factor.Report.MatrixLogDeterminantError, asked, seed, team);
        Require.Finite(matrix.Values, "the matrix's values");
        matrix.RequireSymmetric();
        return Run(swept, matrix, floor: 0, asked, seed, team);
    }

    private static LogDeterminantEstimate Run(
        SweptFactor factor,
        SparseMatrix matrix,
        double floor,
        double? asked,
        ulong seed,
        WorkerTeam team
    )
    {
        double whitened = factor.Report.WhitenedError ?? 0.01;
        if (asked <= floor)
            throw new ToleranceNotMetException(
                asked.Value,
                floor,
                "The solver is the inverse of the matrix that was found only to that. If it iterates, tighten its own tolerance."
            );
        double goal = asked is { } total ? Math.Sqrt((total * total) - (floor * floor)) : UsualError;
        double bundles = Math.Max(LeastBundles, LogDeterminantProbes.BundlesFor(0.97 * goal, whitened, factor.Count));
        bundles = asked is null ? Math.Min(bundles, MostUsualBundles) : bundles;
        using var probes = new LogDeterminantProbes(factor.Count, team);
        double best = whitened * Math.Sqrt(2.0 * factor.Count / (Bundle.Width * LeastBundles));
        for (int steps = StepsFor(whitened, factor.Count, bundles); ; steps = Math.Min(2 * steps, LogDeterminantProbes.MostSteps))
        {
            if (asked is not null && bundles * Math.Max(1000, factor.Values.Length) > MostWork)
                throw new ToleranceNotMetException(
                    asked.Value,
                    best,
                    FormattableString.Invariant(
                        $"That standard error takes {Bundle.Width * bundles:G2} products with the factor. A factor with half the error needs a quarter of them."
                    )
                );
            (double value, double error) = probes.Estimate(factor, matrix, (int)bundles, steps, seed);
            if (!double.IsFinite(value + error))
                throw new NotPositiveDefiniteException(
                    $"Whitened by the factor, the matrix shows an eigenvalue that is not positive",
                    "Pass the matrix that the factor was made from."
                );
            best = double.Hypot(error, floor);
            if (asked is null || error <= goal)
                return new(value, best);
            if (LogDeterminantEstimate.Rounding(factor) >= goal)
                throw new ToleranceNotMetException(asked.Value, best, "Rounding sets the limit.");
            bundles = Math.Ceiling(bundles * Math.Min(16, Math.Pow(error / (0.95 * goal), 2)));
        }
    }

    /// <summary>The steps at which the series' next term is a tenth of the noise. The eigenvalues of E reach about three times their root mean square.</summary>
    private static int StepsFor(double whitened, int count, double bundles)
    {
        double noise = whitened * Math.Sqrt(2.0 * count / (Bundle.Width * bundles));
        int steps = LogDeterminantProbes.UsualSteps;
        double Term() => count * whitened * whitened * Math.Pow(3 * whitened, (2 * steps) - 2) / (2 * steps);
        while (steps < LogDeterminantProbes.MostSteps && Term() > 0.1 * noise)
            steps++;
        return steps;
    }
}
