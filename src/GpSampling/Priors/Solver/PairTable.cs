using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Loads and their responses in blocks of eight, in which an unknown has one cache line. Responses are multiplied by a
/// power of two, which keeps their squares in range and loses no digit.
/// </summary>
internal sealed class PairTable(int size) : IDisposable
{
    public const int Block = LoadSet.Block;

    private const int RowsPerItem = 4096;

    private readonly List<NativeBlock> _loads = [];
    private readonly List<NativeBlock> _responses = [];

    public int Size => size;

    /// <summary>The pairs. A last block that is not full is padded with zeros.</summary>
    public int Count { get; private set; }

    public int Blocks => _responses.Count;

    /// <summary>Multiplies the responses. The first block sets it.</summary>
    public double Scale { get; private set; } = 1;

    public static long BytesFor(int size, int pairs) => 16L * size * pairs;

    /// <summary>The power of two that brings the largest of some values near 1.</summary>
    public static double ScaleOf(ReadOnlySpan<double> values) =>
        TensorPrimitives.MaxMagnitude(values) is double largest && double.IsNormal(largest)
            ? Math.ScaleB(1, -Math.ILogB(largest))
            : 1;

    public Region<double> Loads(int block) => _loads[block].As<double>();

    public Region<double> Responses(int block) => _responses[block].As<double>();

    /// <summary>Makes room for another block.</summary>
    public void Add(int pairs)
    {
        _loads.Add(NativeBlock.Allocate((long)size * Block * sizeof(double)));
        _responses.Add(NativeBlock.Allocate((long)size * Block * sizeof(double)));
        Count += pairs;
    }

    /// <summary>Stores a block that is given one vector after another, without allocating.</summary>
    public void Write(int block, ReadOnlySpan<double> loads, ReadOnlySpan<double> responses, WorkerTeam team)
    {
        if (block == 0)
            Scale = ScaleOf(responses[..size]);
        team.Touch(Loads(block));
        team.Touch(Responses(block));
        team.Run(WorkerTeam.Chunks(size, RowsPerItem), new InterleaveJob(loads, Loads(block), scale: 1));
        team.Run(WorkerTeam.Chunks(size, RowsPerItem), new InterleaveJob(responses, Responses(block), Scale));
    }

    /// <summary>Writes the responses of a block as the solver gave them.</summary>
    public void ReadResponses(int block, Span<double> vectors)
    {
        ReadOnlySpan<double> table = Responses(block).Span;
        for (int unknown = 0; unknown < size; unknown++)
        {
            for (int v = 0; v < Block; v++)
                vectors[(v * size) + unknown] = table[(unknown * Block) + v] / Scale;
        }
    }

    /// <summary>sum += weight · (all responses of an unknown).</summary>
    public void AddResponses(int unknown, double weight, Span<double> sum)
    {
        for (int block = 0; block < Blocks; block++)
        {
            Span<double> part = sum.Slice(block * Block, Block);
            TensorPrimitives.MultiplyAdd<double>(Responses(block)[(long)unknown * Block, Block], weight, part, part);
        }
    }

    /// <summary>Hands over the memory of the loads.</summary>
    public NativeBlock[] TakeLoads() => Take(_loads);

    /// <summary>Hands over the memory of the responses, after which there are no blocks.</summary>
    public NativeBlock[] TakeResponses() => Take(_responses);

    /// <summary>Frees the loads, which can be made again.</summary>
    public void FreeLoads() => _loads.ForEach(block => block.Dispose());

    public void FreeResponses(int block) => _responses[block].Dispose();

    public void Dispose()
    {
        FreeLoads();
        _responses.ForEach(block => block.Dispose());
    }

    private static NativeBlock[] Take(List<NativeBlock> blocks)
    {
        NativeBlock[] taken = [.. blocks];
        blocks.Clear();
        return taken;
    }

    private readonly ref struct InterleaveJob(ReadOnlySpan<double> vectors, Region<double> table, double scale) : IJob
    {
        private readonly ReadOnlySpan<double> _vectors = vectors;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Run(int item, int worker)
        {
            int size = (int)(table.Length / Block);
            int start = item * RowsPerItem;
            int rows = Math.Min(RowsPerItem, size - start);
            Span<double> part = table[(long)start * Block, rows * Block];
            part.Clear();
            for (int v = 0; v < _vectors.Length / size; v++)
            {
                ReadOnlySpan<double> vector = _vectors.Slice((v * size) + start, rows);
                for (int i = 0; i < vector.Length; i++)
                    part[(i * Block) + v] = scale * vector[i];
            }
        }
    }
}
