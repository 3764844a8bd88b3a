using System.IO.Compression;

namespace GpSampling.Fem;

/// <summary>A mesh of triangles, in the plane or on a surface, or of tetrahedra, with named groups of elements. Immutable.</summary>
public sealed class Mesh
{
    private readonly int[] _cells;
    private readonly Dictionary<string, List<int[]>> _groups;

    /// <summary>Builds a mesh.</summary>
    /// <param name="nodes">In two or three dimensions.</param>
    /// <param name="cells">The node numbers, from 0, of one cell after another.</param>
    /// <param name="nodesPerCell">3 or 4.</param>
    /// <param name="groups">For each name, the nodes of its elements: points, edges, faces or cells.</param>
    public Mesh(
        Sites nodes,
        ReadOnlySpan<int> cells,
        int nodesPerCell,
        IReadOnlyDictionary<string, IReadOnlyList<int[]>>? groups = null
    )
    {
        ArgumentNullException.ThrowIfNull(nodes);
        Nodes = nodes;
        NodesPerCell = Require.Between(nodesPerCell, 3, nodes.Dimension + 1);
        _cells = cells.ToArray();
        _groups = groups?.ToDictionary(group => group.Key, group => group.Value.Select(element => element.ToArray()).ToList())
            ?? [];
        if (cells.IsEmpty || cells.Length % nodesPerCell != 0)
            throw Require.Invalid(nameof(cells), $"{cells.Length} node numbers do not make whole cells of {nodesPerCell}.");
        foreach (int node in _cells.Concat(_groups.Values.SelectMany(group => group).SelectMany(element => element)))
            Require.Between(node, 0, nodes.Count - 1);
    }

    /// <summary>The nodes.</summary>
    public Sites Nodes { get; }

    /// <summary>3 for triangles, 4 for tetrahedra.</summary>
    public int NodesPerCell { get; }

    /// <summary>The node numbers of one cell after another.</summary>
    public ReadOnlySpan<int> Cells => _cells;

    /// <summary>The names of the groups. A Gmsh group without a name goes by its number.</summary>
    public IReadOnlyCollection<string> Groups => _groups.Keys;

    /// <summary>What its file held that is not honoured, or null.</summary>
    public string? Warning { get; internal init; }

    /// <summary>What its file shows of the cause, if it has no groups.</summary>
    internal string? WhyNoGroups { get; init; }

    internal IEnumerable<int[]> AllCells => _cells.Chunk(NodesPerCell);

    /// <summary>Reads a Gmsh file of version 2.2 or 4.1: text or binary, and perhaps under gzip. Nodes are ordered by their tags, and a mesh whose z is constant up to rounding becomes two-dimensional.</summary>
    /// <exception cref="InvalidDataException">The message gives the line and the cause.</exception>
    public static Mesh ReadGmsh(string path)
    {
        byte[] bytes = File.ReadAllBytes(path);
        bytes = bytes is [0x1F, 0x8B, ..] ? Unzip(bytes, path) : bytes;
        using var stream = new MemoryStream(bytes);
        return BinaryGmshReader.Holds(bytes.AsSpan(0, Math.Min(bytes.Length, 24)))
            ? new BinaryGmshReader(new BinaryReader(stream), path).Read()
            : new GmshReader(new StreamReader(stream), path).Read();
    }

    /// <summary>The edges or faces that belong to one cell only.</summary>
    internal IEnumerable<int[]> Boundary() =>
        AllCells
            .SelectMany(cell => cell.Select(opposite => cell.Where(node => node != opposite).Order().ToArray()))
            .GroupBy(facet => (facet[0], facet[1], facet[^1]))
            .Where(shared => shared.Count() == 1)
            .Select(shared => shared.First());

    internal List<int[]> Group(string name) =>
        _groups.GetValueOrDefault(name)
        ?? throw Require.Invalid(
            "group",
            $"The mesh has no group '{name}'. {(_groups.Count > 0 ? $"It has: {string.Join(", ", Groups)}." : WhyNoGroups ?? "It has none.")}"
        );

    private static byte[] Unzip(byte[] bytes, string path)
    {
        using var zipped = new GZipStream(new MemoryStream(bytes), CompressionMode.Decompress);
        using var plain = new MemoryStream();
        try
        {
            zipped.CopyTo(plain);
            return plain.ToArray();
        }
        catch (InvalidDataException error)
        {
            throw new InvalidDataException($"{path}: its gzip data are damaged or cut short.", error);
        }
    }
}
