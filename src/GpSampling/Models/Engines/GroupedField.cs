using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Any latent field plus the effects of groups, Hx + Zu. Its state is the field's and then u. With the field's own
/// S = (HKHᵀ + R)⁻¹, the effects have the precision M = D⁻¹ + ZᵀSZ, and add log det DM to the gain.
/// </summary>
/// <remarks>A product with M is one solve of the field, so conjugate gradients find u without any entry of M.</remarks>
internal abstract class GroupedField : LatentField
{
    private const int MostIterations = 300;

    private readonly LevelColumns _levels;
    private readonly VectorProduct _multiply;
    private readonly VectorProduct _precondition;
    private readonly double[] _state;
    private readonly double[] _rows;
    private readonly double[] _misfit;
    private readonly double[] _residual;
    private readonly double[] _direction;
    private readonly double[] _product;

    /// <summary>It takes over the field.</summary>
    protected GroupedField(LatentField inner, LevelColumns levels)
    {
        Inner = inner;
        LevelVariances = new double[levels.Count];
        _levels = levels;
        _multiply = (effects, product) => MultiplyByPrecision(effects, _state, product);
        _precondition = Precondition;
        _state = new double[inner.StateLength];
        _rows = new double[inner.Precisions.Length];
        _misfit = new double[_rows.Length];
        _residual = new double[Count];
        _direction = new double[Count];
        _product = new double[Count];
    }

    /// <summary>The number of levels.</summary>
    public int Count => _levels.Count;

    public override int StateLength => Inner.StateLength + Count;

    public override double[] Precisions => Inner.Precisions;

    public override double[] Hidden => Inner.Hidden;

    public override bool Iterates => Inner.Iterates;

    public override double LogGain => LevelGain + Inner.LogGain;

    /// <summary>After <see cref="LatentField.Factor"/>, log det DM, or NaN.</summary>
    public abstract double LevelGain { get; }

    /// <summary>The diagonal of D.</summary>
    public double[] LevelVariances { get; }

    /// <summary>The number of <i>roots</i>: states whose products with themselves add up to what the effects add to the posterior's covariance.</summary>
    public abstract int RootCount { get; }

    public override double GradientLoss => Inner.GradientLoss;

    public override double ValueJitter => Inner.ValueJitter;

    protected LatentField Inner { get; }

    protected LevelColumns Levels => _levels;

    /// <summary>The share of their energy that the solves inside a product may leave. Each round of a solve then gains as much.</summary>
    protected virtual double Roughness => 0;

    public void SetVariances(ReadOnlySpan<double> byGroup)
    {
        for (int level = 0; level < Count; level++)
            LevelVariances[level] = byGroup[_levels.GroupOf[level]];
    }

    public override bool CostsSolves(int parameter) => Inner.CostsSolves(parameter);

    public override double Reach(int parameter) => Inner.Reach(parameter);

    /// <summary>After <see cref="LevelGain"/>, writes one root.</summary>
    public abstract void WriteRoot(int number, Span<double> state);

    public override Audit Finish(ReadOnlySpan<double> values) => Inner.Finish(values);

    public override bool Set(ReadOnlySpan<double> values, bool isTrial) => Inner.Set(values, isTrial);

    /// <summary>Mu = ZᵀSv, and then the field's mean for v − Zu.</summary>
    public override bool Solve(ReadOnlySpan<double> values, Span<double> state)
    {
        Span<double> own = state[..^Count];
        Span<double> effects = state[^Count..];
        if (!Prepare() || !SolveRest(values, effects, own))
            return false;
        for (int round = 0; round < (Roughness > 0 ? 3 : 1); round++)
        {
            // r = ZᵀS(v − Zu) − D⁻¹u.
            Weigh(_rows, own, _residual);
            double energy = Math.Abs(TensorPrimitives.Dot<double>(_rows, _misfit)) + EffectEnergy(effects);
            for (int level = 0; level < Count; level++)
                _residual[level] -= effects[level] / LevelVariances[level];

            var steps = new ConjugateGradients(effects, _residual, _direction, _product);
            if (
                steps.Run(_multiply, _precondition, MostIterations, Roughness, floor: Inner.Converged * energy)
                != Convergence.Solved
            )
                return false;
            if (steps.Steps == 0)
                break;
            if (!SolveRest(values, effects, own))
                return false;
        }

        return true;
    }

    public override bool SolveAll(double[][] columns, double[][] states) =>
        throw new UnreachableException("All groups are in one field.");

    public override void Observe(ReadOnlySpan<double> state, Span<double> seen)
    {
        Inner.Observe(state[..^Count], seen);
        AddEffects(state[^Count..], 1, seen);
    }

    public override double Energy(ReadOnlySpan<double> state) => Inner.Energy(state[..^Count]) + EffectEnergy(state[^Count..]);

    public override void Multiply(ReadOnlySpan<double> v, Span<double> product)
    {
        _levels.Matrix.ApplyTransposed(v, _product);
        TensorPrimitives.Multiply<double>(_product, LevelVariances, _product);
        Inner.Multiply(v, product);
        AddEffects(_product, 1, product);
    }

    /// <summary>D^(−1/2) u, whose inner products are those of the effects under their prior.</summary>
    public void Whiten(ReadOnlySpan<double> state, Span<double> whitened)
    {
        for (int level = 0; level < Count; level++)
            whitened[level] = state[^Count..][level] / Math.Sqrt(LevelVariances[level]);
    }

    /// <summary>D^(1/2) Zᵀv, whose inner products are those of v under ZDZᵀ.</summary>
    public void Spread(ReadOnlySpan<double> v, Span<double> spread)
    {
        _levels.Matrix.ApplyTransposed(v, spread);
        for (int level = 0; level < Count; level++)
            spread[level] *= Math.Sqrt(LevelVariances[level]);
    }

    public override NativeBlock.Lease Acquire() => Inner.Acquire();

    public override void Dispose() => Inner.Dispose();

    /// <summary>Makes what <see cref="Precondition"/> needs, unless an earlier one still serves.</summary>
    protected abstract bool Prepare();

    /// <summary>z ≈ M⁻¹r.</summary>
    protected abstract void Precondition(ReadOnlySpan<double> r, Span<double> z);

    /// <summary>Mu, or NaN. The state gets the field's mean for −Zu, so that with u it has the energy uᵀMu.</summary>
    protected void MultiplyByPrecision(
        ReadOnlySpan<double> effects,
        Span<double> state,
        Span<double> product,
        bool isRough = true
    )
    {
        double usual = Inner.Converged;
        Inner.Converged = isRough ? Math.Max(usual, Roughness) : usual;
        state.Clear();
        bool solved = SolveRest(values: default, effects, state);
        Inner.Converged = usual;
        Weigh(_rows, state, product);
        for (int level = 0; level < Count; level++)
            product[level] = solved ? (effects[level] / LevelVariances[level]) - product[level] : double.NaN;
    }

    /// <summary>ZᵀSv from the field's mean x for v, since Sv = R⁻¹(v − Hx). That stays in the misfit.</summary>
    protected void Weigh(ReadOnlySpan<double> values, ReadOnlySpan<double> state, Span<double> sums)
    {
        Inner.Observe(state, _misfit);
        TensorPrimitives.Subtract<double>(values, _misfit, _misfit);
        TensorPrimitives.Multiply<double>(_misfit, Precisions, _misfit);
        _levels.Matrix.ApplyTransposed(_misfit, sums);
    }

    /// <summary>The field's mean for what the effects leave of the values, which are zero if empty. That rest stays in the rows.</summary>
    protected bool SolveRest(ReadOnlySpan<double> values, ReadOnlySpan<double> effects, Span<double> state)
    {
        if (values.IsEmpty)
            Array.Clear(_rows);
        values.CopyTo(_rows);
        AddEffects(effects, -1, _rows);
        return Inner.Solve(_rows, state);
    }

    /// <summary>The energy of a state given data that are all zero: xᵀK⁻¹x + uᵀD⁻¹u + ‖Hx + Zu‖² under R⁻¹.</summary>
    protected double PosteriorEnergy(ReadOnlySpan<double> state)
    {
        Observe(state, _rows);
        TensorPrimitives.Multiply<double>(_rows, Precisions, _misfit);
        return Energy(state) + TensorPrimitives.Dot<double>(_rows, _misfit);
    }

    private void AddEffects(ReadOnlySpan<double> effects, double sign, Span<double> rows)
    {
        ReadOnlySpan<int> levels = _levels.Matrix.Columns;
        int groups = levels.Length / rows.Length;
        for (int g = 0; g < groups; g++)
        {
            for (int row = 0; row < rows.Length; row++)
                rows[row] += sign * effects[levels[(row * groups) + g]];
        }
    }

    private double EffectEnergy(ReadOnlySpan<double> effects)
    {
        double sum = 0;
        for (int level = 0; level < Count; level++)
            sum += effects[level] * effects[level] / LevelVariances[level];
        return sum;
    }
}
