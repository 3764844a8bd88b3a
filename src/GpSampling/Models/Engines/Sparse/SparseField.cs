namespace GpSampling;

/// <summary>A latent field whose sparse prior factor follows its parameters.</summary>
internal sealed class SparseField : ConditionedField
{
    // The mean is refined and the log-determinant errs at second order, so the likelihood can take a rougher factor than a map.
    private const double PatternTolerance = 0.1;

    // A length that moves as far as a scale may in one step changes a precision by this many times itself, to first order.
    private const double Severalfold = 4;

    private readonly PriorFamily _family;
    private readonly int _replicates;
    private readonly double[] _reaches;

    // Blur adds to what cells hide, so they may start above their limit. This is their typical t then.
    private readonly double _blurredShare;
    private int _growths;

    /// <summary>Finds the posterior's pattern for some precisions. It takes over the family.</summary>
    public SparseField(PriorFamily family, Setting near, double[] precisions)
        : base(Condition(family, near, precisions))
    {
        _family = family;
        _replicates = near.Problem.Data.Replicates;
        _blurredShare = family is KernelPrior { Sites.Noise: not null } ? Share() : 0;
        _growths = family.Growths;
        _reaches = Array.ConvertAll(family.Powers, _ => double.MaxValue);
    }

    /// <summary>The parameters whose gradient comes from the conditioner's draws.</summary>
    public int Tuned { get; set; }

    /// <summary>
    /// Random signs would cost each parameter about 1/2k with k draws, and those of <see cref="DrawColors"/> cost well under a quarter of that.
    /// Replicates share the noise, and add up their scores.
    /// </summary>
    public override double GradientLoss => Conditioner.Draws > 0 ? 0.125 * _replicates * Tuned / Conditioner.Draws : 0;

    public override double ValueJitter => Conditioner.GainError;

    public PriorFamily Family => _family;

    /// <summary>The t that any cells were cut for.</summary>
    public double Limit { get; init; }

    /// <summary>Whether a change of the parameter at this place needs another prior factor.</summary>
    public bool Refills(int parameter) => parameter < _family.Powers.Length && _family.Powers[parameter] == 0;

    /// <summary>The power with which the field's parameter at this place only scales it, or 0.</summary>
    public double Power(int parameter) => _family.Powers[parameter];

    public override bool CostsSolves(int parameter) => _family.CallsSolver && Refills(parameter);

    public override double Reach(int parameter) => parameter < _reaches.Length ? _reaches[parameter] : double.MaxValue;

    /// <summary>Writes the derivative of the prior's precision Q. Returns the multiple of Q that it is on its diagonal, on average, or NaN.</summary>
    public double Differentiate(int parameter, SparseMatrix slope)
    {
        if (!_family.Differentiate(parameter, slope.Values))
            return double.NaN;
        (double largest, double mean) = MatrixChange.Of(Conditioner.Matrix!, slope.Values);
        _reaches[parameter] = Math.Min(double.MaxValue, Severalfold / (largest * _family.Scale));
        return mean * _family.Scale;
    }

    /// <summary>Measures the pattern at the present precisions, and a solver's factor against the solver.</summary>
    public override Audit Finish(ReadOnlySpan<double> values)
    {
        double planned = double.IsFinite(Conditioner.Error) ? Math.Max(Conditioner.Error, PatternTolerance) : PatternTolerance;
        if (!Set(NuggetLast.Field(values), isTrial: false))
            return new Audit(double.PositiveInfinity, double.PositiveInfinity, Holds: false);
        Audit audit = Conditioner.UsesMatrix ? OfMatrix() : OfPattern(planned);
        if (_family is KernelPrior)
            return audit with { Holds = audit.Holds && CellsHold() };

        // Noise hides the prior's error in all but the directions that the data inform, and each of those adds to the gain.
        // An exact matrix leaves none, since its factor only preconditions.
        bool isExact = (_family.IsExact && Conditioner.UsesMatrix) || !double.IsFinite(audit.LikelihoodError);
        double directions = isExact ? 0 : _replicates * Math.Min(Precisions.Length, Math.Abs(LogGain));
        RaggedFactor? prior = _family.Finish(NuggetLast.Field(values));
        double error = prior?.Report.Error ?? double.PositiveInfinity;
        return new Audit(
            error,
            audit.LikelihoodError + (isExact ? 0 : Audit.OfLikelihood(error, directions)),
            audit.Holds,
            prior
        );
    }

    private Audit OfPattern(double planned)
    {
        Conditioner.FactorAndMeasure();
        return new(LikelihoodError: Conditioner.Error, Holds: Conditioner.Error <= 2 * planned);
    }

    /// <summary>A joint factor keeps its own plan current. The likelihood takes half of the gain, so this is two standard errors.</summary>
    private Audit OfMatrix() =>
        Conditioner.Factor()
            ? new(LikelihoodError: (_replicates * Conditioner.GainError) + GradientLoss)
            : new(LikelihoodError: double.PositiveInfinity, Holds: false);

    /// <summary>Most cells start well within their limit, so a typical t above it means that the parameters have moved far.</summary>
    public bool CellsHold() => Share() <= Math.Max(1.5 * Limit, 1.1 * _blurredShare);

    public override bool Set(ReadOnlySpan<double> values, bool isTrial)
    {
        bool found = _family.Set(values, isTrial);
        Conditioner.PriorFactor = _family.Current;
        Conditioner.Scale = _family.Scale;
        Conditioner.IsTrial = isTrial;
        if (_growths != _family.Growths)
            Conditioner.Repattern();
        _growths = _family.Growths;
        return found;
    }

    public override void Dispose()
    {
        base.Dispose();
        _family.Dispose();
    }

    private static Conditioner Condition(PriorFamily family, Setting near, double[] precisions)
    {
        Conditioner? found = null;
        family.DisposeOnFailure(_ =>
        {
            if (!family.Set(near.Parameters.Field().Values()))
                throw new NotPositiveDefiniteException(
                    $"The prior cannot be factored at {string.Join(", ", near.Parameters.Field().Select(own => own.Describe()))}",
                    "Start at other values."
                );
            found = family.Condition(precisions, PatternTolerance);
        });
        return found!;
    }

    private double Share() => (Conditioner.Observed as CellSensing)?.Share(Precisions) ?? 0;
}
