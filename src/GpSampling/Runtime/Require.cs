using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Argument checks. They allocate only when they throw.</summary>
internal static class Require
{
    /// <summary>The index of the first NaN or infinity, or −1.</summary>
    public static int IndexOfNonFinite(ReadOnlySpan<double> values)
    {
        if (values.IsEmpty || TensorPrimitives.IsFiniteAll(values))
            return -1;
        int i = 0;
        while (double.IsFinite(values[i]))
            i++;
        return i;
    }

    public static void Finite(ReadOnlySpan<double> values, [CallerArgumentExpression(nameof(values))] string name = "")
    {
        if (IndexOfNonFinite(values) is int i and >= 0)
            throw Invalid(name, $"Element {i} of {name} is {values[i]}; it must be finite.");
    }

    public static double Positive(double value, [CallerArgumentExpression(nameof(value))] string name = "") =>
        value > 0 && double.IsFinite(value)
            ? value
            : throw OutOfRange(name, $"{name} must be positive and finite, but is {value}.");

    public static double NonNegative(double value, [CallerArgumentExpression(nameof(value))] string name = "") =>
        value >= 0 && double.IsFinite(value)
            ? value
            : throw OutOfRange(name, $"{name} must be finite and not negative, but is {value}.");

    public static int Between(int value, int least, int most, [CallerArgumentExpression(nameof(value))] string name = "") =>
        value >= least && value <= most
            ? value
            : throw OutOfRange(name, $"{name} must be between {least} and {most}, but is {value}.");

    public static void Length(int length, long expected, string name)
    {
        if (length != expected)
            throw Invalid(name, $"The length of {name} is {length}, but must be {expected}.");
    }

    /// <summary>The number of vectors of <paramref name="size"/> elements in a block.</summary>
    public static int Vectors(int length, int size, string name) =>
        length > 0 && length % size == 0
            ? length / size
            : throw Invalid(name, $"The length of {name} is {length}, which is not a positive multiple of the {size} sites.");

    /// <summary>Checks a block of input vectors against its output, and returns their number.</summary>
    public static int InputAndOutput(ReadOnlySpan<double> input, ReadOnlySpan<double> output, int size)
    {
        int count = Vectors(input.Length, size, nameof(input));
        Length(output.Length, input.Length, nameof(output));
        Apart(input, output);
        Finite(input);
        return count;
    }

    public static void Apart(ReadOnlySpan<double> input, ReadOnlySpan<double> output)
    {
        if (input.Overlaps(output))
            throw new ArgumentException("The input and the output overlap. Give each its own memory.", nameof(output));
    }

    public static ArgumentException Invalid(string name, FormattableString message) =>
        new(FormattableString.Invariant(message), name);

    public static ArgumentOutOfRangeException OutOfRange(string name, FormattableString message) =>
        new(name, FormattableString.Invariant(message));
}
