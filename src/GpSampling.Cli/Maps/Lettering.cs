using System.Reflection;
using System.Runtime.Loader;
using ScottPlot;
using SkiaSharp;

namespace GpSampling.Cli;

/// <summary>The font Inter, which ships with the tool, so that a picture is the same on a machine with no fonts.</summary>
internal sealed class Lettering : IFontResolver
{
    private const string Name = "GpSampling Inter";

    private static readonly Assembly s_package = Package();
    private static readonly SKTypeface s_regular = Load("Regular");
    private static readonly SKTypeface s_bold = Load("SemiBold");
    private static readonly Lazy<Lettering> s_installed = new(() =>
    {
        var lettering = new Lettering();
        Fonts.FontResolvers.Insert(0, lettering);
        Fonts.Default = Name;
        return lettering;
    });

    /// <summary>Makes it the font of every plot that is created from now on.</summary>
    public static void Install() => _ = s_installed.Value;

    /// <summary>The font for a user's text. Inter has Latin, Greek and Cyrillic letters, and others come from the machine.</summary>
    public static string For(string text) =>
        !s_regular.ContainsGlyphs(text) && Fonts.Detect(text) is { Length: > 0 } other ? other : Name;

    /// <summary>Warns of each of the user's texts that a picture cannot show as it is written.</summary>
    public static void WarnOf(IEnumerable<string> texts, Action<string> warn)
    {
        const string Cure = "A name in Latin, Greek or Cyrillic letters is drawn on any machine.";
        Install();
        foreach (string text in texts.Where(text => !s_regular.ContainsGlyphs(text)))
        {
            // The blocks from Hebrew to Myanmar, and Khmer and Mongolian, run from the right or join their letters.
            if (!Fonts.GetTypeface(For(text), bold: false, italic: false).ContainsGlyphs(text))
                warn($"no font was found with the letters of '{text}', so the picture shows boxes for them. {Cure}");
            else if (text.Any(letter => letter is (>= '\u0590' and < '\u10A0') or (>= '\u1780' and < '\u18B0')))
                warn($"the picture sets the letters of '{text}' one by one from the left, which their script does not. {Cure}");
        }
    }

    public SKTypeface? CreateTypeface(string fontName, FontWeight weight, FontSlant slant, FontSpacing spacing) =>
        CreateTypeface(fontName, weight == FontWeight.Bold, italic: false);

    public SKTypeface? CreateTypeface(string fontName, bool bold, bool italic) =>
        (fontName, bold) switch
        {
            (Name, true) => s_bold,
            (Name, false) => s_regular,
            _ => null,
        };

    private static Assembly Package()
    {
        using Stream embedded = typeof(Lettering).Assembly.GetManifestResourceStream("Inter")!;
        return AssemblyLoadContext.Default.LoadFromStream(embedded);
    }

    /// <summary>The package's one resource is the length of an index, the index with each file's name, start and length, and the files.</summary>
    private static SKTypeface Load(string weight)
    {
        using var reader = new BinaryReader(s_package.GetManifestResourceStream("!AvaloniaResources")!);
        int files = sizeof(int) + reader.ReadInt32();
        (_, int count) = (reader.ReadInt32(), reader.ReadInt32());
        (_, int start, int length) = Enumerable
            .Range(0, count)
            .Select(_ => (Path: reader.ReadString(), Start: reader.ReadInt32(), Length: reader.ReadInt32()))
            .First(entry => entry.Path == $"/Assets/Inter-{weight}.ttf");
        reader.BaseStream.Position = files + start;
        using var data = SKData.CreateCopy(reader.ReadBytes(length));
        return SKTypeface.FromData(data);
    }
}
