using System.Diagnostics.CodeAnalysis;

namespace GpSampling.Optimization;

/// <summary>The inputs of a function, up to 32. Each call adds one and returns the same space. A study keeps its own copy.</summary>
public sealed class SearchSpace
{
    private readonly List<Input> _inputs = [];

    internal IReadOnlyList<Input> Inputs => _inputs;

    /// <summary>Adds a real number.</summary>
    /// <param name="name">Any text that is not blank, and that no other input has.</param>
    /// <param name="low">The least value.</param>
    /// <param name="high">The largest value, which must be above the least.</param>
    /// <param name="log">Whether equal ratios matter equally, as for a rate or a tolerance. The range must then lie above zero.</param>
    public SearchSpace Real(string name, double low, double high, bool log = false) =>
        Add(new(name, InputKind.Real, low, high, log, []));

    /// <summary>Adds a whole number.</summary>
    /// <param name="name">Any text that is not blank, and that no other input has.</param>
    /// <param name="low">The least value.</param>
    /// <param name="high">The largest value, which is included.</param>
    /// <param name="log">Whether equal ratios matter equally, as for a size. The range must then lie above zero.</param>
    [SuppressMessage("Naming", "CA1720", Justification = "It names a kind of input, and no type.")]
    public SearchSpace Integer(string name, int low, int high, bool log = false) =>
        Add(new(name, InputKind.Integer, low, high, log, []));

    /// <summary>Adds a choice among options that have no order.</summary>
    public SearchSpace Choice(string name, params IEnumerable<string> options)
    {
        ArgumentNullException.ThrowIfNull(options);
        string[] all = [.. options];
        return Add(new(name, InputKind.Choice, 0, all.Length - 1, Log: false, all));
    }

    private SearchSpace Add(Input input)
    {
        ArgumentNullException.ThrowIfNull(input.Name, "name");
        if (input.Fault() is { } fault)
            throw new ArgumentException(fault);
        if (_inputs.Exists(other => other.Name == input.Name))
            throw new ArgumentException($"The name '{input.Name}' is used twice.");
        if (_inputs.Count == Cube.MostAxes)
            throw new ArgumentException($"'{input.Name}' is one input too many: a space has at most {Cube.MostAxes}.");
        _inputs.Add(input);
        return this;
    }
}
