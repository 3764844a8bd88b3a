using System.Text;

namespace GpSampling.Generators.Emitters;

/// <summary>Indented C# text.</summary>
internal sealed class CodeWriter(string kernelAccess)
{
    private readonly StringBuilder _text = new();
    private int _depth;
    private bool _justOpened;

    public CodeWriter Line(string line = "")
    {
        if (line.Length > 0 || !_justOpened)
            _text.Append(' ', line.Length > 0 ? 4 * _depth : 0).Append(line).Append('\n');
        _justOpened = false;
        return this;
    }

    /// <summary>Writes <paramref name="count"/> lines: an unrolled loop.</summary>
    public void Each(int count, Func<int, string> line)
    {
        for (int i = 0; i < count; i++)
            Line(line(i));
    }

    /// <summary>Writes an unrolled double loop.</summary>
    public void Each(int outer, int inner, Func<int, int, string> line) => Each(outer * inner, i => line(i / inner, i % inner));

    public void Open(string header)
    {
        if (header.Length > 0)
            Line(header);
        Line("{");
        _depth++;
        _justOpened = true;
    }

    /// <summary>Opens a loop of <paramref name="name"/> over [0, end), or a plain block where one step covers it.</summary>
    public void OpenSteps(string name, int end, int step)
    {
        Open(step < end ? $"for (nuint {name} = 0; {name} < {end}; {name} += {step})" : "");
        if (step >= end)
            Line($"const nuint {name} = 0;");
    }

    /// <summary>Opens an override, and names a reference <c>name0</c> to the start of each span parameter.</summary>
    public void OpenKernel(string result, string name, params string[] parameters)
    {
        Line();
        Line("[MethodImpl(MethodImplOptions.AggressiveOptimization)]");
        Open($"{kernelAccess} override {result} {name}({string.Join(", ", parameters)})");
        foreach (string[] parts in parameters.Select(parameter => parameter.Split('<', '>')).Where(parts => parts.Length == 3))
            Line($"ref {parts[1]} {parts[2].Trim()}0 = ref MemoryMarshal.GetReference({parts[2].Trim()});");
    }

    public void Close(int blocks = 1)
    {
        for (int i = 0; i < blocks; i++)
        {
            _depth--;
            Line("}");
        }
    }

    public override string ToString() => _text.ToString();
}
