using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The likelihood of a field with a sparse precision matrix, whose derivatives all come from one <see cref="MatrixScore"/>.</summary>
/// <remarks>The objective reads only one sum of each derivative's group, and this route puts the whole of it in the log-determinant's place.</remarks>
internal sealed class MatrixRoute : Route
{
    private readonly Problem _problem;
    private readonly Statistics _layout;
    private readonly SparseField _field;
    private readonly GroupedField? _groups;
    private readonly ColumnMeans _means;
    private readonly MatrixScore? _score;
    private readonly int _nugget;
    private readonly int _integrated;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly double[] _root;
    private readonly double[] _column;
    private readonly double[] _mean;

    /// <summary>It takes over the field. With groups around that, their variances follow the nugget among the parameters.</summary>
    public MatrixRoute(Setting near, SparseField field, GroupedField? groups, Statistics layout)
    {
        _problem = near.Problem;
        _layout = layout;
        _field = field;
        _groups = groups;
        _means = new ColumnMeans(field.Conditioner, groups is null ? _problem.AllColumns() : _problem.Design.Columns, groups);
        _score =
            layout.Free == 0
                ? null
                : new(_problem, field, groups, [.. near.Parameters, .. groups is null ? [] : near.Groups], []);
        _nugget = near.Parameters.Length - 1;
        _integrated = layout.Trend - (_problem.Options.Reml ? 0 : _problem.Design.Count);
        _gram = new double[layout.Trend * layout.Trend];
        _weights = new double[layout.Columns];
        _root = new double[layout.Columns];
        _column = near.Team.Zeros<double>(_problem.Data.Count);
        _mean = near.Team.Zeros<double>(Whole.StateLength);
    }

    public override double GradientLoss => _field.GradientLoss;

    public override double ValueJitter => _problem.Data.Replicates * _field.ValueJitter;

    private LatentField Whole => (LatentField?)_groups ?? _field;

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using NativeBlock.Lease lease = _field.Acquire();
        _means.Clear();
        _groups?.SetVariances(values[(_nugget + 1)..]);
        if (!Set(values) || !Whole.Factor() || !_means.Solve())
            return false;
        _means.AddTo(sums, _layout);
        return !derivatives || Differentiate(_score!, sums);
    }

    public override bool CostsSolves(int parameter) => _field.CostsSolves(parameter);

    public override double Reach(int parameter) => _field.Reach(parameter);

    /// <summary>The variances of any groups stay as they were last evaluated.</summary>
    public override Audit Finish(ReadOnlySpan<double> values)
    {
        Set(values);
        return Whole.Finish(values);
    }

    public override void Dispose() => _field.Dispose();

    private bool Set(ReadOnlySpan<double> values)
    {
        _problem.Data.Precisions(values[_nugget], _problem.LeastNoise, _field.Precisions);

        // R⁻¹(c − Hx) magnifies the error of a solve by the data's weight beside the prior's.
        double weight = _problem.Scale * TensorPrimitives.Max<double>(_field.Precisions);
        _field.Converged = Math.Clamp(1e-10 / weight, 1e-24, Conditioner.UsuallyConverged);
        return Whole.Set(values[.._nugget], isTrial: false);
    }

    private bool Differentiate(MatrixScore score, Span<double> sums)
    {
        int trend = _layout.Trend;
        int replicates = _problem.Data.Replicates;
        Array.Clear(_weights);
        if (!_layout.SolveTrend(sums, replicates, _gram, _weights, Ridge))
            return false;
        score.Start();
        Add(score, _weights, weight: 1);
        for (int a = 0; a < _layout.Columns; a++)
        {
            // Coefficients with the precision LLᵀ that are integrated out add the columns of L⁻ᵀ. Each replicate adds its deviation.
            Array.Clear(_root);
            _root[a] = 1;
            if (a < _integrated)
                SmallMatrix.SolveTransposed(_gram, trend, _root.AsSpan(..(a + 1)));
            if (a < _integrated || a > trend)
                Add(score, _root, a > trend ? 1.0 / replicates : 1);
        }

        // The information is that of the first replicate.
        if (replicates > 1)
            _weights[trend + 1] = 1;
        _means.Combine(_weights, _column, _mean);
        Span<double> derivatives = stackalloc double[_layout.Free];
        if (!score.Differentiate(_column, _mean, AvoidsSolves, derivatives))
            return false;
        for (int j = 0; j < derivatives.Length; j++)
        {
            sums[_layout.Derivative(j) + Statistics.LogDeterminant] = derivatives[j];
            for (int k = 0; k <= j; k++)
                sums[_layout.Information(j, k)] = score.Product(j, k) / 2;
        }

        return true;
    }

    private void Add(MatrixScore score, ReadOnlySpan<double> combination, double weight)
    {
        _means.Combine(combination, _column, _mean);
        score.Add(_column, _mean, weight);
    }
}
