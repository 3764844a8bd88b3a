using System.Diagnostics;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace GpSampling.Bench;

/// <summary>Optuna's <c>GPSampler</c> in a Python process, one study after another. The problems stay on this side.</summary>
internal sealed class OptunaPeer : IContender, IDisposable
{
    private static readonly JsonSerializerOptions s_json = new(JsonSerializerDefaults.Web)
    {
        NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals,
    };

    private readonly Process _python;

    public OptunaPeer(string script)
    {
        string python = Environment.GetEnvironmentVariable("GPSAMPLING_PYTHON") ?? "python3";
        _python = Process.Start(
            new ProcessStartInfo(python, [script]) { RedirectStandardInput = true, RedirectStandardOutput = true }
        )!;
    }

    public string Version => Call<string>(new { Call = "version" });

    /// <summary>The regret of one study, and the processor time that Python spent on it.</summary>
    public Outcome Run(TestProblem problem, int seed)
    {
        double start = Call<double>(
            new
            {
                Call = "start",
                problem.Inputs,
                seed,
                Constrained = problem.Constraints.Length > 0,
            }
        );
        double regret = problem.Regret(this, seed);
        return new(regret, Call<double>(new { Call = "clock" }) - start);
    }

    public double[] Ask() => Call<double[]>(new { Call = "ask" });

    public void Tell(int number, double value, double[] constraints) =>
        Call<int>(
            new
            {
                Call = "tell",
                number,
                value,
                constraints,
            }
        );

    public void Dispose()
    {
        _python.StandardInput.Close();
        _python.WaitForExit();
        _python.Dispose();
    }

    private T Call<T>(object request)
    {
        _python.StandardInput.WriteLine(JsonSerializer.Serialize(request, s_json));
        string answer = _python.StandardOutput.ReadLine()
            ?? throw new InvalidOperationException(
                "Python has ended. GPSAMPLING_PYTHON must name one with optuna, scipy and torch."
            );
        return JsonSerializer.Deserialize<T>(answer, s_json)!;
    }
}
