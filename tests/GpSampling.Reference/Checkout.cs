using System.Diagnostics;

namespace GpSampling.Reference;

/// <summary>The checkout, and the programs that are built beside the tests.</summary>
public static class Checkout
{
    public static string Root { get; } = FindRoot(AppContext.BaseDirectory);

    /// <summary>The folder of third-party data, if there is one.</summary>
    public static string? Data => Environment.GetEnvironmentVariable("GPSAMPLING_DATA") is { Length: > 0 } folder ? folder : null;

    /// <summary>The manual, and the README of each package.</summary>
    public static IEnumerable<string> Pages =>
        [
            Path.Combine(Root, "README.md"),
            .. Directory.GetFiles(Path.Combine(Root, "docs"), "*.md"),
            .. Directory.GetDirectories(Path.Combine(Root, "src")).Select(project => Path.Combine(project, "README.md")),
        ];

    public static string Assembly(string name) => Path.Combine(AppContext.BaseDirectory, name + ".dll");

    public static Process Start(string program, params string[] arguments) => Start(new ProcessStartInfo(program, arguments));

    public static (int Code, string Output, string Error) Run(string program, params string[] arguments) =>
        Run(new ProcessStartInfo(program, arguments));

    public static (int Code, string Output, string Error) Run(ProcessStartInfo command)
    {
        using Process process = Start(command);
        Task<string> error = process.StandardError.ReadToEndAsync();
        string output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return (process.ExitCode, output, error.Result);
    }

    private static Process Start(ProcessStartInfo command)
    {
        command.RedirectStandardOutput = command.RedirectStandardError = true;
        return Process.Start(command)!;
    }

    private static string FindRoot(string folder) =>
        File.Exists(Path.Combine(folder, "GpSampling.sln")) ? folder : FindRoot(Directory.GetParent(folder)!.FullName);
}
