using System.Buffers.Binary;
using System.IO.Hashing;
using System.Text;
using ScottPlot;
using SkiaSharp;

namespace GpSampling.Cli;

/// <summary>Plots side by side under a title and a line of notes, saved as a PNG file.</summary>
internal sealed class Figure : IDisposable
{
    /// <summary>The pixels above the plots.</summary>
    public const int Heading = 50;

    private const int Indent = 16;

    // The signature and the chunk IHDR, which must come first.
    private const int PngHeader = 33;

    private readonly List<Plot> _plots = [];

    public Plot Add(string xLabel, string yLabel)
    {
        Lettering.Install();
        var plot = new Plot();
        Label(plot.Axes.Bottom.Label, xLabel);
        Label(plot.Axes.Left.Label, yLabel);
        _plots.Add(plot);
        return plot;
    }

    public static void Label(LabelStyle label, string text)
    {
        label.Text = text;
        label.FontName = Lettering.For(text);
        label.FontSize = 14;
        label.Bold = false;
    }

    /// <summary>Each plot is <paramref name="width"/> × <paramref name="height"/> pixels. The file holds the heading as text too.</summary>
    public void Write(string path, int width, int height, string title, string notes)
    {
        using var surface = SKSurface.Create(new SKImageInfo(width * _plots.Count, Heading + height));
        surface.Canvas.Clear(SKColors.White);
        foreach ((int i, Plot plot) in _plots.Index())
        {
            using var panel = SKSurface.Create(new SKImageInfo(width, height));
            plot.Render(panel.Canvas, width, height);
            surface.Canvas.DrawSurface(panel, i * width, Heading);
        }

        Draw(surface.Canvas, title, baseline: 26, size: 17, bold: true);
        Draw(surface.Canvas, notes, baseline: 45, size: 12, bold: false);
        using SKImage image = surface.Snapshot();
        using SKData data = image.Encode(SKEncodedImageFormat.Png, quality: 100);
        byte[] png = data.ToArray();
        AtomicFile.Write(path, stream =>
            stream.Write([
                .. png[..PngHeader],
                .. TextChunk("Title", title),
                .. TextChunk("Description", notes),
                .. png[PngHeader..],
            ])
        );
    }

    public void Dispose() => _plots.ForEach(plot => plot.Dispose());

    /// <summary>A line that is too long for the picture is set smaller.</summary>
    private static void Draw(SKCanvas canvas, string text, float baseline, float size, bool bold)
    {
        using var font = new SKFont(Fonts.GetTypeface(Lettering.For(text), bold, italic: false), size) { Subpixel = true };
        using var paint = new SKPaint { Color = SKColors.Black, IsAntialias = true };
        font.Size *= Math.Min(1, (canvas.DeviceClipBounds.Width - (2 * Indent)) / font.MeasureText(text));
        canvas.DrawText(text, Indent, baseline, font, paint);
    }

    /// <summary>The length of the data, the type, the data, and the checksum of those two. Five zeros say: plain UTF-8, in no stated language.</summary>
    private static byte[] TextChunk(string key, string text)
    {
        byte[] body = Encoding.UTF8.GetBytes($"iTXt{key}\0\0\0\0\0{text}");
        byte[] chunk = [0, 0, 0, 0, .. body, 0, 0, 0, 0];
        BinaryPrimitives.WriteInt32BigEndian(chunk, body.Length - 4);
        BinaryPrimitives.WriteUInt32BigEndian(chunk.AsSpan(^4), Crc32.HashToUInt32(body));
        return chunk;
    }
}
