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

    /// <summary>
    /// The same on the older GpSampling.dll in the folder that GPSAMPLING_BASELINE names, or null if it names none.
    /// The job may use only what that release made public.
    /// </summary>
    public static string? RunOnBaseline(params string[] arguments)
    {
        if (Environment.GetEnvironmentVariable("GPSAMPLING_BASELINE") is not { Length: > 0 } baseline)
            return null;

        // The copy lies inside the checkout, since a job finds its files from where it runs.
        string copy = Directory.CreateDirectory(Path.Combine(AppContext.BaseDirectory, "baseline")).FullName;
        foreach (string file in Directory.EnumerateFiles(AppContext.BaseDirectory))
            File.Copy(file, Path.Combine(copy, Path.GetFileName(file)), overwrite: true);
        File.Copy(Path.Combine(baseline, "GpSampling.dll"), Path.Combine(copy, "GpSampling.dll"), overwrite: true);
        return Output("dotnet", [Path.Combine(copy, "GpSampling.Bench.dll"), "child", .. arguments]);
    }

    public static string Output(string program, params string[] arguments) =>
        Checkout.Run(program, arguments) is var (code, output, error) && code == 0
            ? output
            : throw new InvalidOperationException($"{program} failed with {code}: {output}{error}");
}
