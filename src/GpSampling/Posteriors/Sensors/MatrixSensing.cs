using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>H as a sparse matrix, whose owner may refill it.</summary>
internal sealed class MatrixSensing(SparseMatrix matrix) : Sensing
{
    public override int Count => matrix.RowCount;

    /// <summary>Rows that share an observation.</summary>
    public override ILookup<int, int>? Ties()
    {
        for (int observation = 0; observation < Count; observation++)
            Require.Between(
                matrix.ColumnsOf(observation).Length,
                0,
                SweptFactor.ValuesPerSweep,
                "the number of sites in one observation"
            );
        var ties = new Ties(matrix);
        List<(int Row, int Earlier)> found = [];
        for (int row = 0; row < matrix.ColumnCount; row++)
        {
            Span<int> tied = ties.Of(row);
            tied.Sort();
            foreach (int earlier in tied[..Math.Max(0, tied.IndexOf(row))])
                found.Add((row, earlier));
        }

        return found.Count > 0 ? found.ToLookup(tie => tie.Row, tie => tie.Earlier) : null;
    }

    public override void Apply(ReadOnlySpan<double> x, Span<double> seen) => matrix.Apply(x, seen, 1);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override double Pull(
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> precisions,
        ReadOnlySpan<double> x,
        Span<double> sum,
        int worker
    )
    {
        double energy = 0;
        for (int i = 0; i < Count; i++)
        {
            double precision = precisions.IsEmpty ? 1 : precisions[i];
            if (precision == 0)
                continue;
            double misfit = (values.IsEmpty ? 0 : values[i]) - (x.IsEmpty ? 0 : matrix.Dot(i, x));
            energy += precision * misfit * misfit;
            matrix.AddRow(i, precision * misfit, sum);
        }

        return energy;
    }

    /// <summary>Repeated observations simply add up.</summary>
    public override void Start(ReadOnlySpan<double> precisions, RaggedFactor posterior)
    {
        for (int row = 0; row < posterior.Count; row++)
            posterior.ValuesOf(row).Clear();
        for (int observation = 0; observation < Count; observation++)
        {
            ReadOnlySpan<int> rows = matrix.ColumnsOf(observation);
            ReadOnlySpan<double> weights = matrix.ValuesOf(observation);
            for (int i = 0; i < rows.Length; i++)
            {
                Span<double> values = posterior.ValuesOf(rows[i]);
                double weighted = precisions[observation] * weights[i];
                values[^1] += weighted * weights[i];
                for (int j = 0; j < i; j++)
                {
                    if (posterior.Pattern[rows[i]].IndexOf(rows[j]) is int place and >= 0)
                        values[place] += weighted * weights[j];
                }
            }
        }
    }

    public override void Load(int observation, ref AncestorWalk walk, int lane)
    {
        ReadOnlySpan<int> rows = matrix.ColumnsOf(observation);
        for (int i = 0; i < rows.Length; i++)
            walk.At(rows[i])[lane] += matrix.ValuesOf(observation)[i];
    }
}
