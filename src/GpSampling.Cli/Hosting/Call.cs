using System.CommandLine;
using System.Globalization;

namespace GpSampling.Cli;

/// <summary>One run of a command: its arguments, threads and terminal.</summary>
internal sealed class Call(ParseResult parsed, TextWriter error, bool showProgress, CancellationToken cancellation)
    : IDisposable,
        IProgress<RecoveryProgress>,
        IProgress<ModelProgress>
{
    private const int BarWidth = 30;
    private bool _barIsShown;

    public WorkerTeam Team { get; } = new(parsed.GetValue(Verb.Threads));

    public CancellationToken Cancellation => cancellation;

    public TableDialect Dialect => new(Get(Verb.Delimiter), Get(Verb.Decimal));

    public static T Choose<T>(string? name, T fallback = default)
        where T : struct, Enum => name is null ? fallback : Enum.Parse<T>(name.Replace("-", ""), ignoreCase: true);

    public T? Get<T>(Option<T> option) => parsed.GetValue(option);

    public string Get(Argument<string> argument) => parsed.GetRequiredValue(argument);

    public bool Has(Option option) => parsed.GetResult(option) is { Implicit: false };

    public string[] Names(Option<string?> option) =>
        Get(option)?.Split(',', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries) ?? [];

    public double[] Numbers(Option<string?> option) => Array.ConvertAll(Names(option), text => Number(text, option));

    public static double Number(string text, Option option) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double value)
            ? value
            : throw new ArgumentException($"{option.Name} needs numbers, but got '{text}'.");

    /// <summary>An output path, checked before any work is done.</summary>
    public string Output(Option<string> option, params string[] extensions)
    {
        string path = Get(option)!;
        if (Directory.Exists(path) || !Directory.Exists(Path.GetDirectoryName(Path.GetFullPath(path))))
            throw new ArgumentException($"{option.Name} '{path}' must be a file in a folder that exists.");
        return extensions.Length == 0 || extensions.Contains(ArrayFile.Extension(path))
            ? path
            : throw new ArgumentException($"{option.Name} '{path}' must end in {string.Join(" or ", extensions)}.");
    }

    /// <summary>An option that would have no effect is an error, so that nobody believes it had one.</summary>
    public void Refuse(string context, params Option[] options)
    {
        if (options.FirstOrDefault(Has) is { } option)
            throw new ArgumentException($"{option.Name} does not apply {context}. Leave it out.");
    }

    public void Warn(string message)
    {
        ClearBar();
        error.WriteLine($"gpsample: warning: {message}");
    }

    public void Report(RecoveryProgress value)
    {
        if (!showProgress)
            return;
        string rho = value.Rho > 0 ? $", rho {value.Rho:G3}" : "";
        int filled = BarWidth * value.Done / value.Total;
        error.Write(
            $"\r[{new string('#', filled)}{new string('.', BarWidth - filled)}] {value.Done}/{value.Total} probes{rho}    "
        );
        _barIsShown = true;
        if (value.Done == value.Total)
            ClearBar();
    }

    public void Report(ModelProgress value)
    {
        if (!showProgress)
            return;
        error.Write($"\r{$"{value.Stage} {value.Done}{(value.Total is { } total ? $"/{total}" : "")}", -BarWidth}");
        _barIsShown = true;
    }

    public void Dispose()
    {
        ClearBar();
        Team.Dispose();
    }

    public void ClearBar()
    {
        if (_barIsShown)
            error.Write($"\r{new string(' ', BarWidth + 44)}\r");
        _barIsShown = false;
    }
}
