namespace GpSampling;

/// <summary>Room for the observations of one update: H with its columns in any order of the free unknowns, the values and the precisions. Filling it allocates nothing.</summary>
internal sealed class Readings
{
    private readonly FreeUnknowns _unknowns;
    private readonly int[] _starts;
    private readonly int[] _columns;

    public Readings(int capacity, int entries, FreeUnknowns unknowns, int[] columnOfUnknown)
    {
        _unknowns = unknowns;
        ColumnOfUnknown = columnOfUnknown;
        UnknownOfColumn = SiteIndex.Invert(columnOfUnknown);
        _starts = new int[capacity + 1];
        _columns = new int[entries];
        Observed = new SparseMatrix(columnOfUnknown.Length, _starts, _columns, new double[entries]);
        Sensing = new MatrixSensing(Observed);
        Values = new double[capacity];
        Precisions = new double[capacity];
    }

    /// <summary>H. The rows beyond <see cref="Count"/> are empty.</summary>
    public SparseMatrix Observed { get; }

    public int[] ColumnOfUnknown { get; }

    public int[] UnknownOfColumn { get; }

    public Sensing Sensing { get; }

    public double[] Values { get; }

    /// <summary>The diagonal of R⁻¹, which is 0 for a sensor that is off or absent.</summary>
    public double[] Precisions { get; }

    public int Count { get; private set; }

    /// <summary>The sensors that are on.</summary>
    public int Used => Precisions.Length - Precisions.AsSpan().Count(0.0);

    public static void Validate(ReadOnlySpan<double> values, ReadOnlySpan<double> noiseVariances, int count)
    {
        Require.Length(values.Length, count, nameof(values));
        Require.Length(noiseVariances.Length == 1 ? count : noiseVariances.Length, count, nameof(noiseVariances));
        for (int i = 0; i < count; i++)
        {
            double noise = noiseVariances[i % noiseVariances.Length];
            if (!(noise > 0) || (double.IsFinite(noise) && !double.IsFinite(values[i])))
                throw Require.Invalid(
                    nameof(values),
                    $"Observation {i} is {values[i]} with noise variance {noise}. It needs a finite value and positive noise, or infinite noise to leave it out."
                );
        }
    }

    /// <summary>Takes each sensor's weights from a row of a matrix.</summary>
    public void Place(SparseMatrix functionals)
    {
        Require.Length(functionals.ColumnCount, _unknowns.Count, "each functional");
        Require.Between(functionals.RowCount, 0, Values.Length, "the number of sensors");
        Require.Between(functionals.Values.Length, 0, _columns.Length, "the number of the functionals' entries");
        Require.Finite(functionals.Values, nameof(functionals));
        for (int sensor = 0; sensor < functionals.RowCount; sensor++)
            Set(sensor, functionals.ColumnsOf(sensor), functionals.ValuesOf(sensor));
        End(functionals.RowCount);
    }

    /// <summary>Interpolates at each sensor's point.</summary>
    public void Place(ReadOnlySpan<double> points, Locator locator)
    {
        int dimension = locator.Dimension;
        int count = Require.Between(points.Length / dimension, 0, Values.Length, "the number of sensors");
        Require.Length(points.Length, (long)count * dimension, nameof(points));
        Require.Finite(points);
        Span<int> corners = stackalloc int[Locator.MostCorners];
        Span<double> weights = stackalloc double[Locator.MostCorners];
        for (int sensor = 0; sensor < count; sensor++)
        {
            int found = locator.Locate(points.Slice(sensor * dimension, dimension), sensor, corners, weights);
            Set(sensor, corners[..found], weights);
        }

        End(count);
    }

    /// <summary>Leaves the sensors where they were in another update.</summary>
    public void Place(Readings other)
    {
        other._starts.CopyTo(_starts, 0);
        other._columns.CopyTo(_columns, 0);
        other.Observed.Values.CopyTo(Observed.Values);
        Count = other.Count;
    }

    /// <summary>Takes what the placed sensors read.</summary>
    public void Read(ReadOnlySpan<double> values, ReadOnlySpan<double> noiseVariances)
    {
        Validate(values, noiseVariances, Count);
        values.CopyTo(Values);
        for (int i = 0; i < Precisions.Length; i++)
            Precisions[i] = i < Count ? 1 / noiseVariances[i % noiseVariances.Length] : 0;
    }

    /// <summary>A fixed unknown is zero, so its weight is left out.</summary>
    private void Set(int sensor, ReadOnlySpan<int> unknowns, ReadOnlySpan<double> weights)
    {
        int start = _starts[sensor];
        int end = start;
        for (int i = 0; i < unknowns.Length; i++)
        {
            if (_unknowns.NumberOf(unknowns[i]) is not (int number and >= 0))
                continue;
            _columns[end] = ColumnOfUnknown[number];
            Observed.Values[end++] = weights[i];
        }

        _columns.AsSpan(start..end).Sort(Observed.Values[start..end]);
        _starts[sensor + 1] = end;
    }

    private void End(int count)
    {
        Count = count;
        _starts.AsSpan(count).Fill(_starts[count]);
    }
}
