using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class RecoverVerb : Verb
{
    private const int MostNamed = 20;
    private readonly Argument<string> _folder;
    private readonly MemoryOption _memory;
    private readonly Option<double?> _tolerance;
    private readonly FactorOutput _output;

    public RecoverVerb()
        : base("recover", "Recover a factor from the responses to written probes.")
    {
        _folder = Argument("folder", "The folder of the probes, with response-00000.npy and so on.");
        _tolerance = Option<double?>("--tol", "For random right-hand sides: fail if an estimated error is above this.");
        _memory = new(this);
        _output = new(this, mayFindMatrix: true);
    }

    public override JsonObject Execute(Call call) =>
        _output.Save(call, call.Get(_tolerance), () => Build(call, call.Get(_folder)));

    private static Action<int, Span<double>> Reader(string folder, string kind) =>
        (number, vector) =>
        {
            string path = Path.Combine(folder, ProbesVerb.FileName(kind, number));
            NumberArray array = File.Exists(path) ? Npy.Read(path) : throw new InvalidDataException($"{path} is missing.");
            if (array.Values.Length != vector.Length || !array.Shape.Contains(vector.Length))
                throw new InvalidDataException(
                    $"{path} must hold {vector.Length} finite numbers, but has shape {array.ShapeText}."
                );
            if (!array.Values.All(double.IsFinite))
                throw new InvalidDataException($"{path} must hold {vector.Length} finite numbers.");
            array.Values.CopyTo(vector);
        };

    /// <summary>All faults are named at once, so that one more round of jobs is enough.</summary>
    private static void RequireAll(Action<int, Span<double>> read, int count, int size)
    {
        List<string> faults = [];
        double[] scratch = new double[size];
        for (int number = 0; number < count; number++)
        {
            try
            {
                read(number, scratch);
            }
            catch (InvalidDataException fault)
            {
                faults.Add(fault.Message);
            }
        }

        string more = faults.Count > MostNamed ? " And more." : "";
        if (faults.Count > 0)
            throw new InvalidDataException(
                $"Redo {faults.Count} of {count} responses, and keep the others. {string.Join(" ", faults.Take(MostNamed))}{more}"
            );
    }

    private Factor Build(Call call, string folder)
    {
        if (!File.Exists(Path.Combine(folder, LoadFolder.Name)) && !File.Exists(Path.Combine(folder, ProbesVerb.PlanName)))
            throw new InvalidDataException(
                Directory.Exists(folder)
                    ? $"'{folder}' holds neither {LoadFolder.Name} nor {ProbesVerb.PlanName}. Give the folder that the command probes wrote."
                    : $"There is no folder '{folder}'."
            );
        try
        {
            return File.Exists(Path.Combine(folder, LoadFolder.Name)) ? FromLoads(call, folder) : Recover(call, folder);
        }
        catch (InvalidResponseException bad)
        {
            string files = string.Join(", ", bad.Probes.Select(number => ProbesVerb.FileName("response", number)));
            throw new InvalidDataException($"{bad.Message} Redo {files}, and keep the others.");
        }
    }

    private Factor FromLoads(Call call, string folder)
    {
        (Sites sites, int unknowns, int count, int[] held) = LoadFolder.Read(folder);
        if (unknowns is < 1 or > 8 || count is < 1 or > 4096)
            throw new InvalidDataException($"{Path.Combine(folder, LoadFolder.Name)} is damaged: its counts are not valid.");
        RequireAll(Reader(folder, "response"), count, sites.Count * unknowns);
        var options = new SolverOptions
        {
            UnknownsPerSite = unknowns,
            Fixed = held,
            MaxBytes = _memory.Read(call),
            Team = call.Team,
        };
        double tolerance = call.Get(_tolerance) ?? double.PositiveInfinity;
        return Prior.FromPairs(
            sites,
            count,
            Reader(folder, "probe"),
            Reader(folder, "response"),
            tolerance,
            options,
            call.Cancellation
        );
    }

    private Factor Recover(Call call, string folder)
    {
        call.Refuse("to the probes of recovery, whose errors cannot be estimated", _tolerance);
        call.Refuse("to the probes of recovery", _output.PrecisionOut!);
        using RecoveryPlan plan = PlanFile.Open(Path.Combine(folder, ProbesVerb.PlanName), call.Team);
        if (plan.Bytes > _memory.Read(call))
            throw new ArgumentException($"The plan needs {plan.Bytes / 1e6:N1} MB, which is over --max-memory.");
        RequireAll(Reader(folder, "response"), plan.Probes, plan.Sites.Count);
        Factor factor = plan.RecoverFromResponses(Reader(folder, "response"), call, call.Cancellation);
        if (!plan.IsExact)
            call.Warn(
                "the errors are not measured, since that takes probes that depend on the factor. Regression estimates them."
            );
        return factor;
    }
}
