using System.Globalization;
using System.IO.Hashing;
using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Unicode;

namespace GpSampling.Optimization;

/// <summary>A study as JSON. Its checksum is of what the file says, so another layout of the same text still opens.</summary>
internal static partial class StudyFile
{
    private const string Format = "GpSampling study";
    private const int Version = 1;

    public static void Write(Stream stream, ulong seed, Input[] inputs, List<Trial> trials)
    {
        var options = new JsonWriterOptions
        {
            Indented = true,
            NewLine = "\n",
            Encoder = JavaScriptEncoder.Create(UnicodeRanges.All),
        };
        using var writer = new Utf8JsonWriter(stream, options);
        SavedInput[] space = Array.ConvertAll(inputs, input =>
            input.Kind == InputKind.Choice
                ? new SavedInput(input.Name, input.Kind, Options: input.Options)
                : new SavedInput(input.Name, input.Kind, input.Low, input.High, input.Log)
        );
        SavedTrial[] saved =
        [
            .. trials.Select(trial => new SavedTrial(
                trial.Values,
                trial.State == TrialState.Open ? null : trial.Value,
                trial.Constraints.Count == 0 ? null : [.. trial.Constraints]
            )),
        ];
        var study = new Saved(Format, Version, seed, space, saved, Checksum: "");
        JsonSerializer.Serialize(writer, study with { Checksum = Checksum(study) }, Json.Default.Saved);
    }

    /// <summary>The name says where the text is from, in an error.</summary>
    public static Study Read(Stream stream, string name)
    {
        using var reader = new StreamReader(stream, leaveOpen: true);
        string text = reader.ReadToEnd();
        try
        {
            Head? head = text.AsSpan().TrimStart() is ['{', ..] ? JsonSerializer.Deserialize(text, Json.Default.Head) : null;
            if (head?.Format != Format)
                throw new InvalidDataException($"{name} is {(text.Length == 0 ? "empty" : "not a saved study")}.");
            if (head.Version > Version)
                throw new InvalidDataException(
                    $"{name} is a study of version {head.Version}, and this release reads up to {Version}. Update GpSampling.Optimization."
                );
            Saved saved = JsonSerializer.Deserialize(text, Json.Default.Saved)!;
            Study study = Rebuild(saved);
            return saved.Checksum == Checksum(saved)
                ? study
                : throw new FormatException("Its checksum does not match, so it has changed since it was saved.");
        }
        catch (JsonException error)
        {
            throw new InvalidDataException(
                $"{name} is damaged. It ends early or has something wrong or missing at line {error.LineNumber + 1}, in {error.Path}.",
                error
            );
        }
        catch (Exception error) when (error is FormatException or ArgumentException)
        {
            throw new InvalidDataException($"{name} is damaged. {error.Message}", error);
        }
    }

    /// <summary>Goes through the calls that users make, and so through their checks.</summary>
    private static Study Rebuild(Saved saved)
    {
        var space = new SearchSpace();
        foreach (SavedInput? input in saved.Inputs)
        {
            _ = input switch
            {
                { Kind: InputKind.Real, Low: { } low, High: { } high, Options: null } => space.Real(
                    input.Name,
                    low,
                    high,
                    input.Log
                ),
                { Kind: InputKind.Integer, Low: { } low, High: { } high, Options: null }
                    when low == (int)low && high == (int)high => space.Integer(input.Name, (int)low, (int)high, input.Log),
                { Kind: InputKind.Choice, Low: null, High: null, Options: { } options } => space.Choice(input.Name, options),
                _ => throw new FormatException($"Input {space.Inputs.Count} (from 0) is no real, integer or choice."),
            };
        }

        var study = new Study(space, saved.Seed);
        foreach ((int number, SavedTrial? trial) in saved.Trials.Index())
        {
            if (
                trial?.Inputs.Length != space.Inputs.Count
                || !space.Inputs.Select((input, i) => input.Holds(trial.Inputs[i])).All(holds => holds)
            )
                throw new FormatException($"Trial {number} does not lie in the space.");
            var inputs = space
                .Inputs.Zip(trial.Inputs)
                .ToDictionary(each => each.First.Name, each => each.First.Boxed(each.Second));
            if (trial.Value is { } value)
                study.Add(inputs, value, trial.Constraints);
            else
                study.Reopen(inputs);
        }

        return study;
    }

    /// <summary>XXH64 of all fields in their order, as <see cref="BinaryWriter"/> writes them. A list starts with its length, and every NaN is the same.</summary>
    private static string Checksum(Saved saved)
    {
        using var bytes = new MemoryStream();
        using var writer = new BinaryWriter(bytes);
        void List<T>(T[]? items, Action<T> write)
        {
            writer.Write(items?.Length ?? 0);
            Array.ForEach(items ?? [], write);
        }

        void Numbers(double[]? numbers) =>
            List(numbers, number => writer.Write(double.IsNaN(number) ? -1 : BitConverter.DoubleToInt64Bits(number)));
        void Number(double? number) => Numbers(number is { } given ? [given] : null);
        writer.Write(saved.Version);
        writer.Write(saved.Seed);
        List(saved.Inputs, input =>
        {
            writer.Write(input.Name);
            writer.Write((int)input.Kind);
            Number(input.Low);
            Number(input.High);
            writer.Write(input.Log);
            List(input.Options, writer.Write);
        });
        List(saved.Trials, trial =>
        {
            Numbers(trial.Inputs);
            Number(trial.Value);
            Numbers(trial.Constraints);
        });
        return XxHash64.HashToUInt64(bytes.ToArray()).ToString("x16", CultureInfo.InvariantCulture);
    }

    /// <summary>What every version starts with.</summary>
    private sealed record Head(string? Format = null, int Version = 0);

    /// <summary>The seed is text, since many readers of JSON round a large number.</summary>
    private sealed record Saved(
        string Format,
        int Version,
        [property: JsonNumberHandling(JsonNumberHandling.WriteAsString | JsonNumberHandling.AllowReadingFromString)] ulong Seed,
        SavedInput[] Inputs,
        SavedTrial[] Trials,
        string Checksum
    );

    private sealed record SavedInput(
        string Name,
        InputKind Kind,
        double? Low = null,
        double? High = null,
        [property: JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)] bool Log = false,
        string[]? Options = null
    );

    /// <summary>A choice is the place of its option, and an open trial has no value.</summary>
    private sealed record SavedTrial(double[] Inputs, double? Value = null, double[]? Constraints = null);

    [JsonSourceGenerationOptions(
        PropertyNamingPolicy = JsonKnownNamingPolicy.CamelCase,
        DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
        NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals,
        UseStringEnumConverter = true,
        RespectNullableAnnotations = true,
        RespectRequiredConstructorParameters = true,
        GenerationMode = JsonSourceGenerationMode.Metadata
    )]
    [JsonSerializable(typeof(Head))]
    [JsonSerializable(typeof(Saved))]
    private sealed partial class Json : JsonSerializerContext;
}
