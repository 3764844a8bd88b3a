using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A black box's prior factors, by regression on fixed loads. It counts every solve.</summary>
internal sealed class SolverPrior : PriorFamily
{
    // A parameter only scales if the whitened response keeps its direction this closely, which allows for a solver's noise.
    private const double Parallel = 1e-4;

    // With fewer sites regression always gets there, by taking them all as neighbours.
    private const int SmallestToGiveWay = 600;

    private static readonly double[] s_powers = [1, 2, -1, -2, 0.5, -0.5];

    private readonly BlackBox _box;
    private readonly SparseMatrix _functionals;
    private readonly RegressionPlan _plan;
    private readonly Workspace _workspace;
    private readonly WorkerTeam _team;

    /// <summary>Finds a plan at the box's own values.</summary>
    public SolverPrior(BlackBox box, SparseMatrix functionals, FitOptions options)
        : base(Values(box))
    {
        _box = box;
        _functionals = functionals;
        _team = options.Workers;
        using Lock.Scope alone = box.Gate.EnterScope();
        box.Family.SetParameters(Values(box));
        var choices = new SolverOptions
        {
            Basis = Basis.Points,
            MaxBytes = options.MaxBytes,
            Team = options.Team,
        };
        _plan = RegressionPlan.Create(
            box.Sites,
            box.Family,
            options.Tolerance,
            choices,
            mayGiveWay: box.Sites.Count > SmallestToGiveWay,
            Interruption.Current,
            FindPowers
        );
        _workspace = _plan.CreateWorkspace();
        Factors = [(RaggedFactor)_plan.CreateFactor(), (RaggedFactor)_plan.CreateFactor()];
    }

    protected override RaggedFactor[] Factors { get; }

    public override Conditioner Condition(double[] precisions, double tolerance) =>
        FieldConditioning.Find(Current, _functionals, precisions, Scale, tolerance, _team);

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
        factor.Check(_box.Family, _workspace);
        Factors[0] = Factors[1];
        return factor;
    }

    public override void Dispose()
    {
        Array.ForEach(Factors, factor => factor.Dispose());
        _workspace.Dispose();
        _plan.Dispose();
    }

    protected override bool Fill(ReadOnlySpan<double> values, RaggedFactor factor)
    {
        using Lock.Scope alone = _box.Gate.EnterScope();
        try
        {
            _box.Family.SetParameters(values);
            _plan.Recover(_box.Family, factor, _workspace, Interruption.Current);
            return true;
        }
        catch (GpSamplingException)
        {
            return false;
        }
    }

    private static double[] Values(BlackBox box) => box.Parameters.Field().Values();

    /// <summary>Moves each free parameter in turn, and sees whether the response to one load, which reaches all scales, is only multiplied.</summary>
    private void FindPowers(Factor factor)
    {
        double[] z = new double[factor.Count];
        Normals.Fill(seed: 8, index: 0, z);
        double[] load = factor.Apply(FactorOperation.WhitenTransposed, z);
        double[] Response(double[] values)
        {
            _box.Family.SetParameters(values);
            Array.Clear(z);
            _box.Family.Apply(load, z, 1);
            Operators.RequireFinite(z, z.Length, 0);
            return factor.Apply(FactorOperation.Whiten, z);
        }

        double[]? before = null;
        foreach ((int j, Parameter parameter) in _box.Parameters.Field().Index())
        {
            double ratio = 1.25 * parameter.Value > parameter.Upper ? 0.8 : 1.25;
            if (parameter.IsFixed || !parameter.IsPositive || ratio * parameter.Value < parameter.Lower)
                continue;
            before ??= Response(Values(_box));
            double[] moved = Values(_box);
            moved[j] *= ratio;
            double[] after = Response(moved);
            Powers[j] = Array.Find(s_powers, power =>
                TensorPrimitives.Distance<double>(Array.ConvertAll(before, value => value * Math.Pow(ratio, power)), after)
                < Parallel * TensorPrimitives.Norm<double>(after)
            );
        }
    }
}
