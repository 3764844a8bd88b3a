namespace GpSampling.Cli;

/// <summary>What a column holds. A mark is proven to be a decimal one where it could not separate thousands.</summary>
internal record struct ColumnFacts(bool HasNumbers, bool HasDates, bool HasWords, bool HasGaps, bool HasPoint, bool HasComma);

/// <summary>The rows of a table. One pass checks that every line below the head is a row, a note, a comment or blank, and counts each kind.</summary>
internal sealed class TableBody
{
    // More lines than these are no notes.
    private const int MostNotes = 1000;

    private readonly TableSource _source;
    private readonly Census _census;
    private readonly TableHead _head;
    private readonly Margins _margins;
    private readonly string[] _missing;
    private readonly Action<string> _warn;

    // The lines since the last row, which are notes unless another row follows.
    private readonly List<KeptLine> _pending = [];
    private readonly LineList _hashedRows = new();
    private readonly LineList _shortRows = new();
    private readonly LineList _longQuotes = new();
    private readonly LineList _summaries = new();
    private long _lastLine;

    public TableBody(TableSource source, Census census, TableHead head, string[] missing, Action<string> warn)
    {
        _source = source;
        _census = census;
        _head = head;
        _margins = new Margins(census, head, source.Delimiter);
        _missing = missing;
        _warn = warn;
        Facts = new ColumnFacts[head.Width - head.RowNames];
        bool afterBlank = false;
        foreach (RecordReader record in source.Records(census.Length))
        {
            bool isComment = census.IsComment(record) && !head.HeaderLines.Contains(record.Line);
            Comments += isComment || record.EndsInComment ? 1 : 0;
            Blanks += record.Used == 0 ? 1 : 0;
            if (record.MayHideRow)
                _longQuotes.Add(record.Line, "");
            if (record.Used > 0 && (isComment || record.Line < head.FirstLine))
                Skip(record, isComment);
            else if (record.Used > 0)
                Take(record, afterBlank);
            afterBlank = record.Used == 0 || _margins.IsOutside(record) || (afterBlank && isComment);
        }

        _pending.ForEach(note => NotesBelow.Add(note.Line, Margins.FirstText(note)));
        if (Rows == 0)
            throw new InvalidDataException($"{source.Path} has no rows of numbers.");
        WarnOfDoubts();
    }

    public int Rows { get; private set; }

    public long Comments { get; }

    public long Blanks { get; }

    public LineList NotesBeside { get; } = new();

    public LineList NotesBelow { get; } = new();

    /// <summary>Titles, headers and comments that have numbers in the columns asked for.</summary>
    public LineList SkippedNumbers { get; } = new();

    public ColumnFacts[] Facts { get; }

    public bool ProvesPoint { get; private set; }

    public bool ProvesComma { get; private set; }

    /// <summary>One more pass over the rows.</summary>
    public IEnumerable<RecordReader> Read() =>
        _source.Records(_census.Length).TakeWhile(record => record.Line <= _lastLine).Where(IsRow);

    private bool IsRow(RecordReader record) =>
        record.Line >= _head.FirstLine && record.Used > 0 && !_census.IsComment(record) && !_margins.IsOutside(record);

    private void Skip(RecordReader record, bool isComment)
    {
        bool isHeader = _head.HeaderLines.Contains(record.Line);
        if (isHeader && _head.HasNoteBesideHeader && record.Used > _head.Width)
            NotesBeside.Add(record.Line, Margins.FirstText(record, _head.Width));

        // The columns of pandas are numbered from 0, and GeoEAS counts its variables.
        if (isHeader && (_head.Names is ["0", ..] || record.Used < _head.Width))
            return;
        KeptLine line = record.Keep().Uncommented(_source.Delimiter);
        if (
            _head.Asked.AreFilled(line)
            || (!isComment && line.Line > _head.Named?.Line && _head.Asked.HaveAnyNumber(line))
            || (!isHeader && !Census.IsPlainComment(record) && _head.Asked.CouldBeFilled(line, _source.Delimiter))
        )
            SkippedNumbers.Add(line.Line, string.Join(_source.Delimiter, line.Fields.Take(_head.Width)));
    }

    private void Take(RecordReader record, bool afterBlank)
    {
        if (_margins.IsOutside(record))
        {
            NotesBeside.Add(record.Line, Margins.FirstText(record));
            return;
        }

        bool isNote = _pending.Count > 0 ? !_margins.EndsNotes(record) : _margins.MayStartNotes(record, afterBlank);
        if (isNote && _pending.Count < MostNotes)
        {
            _pending.Add(record.Keep());
            return;
        }

        foreach (KeptLine line in _pending)
            AddRow(line);
        _pending.Clear();
        AddRow(record);
    }

    private void AddRow(IRecord record)
    {
        if (!_margins.IsAligned(record))
            throw _source.Error(record.Line, $"this row has {record.Count} fields, but the others have {_head.Width}");
        Rows = Rows < Array.MaxLength ? Rows + 1 : throw _source.Error(record.Line, "there are too many rows");
        _lastLine = record.Line;
        if (record.Used > _head.Width)
            NotesBeside.Add(record.Line, Margins.FirstText(record, _head.Width));
        if (record.Count < Math.Min(_head.Width, _census.Length))
            _shortRows.Add(record.Line, "");
        if (record.StartsWithHash)
            _hashedRows.Add(record.Line, record[0]);
        if (_margins.SummaryLabel(record) is [_, ..] label)
            _summaries.Add(record.Line, label);
        for (int column = _head.RowNames; column < _head.Width; column++)
            Note(record[column], ref Facts[column - _head.RowNames]);
    }

    private void WarnOfDoubts()
    {
        void Warn(LineList lines, string message)
        {
            if (lines.Count > 0)
                _warn($"{_source.Path}, {lines}: {message}.");
        }

        Warn(
            SkippedNumbers,
            $"skipped as a comment, title or header, though '{SkippedNumbers.Text}' has the numbers of a row. If it is one, put it below the header, with no # in front"
        );
        Warn(_summaries, $"the row '{_summaries.Text}' looks like a summary, and was read as data. Delete it if it is one");
        if (_hashedRows.Count < Rows)
            Warn(_hashedRows, $"read as data, with a label such as '{_hashedRows.Text}'. A comment needs a blank after its #");
        Warn(_shortRows, "a row ends before the others do, and its last texts were read as empty. Check that it is whole");
        Warn(
            _longQuotes,
            "a quoted field runs over several lines, which look like rows but were read as its text. Remove the quotes if they are rows"
        );
        Warn(NotesBeside, $"a note beside the table was skipped: '{NotesBeside.Text}'");
        Warn(NotesBelow, $"a note below the table was skipped: '{NotesBelow.Text}'");
    }

    private void Note(ReadOnlySpan<char> field, ref ColumnFacts facts)
    {
        if (NumberText.IsMissing(field) || Table.IsCode(field, _missing))
        {
            facts.HasGaps = true;
            return;
        }

        if (!NumberText.IsNumber(field))
        {
            facts.HasDates |= NumberText.IsDate(field);
            facts.HasWords |= !NumberText.IsDate(field);
            return;
        }

        facts.HasNumbers = true;
        facts.HasPoint |= field.Contains('.');
        facts.HasComma |= field.Contains(',');
        ProvesPoint = ProvesPoint || (field.Contains('.') && !NumberText.MayBeThousands(field));
        ProvesComma = ProvesComma || (field.Contains(',') && !NumberText.MayBeThousands(field));
    }
}
