using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class ProbesVerb : Verb
{
    public const string PlanName = "plan.gpp";
    private readonly SiteOptions _sites;
    private readonly PlanOptions _plan;
    private readonly FixedOption _fixed;
    private readonly Option<string> _out;
    private readonly Option<string?> _method;
    private readonly Option<int?> _count;
    private readonly Option<int?> _unknowns;

    public ProbesVerb()
        : base("probes", "Write batch probes, for a solver that runs elsewhere.", readsTables: true)
    {
        _sites = new(this);
        _method = Choice(
            "--method",
            "auto and regression both write random right-hand sides, and need far fewer. Default: recovery, or regression with --count.",
            "auto",
            "regression",
            "recovery"
        );
        _count = Option<int?>(
            "--count",
            "The random right-hand sides: 24 to 64 if the solver inverts a sparse matrix, and else about 140 in 2-D and 300 in 3-D."
        );
        _unknowns = Option<int?>("--unknowns", "For random right-hand sides: the unknowns at each site.");
        _fixed = new(this);
        _plan = new(this);
        _out = Option<string>("--out", "A folder without probes or responses.", required: true);
    }

    public static string FileName(string kind, int number) => $"{kind}-{number:D5}.npy";

    public override JsonObject Execute(Call call)
    {
        string folder = call.Get(_out)!;
        string[] inUse = [PlanName, LoadFolder.Name, "response-*.npy"];
        if (Directory.Exists(folder) && inUse.Any(pattern => Directory.EnumerateFiles(folder, pattern).Any()))
            throw new ArgumentException(
                $"'{folder}' already holds a plan or responses, which new probes would not match. Choose another folder."
            );
        if ((call.Get(_method) ?? (call.Has(_count) ? "regression" : "recovery")) != "recovery")
            return WriteLoads(call, folder);
        call.Refuse("without --method regression", _count, _unknowns, _fixed.File);
        if (!call.Has(_plan.Rho))
            throw new ArgumentException("Give --rho, or --method regression with --count.");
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

    private JsonObject WriteLoads(Call call, string folder)
    {
        const int Fewest = 16;
        call.Refuse("to random right-hand sides", _plan.Rho, _plan.Basis, _plan.Supernodes, _plan.Rank);
        var loads = new LoadFolder(_sites.Read(call).Sites, call.Get(_unknowns) ?? 1, call.Get(_count) ?? 0, []);
        if (loads.Count is < Fewest or > 4096)
            throw new ArgumentException($"Random right-hand sides need a --count from {Fewest} to 4096.");
        if (loads.Unknowns is < 1 or > 8)
            throw new ArgumentException($"--unknowns must be from 1 to 8, but is {loads.Unknowns}.");
        double[] load = new double[loads.Sites.Count * loads.Unknowns];
        loads = loads with { Fixed = _fixed.Read(call, load.Length) ?? [] };
        Directory.CreateDirectory(folder);
        for (int number = 0; number < loads.Count; number++)
        {
            // A load depends on its number alone, so a larger count starts with the same ones.
            call.Cancellation.ThrowIfCancellationRequested();
            Normals.Fill(seed: 0x10AD5, number, load);
            Array.ForEach(loads.Fixed, unknown => load[unknown] = 0);
            ArrayFile.Write(Path.Combine(folder, FileName("probe", number)), new NumberArray(load, load.Length));
        }

        loads.Write(folder);
        return new JsonObject
        {
            ["sites"] = loads.Sites.Count,
            ["method"] = call.Get(_method) ?? "regression",
            ["probes"] = loads.Count,
        };
    }
}
