namespace GpSampling;

/// <summary>K = HΘHᵀ + R, the covariance of noisy observations of a black box. Its parameters are the box's, with the nugget last.</summary>
internal sealed class ObservedOperator(BlackBox box, SparseMatrix functionals, Problem problem) : IOperatorFamily
{
    private readonly double[] _loads = new double[TileKernels.PanelWidth * box.Sites.Count];
    private readonly double[] _fields = new double[TileKernels.PanelWidth * box.Sites.Count];
    private double _nugget;

    public BlackBox Box => box;

    public SparseMatrix Functionals => functionals;

    public Lock Gate { get; } = box.Gate;

    public int Size => problem.Data.Count;

    public static ObservedOperator Of(Setting setting)
    {
        (BlackBox box, SparseMatrix seen) = setting.Field.Products(
            setting.Problem.Data,
            setting.Problem.Inputs,
            setting.Options.Team
        );
        return new(box, seen, setting.Problem);
    }

    /// <summary>The diagonal of R.</summary>
    public double Noise(int row) => _nugget + (problem.Data.Noise?[row] ?? 0);

    public void SetParameters(ReadOnlySpan<double> values)
    {
        box.Family.SetParameters(NuggetLast.Field(values));
        _nugget = NuggetLast.Nugget(values);
    }

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        Functionals.Apply(Spread(Functionals, input, count), output, count);
        for (int start = 0; start < output.Length; start += Size)
        {
            for (int row = 0; row < Size; row++)
                output[start + row] += Noise(row) * input[start + row];
        }
    }

    /// <summary>ΘFᵀw for up to 16 vectors w. The result lasts until the next product.</summary>
    public ReadOnlySpan<double> Spread(SparseMatrix functionals, ReadOnlySpan<double> weights, int count)
    {
        int size = box.Sites.Count;
        for (int v = 0; v < count; v++)
            functionals.ApplyTransposed(
                weights.Slice(v * functionals.RowCount, functionals.RowCount),
                _loads.AsSpan(v * size, size)
            );
        return Prior(_loads.AsSpan(0, count * size));
    }

    /// <summary>Θx for up to 16 vectors. The result lasts until the next product.</summary>
    public ReadOnlySpan<double> Prior(ReadOnlySpan<double> loads)
    {
        Span<double> fields = _fields.AsSpan(0, loads.Length);
        fields.Clear();
        box.Family.Apply(loads, fields, loads.Length / box.Sites.Count);
        Operators.RequireFinite(fields, box.Sites.Count, 0);
        return fields;
    }
}
