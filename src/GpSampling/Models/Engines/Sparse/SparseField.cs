using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A latent field with a compact prior factor, from a kernel or a solver. Its state is the field.</summary>
internal sealed class SparseField : LatentField
{
    // The mean is refined and the log-determinant errs at second order, so the likelihood can take a rougher factor than a map.
    private const double PatternTolerance = 0.1;

    private readonly PriorFamily _family;
    private readonly int _replicates;

    // Blur adds to what cells hide, so they may start above their limit. This is their typical t then.
    private readonly double _blurredShare;
    private int _growths;
    private volatile bool _failed;

    /// <summary>Finds the posterior's pattern for some precisions. It takes over the family.</summary>
    public SparseField(PriorFamily family, Setting near, double[] precisions)
    {
        _family = family;
        _replicates = near.Problem.Data.Replicates;
        Conditioner? found = null;
        family.DisposeOnFailure(_ =>
        {
            family.Set(near.Parameters.Field().Values());
            found = family.Condition(precisions, PatternTolerance);
        });
        Conditioner = found!;
        _blurredShare = family is KernelPrior { Sites.Noise: not null } ? Share() : 0;
        _growths = family.Growths;
    }

    public Conditioner Conditioner { get; }

    /// <summary>The t that any cells were cut for.</summary>
    public double Limit { get; init; }

    public override int StateLength => Conditioner.Count;

    public override double[] Precisions => Conditioner.Precisions;

    public override double[] Hidden => Conditioner.Observed.Hidden;

    public override double LogGain => Conditioner.LogGain;

    public override bool Iterates => true;

    /// <summary>Whether a change of the parameter at this place needs another prior factor.</summary>
    public bool Refills(int parameter) => parameter < _family.Powers.Length && _family.Powers[parameter] == 0;

    /// <summary>The power with which the field's parameter at this place only scales it, or 0.</summary>
    public double Power(int parameter) => _family.Powers[parameter];

    public override bool CostsSolves(int parameter) => _family is SolverPrior && Refills(parameter);

    /// <summary>Measures the pattern at the present precisions, and a solver's factor against the solver.</summary>
    public override Audit Finish(ReadOnlySpan<double> values)
    {
        double planned = double.IsFinite(Conditioner.Error) ? Math.Max(Conditioner.Error, PatternTolerance) : PatternTolerance;
        Set(NuggetLast.Field(values), isTrial: false);
        Conditioner.FactorAndMeasure();
        var audit = new Audit(LikelihoodError: Conditioner.Error, Holds: Conditioner.Error <= 2 * planned);
        if (_family is KernelPrior)
            return audit with { Holds = audit.Holds && CellsHold() };

        // Noise hides the prior's error in all but the directions that the data inform, and each of those adds to the gain.
        double directions = _replicates * Math.Min(Precisions.Length, Math.Abs(LogGain));
        RaggedFactor? prior = _family is SolverPrior solver ? solver.Finish(NuggetLast.Field(values)) : _family.Current.Share();
        double error = prior?.Report.Error ?? double.PositiveInfinity;
        return new Audit(error, audit.LikelihoodError + Audit.OfLikelihood(error, directions), audit.Holds, prior);
    }

    public override bool Set(ReadOnlySpan<double> values, bool isTrial)
    {
        bool found = _family.Set(values, isTrial);
        Conditioner.PriorFactor = _family.Current;
        Conditioner.Scale = _family.Scale;
        if (_growths != _family.Growths)
            Conditioner.Repattern();
        _growths = _family.Growths;
        return found;
    }

    public override bool Factor() => Conditioner.Factor();

    public override bool Solve(ReadOnlySpan<double> values, Span<double> state) => Conditioner.Solve(values, state, worker: 0);

    public override bool SolveAll(double[][] columns, double[][] states)
    {
        _failed = false;
        Conditioner.Team.Run(columns.Length, new Job(this, columns, states), Conditioner.SplitsColumns(columns.Length));
        return !_failed;
    }

    public override void Observe(ReadOnlySpan<double> state, Span<double> seen) => Conditioner.Observed.Apply(state, seen);

    public override double Energy(ReadOnlySpan<double> state) =>
        TensorPrimitives.SumOfSquares<double>(Conditioner.Whiten(state, worker: 0));

    public override void Multiply(ReadOnlySpan<double> v, Span<double> product) => Conditioner.MultiplyByPrior(v, product);

    public override double[] Variances(int[] rows) => Conditioner.Variances(rows);

    public override NativeBlock.Lease Acquire() => Conditioner.Acquire();

    public override void Dispose()
    {
        Conditioner.Dispose();
        _family.Dispose();
    }

    /// <summary>Most cells start well within their limit, so a typical t above it means that the parameters have moved far.</summary>
    private bool CellsHold() => Share() <= Math.Max(1.5 * Limit, 1.1 * _blurredShare);

    private double Share() => (Conditioner.Observed as CellSensing)?.Share(Precisions) ?? 0;

    private readonly struct Job(SparseField owner, double[][] columns, double[][] states) : IJob
    {
        public void Run(int item, int worker)
        {
            if (!owner.Conditioner.Solve(columns[item], states[item], worker))
                owner._failed = true;
        }
    }
}
