namespace GpSampling;

/// <summary>
/// The log-likelihood as a function of the free parameters, with the trend profiled out, for any optimiser to drive.
/// An evaluation allocates nothing. It serves one thread at a time.
/// </summary>
public sealed class Likelihood : IDisposable, IObjective
{
    private readonly Statistics _layout;
    private readonly int _values;
    private readonly int _replicates;
    private readonly bool _reml;
    private readonly int[] _free;
    private readonly double[] _all;
    private readonly double[] _sums;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly double[] _column;
    private readonly Design _design;
    private int _busy;
    private bool _disposed;

    internal Likelihood(
        Observations data,
        Design design,
        IReadOnlyList<Parameter> parameters,
        FitOptions options,
        Func<Statistics, IRoute> route
    )
    {
        _design = design;
        _reml = options.Reml;
        _values = data.Values.Length;
        _replicates = data.Replicates;
        _free = [.. Enumerable.Range(0, parameters.Count).Where(i => !parameters[i].IsFixed)];
        Parameters = Array.AsReadOnly(Array.ConvertAll(_free, i => parameters[i]));
        _all = [.. parameters.Select(parameter => parameter.Value!.Value)];
        _layout = new Statistics(design.Count, design.Columns.Length, _free.Length);
        _sums = new double[_layout.Length];
        _gram = new double[design.Count * design.Count];
        _weights = new double[design.Count + 1];
        _column = new double[design.Count];
        Route = route(_layout);
    }

    /// <summary>The free parameters in the order of the arguments, with starting values and bounds filled in.</summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    internal IRoute Route { get; }

    internal int Evaluations { get; private set; }

    /// <summary>After an evaluation, the trend: its correction to least squares, and the Cholesky factor of that correction's precision.</summary>
    internal TrendEstimate Trend => new([.. _weights[..^1].Select(weight => -weight)], [.. _gram]);

    TrendEstimate IObjective.Trend => Trend;

    /// <summary>The likelihood of a kernel formula.</summary>
    /// <param name="observations">The data.</param>
    /// <param name="kernel">Values left out get rough guesses.</param>
    /// <param name="options">Null for the defaults.</param>
    public static Likelihood Create(Observations observations, Kernel kernel, FitOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(kernel);
        var problem = new Problem(observations, kernel, null, options);
        return Create(problem, StartingValues.Candidates(problem).First(), problem.Options);
    }

    /// <summary>The likelihood of a black box. Its plan is found once, at the starting values.</summary>
    /// <param name="observations">The data.</param>
    /// <param name="blackBox">The family.</param>
    /// <param name="options">Null for the defaults.</param>
    public static Likelihood Create(Observations observations, BlackBox blackBox, FitOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(blackBox);
        var problem = new Problem(observations, null, blackBox, options);
        return problem.WithFallback(attempt => Create(attempt, StartingValues.Candidates(attempt).First(), attempt.Options));
    }

    /// <summary>Evaluates the log-likelihood. It is −∞ where the covariance does not exist or cannot be factored, so that an optimiser steps back.</summary>
    /// <param name="values">One for each of <see cref="Parameters"/>, in their own units.</param>
    /// <param name="gradient">Empty, or receives the derivatives. They are NaN where the result is −∞.</param>
    /// <param name="information">Empty, or receives the Fisher information matrix of the unrestricted likelihood.</param>
    public double Evaluate(ReadOnlySpan<double> values, Span<double> gradient = default, Span<double> information = default)
    {
        int free = _free.Length;
        Require.Length(values.Length, free, nameof(values));
        Require.Length(gradient.IsEmpty ? free : gradient.Length, free, nameof(gradient));
        Require.Length(information.IsEmpty ? free * free : information.Length, free * free, nameof(information));
        Require.Apart(values, gradient);
        if (Interlocked.Exchange(ref _busy, 1) != 0)
            throw new InvalidOperationException("The likelihood is already in use. Give each thread its own.");
        try
        {
            ObjectDisposedException.ThrowIf(_disposed, this);
            Evaluations++;
            bool admitted = true;
            for (int j = 0; j < free; j++)
                admitted &= Parameters[j].Admits(_all[_free[j]] = values[j]);
            Array.Clear(_sums);
            if (
                admitted
                && Route.Accumulate(_all, !gradient.IsEmpty || !information.IsEmpty, _sums)
                && Require.IndexOfNonFinite(_sums) < 0
                && _layout.SolveTrend(_sums, _replicates, _gram, _weights)
            )
            {
                for (int j = 0; j < gradient.Length; j++)
                    gradient[j] = Derivative(_sums.AsSpan(_layout.Derivative(j)));
                for (int i = 0; i < information.Length; i++)
                    information[i] =
                        _replicates * _sums[_layout.Information(Math.Max(i / free, i % free), Math.Min(i / free, i % free))];
                return Value();
            }

            gradient.Fill(double.NaN);
            information.Fill(double.NaN);
            return double.NegativeInfinity;
        }
        finally
        {
            Volatile.Write(ref _busy, 0);
        }
    }

    /// <summary>Frees the memory, after any evaluation under way on another thread.</summary>
    public void Dispose()
    {
        while (Interlocked.Exchange(ref _busy, 1) != 0)
            Thread.Sleep(1);
        _disposed = true;
        Route.Dispose();
        Volatile.Write(ref _busy, 0);
    }

    internal static Likelihood Create(Problem problem, Parameter[] parameters, FitOptions options) =>
        new(problem.Data, problem.Design, parameters, options, layout => options.Method switch
            {
                FitMethod.Exact => new ExactRoute(
                    problem.Data,
                    problem.Design,
                    problem.Kernel!.With(parameters),
                    layout,
                    options
                ),
                FitMethod.Compact => new CompactRoute(
                    problem.Data,
                    problem.Design,
                    problem.Kernel!.With(parameters),
                    layout,
                    options
                ),
                FitMethod.Recovery => new RecoveryRoute(
                    problem.Data,
                    problem.Design,
                    problem.AsBlackBox(parameters),
                    layout,
                    options,
                    Interruption.Current
                ),
                _ => new PosteriorRoute(problem, problem.CreatePriorFamily(parameters), parameters, layout),
            });

    private double Value()
    {
        int p = _design.Count;
        double twice = (_values * Math.Log(2 * Math.PI)) + Misfit(_sums);
        for (int a = 0; a < p && _reml; a++)
            twice += (2 * Math.Log(_gram[a * (p + 1)])) - Math.Log(2 * Math.PI);
        return -0.5 * (twice + (_reml ? 2 * _design.LogScale : 0));
    }

    // β is at its optimum, so its own change does not enter. The restricted likelihood adds tr(G⁻¹∂G).
    private double Derivative(ReadOnlySpan<double> group)
    {
        int p = _design.Count;
        double twice = Misfit(group);
        for (int a = 0; a < p && _reml; a++)
        {
            for (int b = 0; b < p; b++)
                _column[b] = _replicates * group[_layout.Pair(Math.Max(a, b), Math.Min(a, b))];
            SmallMatrix.Solve(_gram, p, _column);
            SmallMatrix.SolveTransposed(_gram, p, _column);
            twice += _column[a];
        }

        return -0.5 * twice;
    }

    /// <summary>log det Σ + rᵀΣ⁻¹r over all replicates, or its derivative.</summary>
    private double Misfit(ReadOnlySpan<double> group)
    {
        double sum = group[Statistics.LogDeterminant];
        for (int a = 0; a < _weights.Length; a++)
        {
            for (int b = 0; b <= a; b++)
                sum += (a == b ? 1 : 2) * _weights[a] * _weights[b] * group[_layout.Pair(a, b)];
        }

        return (_replicates * sum) + group[Statistics.Deviations];
    }
}

/// <summary>The trend in the design's columns: its correction to least squares, and the Cholesky factor of that correction's precision.</summary>
internal sealed record TrendEstimate(double[] Correction, double[] PrecisionFactor)
{
    /// <summary>Whether it is a finite estimate of so many coefficients.</summary>
    public bool IsValid(int p) =>
        Correction.Length == p
        && PrecisionFactor.Length == p * p
        && Require.IndexOfNonFinite([.. Correction, .. PrecisionFactor]) < 0
        && Enumerable.Range(0, p).All(a => PrecisionFactor[a * (p + 1)] > 0);
}
