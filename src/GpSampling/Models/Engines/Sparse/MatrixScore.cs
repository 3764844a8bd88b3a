using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The derivatives of log det Σ + Σ cᵀΣ⁻¹c over some columns c, for a field with a sparse precision Q. A parameter costs products and
/// two solves, and no elimination. Once it is made, nothing here allocates.
/// </summary>
/// <remarks>
/// With the posterior's precision P and the columns' means x, the derivative in a parameter of the field is tr(M ∂Q) for
/// M = P⁻¹ − Q⁻¹ + Σ xxᵀ. With a = Σ⁻¹c, that in the nugget is tr Σ⁻¹ − Σ aᵀa. The effects of groups add their roots to the means.
/// The <i>direction</i> of a parameter is w = (∂Σ)a for the residual, and wⱼᵀΣ⁻¹wₖ/2 is the average information.
/// </remarks>
internal sealed class MatrixScore
{
    // The information errs by the share of its energy that a solve leaves.
    private const double DirectionsConverged = 1e-9;

    // Above this mean leverage, tr Σ⁻¹ = Σ (1 − leverage)/R is lost in the noise of the draws.
    private const double MostLeverage = 0.9;
    private const double NuggetStep = 5e-4;

    private readonly SparseField _field;
    private readonly GroupedField? _groups;
    private readonly Problem _problem;
    private readonly int[] _free;
    private readonly int _nugget;
    private readonly Moments _moments;
    private readonly SparseMatrix _slope;
    private readonly double[][] _directions;
    private readonly ColumnMeans _solved;
    private readonly double[] _products;
    private readonly double[] _ofGroups;
    private readonly double[] _state;
    private readonly double[] _rows;
    private readonly double[] _held;
    private double _ofNugget;
    private double _drawError;

    // Σ leverage/R, without the groups.
    private double _explained;

    /// <summary>Makes room for the free parameters, and for further directions that never change.</summary>
    /// <param name="problem">The problem.</param>
    /// <param name="field">The field, whose prior knows its matrix.</param>
    /// <param name="groups">Any groups around it.</param>
    /// <param name="parameters">Those of the field, the nugget, and the variances of those groups.</param>
    /// <param name="further">The further directions.</param>
    public MatrixScore(Problem problem, SparseField field, GroupedField? groups, Parameter[] parameters, double[][] further)
    {
        WorkerTeam team = problem.Options.Workers;
        int rows = problem.Data.Count;
        _field = field;
        _groups = groups;
        _problem = problem;
        _free = parameters.FreePlaces();
        _nugget = problem.Field.Parameters.Count - 1;
        _slope = Conditioner.Matrix!.Copy();
        _moments = new Moments(_slope, rows, team);
        _directions = [.. _free.Select(_ => team.Zeros<double>(rows)), .. further];
        _solved = new ColumnMeans(Conditioner, _directions, groups);
        _products = new double[_directions.Length * _directions.Length];
        _ofGroups = new double[groups is null ? 0 : problem.Data.Groups.Length];
        _state = team.Zeros<double>(groups?.StateLength ?? field.StateLength);
        _rows = team.Zeros<double>(rows);
        _held = team.Zeros<double>(rows);
        field.Tuned = _free.Length;
        Conditioner.PrepareMoments();
    }

    /// <summary>After <see cref="Start"/>, one less the diagonal of RΣ⁻¹. The groups count in it.</summary>
    public ReadOnlySpan<double> Leverages => _moments.Leverages;

    private Conditioner Conditioner => _field.Conditioner;

    private LatentField Whole => (LatentField?)_groups ?? _field;

    public ReadOnlySpan<double> Direction(int j) => _directions[j];

    /// <summary>wⱼᵀΣ⁻¹wₖ.</summary>
    public double Product(int j, int k) => _products[(Math.Max(j, k) * _directions.Length) + Math.Min(j, k)];

    /// <summary>Starts on the derivatives of log det Σ, at the values for which the field was last factored.</summary>
    public void Start()
    {
        _moments.Clear();
        Conditioner.AddMoments(_moments);

        // In truth tr((Q⁻¹ − P⁻¹)Q) is the sum of the leverages. The factors' errors add up over all unknowns in the first alone.
        _drawError = TensorPrimitives.Sum(Leverages) + (Trace(Conditioner.Matrix!.Values) / Conditioner.Scale);
        _explained = TensorPrimitives.Dot(Leverages, _field.Precisions);
        _ofNugget = 0;
        Array.Clear(_ofGroups);
        for (int root = 0; root < _groups?.RootCount; root++)
        {
            _groups.WriteRoot(root, _state);
            Add(column: default, _state, weight: 1);
            for (int row = 0; row < _rows.Length; row++)
                _moments.Leverages[row] += _rows[row] * _rows[row] / _field.Precisions[row];
        }
    }

    /// <summary>Adds those of weight · cᵀΣ⁻¹c, given the column's posterior mean. An empty column is zero.</summary>
    public void Add(ReadOnlySpan<double> column, ReadOnlySpan<double> state, double weight)
    {
        _moments.Add(state[.._field.StateLength], Conditioner.PriorFactor.RowOfSite, weight);
        Weigh(column, state);
        _ofNugget -= weight * TensorPrimitives.SumOfSquares<double>(_rows);
        for (int level = 0; level < _groups?.Count; level++)
            _ofGroups[_problem.Design.Levels.GroupOf[level]] -= weight * Math.Pow(Pull(state, level), 2);
    }

    /// <summary>Writes the derivatives, and finds the directions. The field must be factored again afterwards. Returns false if it fails.</summary>
    /// <param name="residual">The column that the directions are of.</param>
    /// <param name="state">Its posterior mean.</param>
    /// <param name="avoidsSolves">Whether to leave at zero what would call a solver.</param>
    /// <param name="derivatives">One for each free parameter.</param>
    public bool Differentiate(
        ReadOnlySpan<double> residual,
        ReadOnlySpan<double> state,
        bool avoidsSolves,
        Span<double> derivatives
    )
    {
        Weigh(residual, state);
        for (int j = 0; j < _free.Length; j++)
        {
            Interruption.Check();
            Array.Clear(_directions[j]);
            derivatives[j] =
                _free[j] > _nugget ? OfGroup(_free[j] - _nugget - 1, state, _directions[j])
                : _free[j] == _nugget ? OfNugget(_directions[j])
                : avoidsSolves && _field.CostsSolves(_free[j]) ? 0
                : OfField(_free[j], state[.._field.StateLength], _directions[j]);
        }

        if (Require.IndexOfNonFinite(derivatives) >= 0 || !SolveDirections())
            return false;
        if (Array.IndexOf(_free, _nugget) is int nugget and >= 0)
            derivatives[nugget] += TraceOfInverse(curvature: Product(nugget, nugget));
        return Require.IndexOfNonFinite(derivatives) < 0;
    }

    private double Trace(ReadOnlySpan<double> matrix) => TensorPrimitives.Dot(_moments.Entries, matrix);

    /// <summary>A level's effect over its variance, which is also its entry of Zᵀa.</summary>
    private double Pull(ReadOnlySpan<double> state, int level) =>
        state[_field.StateLength + level] / _groups!.LevelVariances[level];

    /// <summary>Leaves a = R⁻¹(c − Hx) in the rows.</summary>
    private void Weigh(ReadOnlySpan<double> column, ReadOnlySpan<double> state)
    {
        Whole.Observe(state, _rows);
        for (int row = 0; row < _rows.Length; row++)
            _rows[row] = _field.Precisions[row] * ((column.IsEmpty ? 0 : column[row]) - _rows[row]);
    }

    /// <summary>w = −HQ⁻¹(∂Q)x. As far as ∂Q is a multiple of Q, the error of the draws is known and taken off.</summary>
    private double OfField(int place, ReadOnlySpan<double> mean, Span<double> direction)
    {
        double multiple = _field.Differentiate(place, _slope);
        if (!double.IsFinite(multiple))
            return double.NaN;
        Conditioner.Respond(_slope, mean, direction);
        TensorPrimitives.Negate(direction, direction);
        return Trace(_slope.Values) - (multiple * _drawError);
    }

    private double OfNugget(Span<double> direction)
    {
        _rows.CopyTo(direction);
        return _ofNugget;
    }

    /// <summary>w = ZZᵀa over the group's levels, each of which adds 1/σ² through log det D.</summary>
    private double OfGroup(int group, ReadOnlySpan<double> state, Span<double> direction)
    {
        LevelColumns levels = _problem.Design.Levels;
        for (int row = 0; row < direction.Length; row++)
            direction[row] = Pull(state, levels.Matrix.ColumnsOf(row)[group]);
        int first = group == 0 ? 0 : levels.Ends[group - 1];
        return _ofGroups[group] + ((levels.Ends[group] - first) / _groups!.LevelVariances[first]);
    }

    private bool SolveDirections()
    {
        // The solves of groups are nested, and need all their digits.
        double usual = Conditioner.Converged;
        Conditioner.Converged = _groups is null ? DirectionsConverged : usual;
        _solved.Clear();
        bool solved = _solved.Solve();
        Conditioner.Converged = usual;
        for (int j = 0; j < _directions.Length; j++)
        {
            for (int k = 0; k <= j; k++)
                _products[(j * _directions.Length) + k] = _solved.Product(j, k);
        }

        return solved;
    }

    /// <summary>tr Σ⁻¹ without the groups. Precise data take one more elimination, whose difference falls short by half its step times tr Σ⁻².</summary>
    private double TraceOfInverse(double curvature)
    {
        double[] precisions = _field.Precisions;
        double total = TensorPrimitives.Sum<double>(precisions);
        if (_explained <= MostLeverage * total)
            return total - _explained;
        double step = NuggetStep * Math.Max(precisions.Length / total, 1e-6 * _problem.Scale);
        double before = Conditioner.LogGain;
        double ofNoise = 0;
        precisions.CopyTo(_held, 0);
        for (int row = 0; row < precisions.Length; row++)
        {
            ofNoise += Math.Log(1 + (step * precisions[row]));
            precisions[row] /= 1 + (step * precisions[row]);
        }

        Conditioner.IsTrial = true;
        double after = Conditioner.Factor() ? Conditioner.LogGain : double.NaN;
        Conditioner.IsTrial = false;
        _held.CopyTo(precisions, 0);
        return ((after - before + ofNoise) / step) + (step * curvature / 2);
    }
}
