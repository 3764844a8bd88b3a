using System.Globalization;

namespace GpSampling.Cli;

/// <summary>A solver with parameters. Its program is started once for each set of values, and gets them as name=value words.</summary>
internal sealed class SolverFamily(int size, string[] names, Func<string[], SolverProcess> start) : IOperatorFamily, IDisposable
{
    private double[] _values = [];
    private SolverProcess? _running;

    public int Size => size;

    public void SetParameters(ReadOnlySpan<double> values)
    {
        if (values.SequenceEqual(_values))
            return;
        Finish();
        _values = values.ToArray();
    }

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        _running ??= start([
            .. names.Zip(_values, (name, value) => $"{name}={value.ToString("R", CultureInfo.InvariantCulture)}"),
        ]);
        _running.Apply(input, output, count);
    }

    /// <summary>Ends the program that is running, and checks that it ends well.</summary>
    public void Finish()
    {
        using SolverProcess? ending = _running;
        _running = null;
        ending?.Finish();
    }

    public void Dispose() => _running?.Dispose();
}
