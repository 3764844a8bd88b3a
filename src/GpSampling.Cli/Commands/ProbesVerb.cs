using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class ProbesVerb : Verb
{
    public const string PlanName = "plan.gpp";
    private readonly SiteOptions _sites;
    private readonly PlanOptions _plan;
    private readonly Option<string> _out;

    public ProbesVerb()
        : base("probes", "Write batch probes, for a solver that runs elsewhere.", readsTables: true)
    {
        _sites = new(this);
        _plan = new(this, needsRho: true);
        _out = Option<string>("--out", "A folder without probes or responses.", required: true);
    }

    public static string FileName(string kind, int number) => $"{kind}-{number:D5}.npy";

    public override JsonObject Execute(Call call)
    {
        string folder = call.Get(_out)!;
        if (
            Directory.Exists(folder)
            && (File.Exists(Path.Combine(folder, PlanName)) || Directory.EnumerateFiles(folder, "response-*.npy").Any())
        )
            throw new ArgumentException(
                $"'{folder}' already holds a plan or responses, which new probes would not match. Choose another folder."
            );
        using var plan = RecoveryPlan.Create(_sites.Read(call).Sites, _plan.Read(call, Probing.Batch));
        Directory.CreateDirectory(folder);
        plan.ExportProbes(
            (number, probe) =>
            {
                call.Cancellation.ThrowIfCancellationRequested();
                ArrayFile.Write(Path.Combine(folder, FileName("probe", number)), new NumberArray(probe.ToArray(), probe.Length));
            }
        );

        // The plan comes last, so a folder that has one is complete.
        plan.Save(Path.Combine(folder, PlanName));
        return new JsonObject
        {
            ["sites"] = plan.Sites.Count,
            ["basis"] = Report.Name(plan.Options.Basis),
            ["rho"] = Report.Number(plan.Options.Rho),
            ["probes"] = plan.Probes,
            ["storedValues"] = plan.StoredValues,
        };
    }
}
