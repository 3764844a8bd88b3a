using System.CommandLine;
using System.CommandLine.Parsing;
using System.Globalization;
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

    public static readonly Option<string?> Header = new Option<string?>("--header")
    {
        Description = "Whether tables have a header, where it is ambiguous.",
    }.AcceptOnlyFromAmong("yes", "no");
    public static readonly Option<string?> Missing = new("--missing")
    {
        Description = "Codes that stand for no data in tables, such as -9999,1e31.",
    };
    public static readonly Option<string?> Sheet = new("--sheet")
    {
        Description = "The sheet of a workbook. Default: the first visible one with data.",
    };

    protected Verb(string name, string description, bool readsTables = false)
        : base(name, description)
    {
        foreach (
            Option option in (Option[])(
                readsTables ? [Json, Threads, Delimiter, Decimal, Header, Missing, Sheet] : [Json, Threads]
            )
        )
            Add(option);
    }

    public abstract JsonObject Execute(Call call);

    public Option<T> Option<T>(string name, string description, bool required = false)
    {
        var option = new Option<T>(name) { Description = description, Required = required };
        if (option is Option<double?> real)
            real.CustomParser = ParseReal;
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

    /// <summary>The usual parser skips commas, and would read 1,5 as 15.</summary>
    private static double? ParseReal(ArgumentResult result)
    {
        string text = result.Tokens[^1].Value;
        if (double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double value) && !double.IsNaN(value))
            return value;
        result.AddError(
            $"{(result.Parent as OptionResult)?.Option.Name} needs one number with a decimal point, but got '{text}'."
        );
        return null;
    }
}
