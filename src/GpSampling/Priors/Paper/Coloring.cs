using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Spreads a given number of colours over the supernodes of a level, by lowering Σ distance⁻⁶ over pairs of one colour.
/// Every colour gets used about equally, where first-fit with a fixed distance would spend its last probes on nearly
/// empty ones. On grids it settles into lattices.
/// </summary>
internal sealed class Coloring
{
    // A node must see each colour several times to weigh it. The energy has nearly settled after four sweeps, and only touching nodes gain by a swap.
    private const int NeighborsPerColor = 5;
    private const int Sweeps = 4;
    private const int SwapPartners = 8;

    // Nearest first. Weights are in units of the node's own reach, the squared distance to its last neighbour.
    private readonly (int Node, float Weight)[][] _neighbors;
    private readonly double[] _reach;
    private readonly int[] _color;

    // The weight of each colour around the node at hand. A spare colour at the end stands for "none yet".
    private readonly float[] _load;

    private Coloring(Supernode[] nodes, int colors, Metric metric, WorkerTeam team)
    {
        _neighbors = new (int, float)[nodes.Length][];
        _reach = new double[nodes.Length];
        _color = new int[nodes.Length];
        _load = new float[colors + 1];
        Array.Fill(_color, colors);
        int degree = (int)Math.Min(nodes.Length, ((long)NeighborsPerColor * colors) + 1);
        var tree = new KdTree(Item.Number(Array.ConvertAll(nodes, node => node.Center)), metric, team);
        team.For(nodes.Length, 256, (start, end, _) =>
        {
            int[] ids = new int[degree];
            double[] squared = new double[degree];
            for (int i = start; i < end; i++)
            {
                tree.Nearest(nodes[i].Center, int.MaxValue, ids, squared);
                _neighbors[i] = new (int, float)[degree];
                _reach[i] = squared[^1];
                for (int j = 0; j < degree; j++)
                {
                    double closeness = _reach[i] > 0 ? 1 / ((squared[j] / _reach[i]) + 1e-3) : 1;
                    _neighbors[i][j] = (ids[j], ids[j] == i ? 0 : (float)(closeness * closeness * closeness));
                }
            }
        });
    }

    /// <summary>The colour of each supernode.</summary>
    public static int[] Assign(Supernode[] nodes, int colors, Metric metric, WorkerTeam team)
    {
        int[] sweep = [.. Enumerable.Range(0, nodes.Length)];

        // A level that nearly fits gets a colour for each supernode. The few pairs that shared one would set a floor under the error.
        if (nodes.Length <= 1.3 * colors)
            return sweep;
        var coloring = new Coloring(nodes, colors, metric, team);
        Array.Sort(Array.ConvertAll(nodes, node => (node.Center.X, node.Center.Y, node.Center.Z, node.Start)), sweep);
        for (int pass = 0; pass < Sweeps; pass++)
        {
            foreach (int node in sweep)
            {
                coloring.Recolor(node);
                if (pass > 0)
                    coloring.Swap(node);
            }
        }

        return coloring._color;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Recolor(int node)
    {
        Array.Clear(_load);
        foreach ((int other, float weight) in _neighbors[node])
            _load[_color[other]] += weight;
        _color[node] = TensorPrimitives.IndexOfMin(_load.AsSpan(..^1));
    }

    /// <summary>Trades colours with the close neighbour for which that pays most. This mends defects that no single change can.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Swap(int node)
    {
        int mine = _color[node];
        int partner = node;
        double best = 0;
        foreach ((int other, float between) in _neighbors[node].AsSpan(0, Math.Min(_neighbors[node].Length, SwapPartners + 1)))
        {
            // The partner cannot gain much more than this node has to gain, so a trade that costs this node dearly is skipped.
            int theirs = _color[other];
            if (theirs == mine || _load[theirs] - between > 3 * _load[mine])
                continue;
            float theirGain = 0;
            foreach ((int third, float weight) in _neighbors[other])
                theirGain +=
                    _color[third] == theirs ? weight
                    : _color[third] == mine && third != node ? -weight
                    : 0;
            double units = _reach[node] / _reach[other];
            double gain = _load[mine] - (_load[theirs] - between) + (theirGain * units * units * units);
            if (gain > best)
            {
                partner = other;
                best = gain;
            }
        }

        _color[node] = _color[partner];
        _color[partner] = mine;
    }
}
