using System.CommandLine;
using GpSampling.Fem;

namespace GpSampling.Cli;

/// <summary>The options that say where the sites are. Beside a table of data, the names of the coordinates are that table's.</summary>
internal sealed class SiteOptions(Verb verb, DataOptions? data = null)
{
    private readonly Option<string?> _grid = verb.Option<string?>(
        "--grid",
        "Cell centres of the unit box, last axis fastest, such as 64x64."
    );
    private readonly Option<bool> _periodic = verb.Option<bool>("--periodic", "Every axis wraps around, with period 1.");
    private readonly Option<string?> _periods = verb.Option<string?>(
        "--periods",
        "The period of each axis, or 0 where it has none, such as 1,0. A grid's are 1 or 0."
    );
    private readonly Option<string?> _points = verb.Option<string?>("--points", "A .npy file or a table, of shape (N, d).");
    private readonly Option<string?> _coords = data?.Coords
        ?? verb.Option<string?>("--coords", "The columns of --points that hold coordinates.");
    private readonly Option<bool> _lonLat = data?.LonLat
        ?? verb.Option<bool>("--lonlat", "The points are longitude and latitude in degrees. Lengths are then chords in km.");
    private readonly Option<string?> _mesh = verb.Option<string?>("--mesh", "A Gmsh 2.2 or 4.1 file. The sites are its nodes.");
    private readonly Option<string?> _dirichlet = verb.Option<string?>(
        "--dirichlet",
        "Groups of the mesh whose nodes are fixed at zero, and so are no sites."
    );

    public Option[] All => [_grid, _periodic, _periods, _points, _mesh, _dirichlet];

    public Option[] OfPoints => [_coords, _lonLat];

    public Option<string?> MeshFile => _mesh;

    private Option[] OwnCoords => data is null ? [_coords] : [];

    public static Mesh ReadMesh(Call call, string path)
    {
        Mesh mesh = Mesh.ReadGmsh(path);
        if (mesh.Warning is { } warning)
            call.Warn(warning);
        return mesh;
    }

    public (Sites Sites, FemSpace? Space, Inputs Inputs) Read(Call call)
    {
        if (new Option[] { _grid, _points, _mesh }.Count(call.Has) != 1)
            throw new ArgumentException("Give exactly one of --grid, --points and --mesh.");
        if (call.Get(_mesh) is { } mesh)
        {
            call.Refuse("to a mesh", [_periodic, _periods, _lonLat, .. OwnCoords]);
            var space = new FemSpace(ReadMesh(call, mesh), call.Names(_dirichlet));
            return (space.Sites, space, Inputs.Unnamed(space.Sites.Dimension));
        }

        call.Refuse("without --mesh", _dirichlet);
        if (call.Get(_lonLat))
            call.Refuse("with --lonlat", _grid, _periodic, _periods);
        double period = call.Get(_periodic) ? 1 : 0;
        double[] Periods(int dimension) =>
            call.Has(_periods) ? call.Numbers(_periods) : [.. Enumerable.Repeat(period, dimension)];
        if (call.Get(_points) is { } path)
        {
            (double[] points, Inputs inputs) = ReadPoints(call, path);
            return (inputs.ToSites(points, Periods(inputs.Names.Length)), null, inputs);
        }

        call.Refuse("to a grid", OwnCoords);
        int[] shape = Array.ConvertAll(call.Get(_grid)!.Split('x', 'X', '×'), side =>
            int.TryParse(side, out int cells)
                ? cells
                : throw new ArgumentException("--grid must look like 64, 64x64 or 32x32x32.")
        );
        return (
            Sites.Grid(
                shape,
                Array.ConvertAll(Periods(shape.Length), period =>
                    period is 0 or 1 ? period == 1 : throw new ArgumentException("A grid's periods are 1 or 0.")
                )
            ),
            null,
            Inputs.Unnamed(shape.Length)
        );
    }

    private (double[] Points, Inputs Inputs) ReadPoints(Call call, string path)
    {
        bool lonLat = call.Get(_lonLat);
        if (ArrayFile.IsNumPy(path))
        {
            call.Refuse("to a .npy file", OwnCoords);
            NumberArray array = ArrayFile.ReadNumPy(path);
            return (array.Values, Inputs.Unnamed(array.Columns, lonLat));
        }

        Table table = call.ReadTable(path, data is null ? call.Names(_coords) : []);
        bool named =
            call.Has(_coords)
            && (
                data is null
                || table.Columns != call.Names(_coords).Length
                || call.Names(_coords).All(name => table.Names?.Contains(name) == true)
            );
        if (lonLat && !named && table.Columns != 2)
            throw new InvalidDataException(
                $"{path} has {table.Columns} columns. Say which are longitude and latitude with --coords."
            );
        int[] columns = named ? table.Require(table.Rejoin(call.Names(_coords))) : AllColumns(table, path);
        columns = lonLat && Inputs.AreSwapped(table, columns) ? [columns[1], columns[0], .. columns[2..]] : columns;
        return (table.Numbers(columns, allowMissing: false), Inputs.Of(table, columns, lonLat));
    }

    private static int[] AllColumns(Table table, string path)
    {
        int[] axes = [.. "xyz".Select(axis => table.Find($"{axis}")).OfType<int>()];
        if (table.Columns > 3 || (axes.Length >= 2 && axes.Length < table.Columns))
            throw new InvalidDataException(
                $"{path} has {(table.Names is null ? $"{table.Columns} columns" : $"the columns {string.Join(", ", table.Names)}")}. Say which are coordinates with --coords."
            );
        return axes.Length == table.Columns ? axes : [.. Enumerable.Range(0, table.Columns)];
    }
}
