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
    private readonly Option<string?> _points = verb.Option<string?>("--points", "A .npy or text file of shape (N, d).");
    private readonly Option<string?> _coords = data?.Coords
        ?? verb.Option<string?>("--coords", "The columns of --points that hold coordinates.");
    private readonly Option<bool> _lonLat = data?.LonLat
        ?? verb.Option<bool>("--lonlat", "The points are longitude and latitude in degrees. Lengths are then chords in km.");
    private readonly Option<string?> _mesh = verb.Option<string?>(
        "--mesh",
        "A Gmsh 2.2 or 4.1 text file. The sites are its nodes."
    );
    private readonly Option<string?> _dirichlet = verb.Option<string?>(
        "--dirichlet",
        "Groups of the mesh whose nodes are fixed at zero, and so are no sites."
    );

    public Option[] All => [_grid, _periodic, _periods, _points, _mesh, _dirichlet];

    private Option[] OwnCoords => data is null ? [_coords] : [];

    public static Sites Make(NumberArray coordinates, bool lonLat, double[]? periods = null)
    {
        if (coordinates.Columns > 3 || (lonLat && coordinates.Columns != 2))
            throw new InvalidDataException(
                $"The sites have shape {coordinates.ShapeText}, but need one row each, with {(lonLat ? "longitude and latitude" : "1 to 3 coordinates")}. Choose the columns with --coords."
            );
        return lonLat
            ? Sites.FromLongitudeLatitude(coordinates.Values)
            : Sites.FromPoints(coordinates.Values, coordinates.Columns, periods);
    }

    public (Sites Sites, FemSpace? Space) Read(Call call)
    {
        if (new Option[] { _grid, _points, _mesh }.Count(call.Has) != 1)
            throw new ArgumentException("Give exactly one of --grid, --points and --mesh.");
        if (call.Get(_mesh) is { } mesh)
        {
            call.Refuse("to a mesh", [_periodic, _periods, _lonLat, .. OwnCoords]);
            var space = new FemSpace(Mesh.ReadGmsh(mesh), call.Names(_dirichlet));
            return (space.Sites, space);
        }

        call.Refuse("without --mesh", _dirichlet);
        if (call.Get(_lonLat))
            call.Refuse("with --lonlat", _grid, _periodic, _periods);
        double[] Periods(int dimension) =>
            call.Has(_periods) ? call.Numbers(_periods) : [.. Enumerable.Repeat(call.Get(_periodic) ? 1.0 : 0, dimension)];
        if (call.Get(_points) is { } path)
        {
            NumberArray points = ReadPoints(call, path);
            return (Make(points, call.Get(_lonLat), Periods(points.Columns)), null);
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
            null
        );
    }

    private NumberArray ReadPoints(Call call, string path)
    {
        if (ArrayFile.Extension(path) == ".npy")
        {
            call.Refuse("to a .npy file", OwnCoords);
            return Npy.Read(path);
        }

        Table table = Table.Read(path, call.Dialect);
        bool named =
            call.Has(_coords)
            && (
                data is null
                || table.Columns != call.Names(_coords).Length
                || call.Names(_coords).All(name => table.Names?.Contains(name) == true)
            );
        int[] columns = named ? table.Require(call.Names(_coords)) : AllColumns(table, path);
        return new NumberArray(table.Numbers(columns, allowMissing: false), table.Rows, columns.Length);
    }

    private static int[] AllColumns(Table table, string path)
    {
        int[] axes = [.. "xyz".Select(axis => table.Find($"{axis}")).OfType<int>()];
        if (axes.Length >= 2 && axes.Length < table.Columns)
            throw new InvalidDataException(
                $"{path} has the columns {string.Join(", ", table.Names!)}. Say which are coordinates with --coords."
            );
        return axes.Length == table.Columns ? axes : [.. Enumerable.Range(0, table.Columns)];
    }
}
