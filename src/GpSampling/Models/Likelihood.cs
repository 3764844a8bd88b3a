namespace GpSampling;

/// <summary>
/// The log-likelihood as a function of the free parameters, with the trend profiled out, for any optimiser to drive.
/// An evaluation allocates nothing, unless it moves a sparse matrix so far that its elimination must be planned anew.
/// It serves one thread at a time.
/// </summary>
/// <remarks>Its method is chosen as a fit's is. For large data that takes the search for a start, and some evaluations there.</remarks>
public sealed class Likelihood : IDisposable
{
    private readonly Problem _problem;
    private readonly ModelEngine _engine;
    private readonly Estimate _start;
    private readonly Objective _objective;
    private readonly double _logJacobian;
    private int _busy;
    private bool _disposed;

    private Likelihood(Problem problem)
    {
        problem = problem.WithEach(parameter => parameter with { Prior = null, NormalPrior = null });
        problem.RequireLikelihood();
        _problem = problem;
        _logJacobian = problem.LogJacobian;
        var choice = EngineChoice.For(problem, needsFisher: true);
        Summit? pilot = choice.IsOpen ? Pilot(problem, choice) : null;
        _engine = pilot?.Valued ?? choice.First;
        _start = new StartSearch(problem).Plain;
        Estimate near = pilot?.Estimate ?? _start;
        Setting setting = pilot?.Setting ?? new(problem, near.Covariance);
        if (problem.NeedsLaplace)
        {
            _start = _start with { Coefficients = problem.Design.InOwnUnits(new double[problem.Design.Count]) };
            near = near with { Coefficients = _start.Coefficients };
        }

        Parameters = [.. _start.All.Where(parameter => !parameter.IsFixed)];
        _objective = problem.NeedsLaplace
            ? LaplaceObjective.Create(_engine, setting, near, problem.Design.Raw(problem.Data), pilot?.Mode)
            : Objective.Create(_engine, setting, near, mode: null);
    }

    /// <summary>
    /// The free parameters in the order of the arguments, with starting values and bounds filled in. Under Laplace's approximation
    /// the family's follow the covariance's. Then come the variances of any groups, and under that approximation the trend's
    /// coefficients <c>trend0</c>, <c>trend1</c> and so on, which cannot be profiled out. Priors are left out.
    /// </summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    /// <summary>The likelihood of a kernel formula.</summary>
    /// <param name="observations">The data.</param>
    /// <param name="kernel">Values left out get rough guesses.</param>
    /// <param name="options">Null for the defaults.</param>
    public static Likelihood Create(Observations observations, Kernel kernel, FitOptions? options = null) =>
        new(new Problem(observations, KernelTerm.Of(kernel), options));

    /// <summary>The likelihood of a black box. Its plan is found once, at the starting values.</summary>
    /// <param name="observations">The data.</param>
    /// <param name="blackBox">The family.</param>
    /// <param name="options">Null for the defaults.</param>
    public static Likelihood Create(Observations observations, BlackBox blackBox, FitOptions? options = null)
    {
        var problem = new Problem(observations, SolverTerm.Of(blackBox), options);
        try
        {
            return new(problem);
        }
        catch (ToleranceNotMetException) when (EngineChoice.For(problem).Fallback is { } other)
        {
            return new(other);
        }
    }

    /// <summary>The likelihood of a sparse precision matrix. Its plan is found at the starting values.</summary>
    /// <param name="observations">The data.</param>
    /// <param name="precision">The family.</param>
    /// <param name="options">Null for the defaults.</param>
    public static Likelihood Create(Observations observations, PrecisionFamily precision, FitOptions? options = null) =>
        new(new Problem(observations, MatrixTerm.Of(precision), options));

    /// <summary>Evaluates the log-likelihood. It is −∞ where the covariance does not exist or cannot be factored, so that an optimiser steps back.</summary>
    /// <param name="values">One for each of <see cref="Parameters"/>, in their own units.</param>
    /// <param name="gradient">Empty, or receives the derivatives. They are NaN where the result is −∞. Those of a large sparse matrix come from
    /// fixed random draws, and are off by a few percent of their statistical spread.</param>
    /// <param name="information">Empty, or receives the Fisher information matrix of the unrestricted likelihood.</param>
    public double Evaluate(ReadOnlySpan<double> values, Span<double> gradient = default, Span<double> information = default)
    {
        int free = Parameters.Count;
        Require.Length(values.Length, free, nameof(values));
        Require.Length(gradient.IsEmpty ? free : gradient.Length, free, nameof(gradient));
        Require.Length(information.IsEmpty ? free * free : information.Length, free * free, nameof(information));
        Require.Apart(values, gradient);
        if (Interlocked.Exchange(ref _busy, 1) != 0)
            throw new InvalidOperationException("The likelihood is already in use. Give each thread its own.");
        try
        {
            ObjectDisposedException.ThrowIf(_disposed, this);
            return _objective.Evaluate(values, gradient, information) + _logJacobian;
        }
        finally
        {
            Volatile.Write(ref _busy, 0);
        }
    }

    /// <summary>How far <see cref="Evaluate"/> may be from the exact value, measured against a finer method. It allocates, and costs several evaluations.</summary>
    public double Error(ReadOnlySpan<double> values)
    {
        double value = Evaluate(values) - _logJacobian;
        if (!double.IsFinite(value))
            return double.PositiveInfinity;
        if (_engine is DenseEngine && !_engine.Probes(_problem))
            return 0;
        Estimate at = _start.Moved(values.ToArray()).Held();
        at = at with { Covariance = [.. at.Covariance.Select(parameter => parameter with { Lower = null, Upper = null })] };
        at = at with { Coefficients = _problem.NeedsLaplace ? _problem.Design.InColumns(_problem.Data, at.Coefficients) : [] };
        Problem held = _problem with { Field = _problem.Field.With(at.Covariance) };
        var choice = EngineChoice.For(held);
        if (new Tuner(held, choice, climbs: false).Climb(_engine, new(held, at.Covariance), at, mode: null) is not { } again)
            return double.PositiveInfinity;
        again.Setting.Prior?.Dispose();
        Summit measured = choice.Check(again, gained: 0).Summit;
        return Math.Abs(value - measured.Optimum.LogLikelihood) + measured.ValueError + measured.ProbeError;
    }

    /// <summary>Frees the memory, after any evaluation under way on another thread.</summary>
    public void Dispose()
    {
        while (Interlocked.Exchange(ref _busy, 1) != 0)
            Thread.Sleep(1);
        _disposed = true;
        _objective.Dispose();
        Volatile.Write(ref _busy, 0);
    }

    /// <summary>The engine that a fit would take, judged where it starts. Null if the likelihood cannot be evaluated there.</summary>
    private static Summit? Pilot(Problem problem, EngineChoice choice)
    {
        try
        {
            return new Tuner(problem, choice, climbs: false).Run(isWarm: false);
        }
        catch (GpSamplingException error) when (error is not MemoryLimitException)
        {
            return null;
        }
    }
}
