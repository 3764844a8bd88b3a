using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// For a prior that is the inverse of a sparse Q, eliminates the posterior's precision P = Q + HᵀR⁻¹H as it stands. The pattern and
/// the gains of the rounding are found once. The columns of H are the free unknowns, in their own order.
/// </summary>
internal sealed class JointConditioning : SparseConditioning
{
    private const int ErrorSteps = 8;
    private const int MostIterations = 100;

    // Each step gains two digits or more, so the mean is taken as far as double precision goes.
    private const double Converged = 1e-26;

    private readonly SparseMatrix _prior;
    private readonly SparseMatrix _joint;
    private readonly JointFactor _elimination;
    private readonly RaggedFactor _factor;
    private readonly LogDeterminantProbes _probes;
    private readonly double _priorLogDeterminant;
    private readonly double[][] _vectors;
    private readonly VectorProduct _multiply;
    private readonly VectorProduct _precondition;
    private readonly VectorProduct _whitenedError;
    private Readings _readings;

    private double _error = double.PositiveInfinity;

    private JointConditioning(Plan plan, JointFactor elimination, double? priorLogDeterminant)
        : base(elimination.Factor, plan.Prior, plan.Unknowns, plan.Team)
    {
        _prior = plan.Matrix;
        _joint = plan.Joint;
        _readings = plan.Readings;
        _elimination = elimination;
        _factor = elimination.Factor;
        _probes = new LogDeterminantProbes(_factor.Count, plan.Team);
        _priorLogDeterminant = priorLogDeterminant ?? _probes.Estimate(_factor, _prior, JointFactor.Bundles).Value;
        _vectors = [.. Enumerable.Range(0, 5).Select(_ => new double[_factor.Count])];
        _multiply = Multiply;
        _precondition = (r, z) => _factor.Apply(FactorOperation.Covariance, r, z, Workspace);
        _whitenedError = WhitenedError;
        elimination.Search.Algebra.Keep(bundles: 0);
    }

    /// <summary>Plans for some readings, or returns null if no rounding serves them.</summary>
    /// <remarks>
    /// The first plan is that of Q alone. It serves weaker readings too, and its errors in the two log-determinants all but cancel.
    /// Readings that tie unknowns strongly need a plan of P itself. That serves only about the same noise, so it is left to readings
    /// that are few enough to have the space of the data in reserve.
    /// </remarks>
    public static JointConditioning? Find(
        Factor prior,
        FreeUnknowns unknowns,
        Readings readings,
        double tolerance,
        WorkerTeam team
    )
    {
        SparseMatrix matrix = unknowns.Restrict(prior.Precision!, rowsToo: true);
        var plan = new Plan(prior, unknowns, matrix, JointMatrix.Pattern(matrix, readings.Observed), readings, team);
        bool hasReserve = readings.Count <= ConditioningChoice.MostInReserve;
        if (!hasReserve && plan.Joint.Values.Length > matrix.Values.Length)
            return null;
        UnknownLayout layout = UnknownLayout.Of(prior.Sites, prior.UnknownsPerSite, unknowns.Free, team);
        double? ofPrior = null;
        (bool WithData, double Share)[] trials = hasReserve ? [(false, 0.5), (true, 0.5), (true, 0.05)] : [(false, 0.5)];
        foreach ((bool withData, double share) in trials)
        {
            JointMatrix.Assemble(matrix, 1, readings.Observed, withData ? readings.Precisions : [], plan.Joint);
            if (JointFactor.Plan(layout, plan.Joint, share * tolerance, operatorBound: tolerance, team) is not { } elimination)
                return null;
            var found = new JointConditioning(plan, elimination, ofPrior);
            ofPrior = found._priorLogDeterminant;
            double reached = 0;
            found.DisposeOnFailure(_ => reached = found.FactorAndMeasure());
            if (reached <= tolerance)
                return found;
            found.Dispose();
        }

        return null;
    }

    /// <summary>With the mean x, yᵀΣ⁻¹y = xᵀQx + ‖y − Hx‖² under R⁻¹, and det Σ = det R · det P / det Q.</summary>
    public override (double Error, double Misfit) Condition(Readings readings, double tolerance, Span<double> mean)
    {
        _readings = readings;
        double error = FactorAndMeasure();
        Span<double> r = _vectors[0];
        r.Clear();
        mean.Clear();
        bool solved =
            error <= tolerance
            && double.IsFinite(readings.Sensing.Pull(readings.Values, readings.Precisions, x: default, r, worker: 0))
            && new ConjugateGradients(mean, r, _vectors[1], _vectors[2]).Run(_multiply, _precondition, MostIterations, Converged)
                == Convergence.Solved;
        if (!solved)
            return (error, double.NaN);

        _prior.Apply(mean, r, 1);
        double energy = TensorPrimitives.Dot<double>(mean, r);
        energy += readings.Sensing.Pull(readings.Values, readings.Precisions, mean, r, worker: 0);
        double noise = new RowNoise(readings.Precisions, Workspace.Team).LogDeterminant();
        Complete();
        return (error, energy + noise + _priorLogDeterminant - _factor.LogDeterminant);
    }

    /// <summary>The signs are those that Q had, so with weak readings the noise of the two estimates cancels.</summary>
    public override double Correction() => _factor.LogDeterminant - _elimination.LogDeterminant(_probes).Value;

    public override void Dispose()
    {
        _probes.Dispose();
        _elimination.Dispose();
        base.Dispose();
    }

    /// <summary>Fills the factor S, and returns ‖SᵀPS − I‖₂ / 2. No standard deviation is off by a larger share.</summary>
    private double FactorAndMeasure()
    {
        // Readings that differ only in their values need no elimination.
        JointMatrix.Assemble(_prior, 1, _readings.Observed, _readings.Precisions, _joint);
        if (double.IsFinite(_error) && _elimination.IsCurrent)
            return _error;
        _error = double.PositiveInfinity;
        if (_elimination.Fill())
            _error = ErrorCheck.Norm(_vectors[0], _vectors[1], _vectors[2], _whitenedError, ErrorSteps) / 2;
        return _error;
    }

    /// <summary>Px, from Q and H themselves.</summary>
    private void Multiply(ReadOnlySpan<double> x, Span<double> product)
    {
        _prior.Apply(x, product, 1);
        TensorPrimitives.Negate(product, product);
        _readings.Sensing.Pull(values: default, _readings.Precisions, x, product, worker: 0);
        TensorPrimitives.Negate(product, product);
    }

    private void WhitenedError(ReadOnlySpan<double> input, Span<double> output)
    {
        _factor.Apply(FactorOperation.Sqrt, input, _vectors[3], Workspace);
        Multiply(_vectors[3], _vectors[4]);
        _factor.Apply(FactorOperation.SqrtTransposed, _vectors[4], output, Workspace);
        TensorPrimitives.Subtract(output, input, output);
    }

    private sealed record Plan(
        Factor Prior,
        FreeUnknowns Unknowns,
        SparseMatrix Matrix,
        SparseMatrix Joint,
        Readings Readings,
        WorkerTeam Team
    );
}
