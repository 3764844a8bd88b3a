using System.Globalization;
using System.Text;
using CsvHelper;
using CsvHelper.Configuration;

namespace GpSampling.Cli;

/// <summary>Numbers with one or two axes, row after row.</summary>
internal sealed record NumberArray(double[] Values, params int[] Shape)
{
    public int Columns => Shape.Length == 2 ? Shape[1] : 1;

    public string ShapeText => $"({string.Join(", ", Shape)})";
}

/// <summary>Reads and writes arrays as NumPy files or as text, by extension.</summary>
internal static class ArrayFile
{
    public static readonly string[] Extensions = [".npy", ".csv"];

    public static string Extension(string path) => Path.GetExtension(path).ToLowerInvariant();

    public static bool IsNumPy(string path) => InputFile.Kind(path) is ".npy" or ".npz";

    public static NumberArray ReadNumPy(string path)
    {
        if (InputFile.Kind(path) == ".npy")
            return Npy.Read(path);
        using var archive = new Npz(path);
        return archive.Dense();
    }

    public static NumberArray Read(string path, TableDialect dialect)
    {
        if (IsNumPy(path))
            return ReadNumPy(path);
        using Table table = Table.Read(path, dialect);
        return All(table);
    }

    public static NumberArray All(Table table) =>
        new(table.Numbers([.. Enumerable.Range(0, table.Columns)], allowMissing: false), table.Rows, table.Columns);

    public static void Write(string path, NumberArray array, string[]? header = null, int[]? dates = null) =>
        Write(path, array.Shape, header, emit => emit(array.Values), dates);

    /// <summary>Writes an array that <paramref name="produce"/> hands over a piece at a time. In text, some columns may be dates.</summary>
    public static void Write(
        string path,
        int[] shape,
        string[]? header,
        Action<Action<ReadOnlySpan<double>>> produce,
        int[]? dates = null
    )
    {
        Leftovers.OfProcess.Watch(path);
        AtomicFile.Write(path, stream =>
        {
            if (Extension(path) == ".npy")
            {
                Npy.WriteHeader(stream, shape);
                produce(values => Npy.WriteValues(stream, values));
                return;
            }

            using var text = new StreamWriter(stream, new UTF8Encoding(false), 1 << 16, leaveOpen: true);
            if (header is not null)
            {
                // A name that a spreadsheet would run as a formula gets an apostrophe in front.
                using var csv = new CsvWriter(
                    text,
                    new CsvConfiguration(CultureInfo.InvariantCulture)
                    {
                        NewLine = "\n",
                        InjectionOptions = InjectionOptions.Escape,
                    },
                    leaveOpen: true
                );
                foreach (string name in header)
                    csv.WriteField(name);
                csv.NextRecord();
            }

            long written = 0;
            int columns = shape.Length == 2 ? shape[1] : 1;
            produce(values =>
            {
                foreach (double value in values)
                {
                    text.Write(
                        dates?.Contains((int)(written % columns)) == true
                            ? NumberText.FormatDate(value)
                            : value.ToString("R", CultureInfo.InvariantCulture)
                    );
                    written++;
                    text.Write(written % columns == 0 ? '\n' : ',');
                }
            });
        });
    }
}
