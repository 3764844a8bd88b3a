using System.IO.Compression;
using System.Xml;
using ExcelDataReader;
using ExcelDataReader.Exceptions;

namespace GpSampling.Cli;

/// <summary>Chooses a sheet of an Excel workbook, and turns it into text.</summary>
internal static class Workbook
{
    public static bool Holds(Stream stream) => IsArchive(stream) || stream.StartsWith([0xD0, 0xCF, 0x11, 0xE0]);

    /// <summary>The named sheet, or else the first visible one with a number. It closes the workbook.</summary>
    public static Stream ToText(Stream workbook, string path, string? name, Action<string> warn)
    {
        long most = Limits.Unpacked(workbook.Length);
        FileStream text = InputFile.Temporary();
        try
        {
            return Readable(path, () => TryCopy(workbook, path, name, text, most, warn))
                ? text
                : throw Limits.TooLarge(path, most, "Save the sheet as .csv");
        }
        catch
        {
            text.Dispose();
            throw;
        }
        finally
        {
            workbook.Dispose();
        }
    }

    private static bool IsArchive(Stream stream) => stream.StartsWith("PK\x03\x04"u8);

    private static bool Readable(string path, Func<bool> read)
    {
        try
        {
            return read();
        }
        catch (Exception error)
            when (error
                    is ExcelReaderException
                        or InvalidDataException
                        or XmlException
                        or FormatException
                        or OverflowException
                        or ArgumentException
            )
        {
            throw new InvalidDataException(
                $"{path} is no Excel workbook that can be read: it may be damaged, locked, or an archive of another kind. Save it as .xlsx or .csv.",
                error
            );
        }
    }

    /// <summary>Returns false if the workbook unpacks to more than <paramref name="most"/> bytes.</summary>
    private static bool TryCopy(Stream workbook, string path, string? name, Stream text, long most, Action<string> warn)
    {
        // No entry yields more than the length that the archive gives it.
        using ZipArchive? archive = IsArchive(workbook) ? new ZipArchive(workbook, ZipArchiveMode.Read, leaveOpen: true) : null;
        if (archive?.Entries.Sum(entry => (double)entry.Length) > most)
            return false;
        string? main = archive is null ? null : XlsxBook.MainPart(archive);
        using IExcelDataReader? binary = main is null ? BinarySheet.Open(workbook) : null;
        Sheet sheet = Choose(binary is null ? new XlsxBook(archive!, main!).Sheets : BinarySheet.All(binary), path, name, warn);
        var copy = new SheetText(sheet);
        if (!copy.TryWrite(text, most))
            return false;
        if (copy.Hidden.Count > 0)
            warn($"{path}, {copy.Hidden}: rows that are hidden or filtered out were read too. Delete them to leave them out.");
        if (sheet.HasPlaceholders)
            warn($"{path}: every formula has 0 as its result, and was read so. Each may be {Gaps.NoResult}.");
        return true;
    }

    private static Sheet Choose(List<Sheet> sheets, string path, string? name, Action<string> warn)
    {
        sheets = sheets.FindAll(sheet => sheet.Cells().Any());
        string all = string.Join(", ", sheets.Select(sheet => sheet.IsVisible ? sheet.Name : $"{sheet.Name} (hidden)"));
        if (name is not null)
            return sheets.Find(sheet => sheet.Name.Equals(name, StringComparison.OrdinalIgnoreCase))
                ?? throw new IOException($"{path} has no sheet '{name}'. It has: {all}.");
        Sheet first = sheets.Find(sheet => sheet.IsVisible && sheet.Cells().Any(cell => Census.IsValue(cell.Text)))
            ?? sheets.Find(sheet => sheet.IsVisible)
            ?? throw new IOException(
                $"{path} has no {(sheets.Count == 0 ? "sheet with data" : $"visible sheet with data. Choose with --sheet from: {all}")}."
            );
        if (sheets.Count > 1)
            warn($"{path} has the sheets {all}, and '{first.Name}' was read. Choose with --sheet.");
        return first;
    }
}
