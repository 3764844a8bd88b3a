using System.Runtime.InteropServices;

namespace GpSampling.Cli;

/// <summary>
/// Splits text into records of trimmed fields, in memory that it reuses. The delimiter ' ' stands for any run of blanks.
/// A quoted field may hold delimiters and line ends. A # after a blank starts a comment, if a number or nothing comes before it,
/// and the line has its usual <paramref name="length"/> by then. That is 0 while it is not known.
/// </summary>
internal sealed class RecordReader(TextReader reader, char delimiter, int length) : IRecord
{
    private const string Blanks = " \t\u00A0\uFEFF\u200B\x1A";

    // A quote that stays open for longer was never meant to be one.
    private const int LongestQuoted = 1 << 20;

    private readonly char[] _input = new char[1 << 15];
    private readonly List<char> _text = [];
    private readonly List<int> _ends = [];
    private int _at;
    private int _end;
    private long _nextLine = 1;

    public long Line { get; private set; }

    public int Count => _ends.Count;

    public int Used { get; private set; }

    public bool IsIndented { get; private set; }

    public bool StartsWithQuote { get; private set; }

    public bool EndsInComment { get; private set; }

    /// <summary>Whether a quote is never closed, or swallows lines and is then followed by more text.</summary>
    public bool HasBadQuote { get; private set; }

    /// <summary>Whether it runs over several lines and, with the delimiters inside its quotes, has the fields of two rows.</summary>
    public bool MayHideRow =>
        _nextLine > Line + 1 && Count + CollectionsMarshal.AsSpan(_text).Count(delimiter) >= (2 * length) - 1;

    public bool StartsWithHash => !StartsWithQuote && this[0] is ['#', ..] && !IsError(this[0]);

    public ReadOnlySpan<char> this[int field] =>
        field < Count ? CollectionsMarshal.AsSpan(_text)[Start(field).._ends[field]] : default;

    public bool Read()
    {
        if (Peek() < 0)
            return false;
        _text.Clear();
        _ends.Clear();
        Line = _nextLine;
        Used = 0;
        EndsInComment = false;
        HasBadQuote = false;
        IsIndented = SkipBlanks();
        StartsWithQuote = Peek() == '"';
        do
        {
            ReadField();
        } while (SkipDelimiter());

        SkipLineEnd();
        return true;
    }

    public KeptLine Keep() =>
        new(
            Line,
            [.. Enumerable.Range(0, Count).Select(field => this[field].ToString())],
            Used,
            IsIndented,
            StartsWithQuote,
            StartsWithHash
        );

    private static bool IsError(ReadOnlySpan<char> field) => field is "#N/A" or ['#', >= 'A' and <= 'Z', .., '!' or '?'];

    private static bool IsLineEnd(int c) => c is < 0 or '\n' or '\r';

    private int Start(int field) => field == 0 ? 0 : _ends[field - 1];

    private int Peek()
    {
        if (_at == _end)
        {
            _end = reader.Read(_input);
            _at = 0;
        }

        return _at < _end ? _input[_at] : -1;
    }

    private void Take()
    {
        _text.Add(_input[_at]);
        _at++;
    }

    private bool IsBlank(int c) => c is <= ' ' or > '~' && Blanks.Contains((char)c) && (c != delimiter || delimiter == ' ');

    private bool SkipBlanks()
    {
        bool any = false;
        for (; IsBlank(Peek()); _at++)
            any = true;
        return any;
    }

    private bool SkipDelimiter()
    {
        bool more = !IsLineEnd(Peek()) && Peek() == delimiter;
        _at += more ? 1 : 0;
        SkipBlanks();
        return more && delimiter != ' ' || !IsLineEnd(Peek());
    }

    private void SkipLineEnd()
    {
        int first = Peek();
        _at += first < 0 ? 0 : 1;
        _at += first == '\r' && Peek() == '\n' ? 1 : 0;
        _nextLine++;
    }

    private void ReadField()
    {
        int start = _text.Count;
        long line = _nextLine;
        bool isQuoted = Peek() == '"' && !(Count > 0 && StartsWithHash && this[0] is "#" or ['#', ' ', ..]);
        if (isQuoted)
            ReadQuoted();
        int plain = _text.Count;
        for (int c = Peek(); !IsLineEnd(c) && c != delimiter && !(delimiter == ' ' && IsBlank(c)); c = Peek())
            Take();

        ReadOnlySpan<char> all = CollectionsMarshal.AsSpan(_text)[start..];
        HasBadQuote |= _nextLine > line && !all[(plain - start)..].IsWhiteSpace();
        ReadOnlySpan<char> field = all.Trim(Blanks);
        if (!isQuoted && CommentStart(field) is int comment and >= 0)
        {
            field = field[..comment].TrimEnd(Blanks);
            EndsInComment = true;
            while (!IsLineEnd(Peek()))
                _at++;
        }

        field.CopyTo(CollectionsMarshal.AsSpan(_text)[start..]);
        CollectionsMarshal.SetCount(_text, start + field.Length);
        if (!field.IsEmpty || !EndsInComment)
            _ends.Add(_text.Count);
        Used = field.IsEmpty ? Used : Count;
    }

    private int CommentStart(ReadOnlySpan<char> field)
    {
        int hash = field.IndexOf('#');
        if (hash == 0)
            return delimiter == ' ' && Count >= Math.Max(1, length) && !IsError(field) && !StartsWithHash ? 0 : -1;
        if (hash < 0 || !IsBlank(field[hash - 1]) || !NumberText.IsNumber(field[..hash].TrimEnd(Blanks)))
            return -1;

        // Before the length is known, 12 #4 is taken for a label, such as an address, if more fields follow.
        bool isLast = length > 0 ? Count >= length - 1 : field[hash..] is not ['#', >= '0' and <= '9', ..];
        return isLast || IsLineEnd(Peek()) ? hash : -1;
    }

    private void ReadQuoted()
    {
        int start = _text.Count;
        _at++;
        while (Peek() is int c and >= 0 && _text.Count - start < LongestQuoted)
        {
            if (IsLineEnd(c))
            {
                SkipLineEnd();
                _text.Add('\n');
                continue;
            }

            // Two quotes stand for one.
            _at += c == '"' ? 1 : 0;
            if (c == '"' && Peek() != '"')
                return;
            Take();
        }

        HasBadQuote = true;
    }
}
