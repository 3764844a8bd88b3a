using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The unknowns that are fixed at zero.</summary>
internal sealed class FixedOption(Verb verb)
{
    public Option<string?> File { get; } =
        verb.Option<string?>("--fixed", "A .npy or text file with the numbers, from 0, of unknowns that are fixed at zero.");

    /// <summary>The numbers, or null without the option.</summary>
    public int[]? Read(Call call, int size)
    {
        if (call.Get(File) is not { } path)
            return null;
        double[] numbers = ArrayFile.IsNumPy(path) ? ArrayFile.ReadNumPy(path).Values : ReadText(path);
        if (numbers.Length == 0)
            call.Warn($"{path} lists no unknown, so it fixes none.");
        if (numbers.Length == size && size > 2 && numbers.All(number => number is 0 or 1))
            throw new InvalidDataException(
                $"{path} holds a 0 or a 1 for each unknown. List the numbers of the fixed ones instead."
            );
        return Array.ConvertAll(numbers, number =>
            double.IsInteger(number) && number >= 0 && number < size
                ? (int)number
                : throw new InvalidDataException(
                    $"{path} holds {number}, but the unknowns have the whole numbers from 0 to {size - 1}."
                )
        );
    }

    /// <summary>A list has no columns, so any layout will do: whole numbers between blanks, commas or semicolons, under a title if there is one.</summary>
    private static double[] ReadText(string path)
    {
        using StreamReader reader = TextFile.Open(path);
        List<double> numbers = [];
        for (int line = 1; reader.ReadLine() is { } text; line++)
        {
            string[] words = text.Split('#')[0]
                .Split([' ', '\t', ',', ';', '"', '[', ']'], StringSplitOptions.RemoveEmptyEntries);
            if (numbers.Count == 0 && !words.Any(word => NumberText.IsNumber(word) || NumberText.IsMissing(word)))
                continue;
            foreach (string word in words)
                numbers.Add(
                    NumberText.TryParse(word, decimalComma: false, out double number)
                        ? number
                        : throw TextFile.Error(path, line, $"'{NumberText.Shortened(word)}' is not the number of an unknown")
                );
        }

        return [.. numbers];
    }
}
