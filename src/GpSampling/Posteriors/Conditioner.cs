using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// A prior factor U, observations y = Hx + noise, and the factor Ũ of the posterior precision Q = UᵀU/s + HᵀR⁻¹H, where s
/// scales the prior. Vectors are in the order of the factors' rows. Once it is made, nothing here allocates.
/// </summary>
internal sealed class Conditioner : IDisposable
{
    // Lanczos steps for the error. Its largest directions are few, and stand out.
    private const int ErrorSteps = 8;

    private const int VectorsPerWorker = 4;
    private const int MostIterations = 300;

    // The widths that are tried in turn, as multiples of the prior's.
    private static readonly double[] s_widening = [1.5, 2.5, 4, 6.5, 10];

    private readonly NativeBlock _vectors;
    private readonly VectorProduct _whitenedError;
    private readonly SimdWidth _simd = SimdWidth.Widest.Available();
    private readonly Func<SiteIndex> _index;
    private bool _detached;

    public Conditioner(SweptFactor prior, SparseMatrix observed, int width, Func<SiteIndex> index, WorkerTeam team)
    {
        PriorFactor = prior;
        Observed = observed;
        Width = width;
        Team = team;
        _index = index;
        Precisions = new double[observed.RowCount];
        PosteriorFactor = PosteriorPattern.Allocate(prior, observed, width, index, team);
        _vectors = NativeBlock.Allocate((team.Threads * VectorsPerWorker + 1L) * prior.Count * sizeof(double));
        _whitenedError = WhitenedError;
    }

    /// <summary>The prior. It may be replaced by one of the same pattern.</summary>
    public SweptFactor PriorFactor { get; set; }

    /// <summary>s.</summary>
    public double Scale { get; set; } = 1;

    /// <summary>H, with the rows of the factors as its columns.</summary>
    public SparseMatrix Observed { get; private set; }

    /// <summary>The diagonal of R⁻¹. An observation with 0 is left out.</summary>
    public double[] Precisions { get; private set; }

    public RaggedFactor PosteriorFactor { get; private set; }

    /// <summary>The nearest predecessors that each row has besides the prior's neighbours.</summary>
    public int Width { get; }

    public WorkerTeam Team { get; }

    /// <summary>log det(I + sΘHᵀR⁻¹H), after <see cref="Factor"/>.</summary>
    public double LogGain { get; private set; }

    /// <summary>After <see cref="FactorAndMeasure"/>, ‖Ũ⁻ᵀQŨ⁻¹ − I‖₂. No variance from the factor is off by a larger share.</summary>
    public double Error { get; private set; } = double.PositiveInfinity;

    /// <summary>The share of the energy at which rᵀQ⁻¹r counts as zero. It must stay far below what differences in a parameter resolve.</summary>
    public double Converged { get; set; } = 1e-13;

    public int Count => PriorFactor.Count;

    /// <summary>Widens the pattern until the error is met, and returns the best that it found, factored if that was possible.</summary>
    /// <param name="create">Makes a conditioner of a width, with its prior and precisions set.</param>
    /// <param name="usual">The prior's usual number of neighbours.</param>
    /// <param name="most">The largest width to try.</param>
    /// <param name="tolerance">The error that is enough.</param>
    public static Conditioner Widen(Func<int, Conditioner> create, int usual, int most, double tolerance)
    {
        Conditioner best = create(0).DisposeOnFailure(made => made.FactorAndMeasure());
        foreach (int width in s_widening.Select(times => Math.Min(most, (int)(times * usual))).Distinct())
        {
            if (best.Error <= tolerance || best.Width >= best.Count - 1)
                break;
            Conditioner? wider = null;
            best.DisposeOnFailure(_ => wider = create(width).DisposeOnFailure(made => made.FactorAndMeasure()));
            bool better = wider!.Error <= best.Error;
            (better ? best : wider).Dispose();
            best = better ? wider : best;
        }

        return best;
    }

    /// <summary>Follows a prior whose pattern has changed, with its rows in the same order. This alone allocates.</summary>
    public void Repattern()
    {
        PosteriorFactor.Dispose();
        PosteriorFactor = PosteriorPattern.Allocate(PriorFactor, Observed, Width, _index, Team);
    }

    /// <summary>Fills the posterior factor. Returns false if its pattern is too narrow.</summary>
    public bool Factor()
    {
        using Factor.Access filling = PosteriorFactor.BeginFill();
        LogGain = Elimination.Run(
            PriorFactor,
            Scale,
            Observed,
            Precisions,
            PosteriorFactor,
            _vectors.As<double>()[0, 2 * Count],
            _simd
        );
        if (double.IsNaN(LogGain))
            return false;
        PosteriorFactor.Complete(default);
        return true;
    }

    public void FactorAndMeasure() =>
        Error = Factor()
            ? ErrorCheck.Norm(Vector(0, 0).Span, Vector(0, 1).Span, Vector(0, 2).Span, _whitenedError, ErrorSteps)
            : double.PositiveInfinity;

    /// <summary>
    /// The posterior mean x = Q⁻¹HᵀR⁻¹y, by conjugate gradients from the x that is given. Ũ need only be near Q's factor.
    /// Returns false if they do not converge. Threads may call this at once, each with its own worker number.
    /// </summary>
    public bool Solve(ReadOnlySpan<double> values, Span<double> x, int worker)
    {
        Region<double> r = Vector(worker, 0);
        Region<double> z = Vector(worker, 1);
        Region<double> p = Vector(worker, 2);
        double energy = Residual(values, x, r);
        double rz = Precondition(r, z);

        // From far off, as from zero with precise data, one plain step comes close, and a fresh residual then keeps its digits.
        if (rz > 0.5 * energy)
        {
            TensorPrimitives.Add(x, z.Span, x);
            energy = Residual(values, x, r);
            rz = Precondition(r, z);
        }

        z.Span.CopyTo(p.Span);
        for (int iteration = 0; iteration < MostIterations && double.IsFinite(rz); iteration++)
        {
            if (rz <= Converged * energy)
                return true;
            Interruption.Check();
            Multiply(p.Span, z);
            double step = rz / TensorPrimitives.Dot<double>(p.Span, z.Span);
            TensorPrimitives.MultiplyAdd<double>(p.Span, step, x, x);
            TensorPrimitives.MultiplyAdd<double>(z.Span, -step, r.Span, r.Span);
            double next = Precondition(r, z);
            TensorPrimitives.MultiplyAdd<double>(p.Span, next / rz, z.Span, p.Span);
            energy = Math.Max(energy - (step * rz), 1e-3 * energy);
            rz = next;
        }

        return false;
    }

    /// <summary>Ux/√s, in scratch that lasts until this worker's next call.</summary>
    public Span<double> Whiten(ReadOnlySpan<double> x, int worker)
    {
        Region<double> z = Vector(worker, 3);
        TensorPrimitives.Multiply(x, 1 / Math.Sqrt(Scale), z.Span);
        PriorFactor.Sweep(z, 1, solve: false, transposed: false, _simd);
        return z.Span;
    }

    /// <summary>√s U⁻ᵀHᵀv, whose inner products are those of v under HΘHᵀ. The result lasts as that of <see cref="Whiten"/>.</summary>
    public Span<double> Spread(ReadOnlySpan<double> v, int worker)
    {
        Region<double> z = Vector(worker, 3);
        Observed.ApplyTransposed(v, z.Span);
        TensorPrimitives.Multiply(z.Span, Math.Sqrt(Scale), z.Span);
        PriorFactor.Sweep(z, 1, solve: true, transposed: true, _simd);
        return z.Span;
    }

    /// <summary>sHΘHᵀv.</summary>
    public void MultiplyByPrior(ReadOnlySpan<double> v, Span<double> product)
    {
        Span<double> z = Spread(v, worker: 0);
        TensorPrimitives.Multiply(z, Math.Sqrt(Scale), z);
        PriorFactor.Sweep(Vector(0, 3), 1, solve: true, transposed: false, _simd);
        Observed.Apply(z, product, 1);
    }

    /// <summary>yᵀ(HΘHᵀ + R)⁻¹y = ‖Ux‖²/s + ‖y − Hx‖² under R⁻¹, at the posterior mean x. An error in x enters at second order.</summary>
    public double Energy(ReadOnlySpan<double> values, ReadOnlySpan<double> x) => Residual(values, x, Vector(0, 0));

    /// <summary>log det(HΘHᵀ + R), over the observations that are not left out.</summary>
    public double LogDeterminant()
    {
        double sum = LogGain;
        foreach (double precision in Precisions)
            sum -= precision > 0 ? Math.Log(precision) : 0;
        return sum;
    }

    /// <summary>The posterior variances of some rows of Hx, in a new array.</summary>
    public double[] Variances(int[] observations)
    {
        const int Batch = AncestorWalk.Batch;
        using var scratch = NativeBlock.Allocate((long)AncestorWalk.ScratchDoubles(Count, Batch) * sizeof(double));
        double[] found = new double[Batch];
        List<double> variances = [];
        foreach (int[] batch in observations.Chunk(Batch))
        {
            var walk = new AncestorWalk(PosteriorFactor, Batch, scratch.As<double>().Span);
            foreach ((int lane, int observation) in batch.Index())
            {
                for (int e = 0; e < Observed.ColumnsOf(observation).Length; e++)
                    walk.At(Observed.ColumnsOf(observation)[e])[lane] += Observed.ValuesOf(observation)[e];
            }

            walk.Run(0, found);
            variances.AddRange(found.Take(batch.Length));
        }

        return [.. variances];
    }

    /// <summary>Takes other observations on the same pattern. What they tie outside it is dropped from the factor, and counts in its error.</summary>
    public void Follow(Readings readings) => (Observed, Precisions) = (readings.Observed, readings.Precisions);

    public NativeBlock.Lease Acquire() => _vectors.Acquire(this);

    /// <summary>Hands over the posterior factor, which then outlives this.</summary>
    public RaggedFactor DetachPosterior()
    {
        _detached = true;
        return PosteriorFactor;
    }

    public void Dispose()
    {
        _vectors.Dispose();
        if (!_detached)
            PosteriorFactor.Dispose();
    }

    private Region<double> Vector(int worker, int index) =>
        _vectors.As<double>().Slice((((long)worker * VectorsPerWorker) + index) * Count, Count);

    /// <summary>r = HᵀR⁻¹(y − Hx) − UᵀUx/s. Returns the energy at x.</summary>
    private double Residual(ReadOnlySpan<double> values, ReadOnlySpan<double> x, Region<double> r)
    {
        x.CopyTo(r.Span);
        PriorFactor.Sweep(r, 1, solve: false, transposed: false, _simd);
        double energy = TensorPrimitives.SumOfSquares<double>(r.Span) / Scale;
        PriorFactor.Sweep(r, 1, solve: false, transposed: true, _simd);
        Span<double> residual = r.Span;
        TensorPrimitives.Multiply(residual, -1 / Scale, residual);
        for (int i = 0; i < Precisions.Length; i++)
        {
            if (Precisions[i] == 0)
                continue;
            double misfit = (values.IsEmpty ? 0 : values[i]) - Observed.Dot(i, x);
            energy += Precisions[i] * misfit * misfit;
            Observed.AddRow(i, Precisions[i] * misfit, residual);
        }

        return energy;
    }

    /// <summary>product = Qx, which is minus the residual without data.</summary>
    private void Multiply(ReadOnlySpan<double> x, Region<double> product)
    {
        Residual(default, x, product);
        TensorPrimitives.Negate<double>(product.Span, product.Span);
    }

    /// <summary>z = Ũ⁻¹Ũ⁻ᵀr. Returns rᵀz.</summary>
    private double Precondition(Region<double> r, Region<double> z)
    {
        r.Span.CopyTo(z.Span);
        PosteriorFactor.Sweep(z, 1, solve: true, transposed: true, _simd);
        double product = TensorPrimitives.SumOfSquares<double>(z.Span);
        PosteriorFactor.Sweep(z, 1, solve: true, transposed: false, _simd);
        return product;
    }

    /// <summary>(Ũ⁻ᵀQŨ⁻¹ − I) input.</summary>
    private void WhitenedError(ReadOnlySpan<double> input, Span<double> output)
    {
        Interruption.Check();
        Region<double> x = Vector(0, 3);
        Region<double> product = Vector(Team.Threads, 0);
        input.CopyTo(x.Span);
        PosteriorFactor.Sweep(x, 1, solve: true, transposed: false, _simd);
        Multiply(x.Span, product);
        PosteriorFactor.Sweep(product, 1, solve: true, transposed: true, _simd);
        TensorPrimitives.Subtract(product.Span, input, output);
    }
}
