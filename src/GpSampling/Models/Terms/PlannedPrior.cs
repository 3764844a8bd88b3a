using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The prior factors of a field on given unknowns, from one plan, so that they are smooth in its parameters.</summary>
internal abstract class PlannedPrior(Parameter[] parameters, SparseMatrix seen, Lock gate, FitOptions options)
    : PriorFamily(parameters.Values())
{
    // A step that changes an entry by more than this share of its diagonal has met a parameter in small units.
    private const double MostChange = 0.05;
    private const int MostSteps = 4;

    private static readonly double[] s_powers = [1, 2, -1, -2, 0.5, -0.5];

    // Where some unknowns are fixed, what the plan fills before it is padded.
    private PinnedFactor? _pinned;

    private RaggedFactor[] _factors = [];
    private RaggedFactor? _handedOver;

    public override bool IsExact => Plan is EliminationPlan { IsExact: true };

    protected override RaggedFactor[] Factors => _factors;

    /// <summary>The step of a difference of matrices, as a share of the value. The bias is that share of another score, and so harmless.</summary>
    protected abstract double RelativeStep { get; }

    protected ISolverPlan Plan { get; private set; } = null!;

    protected Workspace Workspace { get; private set; } = null!;

    public override Conditioner Condition(double[] precisions, double tolerance)
    {
        // Any rows of fixed unknowns join the last patch.
        int[]? patchStarts = Plan is EliminationPlan plan ? [.. plan.PatchStarts[..^1], Current.Count] : null;
        return ConditioningChoice.ForModel(
            Current,
            seen,
            precisions,
            Scale,
            tolerance,
            options.Workers,
            options.Tolerance,
            patchStarts
        );
    }

    /// <summary>The factor at some values, with both errors measured. The family is of no use afterwards.</summary>
    public override RaggedFactor? Finish(ReadOnlySpan<double> values)
    {
        using Lock.Scope alone = gate.EnterScope();
        if (!Measure(values))
            return null;

        // The likelihood of an exact matrix does not feel its factor, so a finer one needs no new search.
        if (IsExact && Current.Report.Error > options.Tolerance && Replan(double.PositiveInfinity) && !Measure(values))
            return null;
        RaggedFactor factor = Current;
        factor.Scale(Scale, options.Workers);
        factor.Complete(factor.Report);
        if (factor.Precision is { } matrix)
            TensorPrimitives.Divide(matrix.Values, Scale, matrix.Values);
        if (!IsExact)
            factor.Report = Check(_pinned is null ? factor : PaddedPrior.Unpad(factor, _pinned), values);
        return _handedOver = factor;
    }

    public override void Dispose()
    {
        FreeFactors();
        Workspace.Dispose();
        Plan.Dispose();
    }

    /// <summary>A value some way off within a free parameter's bounds, or else its own.</summary>
    protected static double Moved(Parameter parameter)
    {
        double value = parameter.Value!.Value;
        double[] steps = parameter.IsPositive
            ? [1.25 * value, 0.8 * value]
            : [value + (0.1 * Math.Max(1, Math.Abs(value))), value - (0.1 * Math.Max(1, Math.Abs(value)))];
        return steps.FirstOrDefault(step => !parameter.IsFixed && !(step > parameter.Upper) && !(step < parameter.Lower), value);
    }

    /// <summary>Moves each free parameter in turn, and sees whether some vector is only multiplied.</summary>
    /// <param name="at">The vector at some values.</param>
    /// <param name="exponent">The power of the covariance that it grows with.</param>
    /// <param name="parallel">How closely it must keep its direction.</param>
    protected void FindPowers(Func<double[], double[]> at, int exponent, double parallel)
    {
        double[]? before = null;
        foreach ((int j, Parameter parameter) in parameters.Index())
        {
            double ratio = Moved(parameter) / parameter.Value!.Value;
            if (!parameter.IsPositive || ratio == 1)
                continue;
            before ??= at(parameters.Values());
            double[] moved = parameters.Values();
            moved[j] = Moved(parameter);
            double[] after = at(moved);
            Powers[j] = Array.Find(s_powers, power =>
                TensorPrimitives.Distance<double>(
                    Array.ConvertAll(before, value => value * Math.Pow(ratio, exponent * power)),
                    after
                )
                < parallel * TensorPrimitives.Norm<double>(after)
            );
        }
    }

    /// <summary>Takes over the plan.</summary>
    protected void Start(ISolverPlan plan)
    {
        Plan = plan;
        Workspace = plan.CreateWorkspace();
        CreateFactors();
    }

    /// <summary>Has the plan fill a factor for some values.</summary>
    protected abstract void Refill(ReadOnlySpan<double> values, Factor factor);

    /// <summary>Gives the plan its matrix at some values, with no elimination.</summary>
    protected abstract void Read(ReadOnlySpan<double> values, EliminationPlan plan);

    protected override bool Slope(Span<double> values, int place, Span<double> slope)
    {
        double value = values[place];
        double step = parameters[place].Step(value, RelativeStep, unit: 1);
        for (int tries = 1; ; tries++)
        {
            values[place] = value + step;
            bool found = TryRead(values, slope);
            values[place] = value;
            if (!found)
                return false;
            TensorPrimitives.Subtract(slope, Current.Precision!.Values, slope);
            double change = MatrixChange.Of(Current.Precision, slope).Largest;
            if (change <= MostChange || tries == MostSteps)
                break;
            step *= Math.Max(1e-3, RelativeStep / change);
        }

        TensorPrimitives.Divide(slope, step, slope);
        return true;
    }

    /// <summary>Writes the entries of the matrix at some values, in the layout of the factors' own. Fixed unknowns keep theirs.</summary>
    protected bool TryRead(ReadOnlySpan<double> values, Span<double> entries)
    {
        using Lock.Scope alone = gate.EnterScope();
        var plan = (EliminationPlan)Plan;
        try
        {
            Read(values, plan);
        }
        catch (GpSamplingException error) when (error is not ToleranceNotMetException)
        {
            return false;
        }

        PaddedPrior.WriteMatrix(plan.Matrix, plan.Unknowns, Current, entries);
        return true;
    }

    /// <summary>The report of the factor at some values, with both errors against a field whose exact matrix is not known.</summary>
    protected virtual FactorReport Check(Factor factor, ReadOnlySpan<double> values) => factor.Report;

    protected sealed override bool Fill(ReadOnlySpan<double> values, RaggedFactor factor)
    {
        using Lock.Scope alone = gate.EnterScope();
        try
        {
            Refill(values, (Factor?)_pinned ?? factor);
        }
        catch (GpSamplingException error) when (error is not ToleranceNotMetException)
        {
            return false;
        }

        if (_pinned is not null)
            PaddedPrior.Fill(_pinned, factor);
        if (Plan is EliminationPlan plan)
            PaddedPrior.WriteMatrix(plan.Matrix, plan.Unknowns, factor, factor.Precision!.Values);
        return true;
    }

    /// <summary>A plan from a short length keeps too little for a long one. The matrix is at hand, so a new one takes no solves.</summary>
    protected sealed override bool Grow(bool filled) => Replan(filled ? Current.Report.WhitenedError : null);

    /// <summary>Sets some values, whose fill gives only the whitened error. An exact matrix gives the other with no solve.</summary>
    private bool Measure(ReadOnlySpan<double> values)
    {
        if (!Set(values))
            return false;
        if (IsExact)
            Current.Report = ((EliminationPlan)Plan).Measure(Current.Precision!, (Factor?)_pinned ?? Current);
        return true;
    }

    private bool Replan(double? error)
    {
        if (Plan is not EliminationPlan plan || !plan.Renew(error))
            return false;
        FreeFactors();
        CreateFactors();
        return true;
    }

    private void CreateFactors()
    {
        Factor first = Plan.CreateFactor();
        _pinned = first as PinnedFactor;
        RaggedFactor factor = _pinned is null ? (RaggedFactor)first : PaddedPrior.Allocate(_pinned);

        // The derivatives of a matrix need no factor at trial values.
        factor.Precision = Plan is EliminationPlan plan ? plan.Unknowns.Extend(plan.Matrix).Copy() : null;
        _factors = factor.Precision is null ? [factor, factor.WithSamePattern()] : [factor];
    }

    private void FreeFactors()
    {
        foreach (RaggedFactor factor in _factors.Where(factor => factor != _handedOver))
            factor.Dispose();
        _pinned?.Dispose();
    }
}
