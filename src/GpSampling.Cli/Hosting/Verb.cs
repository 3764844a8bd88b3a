using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

/// <summary>A command. It declares its options, and returns its report.</summary>
internal abstract class Verb : Command
{
    public static readonly Option<bool> Json = new("--json") { Description = "Print the report as one JSON object." };
    public static readonly Option<int?> Threads = new("--threads") { Description = "Threads to use. Default: all cores." };
    public static readonly Option<string?> Delimiter = new("--delimiter")
    {
        Description = "The separator of text tables, where it is ambiguous: , ; | tab or space.",
    };
    public static readonly Option<string?> Decimal = new Option<string?>("--decimal")
    {
        Description = "The decimal mark of text tables, where it is ambiguous.",
    }.AcceptOnlyFromAmong("point", "comma");

    protected Verb(string name, string description, bool readsTables = false)
        : base(name, description)
    {
        foreach (Option option in (Option[])(readsTables ? [Json, Threads, Delimiter, Decimal] : [Json, Threads]))
            Add(option);
    }

    public abstract JsonObject Execute(Call call);

    public Option<T> Option<T>(string name, string description, bool required = false)
    {
        var option = new Option<T>(name) { Description = description, Required = required };
        Add(option);
        return option;
    }

    public Option<string?> Choice(string name, string description, params string[] choices) =>
        Option<string?>(name, description).AcceptOnlyFromAmong(choices);

    protected Argument<string> Argument(string name, string description)
    {
        var argument = new Argument<string>(name) { Description = description };
        Add(argument);
        return argument;
    }
}
