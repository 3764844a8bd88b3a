using System.Diagnostics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// A prior factor U, observations y = Hx + noise, and a stand-in for the inverse of the posterior precision Q = UᵀU/s + HᵀR⁻¹H, where
/// s scales the prior. Each kind makes that in its own way. Vectors are in the order of the prior's rows. Once it is made, nothing here allocates.
/// </summary>
internal abstract class Conditioner : IDisposable
{
    public const double UsuallyConverged = 1e-13;

    protected const int VectorsPerWorker = 4;

    // Lanczos steps for the error. Its largest directions are few, and stand out.
    private const int ErrorSteps = 8;

    private const int MostIterations = 300;

    private readonly NativeBlock _vectors;
    private readonly VectorProduct _whitenedError;

    /// <summary>Threads share the sweeps if the rows come in patches.</summary>
    protected Conditioner(SweptFactor prior, Sensing observed, WorkerTeam team, int[]? patchStarts)
    {
        PriorFactor = prior;
        Observed = observed;
        Team = team;
        Precisions = team.Zeros<double>(observed.Count);
        PatchStarts = patchStarts ?? [0, prior.Count];
        Schedule = new SweepSchedule(PatchStarts);
        _vectors = NativeBlock.Allocate((team.Threads * VectorsPerWorker + 1L) * prior.Count * sizeof(double));
        _whitenedError = WhitenedError;
    }

    /// <summary>The prior. It may be replaced by one of the same pattern.</summary>
    public SweptFactor PriorFactor { get; set; }

    /// <summary>The sparse matrix that the prior stands for, without s, or null if it knows none.</summary>
    public SparseMatrix? Matrix => PriorFactor.Precision;

    /// <summary>Whether means and energies come from that matrix itself, and so lack the error of its factor.</summary>
    public virtual bool UsesMatrix => false;

    /// <summary>The random draws behind <see cref="AddMoments"/>, or 0 if that is exact.</summary>
    public virtual int Draws => 0;

    /// <summary>s.</summary>
    public double Scale { get; set; } = 1;

    /// <summary>H.</summary>
    public Sensing Observed { get; private set; }

    /// <summary>The diagonal of R⁻¹, where R includes what H hides. An observation with 0 is left out.</summary>
    public double[] Precisions { get; private set; }

    public RowNoise Noise => new(Precisions, Team);

    /// <summary>The factor whose walks give the variances, less what is <see cref="Explained"/>.</summary>
    public abstract RaggedFactor PosteriorFactor { get; }

    /// <summary>Whether the values lie very near the last ones, so that a plan must stay as it is.</summary>
    public bool IsTrial { get; set; }

    /// <summary>After <see cref="Factor"/>, the standard error of <see cref="LogGain"/>, where that is estimated.</summary>
    public virtual double GainError => 0;

    public WorkerTeam Team { get; }

    /// <summary>log det(I + sΘHᵀR⁻¹H), after <see cref="Factor"/>.</summary>
    public virtual double LogGain { get; protected set; }

    /// <summary>After <see cref="FactorAndMeasure"/>, ‖Ũ⁻ᵀQŨ⁻¹ − I‖₂. No variance from the factor is off by a larger share.</summary>
    public double Error { get; protected set; } = double.PositiveInfinity;

    /// <summary>The share of the energy at which rᵀQ⁻¹r counts as zero. It must stay far below what differences in a parameter resolve.</summary>
    public double Converged { get; set; } = UsuallyConverged;

    public int Count => PriorFactor.Count;

    protected int[] PatchStarts { get; }

    /// <summary>For sweeps over the prior.</summary>
    protected SweepSchedule Schedule { get; set; }

    protected Region<double> Scratch => _vectors.As<double>();

    /// <summary>Follows a prior whose pattern has changed, with its rows in the same order. This alone allocates.</summary>
    public virtual void Repattern() => Schedule = SweepSchedule.Of(((RaggedFactor)PriorFactor).Pattern, PatchStarts);

    /// <summary>Makes the stand-in for the present prior and precisions. Returns false if that breaks down.</summary>
    public abstract bool Factor();

    public virtual void FactorAndMeasure() =>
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
        double rz = Precondition(r, z, worker);

        // From far off, as from zero with precise data, one plain step comes close, and a fresh residual then keeps its digits.
        if (rz > 0.5 * energy)
        {
            TensorPrimitives.Add(x, z.Span, x);
            energy = Residual(values, x, r, worker);
            rz = Precondition(r, z, worker);
        }

        return new ConjugateGradients(x, r.Span, Vector(worker, 2).Span, z.Span).Run(
                new Steps(this, worker, energy, rz),
                MostIterations
            ) == Convergence.Solved;
    }

    /// <summary>Whether threads do better with whole columns of values each than by sharing one after another. The bits are the same.</summary>
    public virtual bool SplitsColumns(int columns) =>
        Schedule.Patches == 1 || columns % Team.Threads == 0 || columns > 4 * Team.Threads;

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

    /// <summary>The prior's precision times x, in the same scratch.</summary>
    public Span<double> Pull(ReadOnlySpan<double> x, int worker)
    {
        Region<double> z = Vector(worker, 3);
        MultiplyByPriorPrecision(x, z);
        TensorPrimitives.Divide(z.Span, Scale, z.Span);
        return z.Span;
    }

    /// <summary>sHΘAx, for a matrix A of the unknowns in their own order.</summary>
    public void Respond(SparseMatrix matrix, ReadOnlySpan<double> x, Span<double> seen)
    {
        Region<double> z = Vector(0, 3);
        Multiply(matrix, x, z);
        Sweep(PriorFactor, z, solve: true, transposed: true);
        Sweep(PriorFactor, z, solve: true, transposed: false);
        Observed.Apply(z.Span, seen);
        TensorPrimitives.Multiply(seen, Scale, seen);
    }

    /// <summary>Makes what <see cref="AddMoments"/> needs. This allocates.</summary>
    public virtual void PrepareMoments() { }

    /// <summary>After <see cref="Factor"/>, adds the posterior's covariance less the prior's, and the leverages. It needs a <see cref="Matrix"/>.</summary>
    public virtual void AddMoments(Moments moments) =>
        throw new UnreachableException("A prior with a matrix has no such conditioner.");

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
    public virtual double[] Variances(int[] observations) => Walk(Observed, observations, AncestorWalk.Rough);

    /// <summary>After <see cref="PrepareTargets"/>, what a walk overstates the variance of a weighted sum of unknowns by.</summary>
    public virtual double Explained(ReadOnlySpan<int> unknowns, ReadOnlySpan<double> weights) => 0;

    /// <summary>Takes other observations on the same pattern. What they tie outside it is dropped from the factor, and counts in its error.</summary>
    public void Follow(Readings readings) => (Observed, Precisions) = (readings.Sensing, readings.Precisions);

    /// <summary>Makes what targets need of the factored state. This allocates.</summary>
    public virtual void PrepareTargets(long? maxBytes) { }

    public NativeBlock.Lease Acquire() => _vectors.Acquire(this);

    /// <summary>Adds what H hides to an R that so far is the noise alone.</summary>
    public void AddHidden() => Noise.Add(Observed.Hidden);

    public virtual void Dispose() => _vectors.Dispose();

    /// <summary>The squared lengths of some rows under <see cref="PosteriorFactor"/>, whose rows are their columns.</summary>
    protected double[] Walk(Sensing rows, int[] observations, double negligible)
    {
        const int Batch = AncestorWalk.Batch;
        using var scratch = NativeBlock.Allocate((long)AncestorWalk.ScratchDoubles(Count, Batch) * sizeof(double));
        double[] found = new double[Batch];
        List<double> variances = [];
        foreach (int[] batch in observations.Chunk(Batch))
        {
            var walk = new AncestorWalk(PosteriorFactor, Batch, scratch.As<double>().Span);
            foreach ((int lane, int observation) in batch.Index())
                rows.Load(observation, ref walk, lane);
            walk.Run(negligible, found);
            variances.AddRange(found.Take(batch.Length));
        }

        return [.. variances];
    }

    protected void Sweep(SweptFactor factor, Region<double> x, bool solve, bool transposed) =>
        Schedule.Sweep(factor, x, lanes: 1, solve, transposed, Team);

    /// <summary>Multiplies by Ũ⁻¹ or its transpose, for a factor ŨᵀŨ ≈ Q.</summary>
    protected virtual void Root(Region<double> x, bool transposed, int worker) =>
        Sweep(PosteriorFactor, x, solve: true, transposed);

    /// <summary>z ≈ Q⁻¹r. Returns rᵀz.</summary>
    protected virtual double Precondition(Region<double> r, Region<double> z, int worker)
    {
        r.Span.CopyTo(z.Span);
        Root(z, transposed: true, worker);
        double product = TensorPrimitives.SumOfSquares<double>(z.Span);
        Root(z, transposed: false, worker);
        return product;
    }

    /// <summary>product = UᵀUx. Returns xᵀUᵀUx.</summary>
    protected virtual double MultiplyByPriorPrecision(ReadOnlySpan<double> x, Region<double> product)
    {
        x.CopyTo(product.Span);
        Sweep(PriorFactor, product, solve: false, transposed: false);
        double energy = TensorPrimitives.SumOfSquares<double>(product.Span);
        Sweep(PriorFactor, product, solve: false, transposed: true);
        return energy;
    }

    /// <summary>product = Ax, for a matrix A of the unknowns in their own order.</summary>
    protected void Multiply(SparseMatrix matrix, ReadOnlySpan<double> x, Region<double> product) =>
        Team.Pass(Count, new Product(matrix, PriorFactor.RowOfSite, x, product.Span));

    private Region<double> Vector(int worker, int index) =>
        Scratch.Slice((((long)worker * VectorsPerWorker) + index) * Count, Count);

    /// <summary>r = HᵀR⁻¹(y − Hx) − UᵀUx/s. Returns the energy at x.</summary>
    private double Residual(ReadOnlySpan<double> values, ReadOnlySpan<double> x, Region<double> r, int worker)
    {
        double energy = MultiplyByPriorPrecision(x, r) / Scale;
        TensorPrimitives.Multiply(r.Span, -1 / Scale, r.Span);
        return energy + Observed.Pull(values, Precisions, x, r.Span, worker);
    }

    /// <summary>product = Qx, which is minus the residual without data.</summary>
    private void Multiply(ReadOnlySpan<double> x, Region<double> product, int worker)
    {
        Residual(default, x, product, worker);
        TensorPrimitives.Negate<double>(product.Span, product.Span);
    }

    /// <summary>(Ũ⁻ᵀQŨ⁻¹ − I) input.</summary>
    private void WhitenedError(ReadOnlySpan<double> input, Span<double> output)
    {
        Interruption.Check();
        Region<double> x = Vector(0, 3);
        Region<double> product = Vector(Team.Threads, 0);
        input.CopyTo(x.Span);
        Root(x, transposed: false, worker: 0);
        Multiply(x.Span, product, worker: 0);
        Root(product, transposed: true, worker: 0);
        TensorPrimitives.Subtract(product.Span, input, output);
    }

    private readonly ref struct Product(SparseMatrix matrix, int[] rowOf, ReadOnlySpan<double> x, Span<double> product) : IRowWork
    {
        private readonly ReadOnlySpan<double> _x = x;
        private readonly Span<double> _product = product;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public double Run(int start, int end)
        {
            ReadOnlySpan<int> starts = matrix.RowStarts;
            ReadOnlySpan<int> columns = matrix.Columns;
            ReadOnlySpan<double> values = matrix.Values;
            for (int unknown = start; unknown < end; unknown++)
            {
                double sum = 0;
                for (int e = starts[unknown]; e < starts[unknown + 1]; e++)
                    sum += values[e] * _x[rowOf[columns[e]]];
                _product[rowOf[unknown]] = sum;
            }

            return 0;
        }
    }

    /// <summary>Q and Ũ on a worker's vectors r, z and p. It starts with z and rᵀz at hand.</summary>
    private struct Steps(Conditioner owner, int worker, double energy, double? size) : ILinearSystem
    {
        public void Precondition(Span<double> sizes)
        {
            sizes[0] = size ?? owner.Precondition(owner.Vector(worker, 0), owner.Vector(worker, 1), worker);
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
