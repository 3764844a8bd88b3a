using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A black box's prior factors, from one plan with fixed loads, so that they are smooth in its parameters.</summary>
internal sealed class SolverPrior : PriorFamily
{
    // A parameter only scales if the whitened response keeps its direction this closely, which allows for a solver's noise.
    private const double Parallel = 1e-4;

    private static readonly double[] s_powers = [1, 2, -1, -2, 0.5, -0.5];

    private readonly BlackBox _box;
    private readonly SparseMatrix _functionals;
    private readonly ISolverPlan _plan;
    private readonly Workspace _workspace;
    private readonly WorkerTeam _team;

    // Where the solver has boundary rows, what the plan fills before it is padded.
    private PinnedFactor? _pinned;

    /// <summary>Finds a plan at the box's own values.</summary>
    public SolverPrior(BlackBox box, SparseMatrix functionals, FitOptions options)
        : base(Values(box))
    {
        _box = box;
        _functionals = functionals;
        _team = options.Workers;
        using Lock.Scope alone = box.Gate.EnterScope();
        var choices = new SolverOptions
        {
            Method = options.Method == FitMethod.Regression ? SolverMethod.Regression : SolverMethod.Auto,
            Basis = Basis.Points,
            MaxBytes = options.MaxBytes,
            Team = options.Team,
        };
        double[] moved = [.. box.Parameters.Field().Select(Moved)];
        _plan = Plan(Values(box), options.Tolerance, choices, FindPowers);
        if (!Lasts(_plan, moved))
        {
            _plan.Dispose();
            _plan = Plan(moved, options.Tolerance, choices, inspect: (_, _) => { });
        }

        _workspace = _plan.CreateWorkspace();
        CreateFactors();
    }

    protected override RaggedFactor[] Factors { get; } = new RaggedFactor[2];

    public override Conditioner Condition(double[] precisions, double tolerance)
    {
        // Any rows of fixed unknowns join the last patch.
        int[]? patchStarts = _plan is EliminationPlan plan ? [.. plan.PatchStarts[..^1], Current.Count] : null;
        return FieldConditioning.Find(Current, _functionals, precisions, Scale, tolerance, _team, patchStarts: patchStarts);
    }

    /// <summary>Hands over the factor at some values, with both errors measured against the solver. The family is of no use afterwards.</summary>
    public RaggedFactor? Finish(ReadOnlySpan<double> values)
    {
        using Lock.Scope alone = _box.Gate.EnterScope();
        if (!Set(values))
            return null;
        RaggedFactor factor = Current;
        factor.Scale(Scale, _team);
        factor.Complete(factor.Report);
        _box.Family.SetParameters(values);
        factor.Report = (_pinned is null ? factor : PaddedPrior.Unpad(factor, _pinned)).Check(_box.Family, _workspace);
        Factors[0] = Factors[1];
        return factor;
    }

    public override void Dispose()
    {
        FreeFactors();
        _workspace.Dispose();
        _plan.Dispose();
    }

    protected override bool Fill(ReadOnlySpan<double> values, RaggedFactor factor)
    {
        using Lock.Scope alone = _box.Gate.EnterScope();
        try
        {
            _box.Family.SetParameters(values);
            _plan.Recover(_box.Family, (Factor?)_pinned ?? factor, _workspace, Interruption.Current);
            if (_pinned is not null)
                PaddedPrior.Fill(_pinned, factor);
            return true;
        }
        catch (GpSamplingException error) when (error is not ToleranceNotMetException)
        {
            return false;
        }
    }

    /// <summary>A plan from a short length keeps too little for a long one. The matrix is at hand, so a new one takes no solves.</summary>
    protected override bool Grow(bool filled)
    {
        if (_plan is not EliminationPlan plan || !plan.Renew(filled ? Current.Report.WhitenedError : null))
            return false;
        FreeFactors();
        CreateFactors();
        return true;
    }

    private void CreateFactors()
    {
        Factor first = _plan.CreateFactor();
        _pinned = first as PinnedFactor;
        Factors[0] = _pinned is null ? (RaggedFactor)first : PaddedPrior.Allocate(_pinned);
        Factors[1] = Factors[0].WithSamePattern();
    }

    private void FreeFactors()
    {
        Array.ForEach(Factors, factor => factor.Dispose());
        _pinned?.Dispose();
    }

    private static double[] Values(BlackBox box) => box.Parameters.Field().Values();

    /// <summary>A value some way off within a free parameter's bounds, or else its own.</summary>
    private static double Moved(Parameter parameter)
    {
        double value = parameter.Value!.Value;
        double[] steps = parameter.IsPositive
            ? [1.25 * value, 0.8 * value]
            : [value + (0.1 * Math.Max(1, Math.Abs(value))), value - (0.1 * Math.Max(1, Math.Abs(value)))];
        return steps.FirstOrDefault(step => !parameter.IsFixed && !(step > parameter.Upper) && !(step < parameter.Lower), value);
    }

    private ISolverPlan Plan(double[] values, double tolerance, SolverOptions choices, Action<Factor, FreeUnknowns> inspect)
    {
        _box.Family.SetParameters(values);
        return TuningPlan.Create(_box.Sites, _box.Family, tolerance, choices, inspect);
    }

    /// <summary>
    /// Whether a sparse pattern lasts as the parameters move. At round values, such as a whole order or an angle of zero,
    /// a matrix can be sparser than anywhere near them.
    /// </summary>
    private bool Lasts(ISolverPlan plan, double[] moved)
    {
        if (
            plan is not EliminationPlan
            || moved.Zip(Values(_box), Powers).All(each => each.First == each.Second || each.Third != 0)
        )
            return true;
        using Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace();
        try
        {
            _box.Family.SetParameters(moved);
            plan.Recover(_box.Family, factor, workspace, Interruption.Current);
            return true;
        }
        catch (GpSamplingException error)
        {
            return error is not ToleranceNotMetException;
        }
    }

    /// <summary>Moves each free parameter in turn, and sees whether the response to one load, which reaches all scales, is only multiplied.</summary>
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

        double[]? before = null;
        foreach ((int j, Parameter parameter) in _box.Parameters.Field().Index())
        {
            double ratio = Moved(parameter) / parameter.Value!.Value;
            if (!parameter.IsPositive || ratio == 1)
                continue;
            before ??= Response(Values(_box));
            double[] moved = Values(_box);
            moved[j] = Moved(parameter);
            double[] after = Response(moved);
            Powers[j] = Array.Find(s_powers, power =>
                TensorPrimitives.Distance<double>(Array.ConvertAll(before, value => value * Math.Pow(ratio, power)), after)
                < Parallel * TensorPrimitives.Norm<double>(after)
            );
        }
    }
}
