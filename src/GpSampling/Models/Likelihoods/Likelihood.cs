namespace GpSampling;

/// <summary>
/// The log-likelihood as a function of the free parameters, with the trend profiled out, for any optimiser to drive.
/// An evaluation allocates nothing. It serves one thread at a time.
/// </summary>
public sealed class Likelihood : IDisposable
{
    private readonly IObjective _objective;
    private readonly double _logJacobian;
    private int _busy;
    private bool _disposed;

    private Likelihood(Problem problem)
    {
        _objective = problem.NeedsLaplace
            ? Laplace(problem)
            : GaussianLikelihood.Create(problem, StartingValues.Candidates(problem).First(), problem.Options, needsFisher: true);
        _logJacobian = problem.Response?.LogJacobian ?? 0;
    }

    /// <summary>
    /// The free parameters in the order of the arguments, with starting values and bounds filled in. Under Laplace's approximation
    /// the family's follow, and then the trend's coefficients <c>trend0</c>, <c>trend1</c> and so on, which cannot be profiled out.
    /// </summary>
    public IReadOnlyList<Parameter> Parameters => _objective.Parameters;

    /// <summary>The likelihood of a kernel formula.</summary>
    /// <param name="observations">The data.</param>
    /// <param name="kernel">Values left out get rough guesses.</param>
    /// <param name="options">Null for the defaults.</param>
    public static Likelihood Create(Observations observations, Kernel kernel, FitOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(kernel);
        return new Likelihood(new Problem(observations, kernel, null, options));
    }

    /// <summary>The likelihood of a black box. Its plan is found once, at the starting values.</summary>
    /// <param name="observations">The data.</param>
    /// <param name="blackBox">The family.</param>
    /// <param name="options">Null for the defaults.</param>
    public static Likelihood Create(Observations observations, BlackBox blackBox, FitOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(blackBox);
        var problem = new Problem(observations, null, blackBox, options);
        return problem.WithFallback(attempt => new Likelihood(attempt));
    }

    /// <summary>Evaluates the log-likelihood. It is −∞ where the covariance does not exist or cannot be factored, so that an optimiser steps back.</summary>
    /// <param name="values">One for each of <see cref="Parameters"/>, in their own units.</param>
    /// <param name="gradient">Empty, or receives the derivatives. They are NaN where the result is −∞.</param>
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

    /// <summary>Frees the memory, after any evaluation under way on another thread.</summary>
    public void Dispose()
    {
        while (Interlocked.Exchange(ref _busy, 1) != 0)
            Thread.Sleep(1);
        _disposed = true;
        _objective.Dispose();
        Volatile.Write(ref _busy, 0);
    }

    private static LaplaceLikelihood Laplace(Problem problem)
    {
        double[] coefficients = problem.Design.InOwnUnits(new double[problem.Design.Count]);
        double[][] columns = problem.Design.Raw(problem.Data.Sites, problem.Data.Covariates);
        return new LaplaceLikelihood(
            problem,
            LaplaceStart.Plain(problem) with
            {
                Coefficients = coefficients,
            },
            columns,
            problem.Data.Values
        );
    }
}
