using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Equal blocks of cells that cover a grid or a part of it, and the exact covariance PᵀΘP of their sums, by FFT.
/// The part lies where a factor is least regular: at the far end of an axis, or across the seam of a periodic one.
/// </summary>
internal sealed class GridWindow
{
    private readonly Index3 _blocks;
    private readonly Index3 _side;
    private readonly int[][] _places = new int[3][];
    private readonly Circulant _circulant;

    /// <param name="kernel">The covariance.</param>
    /// <param name="finest">Where a sweep keeps the cells.</param>
    /// <param name="blocks">The blocks along each axis.</param>
    /// <param name="side">The cells of a block along each axis.</param>
    /// <param name="team">Shares out pairs of vectors.</param>
    public GridWindow(GridKernel kernel, PlaneLattice finest, Index3 blocks, Index3 side, WorkerTeam team)
    {
        _blocks = blocks;
        _side = side;
        for (int a = 0; a < 3; a++)
        {
            (int axis, int all, int cells) = (a, kernel.Shape[a], blocks[a] * side[a]);
            int first = all - (kernel.IsPeriodic(axis) ? cells / 2 : cells);
            _places[axis] =
            [
                .. Enumerable.Range(first, cells).Select(i => finest.Along(axis, i % all) + (axis == 0 ? finest.Start : 0)),
            ];
        }

        Index3 box = Index3.Of(axis => (int)BitOperations.RoundUpToPowerOf2((uint)(2 * blocks[axis]) - 1));
        int[] axes = [.. ((ReadOnlySpan<int>)box).ToArray().Where(length => length > 1).DefaultIfEmpty(1)];
        _circulant = new Circulant(
            axes,
            [
                [.. blocks.Cells().Select(box.Number)],
            ],
            team
        );
        SumLags(kernel, box, _circulant.Spectrum);
        _circulant.Spectrum[0] += kernel.Evaluator.Nugget * side.Volume;
        _circulant.TransformKernel();
    }

    public int Count => (int)_blocks.Volume;

    /// <summary>PᵀΘP times a block of vectors.</summary>
    public void Covariance(ReadOnlySpan<double> input, Span<double> output) => _circulant.Apply(input, output);

    /// <summary>Gives each cell its block's value, and the rest of the grid <paramref name="outside"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Spread(ReadOnlySpan<double> values, Span<double> x, double outside = 0)
    {
        x.Fill(outside);
        for (int line = 0; line < _places[0].Length * _places[1].Length; line++)
        {
            (int place, int block) = Line(line);
            for (int i = 0; i < _places[2].Length; block++)
            {
                for (int end = i + _side[2]; i < end; i++)
                    x[place + _places[2][i]] = values[block];
            }
        }
    }

    /// <summary>Sums the cells of each block.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Collect(ReadOnlySpan<double> x, Span<double> sums)
    {
        sums.Clear();
        for (int line = 0; line < _places[0].Length * _places[1].Length; line++)
        {
            (int place, int block) = Line(line);
            for (int i = 0; i < _places[2].Length; block++)
            {
                double sum = 0;
                for (int end = i + _side[2]; i < end; i++)
                    sum += x[place + _places[2][i]];
                sums[block] += sum;
            }
        }
    }

    private (int Place, int Block) Line(int line)
    {
        (int i, int j) = Math.DivRem(line, _places[1].Length);
        return (_places[0][i] + _places[1][j], _blocks.Number(new Index3(i / _side[0], j / _side[1], 0)));
    }

    /// <summary>
    /// Along an axis, blocks of b cells that lie D apart have b − |δ| pairs of cells at the lag Db + δ. The kernel is summed
    /// with those weights, a line of the longest axis at a time. It is even, so half the lines give the others.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void SumLags(GridKernel kernel, Index3 box, double[] sums)
    {
        Index3 cells = _blocks * _side;
        int along = Enumerable.Range(0, 3).MaxBy(axis => cells[axis]);
        (int u, int v, int side, int blocks) = ((along + 1) % 3, (along + 2) % 3, _side[along], _blocks[along]);
        double[] line = new double[(2 * cells[along]) + 7];
        double[] tent = [.. Enumerable.Range(1 - side, (2 * side) - 1).Select(lag => (double)side - Math.Abs(lag))];
        double[] reduced = new double[(2 * blocks) - 1];
        Index3 lag = default;
        lag[along] = 1 - cells[along];
        for (lag[u] = 0; lag[u] < cells[u]; lag[u]++)
        {
            for (lag[v] = lag[u] == 0 ? 0 : 1 - cells[v]; lag[v] < cells[v]; lag[v]++)
            {
                Interruption.Check();
                kernel.Line(lag, along, (2 * cells[along]) - 1, line);
                for (int d = 0; d < reduced.Length; d++)
                    reduced[d] = side == 1 ? line[d] : TensorPrimitives.Dot<double>(line.AsSpan(d * side, tent.Length), tent);
                for (int corner = 0; corner < 4; corner++)
                {
                    Index3 apart = default;
                    double weight = lag[u] == 0 && lag[v] == 0 ? 0.5 : 1;
                    weight *= PairsAt(u, lag[u], corner & 1, out apart[u]) * PairsAt(v, lag[v], corner >> 1, out apart[v]);
                    for (int d = 0; d < reduced.Length && weight > 0; d++)
                    {
                        apart[along] = d + 1 - blocks;
                        sums[box.Number(apart.Modulo(box))] += weight * reduced[d];
                        sums[box.Number((box - apart).Modulo(box))] += weight * reduced[d];
                    }
                }
            }
        }
    }

    /// <summary>The pairs of cells at a lag, between blocks at the distance just below it or at the next.</summary>
    private double PairsAt(int axis, int lag, int next, out int apart)
    {
        apart = (int)Math.Floor((double)lag / _side[axis]) + next;
        return Math.Abs(apart) < _blocks[axis] ? _side[axis] - Math.Abs(lag - (apart * _side[axis])) : 0;
    }
}
