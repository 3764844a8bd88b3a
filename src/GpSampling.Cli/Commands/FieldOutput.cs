using System.CommandLine;
using GpSampling.Fem;

namespace GpSampling.Cli;

/// <summary>The options of the commands that write fields: as arrays, as a picture, or for ParaView. A command that reads sites shares their mesh.</summary>
internal sealed class FieldOutput(Verb verb, SiteOptions? given = null)
{
    private readonly Option<string> _out = verb.Option<string>(
        "--out",
        "A .npy, .csv, .png or .vtu file, or on a grid .tif or .asc.",
        required: true
    );
    private readonly Option<string?> _mesh = given?.MeshFile
        ?? verb.Option<string?>("--mesh", "For .vtu: the mesh that the sites came from. Without it, bare points.");

    private readonly RasterOutput _raster = new(verb);
    private string? _path;

    /// <summary>The path to write, checked so that no work is spent on one that cannot be.</summary>
    public string Check(Call call)
    {
        if (_path is null)
        {
            _path = call.Output(_out, [.. ArrayFile.Extensions, .. RasterOutput.Extensions, ".png", ".vtu"]);
            _raster.Check(call, _path);
        }

        return _path;
    }

    /// <summary>Writes fields of shape (N) or (k, N), which <paramref name="produce"/> hands over a few at a time.</summary>
    public void Write(
        Call call,
        Sites sites,
        int[] shape,
        Func<int, string> name,
        Action<Action<ReadOnlySpan<double>>> produce,
        Caption caption,
        Inputs? inputs = null
    )
    {
        string path = Check(call);
        string kind = ArrayFile.Extension(path);
        if (kind != ".vtu" && given is null)
            call.Refuse("unless --out ends in .vtu", _mesh);
        if (ArrayFile.Extensions.Contains(kind))
        {
            ArrayFile.Write(path, shape, null, produce);
            return;
        }

        int unknowns = shape[^1] / sites.Count;
        if (kind == ".png" && unknowns > 1)
            throw new ArgumentException("A .png holds one unknown a site. Write .npy, .csv or .vtu.");
        if (kind == ".png" && shape is [> 1, _])
            throw new ArgumentException("A .png holds one sample. Use --count 1, and choose it with --first.");
        IEnumerable<double[]> Components(double[] field) =>
            Enumerable.Range(0, unknowns).Select(unknown => field.Where((_, i) => i % unknowns == unknown).ToArray());
        string Name(int field) => unknowns == 1 ? name(field) : $"{name(field / unknowns)}_{(field % unknowns) + 1}";
        List<double[]> fields = [];
        produce(values => fields.AddRange(values.ToArray().Chunk(shape[^1]).SelectMany(Components)));
        Band[] bands = [.. fields.Select((field, i) => new Band(Name(i), field))];
        if (kind == ".png")
            MapPlot.Write(path, Chart.Of(sites, inputs), bands[0].Values, caption);
        else if (kind == ".vtu")
            Vtk.Write(
                path,
                sites,
                bands.ToDictionary(band => band.Name, band => band.Values),
                call.Get(_mesh) is { } mesh ? SiteOptions.ReadMesh(call, mesh) : null
            );
        else
            WriteRaster(call, sites, bands);
    }

    private void WriteRaster(Call call, Sites sites, Band[] bands)
    {
        var chart = Chart.Of(sites);
        Raster? onGlobe = chart.IsLonLat ? Raster.TryOf(chart.X, chart.Y!) : null;
        Raster raster = onGlobe ?? Raster.Of(sites.Coordinates.ToArray(), sites.Dimension);
        RasterOutput.Write(call, _out, raster, bands, _raster.Locate(call, raster, Inputs.Unnamed(2, chart.IsLonLat)));
    }
}
