using System.Runtime.InteropServices;
using GpSampling.Fem;

namespace GpSampling.Cli;

/// <summary>Keeps a mesh in a model's labels, so that prediction can interpolate between its nodes with no other file.</summary>
internal static class StoredMesh
{
    public static void Store(FemSpace space, GpModel model)
    {
        void Add<T>(string key, ReadOnlySpan<T> values)
            where T : struct => model.Labels[key] = Convert.ToBase64String(MemoryMarshal.AsBytes(values));
        Add("mesh.nodes", space.Mesh.Nodes.Coordinates);
        Add<int>("mesh.cells", [space.Mesh.NodesPerCell, .. space.Mesh.Cells]);
        Add<int>("mesh.fixed", [.. space.FixedNodes]);
    }

    public static FemSpace? Of(GpModel model)
    {
        T[] Read<T>(string key)
            where T : struct => [.. MemoryMarshal.Cast<byte, T>(Convert.FromBase64String(model.Labels[key]))];
        if (!model.Labels.ContainsKey("mesh.nodes"))
            return null;
        var nodes = Sites.FromPoints(Read<double>("mesh.nodes"), model.Observations.Sites.Dimension);
        int[] cells = Read<int>("mesh.cells");
        var groups = new Dictionary<string, IReadOnlyList<int[]>> { ["fixed"] = [Read<int>("mesh.fixed")] };
        return new FemSpace(new Mesh(nodes, cells.AsSpan(1), cells[0], groups), "fixed");
    }
}
