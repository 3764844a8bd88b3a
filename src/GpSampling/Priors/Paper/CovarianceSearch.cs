namespace GpSampling;

/// <summary>The search for a tolerance, applied to a covariance.</summary>
internal static class CovarianceSearch
{
    public static Factor Run(
        Sites sites,
        IOperator covariance,
        double tolerance,
        RecoveryOptions options,
        KernelFamily kernels,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation,
        SearchHistory history = default
    )
    {
        ArgumentNullException.ThrowIfNull(covariance);
        Operators.RequireSize(covariance.Size, sites);
        var search = new ToleranceSearch(sites, tolerance, options, kernels, factors: 1, history) { Progress = progress };
        FactorReport? copying = null;
        Trial Attempt(RecoveryPlan plan, double giveUpAbove)
        {
            if (history.ChecksOnCopy(sites.Count) && copying is null && plan.IsExact && options is { Rank: null, Rho: null })
                (covariance, copying) = Copy(covariance, options.Team);
            if (search.Spent.TotalProbes == history.Spent.TotalProbes)
                search.Spend(RequireSymmetry(sites, covariance, search, options.Team ?? WorkerTeam.Shared));
            return new Trial((RecoveredFactor)plan.CreateFactor().DisposeOnFailure(factor => Fill(plan, factor, giveUpAbove)));
        }

        void Fill(RecoveryPlan plan, Factor factor, double giveUpAbove)
        {
            using Workspace workspace = plan.CreateWorkspace();
            var meter = new Meter();
            try
            {
                plan.Recover(ref covariance, factor, workspace, ref meter, progress, cancellation);
            }
            finally
            {
                search.Spend(meter.AsRecovery());
            }

            FactorReport check = ErrorCheck.Measure(factor, covariance, workspace, giveUpAbove);
            search.Spend(check);
            factor.Report = factor.Report with
            {
                WhitenedError = check.WhitenedError,
                OperatorError = check.OperatorError,
                TrueLogDeterminant = check.TrueLogDeterminant,
            };
        }

        Factor found = search.Run(Attempt).Lower;
        if (copying is { } cost)
            found.Report = found.Report with { TotalProbes = cost.TotalProbes, OracleSeconds = cost.OracleSeconds };
        return found;
    }

    /// <summary>The operator's matrix, from its N columns, and what they cost.</summary>
    private static (IOperator Matrix, FactorReport Cost) Copy(IOperator covariance, WorkerTeam? team)
    {
        int size = covariance.Size;
        var meter = new Meter();
        double[] identity = new double[size * size];
        double[] columns = new double[size * size];
        for (int i = 0; i < size; i++)
            identity[i * (size + 1)] = 1;
        for (int start = 0; start < columns.Length; start += TileKernels.PanelWidth * size)
        {
            int length = Math.Min(TileKernels.PanelWidth * size, columns.Length - start);
            meter.Apply(ref covariance, identity.AsSpan(start, length), columns.AsSpan(start, length));
        }

        return (Operators.FromMatrix(size, columns, team), meter.AsCheck());
    }

    /// <summary>Spends two probes on seeing asymmetry, before it can pass for a breakdown.</summary>
    private static FactorReport RequireSymmetry(Sites sites, IOperator covariance, ToleranceSearch search, WorkerTeam team)
    {
        var meter = new Meter();
        int size = covariance.Size;
        double[] x = new double[2 * size];
        double[] y = new double[2 * size];
        Normals.Fill(seed: 1, index: 0, x);
        meter.Apply(ref covariance, x, y);
        Plausibility.RequireSymmetry(x, y);
        search.Doubt = () => Plausibility.Doubt(sites, x.AsSpan(0, size), y.AsSpan(0, size), team);
        return meter.AsCheck();
    }

    private sealed class Trial(RecoveredFactor factor) : ITrial
    {
        public FactorReport Report
        {
            get => factor.Report;
            set => factor.Report = value;
        }

        public RecoveredFactor Lower => factor;

        public void Dispose() => factor.Dispose();
    }
}
