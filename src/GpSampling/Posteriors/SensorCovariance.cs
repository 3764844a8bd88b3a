using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Conditions through a dense factor LLᵀ = HΘHᵀ + R of the readings' own covariance, where Θ = U⁻¹U⁻ᵀ is the prior's.
/// That needs no pattern, so it serves wherever the sensors are, for a few sweeps each. Nothing here allocates.
/// </summary>
/// <remarks>With G = ΘHᵀL⁻ᵀ, the mean is GL⁻¹y and the covariance is Θ − GGᵀ. Vectors are in the order of the prior's rows.</remarks>
internal sealed class SensorCovariance : IDisposable
{
    /// <summary>The factor of this many sensors takes 32 MB, which are touched only when it is needed.</summary>
    public const int MostSensors = 2048;

    private const int Lanes = Bundle.Width;

    private readonly SweptFactor _prior;
    private readonly SimdWidth _simd = SimdWidth.Widest.Available();
    private readonly NativeBlock _triangle;
    private readonly NativeBlock _block;
    private readonly NativeBlock _normals;
    private readonly int[] _used;
    private readonly double[] _weights;
    private Readings _readings;
    private int _order;

    public SensorCovariance(SweptFactor prior, Readings readings)
    {
        int most = Math.Min(readings.Values.Length, MostSensors);
        _prior = prior;
        _readings = readings;
        _triangle = NativeBlock.Allocate((long)most * most * sizeof(double));
        _block = NativeBlock.Allocate((long)Lanes * prior.Count * sizeof(double));
        _normals = NativeBlock.Allocate(((long)prior.Count + most) * sizeof(double));
        _used = new int[most];
        _weights = new double[most];
    }

    private Span<double> Triangle => _triangle.As<double>()[0, _order * _order];

    private Span<double> Weights => _weights.AsSpan(0, _order);

    /// <summary>Factors the covariance of some readings. Returns the share by which rounding may put a variance off, or infinity.</summary>
    public double Factor(Readings readings)
    {
        if (readings.Used > _used.Length)
            return double.PositiveInfinity;
        _readings = readings;
        _order = 0;
        for (int sensor = 0; sensor < readings.Count; sensor++)
        {
            if (readings.Precisions[sensor] > 0)
                _used[_order++] = sensor;
        }

        for (int first = 0; first < _order; first += Lanes)
            FillRows(first, Math.Min(Lanes, _order - first));

        // The data shrink no variance by more than 1 + tr R⁻¹HΘHᵀ, and the subtraction loses as many digits.
        double shrinkage = 1;
        for (int i = 0; i < _order; i++)
        {
            shrinkage += Triangle[i * (_order + 1)] * readings.Precisions[_used[i]];
            Triangle[i * (_order + 1)] += 1 / readings.Precisions[_used[i]];
        }

        return SmallMatrix.Cholesky(Triangle, _order) < 0 ? SmallMatrix.Epsilon * shrinkage : double.PositiveInfinity;
    }

    /// <summary>Writes the posterior mean, and returns yᵀ(LLᵀ)⁻¹y + log det LLᵀ.</summary>
    public double Solve(Span<double> mean)
    {
        double logDeterminant = 0;
        for (int i = 0; i < _order; i++)
        {
            Weights[i] = _readings.Values[_used[i]];
            logDeterminant += 2 * Math.Log(Triangle[i * (_order + 1)]);
        }

        SmallMatrix.Solve(Triangle, _order, Weights);
        double energy = TensorPrimitives.SumOfSquares<double>(Weights);
        Gain().CopyTo(mean);
        return energy + logDeterminant;
    }

    /// <summary>Writes the diagonal of GGᵀ, which is what the readings take from each prior variance.</summary>
    public void Explained(Span<double> variances)
    {
        variances.Clear();
        for (int first = 0; first < _order; first += Lanes)
        {
            Region<double> block = Cleared(Lanes);
            for (int lane = 0; lane < Math.Min(Lanes, _order - first); lane++)
            {
                Weights.Clear();
                Weights[first + lane] = 1;
                SmallMatrix.SolveTransposed(Triangle, _order, Weights);
                for (int i = 0; i <= first + lane; i++)
                    Load(i, Weights[i], block, Lanes, lane);
            }

            MultiplyByPrior(block, Lanes);
            for (int row = 0; row < variances.Length; row++)
                variances[row] += TensorPrimitives.SumOfSquares<double>(block[(long)row * Lanes, Lanes]);
        }
    }

    /// <summary>A draw less the mean, by Matheron's rule: u − GL⁻¹(Hu + ε) for a prior draw u and noise ε. It lasts until the next call.</summary>
    public Span<double> Deviation(ulong seed, long index)
    {
        Span<double> normals = _normals.As<double>()[0, _prior.Count + _order];
        Span<double> draw = normals[.._prior.Count];
        Normals.Fill(seed, index, normals);
        _prior.Sweep(_normals.As<double>().Slice(0, _prior.Count), 1, solve: true, transposed: false, _simd);
        for (int i = 0; i < _order; i++)
        {
            double noise = normals[_prior.Count + i] / Math.Sqrt(_readings.Precisions[_used[i]]);
            Weights[i] = _readings.Observed.Dot(_used[i], draw) + noise;
        }

        SmallMatrix.Solve(Triangle, _order, Weights);
        TensorPrimitives.Subtract<double>(draw, Gain(), draw);
        return draw;
    }

    public void Dispose()
    {
        _triangle.Dispose();
        _block.Dispose();
        _normals.Dispose();
    }

    /// <summary>Some rows of HΘHᵀ, up to the diagonal.</summary>
    private void FillRows(int first, int count)
    {
        Region<double> block = Cleared(Lanes);
        for (int lane = 0; lane < count; lane++)
            Load(first + lane, 1, block, Lanes, lane);
        MultiplyByPrior(block, Lanes);
        Span<double> sums = stackalloc double[Lanes];
        for (int j = 0; j < first + count; j++)
        {
            ReadOnlySpan<int> rows = _readings.Observed.ColumnsOf(_used[j]);
            ReadOnlySpan<double> shares = _readings.Observed.ValuesOf(_used[j]);
            sums.Clear();
            for (int e = 0; e < rows.Length; e++)
                TensorPrimitives.MultiplyAdd<double>(block[(long)rows[e] * Lanes, Lanes], shares[e], sums, sums);
            for (int lane = 0; lane < count; lane++)
                Triangle[((first + lane) * _order) + j] = sums[lane];
        }
    }

    /// <summary>G times the weights, which it overwrites.</summary>
    private Span<double> Gain()
    {
        Region<double> vector = Cleared(1);
        SmallMatrix.SolveTransposed(Triangle, _order, Weights);
        for (int i = 0; i < _order; i++)
            Load(i, Weights[i], vector, lanes: 1, lane: 0);
        MultiplyByPrior(vector, 1);
        return vector.Span;
    }

    private Region<double> Cleared(int lanes)
    {
        Region<double> block = _block.As<double>().Slice(0, (long)lanes * _prior.Count);
        block.Span.Clear();
        return block;
    }

    /// <summary>Adds a multiple of the i-th used row of H to a lane.</summary>
    private void Load(int i, double weight, Region<double> block, int lanes, int lane)
    {
        ReadOnlySpan<int> rows = _readings.Observed.ColumnsOf(_used[i]);
        ReadOnlySpan<double> shares = _readings.Observed.ValuesOf(_used[i]);
        for (int e = 0; e < rows.Length; e++)
            block[((long)rows[e] * lanes) + lane] += weight * shares[e];
    }

    private void MultiplyByPrior(Region<double> block, int lanes)
    {
        _prior.Sweep(block, lanes, solve: true, transposed: true, _simd);
        _prior.Sweep(block, lanes, solve: true, transposed: false, _simd);
    }
}
