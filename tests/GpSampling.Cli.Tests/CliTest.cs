using System.Text.Json.Nodes;

namespace GpSampling.Cli.Tests;

/// <summary>Runs command lines in a scratch folder. A word that starts with ~ is a file there, and one that starts with % is a data file.</summary>
public abstract class CliTest : IDisposable
{
    /// <summary>The arguments that name the mock solver.</summary>
    protected static string[] GoodSolver =>
        [
            "--solver",
            "dotnet",
            "--solver-arg",
            Checkout.Assembly("GpSampling.Harness"),
            "--solver-arg",
            "solver",
            "--solver-arg",
            "good",
        ];

    protected Scratch Folder { get; } = new();

    public void Dispose()
    {
        Folder.Dispose();
        GC.SuppressFinalize(this);
    }

    protected string[] Words(string line) => Array.ConvertAll(line.Split(' '), word => word[0] == '~' ? Folder[word[1..]]
            : word[0] == '%' ? Path.Combine(Checkout.Data, word[1..])
            : word);

    protected JsonNode Succeed(string line, params string[] more) => Warned(line, more).Report;

    protected (JsonNode Report, string Warnings) Warned(string line, params string[] more)
    {
        using StringWriter output = new();
        using StringWriter error = new();
        Assert.True(App.Run([.. Words(line), "--json", .. more], output, error) == 0, error.ToString());
        return (JsonNode.Parse(output.ToString()), error.ToString());
    }

    /// <summary>Checks the exit code, and that the only output is one line of error, which it returns.</summary>
    protected string Fail(int code, string line, params string[] more)
    {
        using StringWriter output = new();
        using StringWriter error = new();
        int actual = App.Run([.. Words(line), .. more], output, error);
        Assert.True(code == actual, $"{actual}: {error}");
        Assert.Empty(output.ToString());
        return Assert.Single(error.ToString().Split('\n', StringSplitOptions.RemoveEmptyEntries));
    }

    /// <summary>Runs another program, which must succeed, and returns what it printed.</summary>
    protected static string Output(string program, params string[] arguments)
    {
        (int code, string output, string error) = Checkout.Run(program, arguments);
        Assert.True(code == 0, output + error);
        return output;
    }

    private protected NumberArray Read(string name) => ArrayFile.Read(Folder[name], new());

    protected void Write(string name, double[] values, params int[] shape) =>
        ArrayFile.Write(Folder[name], new NumberArray(values, shape));
}

/// <summary>A test that needs the third-party data in the folder that GPSAMPLING_DATA names.</summary>
public sealed class DataFactAttribute : FactAttribute
{
    public DataFactAttribute() => Skip = Checkout.Data is null ? "GPSAMPLING_DATA is not set." : null;
}

/// <summary>A test that needs the system's Python with some modules.</summary>
public sealed class PythonFactAttribute : FactAttribute
{
    public const string Python = "/usr/bin/python3";

    public PythonFactAttribute(string modules) =>
        Skip =
            File.Exists(Python) && Checkout.Run(Python, "-c", $"import {modules}").Code == 0
                ? null
                : $"Python with {modules} is not installed.";
}

/// <summary>A test that needs a Unix program.</summary>
public sealed class ProgramFactAttribute : FactAttribute
{
    public ProgramFactAttribute(string program) =>
        Skip = Environment
            .GetEnvironmentVariable("PATH")
            .Split(Path.PathSeparator)
            .Any(folder => File.Exists(Path.Combine(folder, program)))
            ? null
            : $"{program} is not installed.";
}
