using System.Diagnostics.CodeAnalysis;
using static System.FormattableString;

namespace GpSampling.Optimization;

/// <summary>How far a trial has come.</summary>
public enum TrialState
{
    /// <summary>It was asked for, and its result is not told yet.</summary>
    Open = 0,

    /// <summary>It has a value.</summary>
    Complete = 1,

    /// <summary>Its value was NaN or +∞, or a constraint was NaN.</summary>
    Failed = 2,
}

/// <summary>A value for each input of a study, and once it is told, the result there.</summary>
public sealed class Trial
{
    private readonly Input[] _inputs;
    private volatile Result? _result;

    internal Trial(Cube cube, int number, double[] values)
    {
        _inputs = cube.Inputs;
        Number = number;
        Values = values;
        Point = cube.Encode(values);
    }

    /// <summary>Its place in <see cref="Study.Trials"/>, from 0.</summary>
    public int Number { get; }

    /// <summary>Whether it is open, complete or failed.</summary>
    public TrialState State => _result?.State ?? TrialState.Open;

    /// <summary>The value that was told. NaN while it is open.</summary>
    public double Value => _result?.Value ?? double.NaN;

    /// <summary>The constraints that were told, if any.</summary>
    public IReadOnlyList<double> Constraints => _result?.Constraints ?? [];

    /// <summary>Whether it is complete, and no constraint is above 0.</summary>
    public bool IsFeasible => State == TrialState.Complete && Constraints.All(constraint => constraint <= 0);

    /// <summary>All inputs by name, each a <see cref="double"/>, an <see cref="int"/> or a <see cref="string"/>.</summary>
    public IReadOnlyDictionary<string, object> Inputs =>
        _inputs.Zip(Values).ToDictionary(each => each.First.Name, each => each.First.Boxed(each.Second));

    /// <summary>The value of each input.</summary>
    internal double[] Values { get; }

    /// <summary>The same in the <see cref="Cube"/>.</summary>
    internal double[] Point { get; }

    /// <summary>The value of a real input.</summary>
    public double Real(string name) => (double)Read(name, InputKind.Real);

    /// <summary>The value of an integer input.</summary>
    [SuppressMessage("Naming", "CA1720", Justification = "It names a kind of input, and no type.")]
    public int Integer(string name) => (int)Read(name, InputKind.Integer);

    /// <summary>The option that a choice has taken.</summary>
    public string Choice(string name) => (string)Read(name, InputKind.Choice);

    /// <summary>Its number, result and inputs.</summary>
    public override string ToString()
    {
        string result =
            IsFeasible ? Invariant($"{Value:G6}")
            : State == TrialState.Complete ? Invariant($"{Value:G6}, infeasible,")
            : State == TrialState.Open ? "open"
            : "failed";
        IEnumerable<string> inputs = Inputs.Select(input =>
            input.Value is double real ? Invariant($"{input.Key} = {real:G6}") : Invariant($"{input.Key} = {input.Value}")
        );
        return Invariant($"Trial {Number}: {result} at {string.Join(", ", inputs)}");
    }

    internal static bool Fails(double value, ReadOnlySpan<double> constraints) =>
        value is double.NaN or double.PositiveInfinity || constraints.Contains(double.NaN);

    internal void Finish(double value, ReadOnlySpan<double> constraints) =>
        _result = new(Fails(value, constraints) ? TrialState.Failed : TrialState.Complete, value, [.. constraints]);

    private object Read(string name, InputKind kind)
    {
        ArgumentNullException.ThrowIfNull(name);
        int place = Array.FindIndex(_inputs, input => input.Name == name);
        if (place < 0)
            throw new ArgumentException(
                $"The space has no input '{name}'. It has {string.Join(", ", _inputs.Select(input => $"'{input.Name}'"))}.",
                nameof(name)
            );
        return _inputs[place].Kind == kind
            ? _inputs[place].Boxed(Values[place])
            : throw new ArgumentException($"'{name}' is {_inputs[place]}. Read it with {_inputs[place].Kind}.", nameof(name));
    }

    private sealed record Result(TrialState State, double Value, IReadOnlyList<double> Constraints);
}
