using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class RecoverVerb : Verb
{
    private const int MostNamed = 20;
    private readonly Argument<string> _folder;
    private readonly MemoryOption _memory;
    private readonly FactorOutput _output;

    public RecoverVerb()
        : base("recover", "Recover a factor from the responses to written probes.")
    {
        _folder = Argument("folder", "The folder of the probes, with response-00000.npy and so on.");
        _memory = new(this);
        _output = new(this);
    }

    public override JsonObject Execute(Call call) => _output.Save(call, null, () =>
        {
            string folder = call.Get(_folder);
            using RecoveryPlan plan = PlanFile.Open(Path.Combine(folder, ProbesVerb.PlanName), call.Team);
            if (plan.Bytes > _memory.Read(call))
                throw new ArgumentException($"The plan needs {plan.Bytes / 1e6:N1} MB, which is over --max-memory.");
            void Read(int number, Span<double> response)
            {
                string path = Path.Combine(folder, ProbesVerb.FileName("response", number));
                NumberArray array = File.Exists(path) ? Npy.Read(path) : throw new InvalidDataException($"{path} is missing.");
                if (
                    array.Values.Length != response.Length
                    || !array.Shape.Contains(response.Length)
                    || !array.Values.All(double.IsFinite)
                )
                    throw new InvalidDataException(
                        $"{path} must hold {response.Length} finite numbers{(array.Values.All(double.IsFinite) ? $", but has shape {array.ShapeText}" : "")}."
                    );
                array.Values.CopyTo(response);
            }

            // All faults are named at once, so that one more round of jobs is enough.
            List<string> faults = [];
            double[] scratch = new double[plan.Sites.Count];
            for (int number = 0; number < plan.Probes; number++)
            {
                try
                {
                    Read(number, scratch);
                }
                catch (InvalidDataException fault)
                {
                    faults.Add(fault.Message);
                }
            }

            if (faults.Count > 0)
                throw new InvalidDataException(
                    $"Redo {faults.Count} of {plan.Probes} responses, and keep the others. {string.Join(" ", faults.Take(MostNamed))}{(faults.Count > MostNamed ? " And more." : "")}"
                );
            try
            {
                Factor factor = plan.RecoverFromResponses(Read, call, call.Cancellation);
                if (!plan.IsExact)
                    call.Warn("the errors are not measured, since that takes probes that depend on the factor.");
                return factor;
            }
            catch (InvalidResponseException bad)
            {
                throw new InvalidDataException(
                    $"{bad.Message} Redo {string.Join(", ", bad.Probes.Select(number => ProbesVerb.FileName("response", number)))}, and keep the others."
                );
            }
        });
}
