namespace GpSampling;

/// <summary>A black box's prior factors, from fixed loads.</summary>
internal sealed class SolverPrior : PlannedPrior
{
    // A parameter only scales if the whitened response keeps its direction this closely, which allows for a solver's noise.
    private const double Parallel = 1e-4;

    // A family that is a sum has a matrix for each parameter, and a few more for their powers.
    private const int SpareMatrices = 4;

    private readonly BlackBox _box;

    /// <summary>Finds a plan at the box's own values, with the pattern of its matrix if that is known.</summary>
    public SolverPrior(BlackBox box, SparseMatrix seen, FitOptions options, SparseMatrix? pattern = null)
        : base(box.Parameters.Field(), seen, box.Gate, options)
    {
        _box = box;
        using Lock.Scope alone = box.Gate.EnterScope();
        var choices = new SolverOptions
        {
            Method =
                pattern is not null ? SolverMethod.Elimination
                : options.Method == FitMethod.Regression ? SolverMethod.Regression
                : SolverMethod.Auto,
            Basis = Basis.Points,
            MaxBytes = options.MaxBytes,
            Team = options.Team,
            Pattern = pattern,
            Remembered = SpareMatrices + box.Parameters.Field().FreePlaces().Length,
        };
        ISolverPlan plan = PlanAt(Values(box), options.Tolerance, choices, FindPowers);
        if (!Lasts(plan))
        {
            plan.Dispose();
            plan = PlanAt(MovedValues(box), options.Tolerance, choices, inspect: (_, _) => { });
        }

        Start(plan);
    }

    /// <summary>For sites that say nothing of which unknowns are tied: a solve for each shows that. Null if it shows no sparse matrix.</summary>
    public static SolverPrior? WithoutSites(BlackBox box, SparseMatrix seen, FitOptions options)
    {
        using Lock.Scope alone = box.Gate.EnterScope();
        box.Family.SetParameters(MovedValues(box));
        return InversePattern.Of(box.Family) is { } pattern ? new(box.On(GraphSites.Of(pattern)), seen, options, pattern) : null;
    }

    /// <summary>An exact matrix takes so few solves that its eliminations cost more.</summary>
    public override bool CallsSolver => !IsExact;

    /// <summary>A found matrix has the noise of the solver.</summary>
    protected override double RelativeStep => 2e-3;

    protected override void Read(ReadOnlySpan<double> values, EliminationPlan plan)
    {
        _box.Family.SetParameters(values);
        plan.Read(_box.Family, Workspace);
    }

    protected override void Refill(ReadOnlySpan<double> values, Factor factor)
    {
        _box.Family.SetParameters(values);
        Plan.Recover(_box.Family, factor, Workspace, Interruption.Current);
    }

    protected override FactorReport Check(Factor factor, ReadOnlySpan<double> values)
    {
        _box.Family.SetParameters(values);
        return factor.Check(_box.Family, Workspace);
    }

    private static double[] Values(BlackBox box) => box.Parameters.Field().Values();

    private static double[] MovedValues(BlackBox box) => Array.ConvertAll(box.Parameters.Field(), Moved);

    private ISolverPlan PlanAt(double[] values, double tolerance, SolverOptions choices, Action<Factor, FreeUnknowns> inspect)
    {
        _box.Family.SetParameters(values);
        return TuningPlan.Create(_box.Sites, _box.Family, tolerance, choices, inspect);
    }

    /// <summary>
    /// Whether a sparse pattern lasts as the parameters move. At round values, such as a whole order or an angle of zero,
    /// a matrix can be sparser than anywhere near them.
    /// </summary>
    private bool Lasts(ISolverPlan plan)
    {
        double[] moved = MovedValues(_box);
        if (
            plan is not EliminationPlan eliminating
            || moved.Zip(Values(_box), Powers).All(each => each.First == each.Second || each.Third != 0)
        )
            return true;
        using Workspace workspace = plan.CreateWorkspace();
        try
        {
            _box.Family.SetParameters(moved);
            eliminating.Read(_box.Family, workspace);
            return true;
        }
        catch (GpSamplingException error)
        {
            return error is not ToleranceNotMetException;
        }
    }

    /// <summary>From the whitened response to one load, which reaches all scales.</summary>
    private void FindPowers(Factor factor, FreeUnknowns unknowns)
    {
        IOperator solver = unknowns.Restrict(_box.Family);
        double[] z = new double[factor.Count];
        Normals.Fill(seed: 8, index: 0, z);
        double[] load = factor.Apply(FactorOperation.WhitenTransposed, z);
        double[] Response(double[] values)
        {
            _box.Family.SetParameters(values);
            Array.Clear(z);
            solver.Apply(load, z, 1);
            Operators.RequireFinite(z, z.Length, 0);
            return factor.Apply(FactorOperation.Whiten, z);
        }

        FindPowers(Response, exponent: 1, Parallel);
    }
}
