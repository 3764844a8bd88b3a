using System.Diagnostics;
using System.Runtime.InteropServices;
using System.Text;

namespace GpSampling.Cli;

/// <summary>How a wait for a solver's output ended.</summary>
internal enum Heard
{
    Answer,
    Silence,
    End,
}

/// <summary>A solver's standard output as vectors of N doubles. Text before, between and after them is set aside.</summary>
internal sealed class SolverOutput(Stream stream, int size, CancellationToken cancellation)
{
    private const int Spare = 1 << 16;

    private readonly byte[] _bytes = new byte[checked((size * sizeof(double)) + Spare)];
    private Task<int>? _reading;
    private int _start;
    private int _end;

    /// <summary>The last of the text.</summary>
    public TextTail Text { get; } = new();

    /// <summary>The bytes that have come since the last whole vector, less any text before them.</summary>
    public int Pending
    {
        get
        {
            int text = SolverText.Length(Unread);
            int judged = Math.Min(SolverText.MostJudged, (Unread.Length - text) / sizeof(double));
            return Unread.Length - (judged == 0 ? text : SolverText.End(Unread, text, judged));
        }
    }

    private Span<byte> Unread => _bytes.AsSpan(_start.._end);

    /// <summary>Waits for the next vector, for as long as its bytes keep coming. Text does not prolong the wait.</summary>
    public Heard Read(Span<double> vector, TimeSpan patience)
    {
        long since = Stopwatch.GetTimestamp();
        while (!TryTake(vector))
        {
            if (Unread.Length > 2 * SolverText.MostMistaken)
                since = Stopwatch.GetTimestamp();
            TimeSpan left = patience - Stopwatch.GetElapsedTime(since);
            if (
                left <= TimeSpan.Zero
                || Task.WaitAny([_reading ??= ReadMore()], (int)Math.Min(left.TotalMilliseconds, int.MaxValue), cancellation) < 0
            )
                return Heard.Silence;
            int read = _reading.Result;
            _reading = null;
            _end += read;
            if (read == 0)
                return Heard.End;
        }

        return Heard.Answer;
    }

    /// <summary>Sets aside the text that nothing follows, once no more is to be read.</summary>
    public void TakeLastWords() => Skip(Unread.Length - Pending);

    private Task<int> ReadMore()
    {
        if (_bytes.Length - _end < Spare / 2)
        {
            Unread.CopyTo(_bytes);
            (_start, _end) = (0, _end - _start);
        }

        return stream.ReadAsync(_bytes, _end, _bytes.Length - _end);
    }

    private bool TryTake(Span<double> vector)
    {
        // A shorter vector could pass for text as a whole.
        int judged = Math.Min(SolverText.MostJudged, size - (SolverText.MostMistaken / sizeof(double)));
        int length = size * sizeof(double);
        int start = 0;
        if (length >= 2 * SolverText.MostMistaken)
        {
            int text = SolverText.Length(Unread);

            // Most of a long text is certain, and goes at once, from the start of a character.
            int certain = Math.Max(0, text - SolverText.MostMistaken - sizeof(double));
            while (certain > 0 && (Unread[certain] & 0xC0) == 0x80)
                certain--;
            Skip(certain);
            text -= certain;
            if (Unread.Length < text + (judged * sizeof(double)))
                return false;
            start = text == 0 ? 0 : SolverText.End(Unread, text, judged);
        }

        if (Unread.Length < start + length)
            return false;
        Skip(start);
        Unread[..length].CopyTo(MemoryMarshal.AsBytes(vector));
        _start += length;
        return true;
    }

    private void Skip(int text)
    {
        if (text > 0)
            Text.Add(Encoding.UTF8.GetString(Unread[..text]));
        _start += text;
    }
}
