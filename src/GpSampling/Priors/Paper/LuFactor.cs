using System.Numerics.Tensors;
using CommunityToolkit.HighPerformance.Buffers;

namespace GpSampling;

/// <summary>
/// A sparse factorisation A ≈ LUᵀ of an operator that need be neither symmetric nor definite, such as the solver of
/// an advection-diffusion or a low-frequency Helmholtz equation. Any number of threads may use it at once.
/// </summary>
public sealed class LuFactor : IDisposable, ITrial
{
    private readonly RecoveredFactor _lower;
    private readonly RecoveredFactor _upper;

    private LuFactor(RecoveryPlan plan)
    {
        _lower = (RecoveredFactor)plan.CreateFactor();
        _upper = (RecoveredFactor)plan.CreateFactor();
    }

    /// <summary>The number of sites, N.</summary>
    public int Count => _lower.Count;

    /// <summary>log |det A|.</summary>
    public double LogAbsDeterminant => _lower.LogDeterminant;

    /// <summary>The sign of det A: 1 or −1.</summary>
    public int DeterminantSign { get; private set; } = 1;

    /// <summary>The errors, with ‖L⁻¹AU⁻ᵀ − I‖_F / √N as the whitened one. Each of its probes is one product with A and one with Aᵀ.</summary>
    public FactorReport Report { get; private set; }

    FactorReport ITrial.Report
    {
        get => Report;
        set => Report = value;
    }

    RecoveredFactor ITrial.Lower => _lower;

    /// <summary>Recovers the factors from products with an operator and its transpose.</summary>
    /// <param name="sites">Where the unknowns lie.</param>
    /// <param name="matrix">A.</param>
    /// <param name="transpose">Aᵀ.</param>
    /// <param name="tolerance">The bound on both errors. Infinity accepts any.</param>
    /// <param name="options">Null to find ρ and the basis. A rank is not supported.</param>
    /// <param name="progress">Told after each block of probes.</param>
    /// <param name="cancellation">Looked at before each block of probes.</param>
    /// <exception cref="ToleranceNotMetException">It cannot be met, which may also mean that A needs pivoting.</exception>
    public static LuFactor Recover(
        Sites sites,
        IOperator matrix,
        IOperator transpose,
        double tolerance = 0.01,
        RecoveryOptions? options = null,
        IProgress<RecoveryProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(matrix);
        ArgumentNullException.ThrowIfNull(transpose);
        Operators.RequireSize(matrix.Size, sites);
        Operators.RequireSize(transpose.Size, sites);
        if (options?.Rank is not null)
            throw new ArgumentException("LU recovery is always of full rank.", nameof(options));
        var search = new ToleranceSearch(
            sites,
            tolerance,
            options ?? new(),
            KernelFamily.ForDimension(sites.Dimension),
            factors: 2
        );
        return (LuFactor)
            search.Run(
                (plan, _) =>
                    new LuFactor(plan).DisposeOnFailure(result =>
                        result.Fill(plan, matrix, transpose, search, progress, cancellation)
                    )
            );
    }

    /// <summary>A x, or Aᵀx, for one vector or a block.</summary>
    public void Apply(ReadOnlySpan<double> input, Span<double> output, bool transposed = false) =>
        Chain(
            transposed ? _lower : _upper,
            FactorOperation.SqrtTransposed,
            transposed ? _upper : _lower,
            FactorOperation.Sqrt,
            input,
            output
        );

    /// <summary>A⁻¹x, or A⁻ᵀx, for one vector or a block.</summary>
    public void Solve(ReadOnlySpan<double> input, Span<double> output, bool transposed = false) =>
        Chain(
            transposed ? _upper : _lower,
            FactorOperation.Whiten,
            transposed ? _lower : _upper,
            FactorOperation.WhitenTransposed,
            input,
            output
        );

    /// <summary>Frees the memory.</summary>
    public void Dispose()
    {
        _lower.Dispose();
        _upper.Dispose();
    }

    private static void Chain(
        Factor first,
        FactorOperation inner,
        Factor second,
        FactorOperation outer,
        ReadOnlySpan<double> input,
        Span<double> output
    )
    {
        using var between = SpanOwner<double>.Allocate(input.Length);
        first.Apply(inner, input, between.Span);
        second.Apply(outer, between.Span, output);
    }

    private static FactorReport RequireTranspose(IOperator matrix, IOperator transpose)
    {
        var meter = new Meter();
        double[] x = new double[matrix.Size];
        double[] y = new double[matrix.Size];
        double[] ax = new double[matrix.Size];
        double[] aty = new double[matrix.Size];
        Normals.Fill(seed: 1, index: 0, x);
        Normals.Fill(seed: 1, index: 1, y);
        meter.Apply(ref matrix, x, ax);
        meter.Apply(ref transpose, y, aty);
        return
            Math.Abs(TensorPrimitives.Dot<double>(y, ax) - TensorPrimitives.Dot<double>(x, aty))
            > CholeskyRecovery.MostAsymmetry * TensorPrimitives.Norm<double>(ax)
            ? throw new ArgumentException(
                "The second operator is not the transpose of the first: y'(Ax) and x'(A'y) differ.",
                nameof(transpose)
            )
            : meter.AsCheck();
    }

    private void Fill(
        RecoveryPlan plan,
        IOperator matrix,
        IOperator transpose,
        ToleranceSearch search,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
    {
        if (search.Spent.TotalProbes == 0)
            search.Spend(RequireTranspose(matrix, transpose));
        var meter = new Meter();
        try
        {
            LuRecovery.Run(plan, _lower.Matrix, _upper.Matrix, matrix, transpose, ref meter, progress, cancellation);
        }
        finally
        {
            search.Spend(meter.AsRecovery());
        }

        _lower.Complete(default);
        _upper.Complete(default);
        for (int row = 0; row < plan.Layout.Rows; row++)
            DeterminantSign *= _lower.Matrix.Pivot(row) < 0 ? -1 : 1;

        // The spectral norm of a matrix E that is not symmetric is the root of that of EᵀE.
        var check = new Meter();
        double[] between = new double[Count];
        double Norm(VectorProduct forward, VectorProduct backward) =>
            Math.Sqrt(
                ErrorCheck.Norm(
                    Count,
                    (x, y) =>
                    {
                        forward(x, between);
                        backward(between, y);
                    },
                    ErrorCheck.LanczosSteps / 2
                )
            );
        VectorProduct truth = (x, y) => check.Apply(ref matrix, x, y);
        VectorProduct approximate = (x, y) => Apply(x, y);
        VectorProduct approximateTransposed = (x, y) => Apply(x, y, transposed: true);
        Report = plan.Describe(meter, (plan.Options.Team ?? WorkerTeam.Shared).Threads, SimdWidth.Widest.Available()) with
        {
            StoredValues = 2 * plan.StoredValues,
            WhitenedError = ErrorCheck
                .Whitened(
                    Count,
                    (x, y) => _upper.Apply(FactorOperation.WhitenTransposed, x, y),
                    truth,
                    (x, y) => _lower.Apply(FactorOperation.Whiten, x, y),
                    symmetric: false
                )
                .Error,
            OperatorError =
                Norm(
                    ErrorCheck.Difference(Count, truth, approximate),
                    ErrorCheck.Difference(Count, (x, y) => check.Apply(ref transpose, x, y), approximateTransposed)
                ) / Norm(approximate, approximateTransposed),
        };
        search.Spend(check.AsCheck());
    }
}
