using System.Xml;

namespace GpSampling.Cli;

/// <summary>A sheet of an .xlsx workbook. A pass costs as much as the cells that are stored, however far apart they are.</summary>
internal sealed class XlsxSheet(XlsxBook book, string part, string name, bool isVisible) : Sheet(name, isVisible)
{
    // Beyond any spreadsheet's, which end at 1,048,576 and 16,384.
    private const int MostRows = 1 << 24;
    private const int MostColumns = 1 << 15;

    public override IEnumerable<Cell> Cells()
    {
        int row = -1;
        int column = -1;
        int formulas = 0;
        int zeros = 0;
        foreach (XmlReader element in book.Elements(part))
        {
            switch (element.LocalName)
            {
                case "row":
                    row = After(row, element.GetAttribute("r") is { } number ? XlsxBook.Whole(number) - 1 : row + 1, MostRows);
                    column = -1;
                    if (XlsxBook.IsSet(element, "hidden"))
                        HiddenRows.Add(row);
                    break;
                case "c" when row >= 0:
                    column = After(-1, element.GetAttribute("r") is { } place ? Place(place).Column : column + 1, MostColumns);
                    string text = Text(element, out bool hasFormula);
                    formulas += hasFormula ? 1 : 0;
                    zeros += hasFormula && text == "0" ? 1 : 0;
                    if (!string.IsNullOrWhiteSpace(text))
                        yield return new Cell(row, column, text);
                    break;
                case "mergeCell" when element.GetAttribute("ref")?.Split(':') is [string first, string last]:
                    Merges.Add(new Merge(Place(first).Row, Place(first).Column, Place(last).Row, Place(last).Column));
                    break;
            }
        }

        HasPlaceholders = book.AwaitsCalculation && formulas > 0 && zeros == formulas;
    }

    private static int After(int previous, int next, int end) =>
        next > previous && next < end ? next : throw new InvalidDataException("A cell is out of order or off the sheet.");

    /// <summary>Reads a place such as AB12.</summary>
    private static (int Row, int Column) Place(ReadOnlySpan<char> text)
    {
        int letters = text.IndexOfAnyInRange('0', '9');
        int column = 0;
        foreach (char letter in text[..letters])
            column = checked((26 * column) + (char.ToUpperInvariant(letter) - 'A' + 1));
        return (XlsxBook.Whole(text[letters..]) - 1, column - 1);
    }

    private string Text(XmlReader cell, out bool hasFormula)
    {
        string? type = cell.GetAttribute("t");
        int style = XlsxBook.Whole(cell.GetAttribute("s") ?? "0");
        string stored = book.ReadText(cell, out hasFormula);
        return (type, stored) switch
        {
            (not "str", "") when hasFormula => NumberText.Uncalculated,
            (_, "") => "",
            ("s", _) => book.SharedText(stored),
            ("b", _) => stored is "1" or "true" ? "1" : "0",
            (null or "n", _) => book.Shown(stored, style),
            _ => stored,
        };
    }
}
