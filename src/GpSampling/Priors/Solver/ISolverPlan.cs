namespace GpSampling;

/// <summary>A plan that fills factors from solvers without allocating, whatever its method.</summary>
internal interface ISolverPlan : IDisposable
{
    /// <summary>What the typical solver reached.</summary>
    FactorReport Report { get; }

    Factor CreateFactor();

    Workspace CreateWorkspace(WorkerTeam? team = null, SimdWidth simd = SimdWidth.Widest);

    void Recover(IOperator solver, Factor factor, Workspace workspace, CancellationToken cancellation = default);
}
