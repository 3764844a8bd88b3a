using System.Globalization;
using System.Text;
using System.Text.Json;
using static System.FormattableString;

namespace GpSampling.Optimization;

internal enum InputKind
{
    Real,
    Integer,
    Choice,
}

/// <summary>One input of a search space. Its values are doubles, and a choice's are the places of its options.</summary>
internal sealed record Input(string Name, InputKind Kind, double Low, double High, bool Log, string[] Options)
{
    /// <summary>The number of its values.</summary>
    public double Count => Kind == InputKind.Real ? double.PositiveInfinity : High - Low + 1;

    /// <summary>Each whole number owns the reals that round to it.</summary>
    private double Margin => Kind == InputKind.Real ? 0 : 0.5;

    /// <summary>Where a value lies in the range, from 0 to 1 on the input's scale.</summary>
    public double ShareOf(double value) => Reach(value) / Reach(High + Margin);

    /// <summary>The value at a share of the range.</summary>
    public double At(double share)
    {
        (double low, double high) = (Low - Margin, High + Margin);
        double value =
            share <= 0 ? low
            : share >= 1 ? high
            : Log ? Math.Exp(double.Lerp(Math.Log(low), Math.Log(high), share))
            : double.Lerp(low, high, share);
        return Math.Clamp(Kind == InputKind.Real ? value : Math.Floor(value + 0.5), Low, High);
    }

    /// <summary>A value as users see it: a double, an int or a string.</summary>
    public object Boxed(double value) =>
        Kind switch
        {
            InputKind.Real => value,
            InputKind.Integer => (int)value,
            _ => Options[(int)value],
        };

    /// <summary>The value that a user's number or option stands for.</summary>
    public double Unboxed(object? given, string argument)
    {
        // A float stands for its digits: 0.1f lies above 0.1.
        object? plain = given switch
        {
            JsonElement { ValueKind: JsonValueKind.String } text => text.GetString(),
            JsonElement { ValueKind: JsonValueKind.Number } number => number.GetDouble(),
            double or float or decimal or int or long or short or sbyte or uint or ulong or ushort or byte => double.Parse(
                Invariant($"{given}"),
                CultureInfo.InvariantCulture
            ),
            _ => given,
        };
        (double value, string shown) = plain switch
        {
            string option => (Kind == InputKind.Choice ? Array.IndexOf(Options, option) : double.NaN, $"the text '{option}'"),
            double number => (Kind == InputKind.Choice ? double.NaN : number, Invariant($"the number {number}")),
            null => (double.NaN, "null"),
            _ => (double.NaN, Invariant($"'{plain}' of the type {plain.GetType().Name}")),
        };
        return Holds(value) ? value : throw new ArgumentException($"'{Name}' must be {this}, but is {shown}.", argument);
    }

    public bool Holds(double value) => value >= Low && value <= High && (Kind == InputKind.Real || double.IsInteger(value));

    /// <summary>What is wrong with it, or null.</summary>
    public string? Fault()
    {
        if (string.IsNullOrWhiteSpace(Name))
            return "An input needs a name.";
        if (Options.Contains(null))
            return $"An option of '{Name}' is null.";
        if (!Options.Append(Name).All(text => Encoding.UTF8.GetString(Encoding.UTF8.GetBytes(text)) == text))
            return $"The name or an option of '{Name}' holds half of a surrogate pair, which is no text that a file can keep.";
        if (Options.CountBy(option => option).FirstOrDefault(option => option.Value > 1).Key is { } twice)
            return $"'{Name}' has the option '{twice}' twice.";
        if (Kind == InputKind.Choice)
            return Options.Length == 0 ? $"'{Name}' has no options." : null;
        if (!double.IsFinite(Low) || !double.IsFinite(High))
            return Invariant($"The range of '{Name}' must be finite, but is {Low} to {High}.");
        if (Log && Low <= 0)
            return Invariant($"'{Name}' has a log scale, so its range must lie above zero, but it starts at {Low}.");
        return Low <= High && Reach(High + Margin) > 0
            ? null
            : Invariant($"The range of '{Name}' is empty: it runs from {Low} to {High}.");
    }

    public override string ToString() =>
        Kind == InputKind.Choice
            ? $"one of {string.Join(", ", Options.Select(option => $"'{option}'"))}"
            : Invariant($"{(Kind == InputKind.Real ? "a real" : "an integer")} from {Low} to {High}");

    /// <summary>The way from the lower end to a value. Halves cannot overflow.</summary>
    private double Reach(double value) => Log ? Math.Log(value) - Math.Log(Low - Margin) : (value / 2) - ((Low - Margin) / 2);
}
