using System.Globalization;
using System.Text;
using ExcelDataReader;

namespace GpSampling.Cli;

/// <summary>A sheet of an .xls or .xlsb workbook.</summary>
internal sealed class BinarySheet(IExcelDataReader reader, int place)
    : Sheet(reader.Name, reader.VisibleState is null or "visible")
{
    public static IExcelDataReader Open(Stream workbook)
    {
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        workbook.Position = 0;
        return ExcelReaderFactory.CreateReader(workbook);
    }

    public static List<Sheet> All(IExcelDataReader reader)
    {
        List<Sheet> sheets = [];
        do
        {
            sheets.Add(new BinarySheet(reader, sheets.Count));
        } while (reader.NextResult());
        return sheets;
    }

    public override IEnumerable<Cell> Cells()
    {
        reader.Reset();
        for (int i = 0; i < place; i++)
            reader.NextResult();
        Merges.UnionWith(
            (reader.MergeCells ?? []).Select(cells => new Merge(cells.FromRow, cells.FromColumn, cells.ToRow, cells.ToColumn))
        );
        for (int row = 0; reader.Read(); row++)
        {
            if (reader.RowHeight == 0)
                HiddenRows.Add(row);
            for (int column = 0; column < reader.FieldCount; column++)
            {
                if (Text(column) is { } text && !string.IsNullOrWhiteSpace(text))
                    yield return new Cell(row, column, text);
            }
        }
    }

    private string? Text(int column) =>
        reader.GetValue(column) switch
        {
            null => reader.GetCellError(column) switch
            {
                null => null,
                CellError.NA => "#N/A",
                CellError error => $"#{error}!",
            },
            DateTime moment => Cell.Of(moment),
            TimeSpan span => span.TotalDays.ToString(CultureInfo.InvariantCulture),
            bool truth => truth ? "1" : "0",
            object other => Convert.ToString(other, CultureInfo.InvariantCulture),
        };
}
