using System.Diagnostics;
using CommunityToolkit.HighPerformance;
using CommunityToolkit.HighPerformance.Buffers;

namespace GpSampling;

/// <summary>
/// A square root S of a covariance, Θ ≈ SSᵀ. Vectors are in site order, and a block is one vector after another.
/// </summary>
/// <remarks>
/// Any number of threads may use a factor at once, each with its own <see cref="Workspace"/>. A call that is given
/// a workspace allocates nothing. A call without one borrows a workspace that runs on all cores.
/// </remarks>
public abstract class Factor : ICovarianceEntries, IDisposable
{
    /// <summary>Longer lists of sites are taken in pieces, which bounds the scratch of <see cref="Gram"/>.</summary>
    private protected const int GramSites = 128;

    private const int Filling = -1;

    private readonly Lock _estimating = new();
    private Workspace? _spare;
    private double _logDeterminant;
    private volatile bool _usable;

    // The calls that are reading the values, or Filling.
    private int _users;

    private protected Factor(Sites sites, int rank, NativeBlock memory)
    {
        Sites = sites;
        Rank = rank;
        Memory = memory;
    }

    /// <summary>The sites.</summary>
    public Sites Sites { get; private set; }

    /// <summary>The unknowns at each site, such as 2 for plane elasticity. They stand next to each other in a vector.</summary>
    public int UnknownsPerSite { get; private set; } = 1;

    /// <summary>The length of a vector, N: the number of sites times <see cref="UnknownsPerSite"/>.</summary>
    public int Count => Sites.Count * UnknownsPerSite;

    /// <summary>
    /// The rank of S. Below the number of free unknowns, the inverse and the log-determinant do not exist. Where the covariance is
    /// singular to rounding it is always below that, and an upper bound on the directions that stand clear of rounding.
    /// </summary>
    public int Rank { get; private protected set; }

    /// <summary>
    /// The unknowns that are fixed at zero, in ascending order. They are ignored in every input and zero in every output.
    /// Inverses, densities and the log-determinant are those of the others.
    /// </summary>
    public ReadOnlySpan<int> Fixed => FixedUnknowns;

    /// <summary>The solver's sparse matrix, if the factor was made by finding it. A fixed unknown has a row of the identity. It is not saved.</summary>
    public SparseMatrix? FoundPrecision { get; internal set; }

    /// <summary>False until the factor is filled, and after a filling that failed, was cancelled or was disposed.</summary>
    public bool IsUsable => _usable && !Memory.IsDisposed;

    /// <summary>How the factor was made, and its errors.</summary>
    public FactorReport Report { get; internal set; }

    /// <summary>log det SSᵀ, the factor's own, as in <see cref="LogDensity(ReadOnlySpan{double}, Workspace?)"/>.</summary>
    /// <exception cref="InvalidOperationException">The factor has low rank, or is not usable.</exception>
    public double LogDeterminant
    {
        get
        {
            using Access access = Use(inverse: true);
            return _logDeterminant;
        }
    }

    /// <summary>
    /// An estimate of log det Θ, for the true covariance that the factor stands for. Where the factor knows its matrix, the first use
    /// makes it from products with that, which takes no solves. It is saved with the factor.
    /// </summary>
    /// <value>Null if the factor has no inverse, or nothing is known of the truth, as for a regression on given pairs or an older file.</value>
    public double? CorrectedLogDeterminant => EstimateLogDeterminant()?.Value;

    /// <summary>The standard error of <see cref="CorrectedLogDeterminant"/>. <see cref="EstimateLogDeterminant"/> can lower it.</summary>
    public double? LogDeterminantError => EstimateLogDeterminant()?.StandardError;

    internal NativeBlock Memory { get; }

    /// <summary><see cref="LogDeterminant"/>, for a caller that holds the values.</summary>
    internal double OwnLogDeterminant => _logDeterminant;

    /// <summary>The sparse matrix that was eliminated, given or found. Files and refilled factors have none.</summary>
    internal SparseMatrix? Precision
    {
        get => field ?? FoundPrecision;
        set;
    }

    /// <summary>Changes whenever the values do.</summary>
    internal int Fillings { get; private set; }

    internal bool HasInverse => Rank + Fixed.Length == Count;

    private protected virtual int[] FixedUnknowns => [];

    private protected virtual string WhyNoInverse =>
        $"The factor has rank {Rank} on {Count} sites, so it has no inverse, density or log-determinant. Recover it at full rank.";

    /// <summary>The bytes of a workspace for this factor and a team of <paramref name="threads"/>.</summary>
    public long GetWorkspaceBytes(int threads) => Workspace.BytesFor(ScratchDoubles(Require.Between(threads, 1, int.MaxValue)));

    /// <summary>Makes a workspace for one thread's calls.</summary>
    /// <param name="team">The threads that share each call. Null for all cores.</param>
    /// <param name="simd">An upper limit on the width of the kernels.</param>
    public Workspace CreateWorkspace(WorkerTeam? team = null, SimdWidth simd = SimdWidth.Widest) =>
        new(ScratchDoubles((team ?? WorkerTeam.Shared).Threads), team, simd);

    /// <summary>Makes a workspace in memory that the caller owns, and must leave alone until the workspace is disposed.</summary>
    /// <param name="memory">At least <see cref="GetWorkspaceBytes"/> bytes, starting at a multiple of 8. A multiple of 64 is faster.</param>
    /// <param name="team">The threads that share each call. Null for all cores.</param>
    /// <param name="simd">An upper limit on the width of the kernels.</param>
    public Workspace CreateWorkspace(Memory<byte> memory, WorkerTeam? team = null, SimdWidth simd = SimdWidth.Widest)
    {
        long needed = GetWorkspaceBytes((team ?? WorkerTeam.Shared).Threads);
        return memory.Length >= needed
            ? new Workspace(team, simd.Available(), NativeBlock.Pin(memory[..(int)needed]))
            : throw Require.Invalid(nameof(memory), $"The workspace needs {needed} bytes, but was given {memory.Length}.");
    }

    /// <summary>Multiplies one vector or a block.</summary>
    /// <param name="operation">Which product.</param>
    /// <param name="input">A multiple of N finite numbers.</param>
    /// <param name="output">As long as the input, and apart from it.</param>
    /// <param name="workspace">Null to borrow one.</param>
    public void Apply(FactorOperation operation, ReadOnlySpan<double> input, Span<double> output, Workspace? workspace = null)
    {
        Require.Between((int)operation, 0, (int)FactorOperation.Precision, nameof(operation));
        Require.InputAndOutput(input, output, Count);
        Run(operation, input, output, default, workspace);
    }

    /// <summary>Multiplies one vector or a block into a new array.</summary>
    public double[] Apply(FactorOperation operation, ReadOnlySpan<double> input)
    {
        double[] output = new double[input.Length];
        Apply(operation, input, output);
        return output;
    }

    /// <summary>Draws consecutive samples of a seed's stream. Sample i has the same bits in any batch and on any number of threads.</summary>
    /// <param name="seed">Chooses the stream.</param>
    /// <param name="index">The number of the first sample.</param>
    /// <param name="output">Receives as many samples as it has multiples of N.</param>
    /// <param name="workspace">Null to borrow one.</param>
    public void Sample(ulong seed, long index, Span<double> output, Workspace? workspace = null)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(index);
        int count = Require.Vectors(output.Length, Count, nameof(output));
        Run(FactorOperation.Sqrt, output, output, default, workspace, new Noise(seed, (ulong)index, count));
    }

    /// <summary>Draws one sample into a new array.</summary>
    public double[] Sample(ulong seed, long index = 0)
    {
        double[] field = new double[Count];
        Sample(seed, index, field);
        return field;
    }

    /// <summary>The log-density of one vector under N(0, SSᵀ).</summary>
    public double LogDensity(ReadOnlySpan<double> vector, Workspace? workspace = null)
    {
        double density = 0;
        LogDensity(vector, new Span<double>(ref density), workspace);
        return density;
    }

    /// <summary>The log-density of each vector of a block under N(0, SSᵀ).</summary>
    public void LogDensity(ReadOnlySpan<double> vectors, Span<double> densities, Workspace? workspace = null)
    {
        Require.Length(densities.Length, Require.Vectors(vectors.Length, Count, nameof(vectors)), nameof(densities));
        Require.Finite(vectors);
        Require.Apart(vectors, densities);
        using Access access = Use(inverse: true);
        Run(FactorOperation.Whiten, vectors, default, densities, workspace);
        foreach (ref double density in densities)
            density = -0.5 * (density + _logDeterminant + (Rank * Math.Log(2 * Math.PI)));
    }

    /// <summary>The entry of SSᵀ between two sites.</summary>
    public double Entry(int first, int second)
    {
        Span<double> matrix = stackalloc double[4];
        Submatrix([first, second], matrix);
        return matrix[1];
    }

    /// <inheritdoc/>
    public void Submatrix(ReadOnlySpan<int> sites, Span<double> matrix)
    {
        Require.Length(matrix.Length, (long)sites.Length * sites.Length, nameof(matrix));
        if (sites.Length > GramSites)
            Submatrix(sites, sites, matrix);
        else
            Entries(sites, matrix, scratch: default);
    }

    /// <summary>Writes the entries of SSᵀ between two lists of sites, row after row.</summary>
    public void Submatrix(ReadOnlySpan<int> rows, ReadOnlySpan<int> columns, Span<double> matrix)
    {
        const int Half = GramSites / 2;
        Require.Length(matrix.Length, (long)rows.Length * columns.Length, nameof(matrix));
        Span<int> both = stackalloc int[GramSites];
        using var gram = SpanOwner<double>.Allocate(GramSites * GramSites);
        for (int top = 0; top < rows.Length; top += Half)
        {
            for (int left = 0; left < columns.Length; left += Half)
            {
                int height = Math.Min(Half, rows.Length - top);
                int width = Math.Min(Half, columns.Length - left);
                int order = height + width;
                rows.Slice(top, height).CopyTo(both);
                columns.Slice(left, width).CopyTo(both[height..]);
                Submatrix(both[..order], gram.Span[..(order * order)]);
                gram.Span.AsSpan2D(order, order)
                    .Slice(0, height, height, width)
                    .CopyTo(matrix.AsSpan2D(rows.Length, columns.Length).Slice(top, left, height, width));
            }
        }
    }

    /// <summary>All marginal variances: the diagonal of SSᵀ, exactly. On a large factor a tolerance makes that far cheaper.</summary>
    /// <param name="team">Null for all cores.</param>
    public double[] Variances(WorkerTeam? team = null)
    {
        double[] variances = new double[Count];
        using Access access = Use();
        Diagonal(variances, team ?? WorkerTeam.Shared);
        return variances;
    }

    /// <summary>All marginal variances within a tolerance, in about linear time. They are exact wherever that costs no more.</summary>
    /// <param name="tolerance">The share by which a standard deviation may differ from the factor's exact one, such as 0.02. With 0 none does.</param>
    /// <param name="team">Null for all cores.</param>
    /// <param name="cancellation">Stops the work.</param>
    public double[] Variances(double tolerance, WorkerTeam? team = null, CancellationToken cancellation = default) =>
        Variances(tolerance, out _, team, cancellation);

    /// <summary>The same with the error that was measured.</summary>
    /// <param name="tolerance">The share by which a standard deviation may differ from the factor's exact one.</param>
    /// <param name="error">The largest such share among 256 unknowns whose exact variance was computed, or 0 if all are exact.</param>
    /// <param name="team">Null for all cores.</param>
    /// <param name="cancellation">Stops the work.</param>
    public double[] Variances(
        double tolerance,
        out double error,
        WorkerTeam? team = null,
        CancellationToken cancellation = default
    )
    {
        Require.NonNegative(tolerance);
        double[] variances = new double[Count];
        using var interruption = new Interruption(cancellation);
        using Access access = Use();
        error = Diagonal(variances, tolerance, team ?? WorkerTeam.Shared);
        return variances;
    }

    /// <summary>
    /// Estimates the true covariance's log-determinant, and keeps that as <see cref="CorrectedLogDeterminant"/>. Without a
    /// standard error, a matrix or a seed, it returns an estimate that is there already. It takes no solves.
    /// </summary>
    /// <param name="standardError">The largest that is wanted. Halving it takes four times as long. By default it is about 1.4 at most.</param>
    /// <param name="precision">The matrix Θ⁻¹, for a factor that does not know it, as one from a file or from a plan.</param>
    /// <param name="seed">Chooses the random signs of a new estimate. Null to keep an estimate that is good enough.</param>
    /// <param name="team">Null for all cores.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <returns>Null as for <see cref="CorrectedLogDeterminant"/>, and only if nothing was asked for.</returns>
    /// <exception cref="InvalidOperationException">A new estimate is needed, but there is no matrix or no inverse.</exception>
    /// <exception cref="GpSamplingException">That standard error is out of reach, or the matrix is not positive definite.</exception>
    public LogDeterminantEstimate? EstimateLogDeterminant(
        double? standardError = null,
        SparseMatrix? precision = null,
        ulong? seed = null,
        WorkerTeam? team = null,
        CancellationToken cancellation = default
    )
    {
        Require.Positive(standardError ?? 1, nameof(standardError));
        bool asksNew = precision is not null || seed is not null;
        using var interruption = new Interruption(cancellation);
        using Access access = Use(inverse: asksNew || standardError is not null);
        using Lock.Scope alone = _estimating.EnterScope();
        LogDeterminantEstimate? known = Report.TrueLogDeterminant;
        bool serves = standardError is null ? known is not null || Precision is null : known?.StandardError <= standardError;
        if (serves && !asksNew)
            return known;
        known = LogDeterminantSearch.Run(this, precision, standardError, seed ?? 0, team ?? WorkerTeam.Shared);
        Report = Report with { TrueLogDeterminant = known };
        return known;
    }

    /// <summary>A copy that stores its values in half the bytes. Its report gives the error that this adds.</summary>
    /// <exception cref="InvalidOperationException">The values lie outside the range of single precision.</exception>
    public Factor ToSinglePrecision()
    {
        using Access access = Use();
        EstimateLogDeterminant();
        Factor single = Narrowed(this);
        FactorReport rounding = double.IsFinite(single._logDeterminant)
            ? ErrorCheck.Measure(single, AsOperator(), null)
            : default;
        if (!(rounding.OperatorError < 1))
        {
            single.Dispose();
            throw new InvalidOperationException(
                "The factor's values lie outside the range of single precision. Rescale the covariance."
            );
        }

        // To first order the errors add, so the sums are what the copy can promise.
        single.Report = Report with
        {
            RoundingError = (Report.RoundingError ?? 0) + (rounding.WhitenedError ?? rounding.OperatorError),
            WhitenedError = Report.WhitenedError + rounding.WhitenedError,
            OperatorError = Report.OperatorError + rounding.OperatorError,
        };
        return single;
    }

    /// <summary>Measures both errors against the true covariance with 20 extra probes, and puts them in <see cref="Report"/>.</summary>
    /// <param name="covariance">The operator that the factor stands for.</param>
    /// <param name="workspace">Null to borrow one. The check allocates either way.</param>
    /// <returns>The new report.</returns>
    public FactorReport Check(IOperator covariance, Workspace? workspace = null)
    {
        ArgumentNullException.ThrowIfNull(covariance);
        Operators.RequireSize(covariance.Size, Sites, UnknownsPerSite);
        using Access access = Use();
        FactorReport check = ErrorCheck.Measure(this, covariance, workspace);
        return Report = Report.After(check) with
        {
            WhitenedError = check.WhitenedError,
            OperatorError = check.OperatorError,
            WhitenedErrorIsEstimate = false,
            OperatorErrorIsEstimate = false,
            TrueLogDeterminant = Report.TrueLogDeterminant ?? (Precision is null ? check.TrueLogDeterminant : null),
        };
    }

    /// <summary>SSᵀ as an operator.</summary>
    /// <param name="workspace">The workspace of its products. Null to borrow one each time.</param>
    public IOperator AsOperator(Workspace? workspace = null) => new CovarianceOperator(this, workspace);

    /// <summary>Frees the memory, once calls under way on other threads have ended.</summary>
    public void Dispose()
    {
        Memory.Dispose();
        Interlocked.Exchange(ref _spare, null)?.Dispose();
        GC.SuppressFinalize(this);
    }

    internal abstract long ScratchDoubles(int threads);

    /// <summary>A factor is built on one place for each unknown, perhaps in a stretched space. This gives a new one the user's sites.</summary>
    internal Factor On(Sites sites, int unknownsPerSite)
    {
        Debug.Assert(sites.Count * unknownsPerSite == Count);
        Sites = sites;
        UnknownsPerSite = unknownsPerSite;
        return this;
    }

    /// <summary>The covariance matrix of a few sites. A recovered factor works in <paramref name="scratch"/>, if there is enough.</summary>
    internal void Entries(ReadOnlySpan<int> sites, Span<double> matrix, Span<double> scratch)
    {
        foreach (int site in sites)
            Require.Between(site, 0, Count - 1);
        using Access access = Use();
        if (!sites.IsEmpty)
            Gram(sites, matrix, scratch);
    }

    /// <summary>Takes sole use of the values, which are unusable until <see cref="Complete"/>.</summary>
    internal Access BeginFill()
    {
        NativeBlock.Lease lease = Memory.Acquire(this);
        if (Interlocked.CompareExchange(ref _users, Filling, 0) != 0)
        {
            lease.Dispose();
            throw new InvalidOperationException(
                "The factor is in use, so it cannot be filled. Fill a second one, and swap them."
            );
        }

        _usable = false;
        return new Access(this, lease, Filling);
    }

    /// <summary>Marks the values as filled.</summary>
    internal void Complete(in FactorReport report)
    {
        _logDeterminant = HasInverse ? ComputeLogDeterminant() : 0;
        Report = report;
        Fillings++;
        _usable = true;
    }

    /// <summary>Checks that the factor can be used, and keeps its values alive and unchanged.</summary>
    internal Access Use(bool inverse = false)
    {
        NativeBlock.Lease lease = Memory.Acquire(this);
        if (!TryAddReader())
        {
            lease.Dispose();
            throw new InvalidOperationException("The factor is being filled. Wait for that to end, or use a second one.");
        }

        var access = new Access(this, lease, share: 1);
        if (_usable && (!inverse || HasInverse))
            return access;
        access.Dispose();
        throw new InvalidOperationException(
            _usable
                ? WhyNoInverse
                : "The factor holds no values: it has not been filled, or the last attempt failed. Fill it again."
        );
    }

    private protected abstract double ComputeLogDeterminant();

    /// <summary>
    /// The product. If there is <paramref name="noise"/>, it is the input, and <paramref name="input"/> is only the output again.
    /// If <paramref name="squares"/> is not empty, it gets each result's squared length in place of an output.
    /// </summary>
    private protected abstract void Multiply(
        FactorOperation operation,
        ReadOnlySpan<double> input,
        Noise noise,
        Span<double> output,
        Span<double> squares,
        Region<double> scratch,
        Workspace workspace
    );

    private protected abstract void Gram(ReadOnlySpan<int> sites, Span<double> matrix, Span<double> scratch);

    private protected abstract void Diagonal(double[] variances, WorkerTeam team);

    /// <summary>The diagonal within a tolerance. Returns the error that was measured.</summary>
    private protected virtual double Diagonal(double[] variances, double tolerance, WorkerTeam team)
    {
        Diagonal(variances, team);
        return 0;
    }

    private protected abstract Factor Narrow();

    private protected static Factor Narrowed(Factor factor)
    {
        Factor single = factor.Narrow().On(factor.Sites, factor.UnknownsPerSite);
        single.Complete(factor.Report);
        return single;
    }

    /// <summary>The product of another factor, in the scratch of a call that is under way.</summary>
    private protected static void Multiply(
        Factor other,
        FactorOperation operation,
        ReadOnlySpan<double> input,
        Span<double> output,
        Span<double> squares,
        Region<double> scratch,
        Workspace workspace
    ) => other.Multiply(operation, input, default, output, squares, scratch, workspace);

    private protected static void SumSquares(ReadOnlySpan<double> rows, int lanes, Span<double> squares)
    {
        squares.Clear();
        for (int start = 0; start < rows.Length; start += lanes)
        {
            for (int lane = 0; lane < squares.Length; lane++)
                squares[lane] += rows[start + lane] * rows[start + lane];
        }
    }

    private void Run(
        FactorOperation operation,
        ReadOnlySpan<double> input,
        Span<double> output,
        Span<double> squares,
        Workspace? given,
        Noise noise = default
    )
    {
        using Access access = Use(
            inverse: operation is FactorOperation.Whiten or FactorOperation.WhitenTransposed or FactorOperation.Precision
        );
        Workspace workspace = given ?? Interlocked.Exchange(ref _spare, null) ?? CreateWorkspace();
        try
        {
            using Workspace.Session session = workspace.Enter(ScratchDoubles(workspace.Threads));
            Multiply(operation, input, noise, output, squares, session.Memory, workspace);
        }
        finally
        {
            if (given is null)
                Interlocked.Exchange(ref _spare, workspace)?.Dispose();
        }
    }

    private bool TryAddReader()
    {
        for (int users = Volatile.Read(ref _users); users != Filling; users = Volatile.Read(ref _users))
        {
            if (Interlocked.CompareExchange(ref _users, users + 1, users) == users)
                return true;
        }

        return false;
    }

    /// <summary>One reader's or the filler's hold on the values.</summary>
    internal readonly ref struct Access(Factor factor, NativeBlock.Lease lease, int share)
    {
        private readonly NativeBlock.Lease _lease = lease;

        public void Dispose()
        {
            Interlocked.Add(ref factor._users, -share);
            _lease.Dispose();
        }
    }

    private sealed class CovarianceOperator(Factor factor, Workspace? workspace) : IOperator
    {
        public int Size => factor.Count;

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
        {
            Require.Length(input.Length, (long)count * Size, nameof(input));
            factor.Apply(FactorOperation.Covariance, input, output, workspace);
        }
    }
}
