using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Estimates what Laplace's log-likelihood lacks to be the true one, by expectation propagation (Minka, 2001) from the mode.</summary>
/// <remarks>
/// Each latent value has a move δ from the mode, and a Gaussian that stands for its likelihood: Laplace's, with a pull β added to its slope
/// and a precision τ in place of W. Under these, δ has the covariance C and the mean m = Cβ. With f the likelihood over its Gaussian,
/// <code>error = βᵀm/2 + (log det C − log det C₀)/2 + log E Πf.</code>
/// A sweep moves β and τ so that each f leaves the mean and the variance of its own value as they are. Then log E Πf is Σ log E f, plus
/// a term for each pair from their higher cumulants (Opper, Paquet and Winther, 2013). For independent values it is exact.
/// </remarks>
internal sealed class LaplaceError
{
    private const int MostSweeps = 16;

    // The estimate has settled when a sweep moves it by less than this, plus a share of itself.
    private const double Settled = 0.002;
    private const double SettledShare = 0.1;

    // The field needs positive precisions, which an outlier would not have.
    private const double LeastShare = 1e-3;

    // The estimate is stationary in the variances, so beyond this many values one in each so many of a kind stands for the others.
    private const int MostVariances = 4096;
    private const int Strata = 32;
    private const int EachStratum = 32;

    // The shares of their energy that the solves for the mean and for a column of C may leave.
    private const double MeanConverged = 1e-8;
    private const double ColumnConverged = 1e-4;

    private readonly Problem _problem;
    private readonly LatentField _field;
    private readonly LaplaceMode _mode;
    private readonly LatentValues _values;
    private readonly double[] _pulls;
    private readonly double[] _precisions;
    private readonly double[] _means;
    private readonly double[] _sds;
    private readonly Tilted[] _tilted;
    private readonly double[] _state;
    private readonly double[] _pseudo;
    private readonly double[] _seen;
    private int[][]? _strata;

    private LaplaceError(Problem problem, LatentField field, LaplaceMode mode, double[] family)
    {
        _problem = problem;
        _field = field;
        _mode = mode;
        _values = new LatentValues(problem, mode, family);
        _precisions = [.. Enumerable.Range(0, Count).Select(_values.Weight)];
        _pulls = new double[Count];
        _means = new double[Count];
        _sds = new double[Count];
        _tilted = new Tilted[Count];
        _state = new double[field.StateLength];
        _pseudo = new double[problem.Data.Count];
        _seen = new double[problem.Data.Count];
    }

    private int Count => _values.Count;

    /// <summary>The estimate for a field at the values of its mode, or null if there is none. The field is left factored at the mode.</summary>
    public static double? Measure(Problem problem, LatentField field, LaplaceMode mode, double[] family)
    {
        using NativeBlock.Lease lease = field.Acquire();
        double[] precisions = [.. field.Precisions];
        double converged = field.Converged;
        double error = new LaplaceError(problem, field, mode, family).Run();
        precisions.CopyTo(field.Precisions, 0);
        field.Converged = converged;
        return field.Factor() && double.IsFinite(error) ? error : null;
    }

    private double Run()
    {
        double atMode = Factor();
        double error = Tilt();
        double step = 1;
        double misfit = Misfit();

        // The likelihood of many values is itself known less closely, as the root of their number.
        double settled = Settled * Math.Sqrt(Math.Max(1, (double)Count / MostVariances));
        for (int sweep = 0; sweep < MostSweeps; sweep++)
        {
            Interruption.Check();
            Match(step);
            double gain = Factor() - atMode;
            if (!double.IsFinite(gain) || !Multiply(_pulls, _means, MeanConverged))
                return double.NaN;
            double before = error;
            error = ((TensorPrimitives.Dot<double>(_pulls, _means) - gain) / 2) + Tilt();

            // All values move at once, which can overshoot.
            (double last, misfit) = (misfit, Misfit());
            bool overshot = misfit > Math.Max(last, Settled * Settled);
            if (!overshot && !(Math.Abs(error - before) > step * (settled + (SettledShare * Math.Abs(error)))))
                break;
            step *= overshot ? 0.5 : 1;
        }

        return error + Pairs();
    }

    /// <summary>Factors the field at τ. Returns −log det C up to a constant, or NaN.</summary>
    private double Factor()
    {
        double ofNuggets = 0;
        for (int value = 0; value < Count; value++)
        {
            ReadOnlySpan<int> rows = _values.RowsOf(value);
            double gain = 1 + (_mode.Nuggets[rows[0]] * _precisions[value]);
            ofNuggets += Math.Log(gain);
            foreach (int row in rows)
                _field.Precisions[row] = _precisions[value] / gain / rows.Length;
        }

        return _field.Factor() ? _field.LogGain + ofNuggets : double.NaN;
    }

    /// <summary>Cv, which is the kriging of the data v/τ. The nugget takes its share of what the field leaves.</summary>
    private bool Multiply(double[] v, double[] product, double converged)
    {
        for (int value = 0; value < Count; value++)
        {
            foreach (int row in _values.RowsOf(value))
                _pseudo[row] = v[value] / _precisions[value];
        }

        Array.Clear(_state);
        _field.Converged = converged;
        if (!_field.Solve(_pseudo, _state))
            return false;
        _field.Observe(_state, _seen);
        for (int value = 0; value < Count; value++)
        {
            int row = _values.RowsOf(value)[0];
            product[value] = _seen[row] + (_mode.Nuggets[row] * _field.Precisions[row] * (_pseudo[row] - _seen[row]));
        }

        return true;
    }

    /// <summary>Σ log E f.</summary>
    private double Tilt()
    {
        FindDeviations();
        _problem.Options.Workers.For(Count, 256, (start, end, _) =>
        {
            for (int value = start; value < end; value++)
                _tilted[value] = _values.Tilt(value, _means[value], _sds[value], _pulls[value], _precisions[value]);
        });
        return _tilted.Sum(tilted => tilted.LogMass);
    }

    private double Misfit() => _tilted.Sum(tilted => (tilted.Mean * tilted.Mean) + (Math.Pow(tilted.Variance - 1, 2) / 2));

    /// <summary>Goes some of the way to the Gaussians that give each value the mean and the variance that its likelihood gives it.</summary>
    private void Match(double step)
    {
        for (int value = 0; value < Count; value++)
        {
            double own = 1 / (_sds[value] * _sds[value]);
            double least = LeastShare * _values.Weight(value);
            double change = Math.Max((own / _tilted[value].Variance) - own, least - _precisions[value]);
            double mean = _means[value] + (_sds[value] * _tilted[value].Mean);
            _pulls[value] += step * ((mean * (own + change)) - (_means[value] * own));
            _precisions[value] += step * change;
        }
    }

    /// <summary>The diagonal of C. A value's cavity variance, which it would have without its own rows, is what like values share.</summary>
    private void FindDeviations()
    {
        int[][] strata = _strata ??= Count <= MostVariances ? [.. Enumerable.Range(0, Count).Chunk(1)] : Stratify();
        int[][] samples = Array.ConvertAll(strata, stratum => stratum.At(EvenSample.Rows(stratum.Length, EachStratum)));
        var variances = new Queue<double>(
            _field.Variances([.. samples.SelectMany(sample => sample).Select(value => _values.RowsOf(value)[0])])
        );
        double Cavity(int value)
        {
            // Given the field, the nugget keeps the share 1/(1 + τ nugget) of its variance, and δ follows the field by as much.
            double nugget = _mode.Nuggets[_values.RowsOf(value)[0]];
            double share = 1 / (1 + (nugget * _precisions[value]));
            double variance = Math.Max(share * ((share * variances.Dequeue()) + nugget), 1e-16 / _precisions[value]);
            return variance / Math.Max(1 - (variance * _precisions[value]), 1e-6);
        }

        foreach ((int[] stratum, int[] sample) in strata.Zip(samples))
        {
            double cavity = sample.Average(Cavity);
            foreach (int value in stratum)
                _sds[value] = Math.Sqrt(cavity / (1 + (cavity * _precisions[value])));
        }
    }

    /// <summary>Sorts the values by how little is known of their levels, or without groups of themselves.</summary>
    private int[][] Stratify()
    {
        SparseMatrix levels = _problem.Design.Levels.Matrix;
        double[] known = new double[levels.ColumnCount];
        if (known.Length > 0)
            levels.ApplyTransposed(_field.Precisions, known);
        TensorPrimitives.Reciprocal<double>(known, known);
        int[] order = [.. Enumerable.Range(0, Count)];
        float[] doubts = Array.ConvertAll(order, value =>
            (float)(known.Length > 0 ? levels.Dot(_values.RowsOf(value)[0], known) : 1 / _precisions[value])
        );
        Array.Sort(doubts, order);
        return [.. order.Chunk(WorkerTeam.Chunks(Count, Strata))];
    }

    /// <summary>
    /// Σ over the pairs, and over the orders k, of κₖκ′ₖ rᵏ/k!, with their correlation r and the cumulants κ that f adds. A column of C
    /// costs a solve, so some values stand for all, each drawn by the size of its cumulants.
    /// </summary>
    private double Pairs()
    {
        static double Term(in Tilted a, in Tilted b, double r) =>
            r
            * r
            * (((a.Variance - 1) * (b.Variance - 1) / 2) + (r * ((a.Third * b.Third / 6) + (r * a.Fourth * b.Fourth / 24))));

        // Columns scatter by about a third of their mean, so eight give the sum to an eighth. More are taken where they are cheap.
        int columns = Math.Clamp((int)(3000 / Math.Sqrt(Count)), 8, 64);
        double[] sizes = Array.ConvertAll(_tilted, tilted => Count <= columns ? 1 : Math.Sqrt(Term(tilted, tilted, 1)));
        double spacing = sizes.Sum() / Math.Min(columns, Count);
        double[] unit = new double[Count];
        double[] column = new double[Count];
        double sum = 0;
        double passed = spacing / 2;
        for (int value = 0; value < Count && spacing > 0; value++)
        {
            int draws = (int)((passed += sizes[value]) / spacing);
            passed -= draws * spacing;
            if (draws == 0)
                continue;
            Interruption.Check();
            Array.Clear(unit);
            unit[value] = 1 / _sds[value];
            if (!Multiply(unit, column, ColumnConverged))
                return double.NaN;
            double own = 0;
            for (int other = 0; other < Count; other++)
                own += other == value ? 0 : Term(_tilted[value], _tilted[other], column[other] / _sds[other]);
            sum += draws * spacing / sizes[value] * own / 2;
        }

        return sum;
    }
}
