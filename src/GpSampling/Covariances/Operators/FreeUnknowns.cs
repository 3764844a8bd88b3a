namespace GpSampling;

/// <summary>Splits the unknowns into those that are fixed at zero and the free ones, which every method works on alone.</summary>
internal sealed class FreeUnknowns
{
    /// <summary>Checks a list of fixed unknowns, which may come in any order and more than once.</summary>
    public FreeUnknowns(int count, IEnumerable<int>? fixedUnknowns)
    {
        Count = count;
        Fixed = [.. (fixedUnknowns ?? []).Distinct().Order()];
        if (Fixed.Length > 0 && (Fixed[0] < 0 || Fixed[^1] >= count))
            throw Require.OutOfRange(
                "fixed",
                $"The fixed unknown {(Fixed[0] < 0 ? Fixed[0] : Fixed[^1])} does not exist: they are numbered from 0 to {count - 1}."
            );
        if (Fixed.Length == count)
            throw Require.Invalid("fixed", $"All {count} unknowns are fixed, so nothing is left to factor.");
        Free = Fixed.Length == 0 ? null : [.. Enumerable.Range(0, count).Except(Fixed)];
    }

    /// <summary>All unknowns.</summary>
    public int Count { get; }

    /// <summary>In ascending order.</summary>
    public int[] Fixed { get; }

    /// <summary>In ascending order, or null if none is fixed.</summary>
    public int[]? Free { get; }

    public int FreeCount => Count - Fixed.Length;

    /// <summary>The number of an unknown among the free ones, or a negative one if it is fixed.</summary>
    public int NumberOf(int unknown) => Free is null ? unknown : Array.BinarySearch(Free, unknown);

    /// <summary>The unknown with a number among the free ones.</summary>
    public int UnknownOf(int number) => Free?[number] ?? number;

    /// <summary>Which of its site's unknowns each free one is.</summary>
    public byte[] Kinds(int unknownsPerSite)
    {
        byte[] kinds = new byte[FreeCount];
        for (int number = 0; number < kinds.Length && unknownsPerSite > 1; number++)
            kinds[number] = (byte)(UnknownOf(number) % unknownsPerSite);
        return kinds;
    }

    /// <summary>These with more fixed, given by their numbers among the free ones.</summary>
    public FreeUnknowns Without(IEnumerable<int> numbers) => new(Count, Fixed.Concat(numbers.Select(UnknownOf)));

    /// <summary>The sites of the free unknowns. Where a site keeps only some of its own, each unknown becomes a site.</summary>
    public (Sites Sites, int UnknownsPerSite) Restrict(Sites sites, int unknownsPerSite)
    {
        if (Free is null)
            return (sites, unknownsPerSite);
        int[] places = Array.ConvertAll(Free, unknown => unknown / unknownsPerSite);
        int[] distinct = [.. places.Distinct()];
        return distinct.Length * unknownsPerSite == Free.Length
            ? (sites.Subset(distinct), unknownsPerSite)
            : (sites.Subset(places), 1);
    }

    /// <summary>The operator on the free unknowns. The fixed ones get no load, and their answers are ignored.</summary>
    public IOperator Restrict(IOperator whole) => new RestrictedOperator(this, vectors: 0).Of(whole);

    /// <summary>A matrix without the columns of fixed unknowns, and if it is to stay square, without their rows.</summary>
    public SparseMatrix Restrict(SparseMatrix matrix, bool rowsToo)
    {
        if (Free is null)
            return matrix;
        int[] rows = rowsToo ? Free : [.. Enumerable.Range(0, matrix.RowCount)];
        int[] starts = new int[rows.Length + 1];
        List<int> columns = [];
        List<double> values = [];
        foreach ((int number, int row) in rows.Index())
        {
            for (int e = 0; e < matrix.ColumnsOf(row).Length; e++)
            {
                if (NumberOf(matrix.ColumnsOf(row)[e]) is not (int column and >= 0))
                    continue;
                columns.Add(column);
                values.Add(matrix.ValuesOf(row)[e]);
            }

            starts[number + 1] = columns.Count;
        }

        return new SparseMatrix(Free.Length, starts, [.. columns], [.. values]);
    }

    /// <summary>A square matrix of the free unknowns as one of all, with the row of the identity for each fixed one.</summary>
    public SparseMatrix Extend(SparseMatrix matrix)
    {
        if (Free is null)
            return matrix;
        List<(int, int, double)> entries = [.. Fixed.Select(unknown => (unknown, unknown, 1.0))];
        for (int row = 0; row < Free.Length; row++)
        {
            for (int e = 0; e < matrix.ColumnsOf(row).Length; e++)
                entries.Add((Free[row], Free[matrix.ColumnsOf(row)[e]], matrix.ValuesOf(row)[e]));
        }

        return SparseMatrix.FromEntries(Count, Count, [.. entries]);
    }

    /// <summary>Copies the free elements out of whole vectors.</summary>
    public void Gather(ReadOnlySpan<double> whole, Span<double> part)
    {
        for (int v = 0; v < whole.Length / Count; v++)
        {
            for (int i = 0; i < FreeCount; i++)
                part[(v * FreeCount) + i] = whole[(v * Count) + UnknownOf(i)];
        }
    }

    /// <summary>Writes whole vectors, with zeros at the fixed unknowns.</summary>
    public void Scatter(ReadOnlySpan<double> part, Span<double> whole)
    {
        whole.Clear();
        for (int v = 0; v < whole.Length / Count; v++)
        {
            for (int i = 0; i < FreeCount; i++)
                whole[(v * Count) + UnknownOf(i)] = part[(v * FreeCount) + i];
        }
    }

    /// <summary>Restricts one operator after another. It allocates only for a block of more vectors than any before.</summary>
    internal sealed class RestrictedOperator(FreeUnknowns unknowns, int vectors) : IOperator
    {
        private double[] _loads = new double[unknowns.Free is null ? 0 : vectors * unknowns.Count];
        private double[] _responses = new double[unknowns.Free is null ? 0 : vectors * unknowns.Count];
        private IOperator? _whole;

        public int Size => unknowns.FreeCount;

        /// <summary>The largest answer at a fixed unknown in the first of the last responses, as a share of the largest of all.</summary>
        public double LastLeak =>
            unknowns.Fixed.Max(unknown => Math.Abs(_responses[unknown])) / _responses.Take(unknowns.Count).Max(Math.Abs);

        public IOperator Of(IOperator whole)
        {
            _whole = whole;
            return unknowns.Free is null ? whole : this;
        }

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
        {
            if (_loads.Length < count * unknowns.Count)
            {
                _loads = new double[count * unknowns.Count];
                _responses = new double[count * unknowns.Count];
            }

            Span<double> loads = _loads.AsSpan(0, count * unknowns.Count);
            Span<double> responses = _responses.AsSpan(0, loads.Length);
            unknowns.Scatter(input, loads);
            responses.Clear();
            _whole!.Apply(loads, responses, count);
            unknowns.Gather(responses, output);
        }
    }
}
