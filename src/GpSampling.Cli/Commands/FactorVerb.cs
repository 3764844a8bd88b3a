using System.CommandLine;
using System.Text.Json.Nodes;
using GpSampling.Fem;

namespace GpSampling.Cli;

internal sealed class FactorVerb : Verb
{
    private readonly SiteOptions _sites;
    private readonly SourceOptions _source;
    private readonly PlanOptions _plan;
    private readonly FactorOutput _output;
    private readonly Option<double?> _tolerance;
    private readonly Option<string?> _method;
    private readonly Option<string?> _probing;
    private readonly Option<int?> _neighbors;

    public FactorVerb()
        : base("factor", "Build and save a factor of a covariance.", readsTables: true)
    {
        _sites = new(this);
        _source = new(this);
        _tolerance = Option<double?>("--tol", "The bound on both errors. Default: 0.01, or none with --rho or --neighbors.");
        _method = Choice(
            "--method",
            "Default: compact for a kernel, else recovery, unless another option implies one.",
            "recovery",
            "compact"
        );
        _probing = Choice("--probing", "Default: adaptive.", "adaptive", "batch");
        _neighbors = Option<int?>("--neighbors", "Neighbours per site of a compact factor.");
        _plan = new(this, needsRho: false);
        _output = new(this);
    }

    public override JsonObject Execute(Call call) => _output.Save(call, call.Get(_tolerance), () =>
        {
            (Sites sites, FemSpace? space) = _sites.Read(call);
            (Kernel? kernel, IOperator? source) = _source.Read(call, sites, space);
            using var solver = source as SolverProcess;
            Option[] recoveryOnly = [_plan.Rho, _plan.Basis, _plan.Supernodes, _plan.Rank, _probing];
            double tolerance = call.Get(_tolerance)
                ?? (call.Has(_plan.Rho) || call.Has(_neighbors) ? double.PositiveInfinity : FactorOutput.DefaultTolerance);
            Factor Recover(double within)
            {
                try
                {
                    Factor factor = Prior.Recover(
                        sites,
                        source ?? new KernelOperator(sites, kernel!, team: call.Team),
                        within,
                        _plan.Read(call, Call.Choose<Probing>(call.Get(_probing))),
                        call,
                        call.Cancellation
                    );
                    solver?.Finish();
                    return factor;
                }
                catch (GpSamplingException error) when (error is not MemoryLimitException)
                {
                    // Answers that were out of step look like a bad matrix, and the solver is the better cause to name.
                    solver?.Finish();
                    throw;
                }
            }

            if (
                (
                    call.Get(_method)
                    ?? (call.Has(_neighbors) || (kernel is not null && !recoveryOnly.Any(call.Has)) ? "compact" : "recovery")
                ) == "recovery"
            )
            {
                call.Refuse("without --method compact", _neighbors);
                return Recover(tolerance);
            }

            var options = new CompactOptions
            {
                Neighbors = call.Get(_neighbors),
                MaxBytes = _plan.Memory.Read(call),
                Team = call.Team,
            };
            if (kernel is not null || source is ICovarianceEntries)
            {
                call.Refuse("without --method recovery", recoveryOnly);
                return kernel is null
                    ? Prior.FromEntries(sites, (ICovarianceEntries)source!, tolerance, options, call.Cancellation)
                    : Prior.FromKernel(sites, kernel, tolerance, options, call.Cancellation);
            }

            // Only products are at hand, so entries come from a recovered factor, which gets a third of the tolerance.
            using Factor recovered = Recover(
                call.Has(_plan.Rho) ? tolerance : (call.Get(_tolerance) ?? FactorOutput.DefaultTolerance) / 3
            );
            return Prior.Compress(recovered, tolerance * 2 / 3, options, call.Cancellation);
        });
}
