using System.IO.Compression;

namespace GpSampling.Cli.Tests;

/// <summary>Workbooks are read as their user sees them.</summary>
public class WorkbookTests : CliTest
{
    private readonly List<string> _warnings = [];

    [Fact]
    public void HiddenSheetsAreReadOnlyByName()
    {
        Save(
            ("draft", "veryHidden", Rows("t,v", "1,100", "2,200")),
            ("cover", "visible", Rows("Survey")),
            ("final", "visible", Rows("t,v", "1,5", "2,6"))
        );
        Assert.Equal([5, 6], Column("v"));
        Assert.Contains("draft (hidden), cover, final, and 'final' was read", Assert.Single(_warnings));
        Assert.Equal([100, 200], Column("v", sheet: "draft"));
    }

    [Fact]
    public void AMergedCellCountsInEveryRowButAWideTitleIsNoRow()
    {
        const string Merges =
            """<mergeCells><mergeCell ref="A1:C1"/><mergeCell ref="A3:A5"/><mergeCell ref="B6:C6"/></mergeCells>""";
        Save(("s", "visible", Rows("2024", "plot,t,v", "7,1,5", ",2,6", ",3,7", "8,4") + Merges));
        Assert.Equal([7, 7, 7, 8], Column("plot"));
        Assert.Equal([5, 6, 7, 4], Column("v"));
    }

    [Fact]
    public void AFarCellAddsOnlyItsLineEnds()
    {
        const string Far = """<row r="900000"><c r="XFD900000" t="inlineStr"><is><t>stray</t></is></c></row></sheetData>""";
        Save(("s", "visible", Rows("t,v", "1,5", "2,6").Replace("</sheetData>", Far)));
        using (Stream text = Workbook.ToText(File.OpenRead(Folder["b.xlsx"]), "b.xlsx", null, _ => { }))
            Assert.InRange(text.Length, 900_000, 901_000);
        Assert.Equal([5, 6], Column("v"));
        Assert.Contains("line 900000: a note beside the table was skipped: 'stray'", Assert.Single(_warnings));
    }

    [Fact]
    public void HiddenRowsAndFormulasWithoutResultsAreNamed()
    {
        Save(
            (
                "s",
                "visible",
                Rows("t,v", "1,5", "2,6", "3,=A4", "4,5.5", "6,9").Replace("<row r=\"3\"", "<row hidden=\"1\" r=\"3\"")
            )
        );
        string warnings = Warned("fit ~b.xlsx --coords t --value v --kernel exponential --out ~m.gpm").Warnings;
        Assert.Matches("line 3: rows that are hidden", warnings);
        Assert.Matches("line 4: column 'v' is missing in 1 row.*formula.*save it again", warnings);
        Save(("s", "visible", Rows("t,v", "1,=A2", "2,=A3")));
        Assert.Matches(
            "'v' has no values.*formula",
            Fail(2, "fit ~b.xlsx --coords t --value v --kernel exponential --out ~m.gpm")
        );
    }

    [PythonFact("openpyxl")]
    public void StylesAndTheEpochDecideWhatIsADate()
    {
        const string Script = """
            import sys, openpyxl, datetime as d
            from openpyxl.utils.datetime import CALENDAR_MAC_1904
            b = openpyxl.Workbook(); b.epoch = CALENDAR_MAC_1904; s = b.active
            s.append(['when', 'depth', 'span']); s.append([d.date(1970, 1, 11), 2.5, d.timedelta(hours=36)])
            s['A2'].number_format = '[$-409]d\\-mmm\\-yy'; s['B2'].number_format = '[Red]0.0 "m"'
            b.save(sys.argv[1])
            """;
        Output(PythonFactAttribute.Python, "-c", Script, Folder["b.xlsx"]);
        Assert.Equal([10, 2.5, 1.5], Read("b.xlsx").Values);
    }

    [Fact]
    public void ADamagedSheetIsReadOrRefusedByName()
    {
        byte[] good = System.Text.Encoding.ASCII.GetBytes(
            Rows("t,v", "1,5", ",6") + """<mergeCells><mergeCell ref="A2:A3"/></mergeCells>"""
        );
        foreach (byte[] bytes in Mutations.Of(good, 300))
        {
            Save(("s", "visible", System.Text.Encoding.Latin1.GetString(bytes)));
            Exception error = Xunit.Record.Exception(() => Column("v"));
            Assert.True(
                error is null || (error is InvalidDataException or IOException && error.Message.Contains("b.xlsx")),
                $"{error}"
            );
        }
    }

    private static string Rows(params string[] rows)
    {
        static string Cell(string text, string place) =>
            text switch
            {
                "" => "",
                ['=', .. string formula] => $"<c r=\"{place}\"><f>{formula}</f><v/></c>",
                [<= '9', ..] => $"<c r=\"{place}\"><v>{text}</v></c>",
                _ => $"<c r=\"{place}\" t=\"inlineStr\"><is><t>{text}</t></is></c>",
            };
        static string Row(string row, int i) =>
            $"<row r=\"{i + 1}\">{string.Concat(row.Split(',').Select((text, j) => Cell(text, $"{(char)('A' + j)}{i + 1}")))}</row>";
        return $"<sheetData>{string.Concat(rows.Select(Row))}</sheetData>";
    }

    private void Save(params (string Name, string State, string Xml)[] sheets)
    {
        File.Delete(Folder["b.xlsx"]);
        using ZipArchive archive = ZipFile.Open(Folder["b.xlsx"], ZipArchiveMode.Create);
        void Add(string part, string xml)
        {
            using var writer = new StreamWriter(archive.CreateEntry(part).Open());
            writer.Write(xml);
        }

        string list = string.Concat(sheets.Select(s => $"<sheet name=\"{s.Name}\" state=\"{s.State}\" r:id=\"{s.Name}\"/>"));
        string links = string.Concat(
            sheets.Select(s => $"<Relationship Id=\"{s.Name}\" Type=\"/worksheet\" Target=\"{s.Name}.xml\"/>")
        );
        Add("xl/workbook.xml", $"<workbook xmlns:r=\"r\"><sheets>{list}</sheets></workbook>");
        Add("xl/_rels/workbook.xml.rels", $"<Relationships>{links}</Relationships>");
        Array.ForEach(sheets, sheet => Add($"xl/{sheet.Name}.xml", $"<worksheet>{sheet.Xml}</worksheet>"));
    }

    private double[] Column(string name, string sheet = null)
    {
        using Table table = Table.Read(Folder["b.xlsx"], new(Sheet: sheet), _warnings.Add);
        return table.Numbers(table.Require([name]), allowMissing: true);
    }
}
