using System.Diagnostics;

namespace GpSampling.Bench;

internal static class Measure
{
    /// <summary>The most memory that this process has held, in bytes.</summary>
    public static long PeakBytes => Process.GetCurrentProcess().PeakWorkingSet64;

    /// <summary>The seconds of the fastest run, which is the one that other load disturbed least.</summary>
    public static double Best(int runs, Action work) =>
        Enumerable
            .Range(0, runs)
            .Min(_ =>
            {
                long start = Stopwatch.GetTimestamp();
                work();
                return Stopwatch.GetElapsedTime(start).TotalSeconds;
            });
}

/// <summary>Runs a measurement in a fresh process, where peak memory means something.</summary>
internal static class Child
{
    public static string Run(params string[] arguments) =>
        Output("dotnet", [Checkout.Assembly("GpSampling.Bench"), "child", .. arguments]);

    public static string Output(string program, params string[] arguments) =>
        Checkout.Run(program, arguments) is var (code, output, error) && code == 0
            ? output
            : throw new InvalidOperationException($"{program} failed with {code}: {output}{error}");
}
