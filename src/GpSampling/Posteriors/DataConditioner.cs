using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// For rows that see much of the field: the dense factor of a <see cref="DataConditioning"/>, and through it Woodbury's
/// Q⁻¹ = sΘ − sΘHᵀ(HΘHᵀ + R/s)⁻¹HΘ, which is exact.
/// </summary>
internal sealed class DataConditioner : Conditioner
{
    private readonly Readings _readings;
    private readonly DataConditioning _dense;
    private readonly double[] _correction;
    private readonly int[] _inOwnOrder;

    // G = ΘHᵀL⁻ᵀ, a row for each unknown.
    private NativeBlock? _gains;
    private bool _hasGains;

    public DataConditioner(RaggedFactor prior, SparseMatrix seen, WorkerTeam team, int[]? patchStarts)
        : this(prior, Placed(prior, seen), team, patchStarts) { }

    private DataConditioner(RaggedFactor prior, Readings readings, WorkerTeam team, int[]? patchStarts)
        : base(prior, readings.Sensing, team, patchStarts)
    {
        _readings = readings;
        _dense = new DataConditioning(prior, new FreeUnknowns(prior.Count, null), readings, readings.Count, team);
        _correction = new double[prior.Count];
        _inOwnOrder = [.. Enumerable.Range(0, prior.Count)];
        Repattern();
    }

    public override RaggedFactor PosteriorFactor => (RaggedFactor)PriorFactor;

    /// <summary>Draws the deviations of a prior that is not scaled.</summary>
    public DataConditioning Dense => _dense;

    public override bool Factor()
    {
        TensorPrimitives.Multiply<double>(Precisions, Scale, _readings.Precisions);
        (_dense.Prior, _hasGains) = (PriorFactor, false);
        Error = 2 * _dense.Refactor(_readings);
        LogGain = _dense.LogDeterminant - new RowNoise(_readings.Precisions, Team).LogDeterminant();
        return Error < 1;
    }

    public override void FactorAndMeasure() => Factor();

    public override bool SplitsColumns(int columns) => false;

    /// <summary>The difference is −sGGᵀ, and a leverage is one less the diagonal of R(sLLᵀ)⁻¹.</summary>
    public override void AddMoments(Moments moments)
    {
        double[] leverages = moments.Leverages;
        for (int block = 0; block * DenseCholesky.Lanes < leverages.Length; block++)
        {
            Interruption.Check();
            for (ReadOnlySpan<double> gains = _dense.Gains(block, leverages); !gains.IsEmpty; gains = gains[Count..])
                moments.Add(gains[..Count], _inOwnOrder, -Scale);
        }

        for (int row = 0; row < leverages.Length; row++)
            leverages[row] = 1 - (leverages[row] / _readings.Precisions[row]);
    }

    public override double[] Variances(int[] observations)
    {
        PrepareTargets(maxBytes: null);
        double[] variances = Walk(Observed, observations, negligible: 0);
        SparseMatrix seen = _readings.Observed;
        double Of(int row) => Explained(_readings.UnknownOfColumn.At(seen.ColumnsOf(row).ToArray()), seen.ValuesOf(row));
        return [.. observations.Zip(variances, (row, prior) => Scale * (prior - Of(row)))];
    }

    /// <summary>‖Gᵀt‖².</summary>
    public override double Explained(ReadOnlySpan<int> unknowns, ReadOnlySpan<double> weights)
    {
        const int Piece = 512;
        Span<double> room = stackalloc double[Piece];
        int rows = Observed.Count;
        double squares = 0;
        for (int first = 0; first < rows; first += Piece)
        {
            Span<double> sum = room[..Math.Min(Piece, rows - first)];
            sum.Clear();
            for (int i = 0; i < unknowns.Length; i++)
                TensorPrimitives.MultiplyAdd<double>(
                    _gains!.As<double>()[((long)unknowns[i] * rows) + first, sum.Length],
                    weights[i],
                    sum,
                    sum
                );
            foreach (double part in sum)
                squares += part * part;
        }

        return squares;
    }

    public override void PrepareTargets(long? maxBytes)
    {
        long bytes = (long)Count * Observed.Count * sizeof(double);
        MemoryLimitException.ThrowIfOver(bytes, maxBytes);
        _gains ??= NativeBlock.Allocate(bytes);
        if (!_hasGains)
            _dense.Gains(_gains.As<double>());
        _hasGains = true;
    }

    public override void Dispose()
    {
        base.Dispose();
        _dense.Dispose();
        _gains?.Dispose();
    }

    protected override double Precondition(Region<double> r, Region<double> z, int worker)
    {
        Span<double> field = z.Span;
        TensorPrimitives.Multiply(r.Span, Scale, field);
        Sweep(PriorFactor, z, solve: true, transposed: true);
        Sweep(PriorFactor, z, solve: true, transposed: false);
        Observed.Apply(field, _readings.Values);
        _dense.Solve(_correction);
        for (int unknown = 0; unknown < Count; unknown++)
            field[PriorFactor.RowOfSite[unknown]] -= _correction[unknown];
        return Math.Abs(TensorPrimitives.Dot<double>(r.Span, field));
    }

    private static Readings Placed(RaggedFactor prior, SparseMatrix seen)
    {
        var readings = new Readings(seen.RowCount, seen.Values.Length, new FreeUnknowns(prior.Count, null), prior.RowOfSite);
        readings.Place(seen);
        return readings;
    }
}
