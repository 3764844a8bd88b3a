using System.CommandLine;
using GpSampling.Fem;

namespace GpSampling.Cli;

/// <summary>The options that say which columns of a table hold the measurements.</summary>
internal sealed class DataOptions(Verb verb)
{
    private readonly Option<string?> _value = verb.Option<string?>(
        "--value",
        "The column of the values, or several for replicated fields.",
        required: true
    );
    private readonly Option<string?> _covariates = verb.Option<string?>("--covariates", "Columns that enter the trend.");
    private readonly Option<string?> _noise = verb.Option<string?>(
        "--noise",
        "A column of known noise variances, added to the nugget."
    );

    public Option<string?> Coords { get; } =
        verb.Option<string?>("--coords", "The columns of the coordinates, by name or by number from 1.", required: true);

    public Option<bool> LonLat { get; } =
        verb.Option<bool>("--lonlat", "The coordinates are longitude and latitude in degrees. Lengths are then chords in km.");

    /// <summary>The measurements. On a mesh they are interpolated from its nodes.</summary>
    public (Observations Data, ModelColumns Columns) Read(Call call, Table table, FemSpace? space)
    {
        int[] coordinates = table.Require(call.Names(Coords));
        int[] values = table.Require(call.Names(_value));
        if (
            coordinates.Length == 0
            || values.Length == 0
            || coordinates.Concat(values).Distinct().Count() < coordinates.Length + values.Length
        )
            throw new ArgumentException("--coords and --value must name different columns.");
        Sites sites = SiteOptions.Make(
            new NumberArray(table.Numbers(coordinates, allowMissing: false), table.Rows, coordinates.Length),
            call.Get(LonLat)
        );
        var data = new Observations(
            sites,
            [.. values.SelectMany(column => table.Numbers([column], allowMissing: true))],
            table.Numbers(table.Require(call.Names(_covariates)), allowMissing: true),
            table.Numbers(table.Require(call.Names(_noise)), allowMissing: true),
            space?.Interpolation(sites)
        );
        return (data, new ModelColumns(call.Names(Coords), call.Names(_covariates), call.Names(_value), call.Get(LonLat)));
    }
}
