using System.Numerics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The covariance matrix of a kernel, never stored. A stationary kernel on a grid of any size is multiplied by FFT,
/// and anything else directly, in O(N²) time. Its parameters are those of the kernel, in their order.
/// </summary>
public sealed class KernelOperator : IOperatorFamily, IBlockWork
{
    private const int RowsPerItem = 16;

    // Scratch memory is shared, so threads take turns.
    private readonly Lock _gate = new();
    private readonly KernelEvaluator _kernel;
    private readonly SiteTable _table;
    private readonly WorkerTeam _team;
    private readonly Circulant? _circulant;
    private readonly int[] _box = [];
    private readonly Sites _all;

    /// <summary>Sets up the operator.</summary>
    /// <param name="sites">Any sites.</param>
    /// <param name="kernel">With a value for each parameter.</param>
    /// <param name="present">The numbers of the sites to keep, such as the cells of a grid that are not missing. Empty for all.</param>
    /// <param name="team">Null for all cores.</param>
    public KernelOperator(Sites sites, Kernel kernel, ReadOnlySpan<int> present = default, WorkerTeam? team = null)
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(kernel);
        _all = sites;
        Sites = present.IsEmpty ? sites : sites.Subset(present);
        _team = team ?? WorkerTeam.Shared;
        _kernel = new KernelEvaluator(kernel, sites);
        _table = new SiteTable(kernel, Sites);
        if (UsesFft(sites, kernel))
        {
            // An axis that does not wrap is padded, so that no lag meets its own image.
            _box =
            [
                .. Enumerable
                    .Range(0, sites.Dimension)
                    .Select(axis =>
                        sites.Periods[axis] > 0
                            ? sites.Shape[axis]
                            : (int)BitOperations.RoundUpToPowerOf2((uint)(2 * sites.Shape[axis]) - 1)
                    ),
            ];
            int[] cells = present.IsEmpty ? [.. Enumerable.Range(0, sites.Count)] : present.ToArray();
            _circulant = new Circulant(_box, [Array.ConvertAll(cells, cell => Circulant.Embed(cell, sites.Shape, _box))], _team);
        }

        SetParameters(kernel.Values());
    }

    /// <summary>The sites that are present.</summary>
    public Sites Sites { get; }

    /// <inheritdoc/>
    public int Size => Sites.Count;

    /// <inheritdoc/>
    public void SetParameters(ReadOnlySpan<double> values)
    {
        using Lock.Scope alone = _gate.EnterScope();
        _kernel.Set(values);
        if (_circulant is null)
            return;
        var pairs = new Pairs(stackalloc double[Pairs.Doubles(_kernel.Columns)]);
        Span<double> chunk = stackalloc double[Pairs.Chunk];
        for (int start = 0; start < _circulant.Spectrum.Length; start += Pairs.Chunk)
        {
            for (int i = 0; i < Pairs.Chunk; i++)
            {
                for (int axis = _box.Length - 1, rest = start + i; axis >= 0; rest /= _box[axis--])
                {
                    int lag = rest % _box[axis];
                    pairs.Difference(axis)[i] = (2 * lag <= _box[axis] ? lag : lag - _box[axis]) * _all.Spacing(axis);
                }
            }

            _kernel.Evaluate(pairs, chunk);
            chunk[..Math.Min(Pairs.Chunk, _circulant.Spectrum.Length - start)].CopyTo(_circulant.Spectrum.AsSpan(start));
        }

        _circulant.TransformKernel();
    }

    /// <inheritdoc/>
    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        Operators.RequireBlock(input, output, count, Size);
        using Lock.Scope alone = _gate.EnterScope();
        if (_circulant is null)
            _team.Run(WorkerTeam.Chunks(Size, RowsPerItem), new BlockJob(this, input, output));
        else
            _circulant.Apply(input, output);
        TensorPrimitives.MultiplyAdd(input, _kernel.Nugget, output, output);
    }

    void IBlockWork.Run(int item, int worker, ReadOnlySpan<double> input, Span<double> output)
    {
        var pairs = new Pairs(stackalloc double[Pairs.Doubles(_kernel.Columns)]);
        Span<double> entries = stackalloc double[Pairs.Chunk];
        for (int start = 0; start < Size; start += Pairs.Chunk)
        {
            int length = Math.Min(Pairs.Chunk, Size - start);
            for (int row = item * RowsPerItem; row < Math.Min(Size, (item + 1) * RowsPerItem); row++)
            {
                _table.Pair(start, length, _table, row, pairs);
                _kernel.Evaluate(pairs, entries);
                for (int at = 0; at < input.Length; at += Size)
                    output[at + row] =
                        (start == 0 ? 0 : output[at + row])
                        + TensorPrimitives.Dot(entries[..length], input.Slice(at + start, length));
            }
        }
    }

    internal static bool UsesFft(Sites sites, Kernel kernel) =>
        !sites.Shape.IsEmpty && kernel.Components.All(component => !component.Features(sites.Dimension).Any());
}
