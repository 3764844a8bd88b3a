namespace GpSampling;

/// <summary>
/// The entry of B = LLᵀ between the outputs of two sites. Its parameters are the lower triangle of L, so B is always valid.
/// As noise it is zero unless both sites belong to one record. A target has a negative record, and so no noise.
/// </summary>
internal sealed class OutputsEvaluator(Component component, int dimension, int column) : ComponentEvaluator
{
    private readonly int _outputs = component.Outputs;
    private readonly bool _isNoise = component.Family == Family.OutputNoise;

    // B and then its derivative in each parameter. Each table ends with a zero, for pairs that it does not apply to.
    private readonly double[][] _tables =
    [
        .. Enumerable
            .Range(0, 1 + component.Parameters.Length)
            .Select(_ => new double[(component.Outputs * component.Outputs) + 1]),
    ];

    /// <summary>B, row after row.</summary>
    public ReadOnlySpan<double> Matrix => _tables[0].AsSpan(..^1);

    public override double LengthAlong(int axis) => double.PositiveInfinity;

    /// <summary>Lᵢₖ Lⱼₖ adds to Bᵢⱼ, so Lⱼₖ adds to its derivative in Lᵢₖ.</summary>
    public override void Set(ReadOnlySpan<double> values)
    {
        foreach (double[] table in _tables)
            Array.Clear(table);
        for (int entry = 0; entry < _outputs * _outputs; entry++)
        {
            (int i, int j) = Math.DivRem(entry, _outputs);
            for (int k = 0; k <= Math.Min(i, j); k++)
            {
                int left = (i * (i + 1) / 2) + k;
                int right = (j * (j + 1) / 2) + k;
                _tables[0][entry] += values[left] * values[right];
                _tables[1 + left][entry] += values[right];
                _tables[1 + right][entry] += values[left];
            }
        }
    }

    public override void Evaluate(in Pairs pairs, Span<double> values, in Derivatives derivatives)
    {
        // Leftover pairs may name an output that does not exist.
        uint none = (uint)(_outputs * _outputs);
        Span<int> entries = stackalloc int[pairs.Count];
        Span<double> first = pairs.First(column, dimension);
        Span<double> second = pairs.Second(column, dimension);
        for (int i = 0; i < entries.Length; i++)
        {
            bool applies = !_isNoise || (pairs.Difference(dimension - 1)[i] == 0 && pairs.First(column + 1, dimension)[i] >= 0);
            entries[i] = (int)(applies ? Math.Min(none, (uint)(int)((first[i] * _outputs) + second[i])) : none);
        }

        for (int table = 0; table < _tables.Length; table++)
        {
            Span<double> target = table == 0 ? values : derivatives[table - 1];
            for (int i = 0; i < target.Length; i++)
                target[i] = _tables[table][entries[i]];
        }
    }
}
