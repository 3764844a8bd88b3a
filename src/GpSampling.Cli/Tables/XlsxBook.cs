using System.Globalization;
using System.IO.Compression;
using System.Text;
using System.Text.RegularExpressions;
using System.Xml;

namespace GpSampling.Cli;

/// <summary>What the sheets of an .xlsx workbook share: its texts, which of its styles show dates, and the day from which those count.</summary>
internal sealed partial class XlsxBook
{
    // A spreadsheet allows 32,767 characters in a cell.
    private const int LongestText = 1 << 16;

    private readonly ZipArchive _archive;
    private readonly List<string> _texts = [];
    private readonly List<bool> _showsDate = [];
    private readonly char[] _piece = new char[1024];
    private readonly bool _countsFrom1904;

    public XlsxBook(ZipArchive archive, string main)
    {
        _archive = archive;
        Link[] links = Links(archive, main);
        foreach (XmlReader element in Elements(main))
        {
            if (element.LocalName == "workbookPr")
                _countsFrom1904 |= IsSet(element, "date1904");
            else if (element.LocalName == "calcPr")
                AwaitsCalculation = IsSet(element, "fullCalcOnLoad");
            else if (element.LocalName == "sheet")
                AddSheet(element, links);
        }

        if (Array.Find(links, link => link.Kind == "sharedStrings") is { } texts && Find(archive, texts.Part) is not null)
            _texts.AddRange(Elements(texts.Part).Where(element => element.LocalName == "si").Select(ReadText));
        if (Array.Find(links, link => link.Kind == "styles") is { } styles && Find(archive, styles.Part) is not null)
            ReadStyles(styles.Part);
    }

    public List<Sheet> Sheets { get; } = [];

    public bool AwaitsCalculation { get; }

    /// <summary>The part that lists the sheets, if it is XML.</summary>
    public static string? MainPart(ZipArchive archive) =>
        (Array.Find(Links(archive, ""), link => link.Kind == "officeDocument")?.Part ?? "xl/workbook.xml") is var part
        && part.EndsWith(".xml", StringComparison.OrdinalIgnoreCase)
            ? part
            : null;

    public static bool IsSet(XmlReader element, string attribute) => element.GetAttribute(attribute) is "1" or "true";

    public static int Whole(ReadOnlySpan<char> text) => int.Parse(text, CultureInfo.InvariantCulture);

    /// <summary>The same reader at the start of each element of a part.</summary>
    public IEnumerable<XmlReader> Elements(string part) => Elements(_archive, part);

    public string SharedText(string number) => _texts[Whole(number)];

    /// <summary>A number as its style shows it: a date, or else itself.</summary>
    public string Shown(string number, int style)
    {
        if (!_showsDate.ElementAtOrDefault(style) || !NumberText.TryParse(number, decimalComma: false, out double days))
            return number;

        // Excel counts a 29 February 1900.
        days += (_countsFrom1904, days) switch
        {
            (true, _) => 1462,
            (_, >= 0 and < 60) => 1,
            _ => 0,
        };
        return days is > -657_435 and < 2_958_465 ? Cell.Of(DateTime.FromOADate(days)) : number;
    }

    /// <summary>The text in the <c>t</c> and <c>v</c> elements under this one, without phonetic guides.</summary>
    public string ReadText(XmlReader element) => ReadText(element, out _);

    public string ReadText(XmlReader element, out bool hasFormula)
    {
        hasFormula = false;
        if (element.IsEmptyElement)
            return "";
        var text = new StringBuilder();
        int depth = element.Depth;
        bool isWanted = false;
        bool isGuide = false;
        while (element.Read() && element.Depth > depth)
        {
            bool opens = element.NodeType == XmlNodeType.Element && !element.IsEmptyElement;
            if (element.NodeType is XmlNodeType.Element or XmlNodeType.EndElement)
            {
                hasFormula |= element.LocalName == "f";
                isGuide = element.LocalName == "rPh" ? opens : isGuide;
                isWanted = opens && !isGuide && element.LocalName is "t" or "v";
                continue;
            }

            while (
                isWanted && text.Length < LongestText && element.ReadValueChunk(_piece, 0, _piece.Length) is > 0 and int length
            )
                text.Append(_piece, 0, length);
        }

        // Control characters are spelled as in _x000D_.
        return XmlConvert.DecodeName(text.ToString());
    }

    private static ZipArchiveEntry? Find(ZipArchive archive, string part) =>
        archive.Entries.FirstOrDefault(entry =>
            entry.FullName.Replace('\\', '/').Equals(part, StringComparison.OrdinalIgnoreCase)
        );

    private static IEnumerable<XmlReader> Elements(ZipArchive archive, string part)
    {
        using Stream stream = Find(archive, part)?.Open() ?? throw new InvalidDataException($"It lacks {part}.");
        using var reader = XmlReader.Create(stream, new XmlReaderSettings { IgnoreComments = true, CheckCharacters = false });
        while (reader.Read())
        {
            if (reader.NodeType == XmlNodeType.Element)
                yield return reader;
        }
    }

    /// <summary>The parts that one refers to. The name of no part stands for the whole archive.</summary>
    private static Link[] Links(ZipArchive archive, string part)
    {
        string folder = part[..(part.LastIndexOf('/') + 1)];
        string list = $"{folder}_rels/{part[folder.Length..]}.rels";
        Link Read(XmlReader element) =>
            new(
                element.GetAttribute("Id"),
                element.GetAttribute("Type")?.Split('/')[^1],
                element.GetAttribute("Target") is ['/', .. string rooted] ? rooted : folder + element.GetAttribute("Target")
            );
        return Find(archive, list) is null ? [] : [.. Elements(archive, list).Select(Read)];
    }

    private void AddSheet(XmlReader element, Link[] links)
    {
        string name = element.GetAttribute("name") ?? "";
        bool isVisible = element.GetAttribute("state") is null or "visible";
        while (element.MoveToNextAttribute())
        {
            if (element.LocalName == "id" && Array.Find(links, link => link.Id == element.Value) is { Kind: "worksheet" } sheet)
                Sheets.Add(new XlsxSheet(this, sheet.Part, name, isVisible));
        }
    }

    private void ReadStyles(string part)
    {
        Dictionary<int, string> codes = [];
        string section = "";
        foreach (XmlReader element in Elements(part))
        {
            section = element.Depth == 1 ? element.LocalName : section;
            int format = Whole(element.GetAttribute("numFmtId") ?? "0");
            if ((section, element.LocalName) is ("numFmts", "numFmt"))
                codes[format] = element.GetAttribute("formatCode") ?? "";
            else if ((section, element.LocalName) is ("cellXfs", "xf"))
                _showsDate.Add(codes.TryGetValue(format, out string? code) ? IsDateCode(code) : IsBuiltInDate(format));
        }
    }

    private static bool IsBuiltInDate(int format) =>
        format is (>= 14 and <= 22) or (>= 27 and <= 36) or 45 or 47 or (>= 50 and <= 58);

    /// <summary>A duration, such as [h]:mm, stays a number of days.</summary>
    private static bool IsDateCode(string code) =>
        !Duration().IsMatch(code) && Literal().Replace(code, "").Any("ymdhsYMDHS".Contains);

    [GeneratedRegex(@"\[(h+|m+|s+)\]", RegexOptions.IgnoreCase | RegexOptions.ExplicitCapture)]
    private static partial Regex Duration();

    [GeneratedRegex(
        """
            "[^"]*"|\[[^\]]*\]|[\\_*].
            """
    )]
    private static partial Regex Literal();

    private sealed record Link(string? Id, string? Kind, string Part);
}
