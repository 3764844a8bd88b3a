using System.CommandLine;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>Parses a command line, runs it, and turns every expected failure into one message and an exit code.</summary>
internal static partial class App
{
    public const int InternalError = 1;
    public const int BadInput = 2;
    public const int NumericalFailure = 3;
    public const int SolverFailure = 4;
    public const int Interrupted = 130;

    public static int Run(
        string[] arguments,
        TextWriter output,
        TextWriter error,
        bool showProgress = false,
        CancellationToken cancellation = default
    )
    {
        Verb[] verbs =
        [
            new FactorVerb(),
            new InfoVerb(),
            new SampleVerb(),
            new ApplyVerb(),
            new VarianceVerb(),
            new CompressVerb(),
            new ProbesVerb(),
            new RecoverVerb(),
            new FitVerb(),
            new PredictVerb(),
        ];
        var root = new RootCommand("Gaussian processes from a solver, a matrix or a kernel: factor, sample, fit and predict.");
        foreach (Verb verb in verbs)
        {
            root.Add(verb);
            verb.SetAction(parsed => Execute(verb, parsed, output, error, showProgress, cancellation));
        }

        // An argument that starts with @ is text, and not a file of further arguments.
        ParseResult result = root.Parse(
            BindSolverArguments(arguments),
            new ParserConfiguration { ResponseFileTokenReplacer = null }
        );
        if (result.Errors.Count == 0)
            return result.Invoke(
                new InvocationConfiguration
                {
                    Output = output,
                    Error = error,
                    EnableDefaultExceptionHandler = false,
                }
            );
        error.WriteLine(
            $"gpsample: {string.Join(" ", result.Errors.Select(problem => problem.Message.ReplaceLineEndings(" ")))} See gpsample{(result.CommandResult.Command is Verb chosen ? " " + chosen.Name : "")} --help."
        );
        return BadInput;
    }

    /// <summary>A message on one line, without the name of a parameter in the code.</summary>
    public static string Plain(Exception failure) => ParameterName().Replace(failure.Message, "").ReplaceLineEndings(" ");

    /// <summary>Ties each --solver-arg to the word after it, which the parser might otherwise take for an option of ours.</summary>
    private static List<string> BindSolverArguments(string[] arguments)
    {
        List<string> bound = [];
        for (int i = 0; i < arguments.Length; i++)
        {
            bool ties = arguments[i] == "--solver-arg" && arguments.ElementAtOrDefault(i + 1) is ['-' or '/', ..];
            bound.Add(ties ? $"--solver-arg={arguments[i + 1]}" : arguments[i]);
            i += ties ? 1 : 0;
        }

        return bound;
    }

    private static int Execute(
        Verb verb,
        ParseResult parsed,
        TextWriter output,
        TextWriter error,
        bool showProgress,
        CancellationToken cancellation
    )
    {
        try
        {
            using var call = new Call(parsed, error, showProgress, cancellation);
            JsonObject report = verb.Execute(call);
            foreach ((int i, Table table) in call.Tables.Index())
                report[i == 0 ? "read" : $"read{i + 1}"] = table.Report();
            call.ClearBar();
            if (parsed.GetValue(Verb.Json))
                output.WriteLine(report.ToJsonString());
            else
                Summary.Print(report, output);
            return 0;
        }
        catch (Exception failure)
        {
            int code = ExitCode(failure, cancellation);
            string message = (code, failure) switch
            {
                (Interrupted, _) => "Interrupted.",
                (InternalError, _) => $"Internal error, and no fault of your input. Please report it: {failure}",
                (_, OutOfMemoryException) => $"Out of memory, which ends at {Limits.Size(Limits.Memory)}. {Smaller(verb)}.",
                _ => Plain(failure),
            };
            error.WriteLine($"gpsample: {message}");
            return code;
        }
    }

    private static string Smaller(Verb verb) =>
        verb switch
        {
            PredictVerb => "Predict at fewer sites or cells at a time, or draw fewer samples",
            FitVerb => "Fit fewer rows or columns, or ask for less accuracy",
            SampleVerb or ApplyVerb or VarianceVerb => "Ask for fewer vectors at a time",
            _ => "Use fewer sites, or ask for less accuracy",
        };

    /// <summary>Our own checks throw from our own code. The same types from inside the runtime, as for a slice out of range, are bugs.</summary>
    internal static int ExitCode(Exception failure, CancellationToken cancellation) =>
        failure switch
        {
            _ when cancellation.IsCancellationRequested => Interrupted,
            SolverException => SolverFailure,
            MemoryLimitException or OutOfMemoryException => BadInput,
            GpSamplingException => NumericalFailure,
            InvalidDataException or IOException or UnauthorizedAccessException or ArgumentException { ParamName: "path" } =>
                BadInput,
            ArgumentException
            or InvalidOperationException
            and not ObjectDisposedException when failure.Source is "gpsample" or "GpSampling" or "GpSampling.Fem" => BadInput,
            _ => InternalError,
        };

    [GeneratedRegex(@" \(Parameter '[^']*'\)")]
    private static partial Regex ParameterName();
}
