using System.Globalization;

namespace GpSampling.Fem;

/// <summary>Collects what a Gmsh file holds, in any of its forms, and makes the mesh. Errors name the place where the reader is.</summary>
internal sealed class MeshBuilder(Func<long, string, InvalidDataException> error)
{
    private readonly SortedDictionary<long, double[]> _nodes = [];
    private readonly Dictionary<(int Dimension, long Tag), string> _names = [];
    private readonly List<(long[] Nodes, long[] Groups, long Place)> _elements = [];

    /// <summary>The line, or in a binary file the byte, that is being read.</summary>
    public long Place { get; set; }

    public Dictionary<(int Dimension, long Tag), long[]> GroupsOfEntity { get; } = [];

    public bool IsPeriodic { get; set; }

    public InvalidDataException Error(string cause) => error(Place, cause);

    /// <summary>Takes a line of <c>$PhysicalNames</c>.</summary>
    public void AddName(string line)
    {
        string[] words = line.Split((char[]?)null, 3, StringSplitOptions.RemoveEmptyEntries);
        if (
            words is not [string first, string second, string rest]
            || !int.TryParse(first, out int dimension)
            || !long.TryParse(second, out long tag)
            || rest.Trim() is not ['"', .. string name, '"']
        )
            throw Error("a dimension, a number and a name in quotes should stand here");
        _names[(dimension, tag)] = name;
    }

    public void AddNode(long tag, double[] coordinates)
    {
        if (!Array.TrueForAll(coordinates, x => Math.Abs(x) < 1e100))
            throw Error($"node {tag} has a coordinate that is not finite");
        if (!_nodes.TryAdd(tag, coordinates))
            throw Error($"node {tag} is defined twice");
    }

    public int NodesOf(long type) =>
        type switch
        {
            15 => 1,
            1 => 2,
            2 => 3,
            4 => 4,
            _ => throw Error($"element type {type} is not supported; mesh with first-order triangles or tetrahedra{Cure(type)}"),
        };

    public void AddElement(long[] nodes, long[] groups) => _elements.Add((nodes, groups, Place));

    public Mesh Build()
    {
        int nodesPerCell = _elements.Select(element => element.Nodes.Length).DefaultIfEmpty().Max();
        if (nodesPerCell < 3)
            throw Error(
                _elements.Exists(element => element.Groups.Length > 0)
                    ? "the file has no triangles or tetrahedra. Once there is any physical group, Gmsh saves only those, so add a Physical Surface or Volume, and mesh with -2 or -3"
                    : "the file has no triangles or tetrahedra. Mesh a surface with -2, or a volume with -3"
            );
        Dictionary<long, int> numbers = _nodes.Keys.Index().ToDictionary(node => node.Item, node => node.Index);
        List<int> cells = [];
        HashSet<string> seen = [];
        List<(long Tag, int[] Nodes)> members = [];
        foreach ((long[] tags, long[] groups, long place) in _elements)
        {
            int[] nodes = Array.ConvertAll(tags, tag =>
                numbers.TryGetValue(tag, out int number) ? number : throw error(place, $"node {tag} is not defined")
            );

            // Format 2.2 repeats an element for each group that it is in.
            if (nodes.Length == nodesPerCell && seen.Add(string.Join(' ', nodes.Order())))
                cells.AddRange(nodes);
            members.AddRange(groups.Distinct().Select(tag => (tag, nodes)));
        }

        int dimension = nodesPerCell == 3 && IsFlat() ? 2 : 3;
        var sites = Sites.FromPoints([.. _nodes.Values.SelectMany(node => node[..dimension])], dimension);
        return new Mesh(sites, [.. cells], nodesPerCell, Groups(members, nodesPerCell))
        {
            Warning = Warning(nodesPerCell),
            WhyNoGroups = members.Count > 0 ? null : WhyNoGroups(),
        };
    }

    private static string Cure(long type) =>
        type switch
        {
            3 or 5 or 6 or 7 => ", and without Recombine",
            (>= 8 and <= 14) or (>= 16 and <= 31) => ", by -order 1",
            _ => "",
        };

    /// <summary>Whether z is constant up to the rounding of the coordinates, which a rotation or a CAD kernel leaves.</summary>
    private bool IsFlat()
    {
        double largest = _nodes.Values.Max(node => node.Max(Math.Abs));
        return _nodes.Values.Max(node => node[2]) - _nodes.Values.Min(node => node[2]) <= 1e-13 * largest;
    }

    /// <summary>Format 2.2 has an element's group in the element alone, and -save_all writes 0 there.</summary>
    private string WhyNoGroups()
    {
        const string SaveAll =
            "Gmsh drops them from the elements when it saves format 2.2 with -save_all or Mesh.SaveAll. Save without that, or in format 4.1.";
        if (GroupsOfEntity.Count > 0)
            return "No element is in a physical group. Define one in the geometry, such as a Physical Curve.";
        return _names.Count > 0
            ? $"Its file names the groups {string.Join(", ", _names.Values)}, but no element is in any. {SaveAll}"
            : $"No element is in a physical group. The geometry may define none. If it does: {SaveAll}";
    }

    /// <summary>Gmsh numbers the groups of each dimension apart. Where several have one number, it stands for the one nearest to a boundary.</summary>
    private Dictionary<string, IReadOnlyList<int[]>> Groups(List<(long Tag, int[] Nodes)> members, int nodesPerCell)
    {
        Dictionary<string, IReadOnlyList<int[]>> groups = [];
        string? NameOf((long Tag, int[] Nodes) member) => _names.GetValueOrDefault((member.Nodes.Length - 1, member.Tag));
        foreach (
            IGrouping<string, (long Tag, int[] Nodes)> group in members.GroupBy(member =>
                NameOf(member) ?? member.Tag.ToString(CultureInfo.InvariantCulture)
            )
        )
        {
            int meant = group.Select(member => member.Nodes.Length).MaxBy(length => length % nodesPerCell);
            groups[group.Key] =
            [
                .. group
                    .Where(member => member.Nodes.Length == meant || NameOf(member) is not null)
                    .Select(member => member.Nodes),
            ];
        }

        return groups;
    }

    private string? Warning(int nodesPerCell)
    {
        if (IsPeriodic)
            return "the mesh has a $Periodic section, which is not honoured: its paired nodes stay apart.";
        return nodesPerCell == 3 && GroupsOfEntity.Keys.Any(entity => entity.Dimension == 3)
            ? "the model has a volume, but only surfaces were saved. Add a Physical Volume if it is meant to be solid."
            : null;
    }
}
