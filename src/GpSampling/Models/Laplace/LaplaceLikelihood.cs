using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Laplace's log-likelihood as a function of the covariance's parameters, the family's, and the trend's coefficients, in
/// that order. Each derivative costs one more search for the mode, which starts at the last.
/// </summary>
/// <remarks>
/// With v the derivative of the slopes at the mode, and Σ = HKHᵀ + τ + W⁻¹, the information is taken as vᵀΣv/2 among the
/// covariance's parameters and vᵀΣv among the coefficients, as for Gaussian data. The family's have second differences.
/// </remarks>
internal sealed class LaplaceLikelihood : IObjective
{
    private const double RelativeStep = 3e-4;

    private readonly Parameter[] _parameters;
    private readonly int[] _free;
    private readonly Range _covariance;
    private readonly Range _family;
    private readonly Range _coefficients;
    private readonly double[][] _columns;
    private readonly double _unit;
    private readonly double[] _values;
    private readonly double[] _trend;
    private readonly double[] _start;
    private readonly double[] _slopes;
    private readonly double[] _steps;
    private readonly double[] _curvatures;
    private readonly double[][] _directions;

    /// <summary>Prepares at the parameters' own values, with a column for each coefficient, and a guess of the mode.</summary>
    public LaplaceLikelihood(Problem problem, LaplaceParameters parameters, double[][] columns, double[] start)
    {
        _parameters = parameters.All;
        _covariance = ..parameters.Covariance.Length;
        _family = _covariance.End..^columns.Length;
        _coefficients = ^columns.Length..;
        _free = [.. Enumerable.Range(0, _parameters.Length).Where(i => !_parameters[i].IsFixed)];
        Parameters = Array.AsReadOnly(Array.ConvertAll(_free, i => _parameters[i]));
        _columns = columns;
        _unit = Math.Sqrt(problem.Scale);
        _values = _parameters.Values();
        _start = [.. start];
        _trend = new double[start.Length];
        _slopes = new double[start.Length];
        _steps = new double[_free.Length];
        _curvatures = new double[_free.Length];
        _directions = Array.ConvertAll(_free, _ => new double[start.Length]);

        double Precision(double predictor, int row) =>
            1 / (Nugget + (1 / problem.Response!.At(row, predictor, _values.AsSpan(_family)).Weight));
        Field =
            problem.Options.Method == FitMethod.Exact
                ? new DenseLatentField(problem, problem.Kernel!.With(parameters.Covariance))
                : new SparseLatentField(
                    problem.CreatePriorFamily(parameters.Covariance),
                    parameters.Covariance.Field().Values(),
                    [.. start.Select(Precision)]
                );
        Mode = new LaplaceMode(Field, problem.Response!, _unit, start);
    }

    public IReadOnlyList<Parameter> Parameters { get; }

    public LatentField Field { get; }

    /// <summary>After an evaluation without derivatives, the mode at its values.</summary>
    public LaplaceMode Mode { get; }

    public int Evaluations { get; private set; }

    /// <summary>The coefficients are among the parameters, so nothing is profiled out.</summary>
    public TrendEstimate Trend { get; } = new([], []);

    private double Nugget => NuggetLast.Nugget(_values.AsSpan(_covariance));

    public double Evaluate(ReadOnlySpan<double> values, Span<double> gradient = default, Span<double> information = default)
    {
        using NativeBlock.Lease lease = Field.Acquire();
        Evaluations++;
        bool admitted = true;
        for (int j = 0; j < _free.Length; j++)
        {
            _values[_free[j]] = values[j];
            admitted &= Parameters[j].Admits(values[j]);
        }

        double value = admitted ? Search(isTrial: false) : double.NegativeInfinity;
        if (double.IsFinite(value))
            Mode.Predictor.CopyTo(_start, 0);
        if (double.IsFinite(value) && ((gradient.IsEmpty && information.IsEmpty) || Differentiate(value, gradient, information)))
            return value;
        gradient.Fill(double.NaN);
        information.Fill(double.NaN);
        return double.NegativeInfinity;
    }

    public void Dispose() => Field.Dispose();

    private double Search(bool isTrial)
    {
        Array.Clear(_trend);
        for (int a = 0; a < _columns.Length; a++)
            TensorPrimitives.MultiplyAdd<double>(_columns[a], _values.AsSpan(_coefficients)[a], _trend, _trend);
        _start.CopyTo(Mode.Predictor, 0);
        return Field.Set(NuggetLast.Field(_values.AsSpan(_covariance)), isTrial)
            ? Mode.Find(_trend, Nugget, _values.AsSpan(_family), isTrial)
            : double.NegativeInfinity;
    }

    private bool Differentiate(double value, Span<double> gradient, Span<double> information)
    {
        int count = _free.Length;
        Span<double> slopes = stackalloc double[count];
        Mode.Slopes.CopyTo(_slopes, 0);

        // Last to first, so that all that leaves the prior as it is comes before it changes.
        for (int j = count - 1; j >= 0; j--)
        {
            _steps[j] = Step(_free[j]);
            slopes[j] = (Moved(j, _steps[j]) - value) / _steps[j];
            TensorPrimitives.Subtract<double>(Mode.Slopes, _slopes, _directions[j]);
            TensorPrimitives.Divide<double>(_directions[j], _steps[j], _directions[j]);
            if (Share(j) == 0)
                _curvatures[j] = -(slopes[j] + ((Moved(j, -_steps[j]) - value) / _steps[j])) / _steps[j];
            if (!double.IsFinite(slopes[j] + _curvatures[j]))
                return false;
        }

        for (int j = 0; j < count; j++)
        {
            Span<double> product = _trend;
            Field.Multiply(_directions[j], product);
            for (int row = 0; row < product.Length; row++)
                product[row] += _directions[j][row] / Field.Precisions[row];
            double Entry(int k, ReadOnlySpan<double> with) =>
                Share(k) == Share(j) ? Share(j) * TensorPrimitives.Dot<double>(_directions[k], with) : 0;
            double own = Share(j) == 0 ? _curvatures[j] : Entry(j, product);
            for (int k = 0; k < count && !information.IsEmpty; k++)
                information[(j * count) + k] = k == j ? Math.Abs(own) : Entry(k, product);

            // A forward difference falls short by half its step times the curvature.
            if (!gradient.IsEmpty)
                gradient[j] = slopes[j] + (_steps[j] * own / 2);
        }

        return true;
    }

    private double Moved(int j, double step)
    {
        double value = _values[_free[j]];
        _values[_free[j]] = value + step;
        double moved = Search(isTrial: true);
        _values[_free[j]] = value;
        return moved;
    }

    /// <summary>The factor on vᵀΣv in the information. It is 0 for the family's parameters.</summary>
    private double Share(int j) =>
        _free[j] switch
        {
            int index when index < _covariance.End.Value => 0.5,
            int index when index >= _values.Length - _columns.Length => 1,
            _ => 0,
        };

    private double Step(int index)
    {
        int column = index - (_values.Length - _columns.Length);
        if (column >= 0)
            return RelativeStep * _unit * Math.Sqrt(_trend.Length / TensorPrimitives.SumOfSquares<double>(_columns[column]));
        return _parameters[index]
            .Step(_values[index], RelativeStep, _parameters[index].Role == Role.Nugget ? 0.01 * _unit * _unit : 1);
    }
}

/// <summary>All that Laplace's log-likelihood depends on.</summary>
internal sealed record LaplaceParameters(Parameter[] Covariance, Parameter[] Family, double[] Coefficients)
{
    public Parameter[] All =>
        [
            .. Covariance,
            .. Family,
            .. Coefficients.Select((value, a) => new Parameter($"trend{a}", value) { IsPositive = false }),
        ];

    public LaplaceParameters Moved(double[] free)
    {
        Parameter[] all = All.Moved(free);
        return new(all[..Covariance.Length], all[Covariance.Length..^Coefficients.Length], all[^Coefficients.Length..].Values());
    }
}
