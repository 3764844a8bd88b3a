using System.Diagnostics;

namespace GpSampling;

/// <summary>One way to compute all of a model. Engines hold no state and make no choice among themselves.</summary>
/// <param name="Method">Its name in reports.</param>
/// <param name="Neighbors">How fine it is, where it conditions on neighbours.</param>
internal abstract record ModelEngine(FitMethod Method, int Neighbors)
{
    /// <summary>The colours of the levels of groups, where those are probed.</summary>
    public int Colors { get; init; } = LevelProbes.LeastColors;

    /// <summary>Whether a problem has so many levels that this engine probes them, and does not solve for each.</summary>
    public virtual bool Probes(Problem problem) => problem.NeedsLaplace && problem.HasManyLevels;

    /// <summary>The same engine with about half the error.</summary>
    public virtual ModelEngine Finer() => this with { Neighbors = 2 * Neighbors };

    /// <summary>Plans the likelihood of Gaussian data and its derivatives, for parameters near these.</summary>
    public abstract Route CreateRoute(Setting near, Statistics layout);

    /// <summary>Plans the linear problems of Laplace's approximation, for parameters and precisions near these.</summary>
    public virtual LatentField CreateField(Setting near, double[] precisions) =>
        throw new UnreachableException($"The {Method} method holds no latent field.");

    /// <summary>Conditions on the data. The result states the errors that the engine can know by itself, its prior's included.</summary>
    /// <exception cref="GpSamplingException">Its factor breaks down.</exception>
    public abstract Kriging Condition(Setting setting, Approximation how);

    /// <summary>Prepares to draw the targets' deviations from their posterior mean. Returns null if it cannot.</summary>
    public abstract Sampler? CreateSampler(SampleRequest request);
}

/// <summary>What an engine has prepared for evaluations near some parameters.</summary>
internal abstract class EnginePlan : IDisposable
{
    /// <summary>Whether the derivatives that cost solves are left at zero, which holds their parameters still.</summary>
    public bool AvoidsSolves { get; set; }

    /// <summary>The log-likelihood that a search may expect to lose by following a gradient from random draws.</summary>
    public virtual double GradientLoss => 0;

    /// <summary>After an evaluation, how far its value may jump from what the gradient foretold, as when a plan is made anew.</summary>
    public virtual double ValueJitter => 0;

    /// <summary>After derivatives, the move of the parameter at this place that changes the covariance severalfold, if that is known.</summary>
    public virtual double Reach(int parameter) => double.MaxValue;

    /// <summary>Whether a change of the covariance's parameter at this place calls a solver.</summary>
    public virtual bool CostsSolves(int parameter) => false;

    /// <summary>That of Gaussian data at the last values, given the trend there. Null unless it holds a latent field.</summary>
    public virtual Influence? InfluenceOf(TrendEstimate trend) => null;

    /// <summary>Measures the plan at the covariance's final values. It cannot be evaluated afterwards.</summary>
    public virtual Audit Finish(ReadOnlySpan<double> values) => new();

    public abstract void Dispose();
}

/// <summary>How well a plan serves where tuning has ended.</summary>
/// <param name="FactorError">That of a factor from products, as <see cref="FitOptions.Tolerance"/> counts it.</param>
/// <param name="LikelihoodError">What the errors of its factors may do to the log-likelihood.</param>
/// <param name="Holds">Whether its pattern serves about as well as where it was found.</param>
/// <param name="Prior">A black box's prior factor there, which the caller now owns.</param>
internal sealed record Audit(double FactorError = 0, double LikelihoodError = 0, bool Holds = true, RaggedFactor? Prior = null)
{
    /// <summary>What probing the levels of groups may do to the log-likelihood.</summary>
    public double ProbeError { get; init; }

    /// <summary>The colours that those probes should have.</summary>
    public int Colors { get; init; }

    /// <summary>With the whitened error e in each of m directions, the log-likelihood falls by me²/4 and scatters by e√(m/2).</summary>
    public static double OfLikelihood(double error, double directions) =>
        (directions * error * error / 4) + (error * Math.Sqrt(directions / 2));

    /// <summary>A factor's error e moves a mean by about e standard deviations times a normal number, and so the worst of many by 3e.</summary>
    public static double OfPredictions(Factor factor) => 3 * factor.Report.Error;
}
