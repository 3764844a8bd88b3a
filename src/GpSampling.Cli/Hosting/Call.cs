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
    private const int MostWarnings = 50;
    private readonly List<Table> _tables = [];
    private readonly HashSet<string> _outputs = [];
    private readonly HashSet<string> _warnings = [];
    private readonly List<string> _held = [];
    private bool _barIsShown;

    public WorkerTeam Team { get; } = new(parsed.GetValue(Verb.Threads));

    public CancellationToken Cancellation => cancellation;

    /// <summary>The tables that were read.</summary>
    public IReadOnlyList<Table> Tables => _tables;

    public static T Choose<T>(string? name, T fallback = default)
        where T : struct, Enum => name is null ? fallback : Enum.Parse<T>(name.Replace("-", ""), ignoreCase: true);

    public T? Get<T>(Option<T> option) => parsed.GetValue(option);

    public string Get(Argument<string> argument) => parsed.GetRequiredValue(argument);

    public bool Has(Option option) => parsed.GetResult(option) is { Implicit: false };

    public string[] Names(Option<string?> option) =>
        Get(option)?.Split(',', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries) ?? [];

    public double[] Numbers(Option<string?> option) => Array.ConvertAll(Names(option), text => Number(text, option));

    public static double Number(string text, Option option) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double value) && !double.IsNaN(value)
            ? value
            : throw new ArgumentException($"{option.Name} needs numbers, but got '{text}'.");

    /// <summary>Opens a table, which lasts as long as the call. The columns that will be asked for help to tell its rows.</summary>
    public Table ReadTable(string path, params string[] asked)
    {
        bool? hasHeader = Has(Verb.Header) ? Get(Verb.Header) == "yes" : null;
        _tables.Add(
            Table.Read(
                path,
                new TableDialect(Get(Verb.Delimiter), Get(Verb.Decimal), hasHeader, Names(Verb.Missing), Get(Verb.Sheet))
                {
                    Asked = asked,
                },
                Warn
            )
        );
        return _tables[^1];
    }

    public NumberArray ReadArray(string path) =>
        ArrayFile.IsNumPy(path) ? ArrayFile.ReadNumPy(path) : ArrayFile.All(ReadTable(path));

    /// <summary>An output path, checked before any work is done.</summary>
    public string Output(Option<string> option, params string[] extensions)
    {
        string path = Get(option)!;
        if (Directory.Exists(path) || !Directory.Exists(Path.GetDirectoryName(Path.GetFullPath(path))))
            throw new ArgumentException($"{option.Name} '{path}' must be a file in a folder that exists.");
        Claim(option, path);
        return extensions.Length == 0 || extensions.Contains(ArrayFile.Extension(path))
            ? path
            : throw new ArgumentException($"{option.Name} '{path}' must end in {string.Join(" or ", extensions)}.");
    }

    public string? OptionalOutput(Option<string> option, params string[] extensions) =>
        Has(option) ? Output(option, extensions) : null;

    /// <summary>Refuses to write a file that any other word of the command line names, or that is one of the arrays and plans in a folder that it names.</summary>
    public void Claim(Option<string> option, string path)
    {
        static IEnumerable<string> Files(string word) =>
            Directory.Exists(word)
                ? Directory.EnumerateFiles(word).Where(file => ArrayFile.Extension(file) is ".npy" or ".gpp" or ".json")
                : [word];
        IEnumerable<string> others = parsed
            .CommandResult.Children.Where(result => result != parsed.GetResult(option))
            .SelectMany(result => result.Tokens)
            .SelectMany(token => Files(token.Value));
        if (File.Exists(path) && others.FirstOrDefault(other => InputFile.AreSame(path, other)) is { } input)
            throw new ArgumentException(
                $"{option.Name} '{path}' would write over '{input}', which this command also names as an input or output. Choose another name."
            );
        Leftovers.OfProcess.Watch(path);
        if (!_outputs.Add(Path.GetFullPath(path)))
            throw new ArgumentException($"'{path}' is named for two outputs.");
    }

    /// <summary>An option that would have no effect is an error, so that nobody believes it had one.</summary>
    public void Refuse(string context, params Option[] options)
    {
        if (options.FirstOrDefault(Has) is { } option)
            throw new ArgumentException($"{option.Name} does not apply {context}. Leave it out.");
    }

    /// <summary>People get warnings after the summary, where they see them. Beside JSON they go out at once.</summary>
    public void Warn(string message) => Tell(message, atOnce: Get(Verb.Json));

    /// <summary>A warning that explains a wait.</summary>
    public void Notify(string message) => Tell(message, atOnce: true);

    public void Report(RecoveryProgress value)
    {
        if (value.Notice is { } notice)
            Notify(notice);
        if (!showProgress || value.Notice is not null)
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
        _held.ForEach(error.WriteLine);
        Team.Dispose();
        _tables.ForEach(table => table.Dispose());
    }

    public void ClearBar()
    {
        if (_barIsShown)
            error.Write($"\r{new string(' ', BarWidth + 44)}\r");
        _barIsShown = false;
    }

    private void Tell(string message, bool atOnce)
    {
        if (_warnings.Count >= MostWarnings || !_warnings.Add(message))
            return;
        string line = $"gpsample: warning: {message.ReplaceLineEndings(" ")}";
        ClearBar();
        if (atOnce)
            error.WriteLine(line);
        else
            _held.Add(line);
    }
}
