using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// A prior factor U, observations y = Hx + noise, and the factor Ũ of the posterior precision Q = UᵀU/s + HᵀR⁻¹H, where s
/// scales the prior. Vectors are in the order of the factors' rows. Once it is made, nothing here allocates.
/// </summary>
internal sealed class Conditioner : IDisposable
{
    public const double UsuallyConverged = 1e-13;

    // Lanczos steps for the error. Its largest directions are few, and stand out.
    private const int ErrorSteps = 8;

    private const int VectorsPerWorker = 4;
    private const int MostIterations = 300;

    // The widths that are tried in turn, as multiples of the prior's.
    private static readonly double[] s_widening = [1.5, 2.5, 4, 6.5, 10];

    private readonly NativeBlock _vectors;
    private readonly VectorProduct _whitenedError;
    private readonly Func<SiteIndex> _index;
    private readonly int[] _patchStarts;
    private readonly double[] _logGains;
    private SweepSchedule _schedule;
    private bool _detached;

    /// <summary>Threads share the elimination and the sweeps if the rows come in patches.</summary>
    public Conditioner(
        SweptFactor prior,
        Sensing observed,
        int width,
        Func<SiteIndex> index,
        WorkerTeam team,
        int[]? patchStarts = null
    )
    {
        PriorFactor = prior;
        Observed = observed;
        Width = width;
        Team = team;
        _index = index;
        Precisions = team.Zeros<double>(observed.Count);
        PosteriorFactor = PosteriorPattern.Allocate(prior, observed, width, index, team);
        _patchStarts = patchStarts ?? [0, prior.Count];
        _schedule = SweepSchedule.Of(PosteriorFactor.Pattern, _patchStarts);
        _logGains = new double[_schedule.Patches];
        _vectors = NativeBlock.Allocate((team.Threads * VectorsPerWorker + 1L) * prior.Count * sizeof(double));
        _whitenedError = WhitenedError;
    }

    /// <summary>The prior. It may be replaced by one of the same pattern.</summary>
    public SweptFactor PriorFactor { get; set; }

    /// <summary>s.</summary>
    public double Scale { get; set; } = 1;

    /// <summary>H.</summary>
    public Sensing Observed { get; private set; }

    /// <summary>The diagonal of R⁻¹, where R includes what H hides. An observation with 0 is left out.</summary>
    public double[] Precisions { get; private set; }

    public RowNoise Noise => new(Precisions, Team);

    public RaggedFactor PosteriorFactor { get; private set; }

    /// <summary>The nearest predecessors that each row has besides the prior's neighbours.</summary>
    public int Width { get; }

    public WorkerTeam Team { get; }

    /// <summary>log det(I + sΘHᵀR⁻¹H), after <see cref="Factor"/>.</summary>
    public double LogGain { get; private set; }

    /// <summary>After <see cref="FactorAndMeasure"/>, ‖Ũ⁻ᵀQŨ⁻¹ − I‖₂. No variance from the factor is off by a larger share.</summary>
    public double Error { get; private set; } = double.PositiveInfinity;

    /// <summary>The share of the energy at which rᵀQ⁻¹r counts as zero. It must stay far below what differences in a parameter resolve.</summary>
    public double Converged { get; set; } = UsuallyConverged;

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
        _schedule = SweepSchedule.Of(PosteriorFactor.Pattern, _patchStarts);
    }

    /// <summary>Fills the posterior factor. Returns false if its pattern is too narrow.</summary>
    public bool Factor()
    {
        using Factor.Access filling = PosteriorFactor.BeginFill();
        Observed.Start(Precisions, PosteriorFactor);
        long stride = (long)VectorsPerWorker * Count;
        for (int worker = 0; worker < (_schedule.Patches > 1 ? Team.Threads : 1); worker++)
            _vectors.As<double>()[worker * stride, 2 * Count].Clear();
        var job = new Elimination(PriorFactor, Scale, PosteriorFactor, _schedule, _vectors.As<double>(), stride, _logGains);
        _schedule.Run(job, fineFirst: true, Team);
        LogGain = TensorPrimitives.Sum<double>(_logGains);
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
        double energy = Residual(values, x, r, worker);
        double rz = Precondition(r, z);

        // From far off, as from zero with precise data, one plain step comes close, and a fresh residual then keeps its digits.
        if (rz > 0.5 * energy)
        {
            TensorPrimitives.Add(x, z.Span, x);
            energy = Residual(values, x, r, worker);
            rz = Precondition(r, z);
        }

        return new ConjugateGradients(x, r.Span, Vector(worker, 2).Span, z.Span).Run(
                new Steps(this, worker, energy, rz),
                MostIterations
            ) == Convergence.Solved;
    }

    /// <summary>Whether threads do better with whole columns of values each than by sharing one after another. The bits are the same.</summary>
    public bool SplitsColumns(int columns) => _schedule.Patches == 1 || columns % Team.Threads == 0 || columns > 4 * Team.Threads;

    /// <summary>R^(−1/2) (y − Hx).</summary>
    public void Misfit(ReadOnlySpan<double> values, ReadOnlySpan<double> x, Span<double> misfit)
    {
        Observed.Apply(x, misfit);
        TensorPrimitives.Subtract(values, misfit, misfit);
        Noise.Whiten(misfit);
    }

    /// <summary>Ux/√s, in scratch that lasts until this worker's next call.</summary>
    public Span<double> Whiten(ReadOnlySpan<double> x, int worker)
    {
        Region<double> z = Vector(worker, 3);
        TensorPrimitives.Multiply(x, 1 / Math.Sqrt(Scale), z.Span);
        Sweep(PriorFactor, z, solve: false, transposed: false);
        return z.Span;
    }

    /// <summary>√s U⁻ᵀHᵀv, whose inner products are those of v under HΘHᵀ. The result lasts as that of <see cref="Whiten"/>.</summary>
    public Span<double> Spread(ReadOnlySpan<double> v, int worker)
    {
        Region<double> z = Vector(worker, 3);
        z.Span.Clear();
        Observed.Pull(v, precisions: default, x: default, z.Span, worker);
        TensorPrimitives.Multiply(z.Span, Math.Sqrt(Scale), z.Span);
        Sweep(PriorFactor, z, solve: true, transposed: true);
        return z.Span;
    }

    /// <summary>sHΘHᵀv.</summary>
    public void MultiplyByPrior(ReadOnlySpan<double> v, Span<double> product)
    {
        Span<double> z = Spread(v, worker: 0);
        TensorPrimitives.Multiply(z, Math.Sqrt(Scale), z);
        Sweep(PriorFactor, Vector(0, 3), solve: true, transposed: false);
        Observed.Apply(z, product);
    }

    /// <summary>yᵀ(HΘHᵀ + R)⁻¹y = ‖Ux‖²/s + ‖y − Hx‖² under R⁻¹, at the posterior mean x. An error in x enters at second order.</summary>
    public double Energy(ReadOnlySpan<double> values, ReadOnlySpan<double> x) => Residual(values, x, Vector(0, 0), worker: 0);

    /// <summary>log det(HΘHᵀ + R), over the observations that are not left out.</summary>
    public double LogDeterminant() => LogGain + Noise.LogDeterminant();

    /// <summary>The posterior variances of some rows of Hx to about four digits, in a new array.</summary>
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
                Observed.Load(observation, ref walk, lane);
            walk.Run(AncestorWalk.Rough, found);
            variances.AddRange(found.Take(batch.Length));
        }

        return [.. variances];
    }

    /// <summary>Takes other observations on the same pattern. What they tie outside it is dropped from the factor, and counts in its error.</summary>
    public void Follow(Readings readings) => (Observed, Precisions) = (readings.Sensing, readings.Precisions);

    public NativeBlock.Lease Acquire() => _vectors.Acquire(this);

    /// <summary>Adds what H hides to an R that so far is the noise alone.</summary>
    public void AddHidden() => Noise.Add(Observed.Hidden);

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

    private void Sweep(SweptFactor factor, Region<double> x, bool solve, bool transposed) =>
        _schedule.Sweep(factor, x, lanes: 1, solve, transposed, Team);

    private Region<double> Vector(int worker, int index) =>
        _vectors.As<double>().Slice((((long)worker * VectorsPerWorker) + index) * Count, Count);

    /// <summary>r = HᵀR⁻¹(y − Hx) − UᵀUx/s. Returns the energy at x.</summary>
    private double Residual(ReadOnlySpan<double> values, ReadOnlySpan<double> x, Region<double> r, int worker)
    {
        x.CopyTo(r.Span);
        Sweep(PriorFactor, r, solve: false, transposed: false);
        double energy = TensorPrimitives.SumOfSquares<double>(r.Span) / Scale;
        Sweep(PriorFactor, r, solve: false, transposed: true);
        TensorPrimitives.Multiply(r.Span, -1 / Scale, r.Span);
        return energy + Observed.Pull(values, Precisions, x, r.Span, worker);
    }

    /// <summary>product = Qx, which is minus the residual without data.</summary>
    private void Multiply(ReadOnlySpan<double> x, Region<double> product, int worker)
    {
        Residual(default, x, product, worker);
        TensorPrimitives.Negate<double>(product.Span, product.Span);
    }

    /// <summary>z = Ũ⁻¹Ũ⁻ᵀr. Returns rᵀz.</summary>
    private double Precondition(Region<double> r, Region<double> z)
    {
        r.Span.CopyTo(z.Span);
        Sweep(PosteriorFactor, z, solve: true, transposed: true);
        double product = TensorPrimitives.SumOfSquares<double>(z.Span);
        Sweep(PosteriorFactor, z, solve: true, transposed: false);
        return product;
    }

    /// <summary>(Ũ⁻ᵀQŨ⁻¹ − I) input.</summary>
    private void WhitenedError(ReadOnlySpan<double> input, Span<double> output)
    {
        Interruption.Check();
        Region<double> x = Vector(0, 3);
        Region<double> product = Vector(Team.Threads, 0);
        input.CopyTo(x.Span);
        Sweep(PosteriorFactor, x, solve: true, transposed: false);
        Multiply(x.Span, product, worker: 0);
        Sweep(PosteriorFactor, product, solve: true, transposed: true);
        TensorPrimitives.Subtract(product.Span, input, output);
    }

    /// <summary>Q and Ũ on a worker's vectors r, z and p. It starts with z and rᵀz at hand.</summary>
    private struct Steps(Conditioner owner, int worker, double energy, double? size) : ILinearSystem
    {
        public void Precondition(Span<double> sizes)
        {
            sizes[0] = size ?? owner.Precondition(owner.Vector(worker, 0), owner.Vector(worker, 1));
            size = null;
        }

        public readonly void Multiply(Span<double> curvatures)
        {
            owner.Multiply(owner.Vector(worker, 2).Span, owner.Vector(worker, 1), worker);
            curvatures[0] = TensorPrimitives.Dot<double>(owner.Vector(worker, 2).Span, owner.Vector(worker, 1).Span);
        }

        public double Goal(int side, double first, double fall)
        {
            energy = Math.Max(energy - fall, 1e-3 * energy);
            return owner.Converged * energy;
        }
    }
}
