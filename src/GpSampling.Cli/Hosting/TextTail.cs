namespace GpSampling.Cli;

/// <summary>The end of what a program has printed. One thread may add while others read.</summary>
internal sealed class TextTail
{
    private const int Length = 600;
    private volatile string _tail = "";

    public void Add(string more)
    {
        string text = _tail + more;
        _tail = text[Math.Max(0, text.Length - Length)..];
    }

    /// <summary>A sentence on one line that quotes it, after a space, or nothing.</summary>
    public string Quote(string stream) =>
        string.Concat(_tail.Select(c => char.IsControl(c) ? ' ' : c)).Trim() is { Length: > 0 } words
            ? $" Its last words on {stream}: {words}"
            : "";
}
