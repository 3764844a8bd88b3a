using System.Text;
using GpSampling.Fem;

namespace GpSampling.Reference;

/// <summary>The unit square, cut into right triangles, with its sides as the groups left and right.</summary>
public static class Meshes
{
    public static Mesh Square(int cells, Func<double, double, double[]>? place = null)
    {
        place ??= (x, y) => [x, y];
        double[][] nodes =
        [
            .. Enumerable
                .Range(0, (cells + 1) * (cells + 1))
                .Select(node => place((double)(node / (cells + 1)) / cells, (double)(node % (cells + 1)) / cells)),
        ];
        var groups = new Dictionary<string, IReadOnlyList<int[]>> { ["left"] = Side(cells, 0), ["right"] = Side(cells, cells) };
        return new Mesh(
            Sites.FromPoints([.. nodes.SelectMany(node => node)], nodes[0].Length),
            [.. Triangles(cells).SelectMany(triangle => triangle)],
            3,
            groups
        );
    }

    /// <summary>The same mesh as a Gmsh file, with tags that are neither dense nor in order.</summary>
    public static string SquareAsGmsh(int cells, string version)
    {
        Sites nodes = Square(cells).Nodes;
        int[] numbers = [.. Enumerable.Range(0, nodes.Count).Reverse()];
        (int Dimension, int Group, int[][] Elements)[] blocks =
        [
            (1, 1, Side(cells, 0)),
            (1, 2, Side(cells, cells)),
            (2, 3, Triangles(cells)),
        ];
        int total = blocks.Sum(block => block.Elements.Length);
        int id = 0;
        static string Tags(int[] element) => string.Join(' ', element.Select(node => (2 * node) + 5));
        string Place(int node) => FormattableString.Invariant($"{nodes[node][0]} {nodes[node][1]} 0");
        IEnumerable<string> body =
            version == "2.2"
                ?
                [
                    "$Nodes",
                    $"{nodes.Count}",
                    .. numbers.Select(node => $"{Tags([node])} {Place(node)}"),
                    "$EndNodes",
                    "$Elements",
                    $"{total}",
                    .. blocks.SelectMany(block =>
                        block.Elements.Select(element => $"{++id} {block.Dimension} 2 {block.Group} 9 {Tags(element)}")
                    ),
                ]
                :
                [
                    "$Entities",
                    "0 2 1 0",
                    .. blocks.Select(block => $"{10 + block.Group} 0 0 0 1 1 0 1 {block.Group} 0"),
                    "$EndEntities",
                    "$Nodes",
                    $"1 {nodes.Count} 5 999",
                    $"2 13 0 {nodes.Count}",
                    .. numbers.Select(node => Tags([node])),
                    .. numbers.Select(Place),
                    "$EndNodes",
                    "$Elements",
                    $"3 {total} 1 {total}",
                    .. blocks.SelectMany(block =>
                        block
                            .Elements.Select(element => $"{++id} {Tags(element)}")
                            .Prepend($"{block.Dimension} {10 + block.Group} {block.Dimension} {block.Elements.Length}")
                    ),
                ];
        return new StringBuilder()
            .AppendJoin(
                '\n',
                [
                    "$MeshFormat",
                    $"{version} 0 8",
                    "$EndMeshFormat",
                    "$PhysicalNames",
                    "2",
                    "1 1 \"left\"",
                    "1 2 \"right\"",
                    "$EndPhysicalNames",
                    .. body,
                    "$EndElements\n",
                ]
            )
            .ToString();
    }

    private static int[][] Side(int cells, int column) =>
        [.. Enumerable.Range(column * (cells + 1), cells).Select(node => new[] { node, node + 1 })];

    private static int[][] Triangles(int cells) =>
        [
            .. Enumerable
                .Range(0, cells * cells)
                .Select(cell => cell + (cell / cells))
                .SelectMany(node =>
                    new int[][] { [node, node + cells + 1, node + cells + 2], [node, node + cells + 2, node + 1] }
                ),
        ];
}
