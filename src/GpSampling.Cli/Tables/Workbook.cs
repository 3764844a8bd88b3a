using System.Globalization;
using System.Text;
using System.Xml;
using ExcelDataReader;
using ExcelDataReader.Exceptions;

namespace GpSampling.Cli;

/// <summary>Turns one sheet of an Excel workbook into text with commas and a line for each row, so that the same rules find its table.</summary>
internal static class Workbook
{
    public static bool Holds(Stream stream) => stream.StartsWith("PK\x03\x04"u8) || stream.StartsWith([0xD0, 0xCF, 0x11, 0xE0]);

    /// <summary>The named sheet, or else the first that is not empty. It closes the workbook.</summary>
    public static Stream ToText(Stream workbook, string path, string? sheet, Action<string> warn)
    {
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        try
        {
            using IExcelDataReader reader = ExcelReaderFactory.CreateReader(workbook);
            List<string> names = [];
            FileStream? text = null;
            do
            {
                if (reader.FieldCount > 0)
                    names.Add(reader.Name);
                if (
                    reader.FieldCount > 0
                    && text is null
                    && reader.Name.Equals(sheet ?? reader.Name, StringComparison.OrdinalIgnoreCase)
                )
                    text = Copy(reader);
            } while (reader.NextResult());

            if (sheet is null && names.Count > 1)
                warn($"{path} has the sheets {string.Join(", ", names)}, and the first was read. Choose with --sheet.");
            return text
                ?? throw new IOException(
                    $"{path} has no sheet {(sheet is null ? "with data" : $"'{sheet}'. It has: {string.Join(", ", names)}")}."
                );
        }
        catch (Exception error)
            when (error is ExcelReaderException or InvalidDataException or XmlException or FormatException or ArgumentException)
        {
            throw new InvalidDataException(
                $"{path} is no Excel workbook that can be read: it is damaged, locked, or an archive of another kind. Save it as .xlsx or .csv.",
                error
            );
        }
    }

    private static FileStream Copy(IExcelDataReader reader)
    {
        FileStream file = InputFile.Temporary();
        using var text = new StreamWriter(file, leaveOpen: true);
        while (reader.Read())
            text.WriteLine(string.Join(',', Enumerable.Range(0, reader.FieldCount).Select(column => Cell(reader, column))));
        return file;
    }

    private static string Cell(IExcelDataReader reader, int column) =>
        reader.GetValue(column) switch
        {
            null => reader.GetCellError(column) is { } error and not CellError.NA ? $"#{error}!" : "",
            DateTime moment => moment.ToString("yyyy-MM-ddTHH:mm:ss.FFF", CultureInfo.InvariantCulture),
            TimeSpan span => span.TotalDays.ToString(CultureInfo.InvariantCulture),
            bool truth => truth ? "1" : "0",
            string words when words.AsSpan().ContainsAny(",\"\r\n") =>
                $"\"{words.ReplaceLineEndings(" ").Replace("\"", "\"\"")}\"",
            object other => Convert.ToString(other, CultureInfo.InvariantCulture)!,
        };
}
