namespace GpSampling;

/// <summary>Up to <see cref="Kriging.Batch"/> targets, and where their results go.</summary>
internal readonly ref struct TargetBatch
{
    /// <summary>The coordinates of all targets, of which this batch takes some.</summary>
    public required ReadOnlySpan<double> Coordinates { get; init; }

    public required int Dimension { get; init; }

    /// <summary>The target in each lane.</summary>
    public required ReadOnlySpan<int> Numbers { get; init; }

    /// <summary>The design's columns that are to be predicted.</summary>
    public required ReadOnlySpan<int> Columns { get; init; }

    /// <summary>Gets the prediction of the i-th of those for each lane, from place i · <see cref="Kriging.Batch"/>.</summary>
    public required Span<double> Smoothed { get; init; }

    /// <summary>Gets the variance of each lane. It is empty if only means are wanted.</summary>
    public required Span<double> Variances { get; init; }

    /// <summary>As <see cref="PredictionRequest.Left"/>.</summary>
    public Span<double> Left { get; init; }

    public SparseMatrix? Functionals { get; init; }

    /// <summary>What is weighed in place of the kriging's own columns, if any is.</summary>
    public double[][]? States { get; init; }

    /// <summary>Whether all lanes use the neighbours of the first, so that their results differ smoothly.</summary>
    public bool SharesNeighbors { get; init; }

    public int Count => Numbers.Length;

    public ReadOnlySpan<double> this[int lane] => Coordinates.Slice(Numbers[lane] * Dimension, Dimension);

    /// <summary>Sets a lane's predictions to weighted sums of some rows of the columns. Those of the levels may come apart from the others.</summary>
    public void Weigh(
        int lane,
        ReadOnlySpan<int> rows,
        ReadOnlySpan<double> weights,
        double[][] columns,
        SparseMatrix? levels = null
    )
    {
        int sparse = levels?.ColumnCount ?? 0;
        for (int c = 0; c < sparse; c++)
            Smoothed[(c * Kriging.Batch) + lane] = 0;
        for (int i = 0; levels is not null && i < rows.Length; i++)
        {
            ReadOnlySpan<int> own = levels.ColumnsOf(rows[i]);
            for (int k = 0; k < own.Length; k++)
                Smoothed[(own[k] * Kriging.Batch) + lane] += weights[i] * levels.ValuesOf(rows[i])[k];
        }

        for (int c = sparse; c < Columns.Length; c++)
        {
            double[] column = columns[Columns[c] - sparse];
            double sum = 0;
            for (int i = 0; i < rows.Length; i++)
                sum += weights[i] * column[rows[i]];
            Smoothed[(c * Kriging.Batch) + lane] = sum;
        }
    }
}

/// <summary>One thread's scratch for predictions.</summary>
internal interface IKrigingWorker : IDisposable
{
    /// <summary>Predicts a batch. A target's result does not depend on the others. Returns how many variances rounding decides.</summary>
    int Predict(in TargetBatch batch);
}

/// <summary>An engine conditioned on the data: kriging of the design's columns with a known mean of zero, to which a predictor adds the trend.</summary>
/// <remarks>As a route it has no parameters left, and gives the sums of its own likelihood if it has one.</remarks>
internal abstract class Kriging(Setting setting) : Route
{
    public const int Batch = AncestorWalk.Batch;

    public Setting Setting => setting;

    /// <summary>How it predicts, and with what error. Workers keep the sizes that they were made with.</summary>
    public Approximation How { get; set; }

    /// <summary>The effects of the groups, if their levels have no columns.</summary>
    public ProbedEffects? Effects { get; set; }

    public Statistics Layout => new(setting.Problem.Design, free: 0, holdsGroups: Effects is not null);

    public abstract IKrigingWorker CreateWorker();

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums) => false;
}
