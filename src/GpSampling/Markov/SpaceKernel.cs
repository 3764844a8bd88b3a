using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>The factor in space that some terms of a kernel share, at a state's sites. Neither setting nor evaluating it allocates.</summary>
internal sealed class SpaceKernel
{
    // Null for the constant 1.
    private readonly KernelEvaluator? _evaluator;
    private readonly int[] _places;
    private readonly double[] _values;

    /// <summary>It is the product of the components whose bit is set. The sites have all inputs, and their time is not read.</summary>
    public SpaceKernel(MarkovForm form, int bits, Sites sites)
    {
        Component[] all = form.Kernel.Components;
        int[] own = [.. Enumerable.Range(0, all.Length).Where(i => (bits >> i & 1) == 1)];
        Kernel kernel = bits == 0 ? form.Kernel : new(all.At(own), [(1 << own.Length) - 1], null);
        _evaluator = bits == 0 ? null : new KernelEvaluator(kernel, sites);
        _places = [.. own.SelectMany(i => Enumerable.Range(form.FirstValue(i), all[i].Parameters.Length))];
        _values = new double[_places.Length];
        Table = new SiteTable(kernel, sites);
    }

    public SiteTable Table { get; }

    /// <summary>Takes the whole kernel's values. Returns whether its own have changed.</summary>
    public bool Set(ReadOnlySpan<double> values)
    {
        bool changed = false;
        for (int i = 0; i < _places.Length; i++)
        {
            changed |= _values[i] != values[_places[i]];
            _values[i] = values[_places[i]];
        }

        _evaluator?.Set(_values);
        return changed;
    }

    /// <summary>The covariances of the first sites with a row of a table like <see cref="Table"/>.</summary>
    [SkipLocalsInit]
    public void Evaluate(SiteTable other, int row, Span<double> covariances)
    {
        if (_evaluator is null)
        {
            covariances.Fill(1);
            return;
        }

        Span<double> differences = stackalloc double[Pairs.Doubles(_evaluator.Columns)];
        Span<double> values = stackalloc double[Pairs.Chunk];
        for (int start = 0; start < covariances.Length; start += Pairs.Chunk)
        {
            int length = Math.Min(Pairs.Chunk, covariances.Length - start);
            var pairs = new Pairs(differences, count: (int)Region<double>.Padded(length));
            Table.Pair(start, length, other, row, pairs);
            _evaluator.Evaluate(pairs, values);
            values[..length].CopyTo(covariances[start..]);
        }
    }

    public double Variance(SiteTable table, int row) => _evaluator is null ? 1 : table.Variance(_evaluator, row);
}
