using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>
/// Conditions in the space of the data, through a dense factor LLᵀ = HΘHᵀ + R. That is exact, and takes one product with the
/// prior Θ for each reading, so it serves any rows and any kind of factor.
/// </summary>
/// <remarks>
/// With G = ΘHᵀL⁻ᵀ, the mean is GL⁻¹y and the covariance is Θ − GGᵀ. All work is on blocks of 16 interleaved vectors: of
/// weights, with a row for each reading that is on, or of fields, with a row for each column of H.
/// </remarks>
internal sealed class DataConditioning : Conditioning, IDenseEntries
{
    private const int Lanes = DenseCholesky.Lanes;

    private readonly FreeUnknowns _unknowns;
    private readonly WorkerTeam _team;
    private readonly WorkerTeam _alone = new(threads: 1);
    private readonly DenseCholesky _lower;
    private readonly Worker[] _workers;
    private readonly PriorVariances _priorVariances;
    private readonly int[] _used;
    private readonly double[] _gains;
    private Readings _readings;
    private int _order;

    // The filling of the prior that the map is for.
    private int _mapFor;

    /// <summary>Makes room for so many readings to be on. Its memory is touched only when it is used.</summary>
    public DataConditioning(Factor prior, FreeUnknowns unknowns, Readings readings, int capacity, WorkerTeam team)
    {
        // The factor of m readings takes 4m² bytes, and its indices a sixteenth of that.
        long bytes = (long)(4.25 * capacity * capacity);
        if (bytes > MemoryLimitException.Allowed(null))
            throw new MemoryLimitException(
                bytes,
                MemoryLimitException.Allowed(null),
                FormattableString.Invariant(
                    $"No sparse factor serves this prior and these {capacity:N0} observations, so their dense covariance is factored"
                ),
                "Merge observations, or use fewer."
            );
        Prior = prior;
        _unknowns = unknowns;
        _readings = readings;
        _team = team;
        _used = new int[capacity];
        _gains = new double[capacity];
        _priorVariances = new PriorVariances(prior, team);
        _lower = new DenseCholesky(capacity, team);
        _workers = [.. Enumerable.Range(0, _lower.AtOnce).Select(_ => new Worker(this))];
    }

    /// <summary>The prior. Before <see cref="Refactor"/> it may be replaced by one of the same size, if no variances are asked for.</summary>
    public Factor Prior { get; set; }

    /// <summary>log det (HΘHᵀ + R).</summary>
    public double LogDeterminant => _lower.LogDeterminant;

    private int Blocks => WorkerTeam.Chunks(_order, Lanes);

    public override (double Error, double Misfit) Condition(Readings readings, double tolerance, Span<double> mean)
    {
        double error = Refactor(readings);
        return (error, error <= tolerance ? Solve(mean) + LogDeterminant : double.NaN);
    }

    /// <summary>Factors the readings' covariance. Returns the share of a variance that rounding may take.</summary>
    public double Refactor(Readings readings)
    {
        if (readings.Used > _used.Length)
            return double.PositiveInfinity;
        (_readings, _mapFor, _order) = (readings, Prior.Fillings, 0);
        for (int sensor = 0; sensor < readings.Count; sensor++)
        {
            if (readings.Precisions[sensor] > 0)
                _used[_order++] = sensor;
        }

        // The data shrink no variance by more than 1 + tr R⁻¹HΘHᵀ, and the subtraction loses as many digits.
        return _lower.Factor(this, _order) < 0
            ? SmallMatrix.Epsilon * (1 + TensorPrimitives.Sum<double>(_gains.AsSpan(0, _order)))
            : double.PositiveInfinity;
    }

    /// <summary>Writes the mean for the readings' present values y, and returns yᵀ(HΘHᵀ + R)⁻¹y.</summary>
    public double Solve(Span<double> mean)
    {
        Worker worker = _workers[0];
        Span<double> weights = worker.NoWeights();
        for (int i = 0; i < _order; i++)
            weights[i * Lanes] = _readings.Values[_used[i]];
        _lower.Solve(worker.Weights, Blocks);
        double misfit = TensorPrimitives.SumOfSquares<double>(weights);
        if (double.IsFinite(misfit))
            worker.Gain(Blocks, count: 1).CopyTo(mean);
        return misfit;
    }

    /// <summary>Writes G, row after row.</summary>
    public void Gains(Region<double> gains) => _team.For(_workers.Length, 1, (item, _, _) =>
        {
            for (int block = item; block < Blocks; block += _workers.Length)
            {
                Span<double> columns = _workers[item].Gains(block);
                for (int unknown = 0; unknown < Prior.Count; unknown++)
                {
                    for (int lane = 0; lane * Prior.Count < columns.Length; lane++)
                        gains[((long)unknown * _order) + (block * Lanes) + lane] = columns[(lane * Prior.Count) + unknown];
                }
            }
        });

    /// <summary>A block of G's columns, one after another. Adds the squares of the same columns of L⁻ᵀ to a sum for each reading.</summary>
    public ReadOnlySpan<double> Gains(int block, Span<double> squares)
    {
        ReadOnlySpan<double> columns = _workers[0].Gains(block);
        for (int i = 0; i < Math.Min(_order, (block + 1) * Lanes); i++)
            squares[_used[i]] += TensorPrimitives.SumOfSquares<double>(_workers[0].Weights[(long)i * Lanes, Lanes]);
        return columns;
    }

    /// <summary>The prior's less the diagonal of GGᵀ. Threads take blocks of G's columns, which are then added in their order.</summary>
    public override double Variances(Span<double> variances, double tolerance)
    {
        using Factor.Access access = UsePrior();
        variances.Clear();
        for (int done = 0; done < Blocks; done += _workers.Length)
        {
            int count = Math.Min(_workers.Length, Blocks - done);
            _team.Run(count, new ExplainJob(this, done));
            for (int item = 0; item < count; item++)
                TensorPrimitives.Add(variances, _workers[item].Vectors(1), variances);
        }

        return _priorVariances.Subtract(variances, tolerance);
    }

    public override void Deviations(ulong seed, long index, Span<double> output)
    {
        using Factor.Access access = UsePrior();
        _team.Run(_workers.Length, new DrawJob(this, seed, index, output));
    }

    /// <summary>Sixteen columns of HΘHᵀ + R.</summary>
    void IDenseEntries.Fill(int item, int first, Span<double> block)
    {
        Worker worker = _workers[item];
        int count = Math.Min(Lanes, _order - first);
        Span<double> rows = worker.Vectors(count);
        rows.Clear();
        for (int lane = 0; lane < count; lane++)
        {
            ReadOnlySpan<int> columns = _readings.Observed.ColumnsOf(_used[first + lane]);
            ReadOnlySpan<double> shares = _readings.Observed.ValuesOf(_used[first + lane]);
            for (int e = 0; e < columns.Length; e++)
                rows[(lane * Prior.Count) + _readings.UnknownOfColumn[columns[e]]] += shares[e];
        }

        block.Clear();
        worker.Observe(worker.Multiply(FactorOperation.Covariance, count), first + count, block);
        for (int i = first; i < first + count; i++)
        {
            _gains[i] = block[(i * Lanes) + i - first] * _readings.Precisions[_used[i]];
            block[(i * Lanes) + i - first] += 1 / _readings.Precisions[_used[i]];
        }
    }

    public override void Dispose()
    {
        Array.ForEach(_workers, worker => worker.Dispose());
        _lower.Dispose();
        _priorVariances.Dispose();
        _alone.Dispose();
    }

    /// <summary>The map reads the prior, which must be as it was.</summary>
    private Factor.Access UsePrior() =>
        Prior.Fillings == _mapFor
            ? Prior.Use()
            : throw new InvalidOperationException("The prior has been filled again. Update the posterior first.");

    /// <summary>One thread's scratch: a block of weights, and two of fields, which hold vectors or interleave them by turns.</summary>
    private sealed class Worker(DataConditioning owner) : IDisposable
    {
        private readonly int _size = owner.Prior.Count;
        private readonly Workspace _workspace = owner.Prior.CreateWorkspace(owner._alone);
        private readonly NativeBlock _memory = NativeBlock.Allocate(
            ((2L * Lanes * owner.Prior.Count) + owner._lower.BlockLength) * sizeof(double)
        );
        private readonly NativeBlock _normals = NativeBlock.Allocate(
            ((long)owner.Prior.Count + owner._used.Length) * sizeof(double)
        );

        public Region<double> Weights => _memory.As<double>().Slice(2L * Lanes * _size, owner.Blocks * Lanes * Lanes);

        private Span<double> Second => _memory.As<double>()[(long)Lanes * _size, Lanes * _size];

        private Readings Readings => owner._readings;

        /// <summary>What the next product multiplies: fields one after another.</summary>
        public Span<double> Vectors(int count) => _memory.As<double>()[0, count * _size];

        public Span<double> NoWeights()
        {
            Weights.Span.Clear();
            return Weights.Span;
        }

        public Span<double> Multiply(FactorOperation operation, int count)
        {
            owner.Prior.Apply(operation, Vectors(count), Second[..(count * _size)], _workspace);
            return Second[..(count * _size)];
        }

        /// <summary>weights += H · fields, for the first readings.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Observe(ReadOnlySpan<double> fields, int readings, Span<double> weights)
        {
            Interleaving.Gather(fields, _size, fields.Length / _size, Readings.ColumnOfUnknown, Vectors(Lanes), Lanes);
            ReadOnlySpan<Row> x = MemoryMarshal.Cast<double, Row>(Vectors(Lanes));
            Span<Row> sums = MemoryMarshal.Cast<double, Row>(weights);
            for (int i = 0; i < readings; i++)
            {
                ReadOnlySpan<int> columns = Readings.Observed.ColumnsOf(owner._used[i]);
                ReadOnlySpan<double> shares = Readings.Observed.ValuesOf(owner._used[i]);
                for (int e = 0; e < columns.Length; e++)
                    sums[i].Add(shares[e], x[columns[e]]);
            }
        }

        /// <summary>G times the first lanes of the weights, which are zero beyond some blocks of rows and are overwritten.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public Span<double> Gain(int blocks, int count)
        {
            owner._lower.SolveTransposed(Weights, blocks);
            ReadOnlySpan<Row> weights = MemoryMarshal.Cast<double, Row>(Weights.Span);
            Span<Row> loads = MemoryMarshal.Cast<double, Row>(Second);
            loads.Clear();
            for (int i = 0; i < Math.Min(owner._order, blocks * Lanes); i++)
            {
                ReadOnlySpan<int> columns = Readings.Observed.ColumnsOf(owner._used[i]);
                ReadOnlySpan<double> shares = Readings.Observed.ValuesOf(owner._used[i]);
                for (int e = 0; e < columns.Length; e++)
                    loads[columns[e]].Add(shares[e], weights[i]);
            }

            Interleaving.Scatter(Second, Lanes, Readings.ColumnOfUnknown, Vectors(count), _size, count);
            return Multiply(FactorOperation.Covariance, count);
        }

        /// <summary>A block of G's columns, one after another.</summary>
        public Span<double> Gains(int block)
        {
            int count = Math.Min(Lanes, owner._order - (block * Lanes));
            Span<double> weights = NoWeights();
            for (int lane = 0; lane < count; lane++)
                weights[(((block * Lanes) + lane) * Lanes) + lane] = 1;
            return Gain(block + 1, count);
        }

        /// <summary>Leaves the sum of their squares as the first vector.</summary>
        public void Explain(int block)
        {
            Span<double> columns = Gains(block);
            Span<double> sum = Vectors(1);
            sum.Clear();
            for (int start = 0; start < columns.Length; start += _size)
                TensorPrimitives.MultiplyAdd<double>(columns.Slice(start, _size), columns.Slice(start, _size), sum, sum);
        }

        /// <summary>Up to 16 deviations by Matheron's rule: u − GL⁻¹(Hu + ε), for a prior draw u and noise ε.</summary>
        public void Draw(ulong seed, long index, Span<double> output)
        {
            FreeUnknowns unknowns = owner._unknowns;
            int count = output.Length / unknowns.Count;
            Span<double> normals = _normals.As<double>()[0, _size + owner._order];
            Span<double> weights = NoWeights();
            for (int lane = 0; lane < count; lane++)
            {
                Normals.Fill(seed, index + lane, normals);
                Interleaving.Scatter(normals[.._size], 1, Readings.ColumnOfUnknown, Vectors(count)[(lane * _size)..], _size, 1);
                for (int i = 0; i < owner._order; i++)
                    weights[(i * Lanes) + lane] = normals[_size + i] / Math.Sqrt(Readings.Precisions[owner._used[i]]);
            }

            Span<double> draws = Multiply(FactorOperation.Sqrt, count);
            unknowns.Scatter(draws, output);
            Observe(draws, owner._order, weights);
            owner._lower.Solve(Weights, owner.Blocks);
            Span<double> corrections = Gain(owner.Blocks, count);
            unknowns.Gather(output, Vectors(count));
            TensorPrimitives.Subtract(Vectors(count), corrections, corrections);
            unknowns.Scatter(corrections, output);
        }

        public void Dispose()
        {
            _workspace.Dispose();
            _memory.Dispose();
            _normals.Dispose();
        }
    }

    /// <summary>A row of a block.</summary>
    private struct Row
    {
        private Vector512<double> _low;
        private Vector512<double> _high;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public void Add(double weight, in Row other)
        {
            _low += other._low * weight;
            _high += other._high * weight;
        }
    }

    private readonly struct ExplainJob(DataConditioning owner, int done) : IJob
    {
        public void Run(int item, int worker) => owner._workers[item].Explain(done + item);
    }

    private readonly ref struct DrawJob(DataConditioning owner, ulong seed, long index, Span<double> output) : IJob
    {
        private readonly Span<double> _output = output;

        public void Run(int item, int worker)
        {
            int size = owner._unknowns.Count;
            for (int first = item * Lanes, total = _output.Length / size; first < total; first += owner._workers.Length * Lanes)
                owner
                    ._workers[item]
                    .Draw(seed, index + first, _output.Slice(first * size, Math.Min(Lanes, total - first) * size));
        }
    }
}
