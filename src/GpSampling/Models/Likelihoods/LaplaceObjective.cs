using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Laplace's log-likelihood as a function of the covariance's parameters, the family's, the groups' and the trend's
/// coefficients, in that order. Each derivative costs one more search for the mode, which starts at the last.
/// With a sparse precision matrix only the family's do, and the others come from a <see cref="MatrixScore"/>.
/// </summary>
/// <remarks>
/// With v the derivative of the slopes at the mode, and Σ = HKHᵀ + τ + W⁻¹, the information is taken as vᵀΣv/2 among the
/// covariance's parameters and vᵀΣv among the coefficients, as for Gaussian data. The family's have second differences.
/// </remarks>
internal sealed class LaplaceObjective : Objective
{
    private const double RelativeStep = 3e-4;

    private readonly Problem _problem;
    private readonly LatentField _field;
    private readonly LaplaceMode _mode;
    private readonly Range _covariance;
    private readonly Range _family;
    private readonly Range _groups;
    private readonly double[][] _columns;
    private readonly double[] _trend;
    private readonly double[] _start;
    private readonly double[][] _directions;
    private readonly MatrixScore? _score;
    private readonly ModeDrift? _drift;

    // Room for whichever of the two a caller does not want.
    private readonly double[] _gradient;
    private readonly double[] _information;

    // Of the value, followed by the slopes at the mode.
    private readonly Differences _differences;

    private LaplaceObjective(
        Problem problem,
        Estimate estimate,
        LatentField field,
        SparseField? sparse,
        double[][] columns,
        double[] start
    )
        : base(estimate.All, field)
    {
        WorkerTeam team = problem.Options.Workers;
        _problem = problem;
        _field = field;
        _mode = new LaplaceMode(field, problem.Response!, Math.Sqrt(problem.Scale), start, team);
        _covariance = ..estimate.Covariance.Length;
        _family = _covariance.End..(estimate.Covariance.Length + estimate.Family.Length);
        _groups = _family.End..^columns.Length;
        _columns = columns;
        _start = [.. start];
        _trend = team.Zeros<double>(start.Length);
        if (sparse?.Conditioner.Matrix is not null)
            _score = new(problem, sparse, field as GroupedField, [.. estimate.Covariance, .. estimate.Groups], columns);
        _drift = _score is null ? null : new(field, _mode, problem);
        _gradient = new double[Free.Length];
        _information = new double[Free.Length * Free.Length];
        _directions = Array.ConvertAll(Free, _ => team.Zeros<double>(_score is null ? start.Length : 0));
        _differences = new Differences(Trial, 1 + start.Length, team);
    }

    public override Linearization Mode =>
        new(
            [.. _mode.Eta],
            _problem.Data.WithValues(
                [.. _mode.Eta.Select((predictor, row) => predictor + (_mode.Slopes[row] / _mode.Weights[row]))],
                [.. _mode.Weights.Select(weight => 1 / weight)]
            )
        );

    private int FirstCoefficient => Values.Length - _columns.Length;

    /// <summary>Plans with a column for each coefficient. Without a mode, each row's own guess stands for it.</summary>
    public static LaplaceObjective Create(
        ModelEngine engine,
        Setting near,
        Estimate estimate,
        double[][] columns,
        Linearization? mode
    )
    {
        double[] start = mode?.Eta ?? near.Problem.Data.Values;
        double[] family = estimate.Family.Values();
        Response response = near.Problem.Response!;
        double[] precisions =
        [
            .. start.Select((predictor, row) => 1 / (near.Nugget + (1 / response.At(row, predictor, family).Weight))),
        ];
        LatentField field = engine.CreateField(near, precisions);
        var sparse = field as SparseField;
        if (estimate.Groups.Length > 0)
            field.DisposeOnFailure(plain =>
                field = engine.Probes(near.Problem)
                    ? new ProbedLevels(plain, near.Problem, engine.Colors)
                    : new FactoredLevels(plain, near.Problem)
            );
        return new(near.Problem, estimate, field, sparse, columns, start);
    }

    /// <summary>The information gets the rows of the family's parameters, from differences of the gradient.</summary>
    public override Optimum? Complete(Optimum optimum) => WithObservedInformation(optimum, j => Share(j) == 0, unit: 1);

    /// <summary>The last search may have been a trial, whose factor serves only precisions nearby.</summary>
    public override double? MeasureLaplaceError()
    {
        (_field as GroupedField)?.SetVariances(Values.AsSpan(_groups));
        return _field.Set(NuggetLast.Field(Values.AsSpan(_covariance)), isTrial: false)
            ? LaplaceError.Measure(_problem, _field, _mode, Values[_family])
            : null;
    }

    protected override double Compute(Span<double> gradient, Span<double> information)
    {
        using NativeBlock.Lease lease = _field.Acquire();
        if (!Search(Values, _differences.Center, isTrial: false))
            return double.NaN;
        _mode.Eta.CopyTo(_start, 0);
        LogDeterminant = _mode.LogDeterminant;
        return (gradient.IsEmpty && information.IsEmpty) || Differentiate(gradient, information)
            ? _differences.Center[0]
            : double.NaN;
    }

    private bool Trial(ReadOnlySpan<double> values, Span<double> result) => Search(values, result, isTrial: true);

    private bool Search(ReadOnlySpan<double> values, Span<double> result, bool isTrial)
    {
        Array.Clear(_trend);
        for (int a = 0; a < _columns.Length; a++)
            TensorPrimitives.MultiplyAdd<double>(_columns[a], values[FirstCoefficient + a], _trend, _trend);
        _start.CopyTo(_mode.Eta, 0);
        (_field as GroupedField)?.SetVariances(values[_groups]);
        if (!_field.Set(NuggetLast.Field(values[_covariance]), isTrial))
            return false;
        result[0] = _mode.Find(_trend, NuggetLast.Nugget(values[_covariance]), values[_family], isTrial);
        _mode.Slopes.CopyTo(result[1..]);
        return double.IsFinite(result[0]);
    }

    private bool Differentiate(Span<double> gradient, Span<double> information)
    {
        gradient = gradient.IsEmpty ? _gradient : gradient;
        information = information.IsEmpty ? _information : information;
        information.Clear();

        // The score needs the field as it stands at the mode. Differences of the covariance change the prior, and so come last.
        return _score is null
            ? OfFamily(gradient, information) && ByDifferences(gradient, information)
            : ByScore(_score, gradient, information) && OfFamily(gradient, information);
    }

    private bool OfFamily(Span<double> gradient, Span<double> information)
    {
        int count = Free.Length;
        Span<double> curvatures = stackalloc double[count];
        for (int j = count - 1; j >= 0; j--)
        {
            if (Share(j) != 0)
                continue;
            curvatures[j] = _differences.Parabola(Values, Free[j], Step(j), Parameters[j]);
            if (double.IsNaN(curvatures[j]))
                return false;
            gradient[j] = _differences.Slope[0];
            information[j * (count + 1)] = Math.Abs(curvatures[j]);
            for (int k = j + 1; k < count && Share(k) == 0; k++)
                information[(j * count) + k] = information[(k * count) + j] = -Mixed(j, k, gradient, curvatures);
        }

        return true;
    }

    private bool ByDifferences(Span<double> gradient, Span<double> information)
    {
        int count = Free.Length;

        // Last to first, so that all that leaves the prior as it is comes before it changes.
        for (int j = count - 1; j >= 0; j--)
        {
            if (Share(j) == 0)
                continue;
            Array.Clear(_directions[j]);
            gradient[j] = 0;
            if (Plan.AvoidsSolves && Plan.CostsSolves(Free[j]))
                continue;
            if (!_differences.Forward(Values, Free[j], Step(j)))
                return false;
            gradient[j] = _differences.Slope[0];
            _differences.Slope.AsSpan(1).CopyTo(_directions[j]);
        }

        for (int j = 0; j < count; j++)
        {
            if (Share(j) == 0)
                continue;
            Span<double> product = _trend;
            _field.Multiply(_directions[j], product);
            for (int row = 0; row < product.Length; row++)
                product[row] += _directions[j][row] / _field.Precisions[row];
            for (int k = 0; k < count; k++)
                information[(j * count) + k] =
                    Share(k) == Share(j) ? Share(j) * TensorPrimitives.Dot<double>(_directions[k], product) : 0;

            // A forward difference falls short by half its step times the curvature.
            gradient[j] += Step(j) * information[j * (count + 1)] / 2;
        }

        return true;
    }

    /// <summary>At fixed weights the derivatives are those of the Gaussian pseudo-data. The weights follow the mode, which adds −λᵀw for a direction w.</summary>
    private bool ByScore(MatrixScore score, Span<double> gradient, Span<double> information)
    {
        int count = Free.Length;
        int ofFamily = 0;
        for (int j = 0; j < count; j++)
            ofFamily += Share(j) == 0 ? 1 : 0;
        int Place(int j) => Free[j] < _family.Start.Value ? j : j - ofFamily;

        Span<double> derivatives = stackalloc double[count - ofFamily - _columns.Length];
        score.Start();
        score.Add(_mode.Pseudo, _mode.State, weight: 1);
        if (
            !_drift!.Find(score.Leverages, Values.AsSpan(_family))
            || !score.Differentiate(_mode.Pseudo, _mode.State, Plan.AvoidsSolves, derivatives)
        )
            return false;
        for (int j = 0; j < count; j++)
        {
            if (Share(j) == 0)
                continue;
            ReadOnlySpan<double> direction = score.Direction(Place(j));
            double direct =
                Place(j) < derivatives.Length ? -derivatives[Place(j)] / 2 : TensorPrimitives.Dot(_mode.Slopes, direction);
            gradient[j] = direct - TensorPrimitives.Dot(_drift.Sensitivities, direction);
            for (int k = 0; k < count; k++)
                information[(j * count) + k] = Share(k) == Share(j) ? Share(j) * score.Product(Place(j), Place(k)) : 0;
        }

        return true;
    }

    /// <summary>
    /// ∂ⱼ∂ₖ for two of the family's parameters, from a step in both. In large units Tweedie's two are nearly one.
    /// It only steers the search, and is kept small enough for the information to stay positive.
    /// </summary>
    private double Mixed(int j, int k, ReadOnlySpan<double> slopes, ReadOnlySpan<double> curvatures)
    {
        (double hj, double hk, double held) = (Step(j), Step(k), Values[Free[k]]);
        Values[Free[k]] += hk;
        bool found = _differences.Forward(Values, Free[j], hj);
        Values[Free[k]] = held;
        double apart = (hj * (slopes[j] + (hj * curvatures[j] / 2))) + (hk * (slopes[k] + (hk * curvatures[k] / 2)));
        double limit = 0.999 * Math.Sqrt(Math.Abs(curvatures[j] * curvatures[k]));
        return found ? Math.Clamp(((hj * _differences.Slope[0]) - apart) / (hj * hk), -limit, limit) : 0;
    }

    /// <summary>The factor on vᵀΣv in the information. It is 0 for the family's parameters.</summary>
    private double Share(int j) =>
        Free[j] >= FirstCoefficient ? 1
        : Free[j] < _family.Start.Value || Free[j] >= _family.End.Value ? 0.5
        : 0;

    private double Step(int j) =>
        Free[j] >= FirstCoefficient
            ? RelativeStep
                * Math.Sqrt(
                    _problem.Scale * _trend.Length / TensorPrimitives.SumOfSquares<double>(_columns[Free[j] - FirstCoefficient])
                )
            : Differences.FineStep(Parameters[j], Values[Free[j]], RelativeStep, 0.01 * _problem.Scale);
}
