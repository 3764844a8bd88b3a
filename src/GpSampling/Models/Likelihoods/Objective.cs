using System.Diagnostics;

namespace GpSampling;

/// <summary>Where a search ended. The trend is null where its coefficients are among the values.</summary>
internal sealed record Optimum(
    double[] Values,
    double LogLikelihood,
    double[] Gradient,
    double[] Information,
    bool Converged,
    TrendEstimate? Trend
)
{
    /// <summary>Whether the derivatives are carried over from a point nearby. The last evaluation was then of the value alone, and here.</summary>
    public bool IsExtrapolated { get; init; }
}

/// <summary>The mode η of the linear predictor, and the data z = η + g/W with the noise 1/W, whose kriging reproduces it.</summary>
internal sealed record Linearization(double[] Eta, Observations Pseudo);

/// <summary>A log-likelihood on one engine plus the log of any priors, as a function of the free parameters. An evaluation allocates nothing.</summary>
internal abstract class Objective : IDisposable
{
    protected Objective(Parameter[] all, EnginePlan plan)
    {
        Plan = plan;
        Free = all.FreePlaces();
        Values = all.Values();

        // A nugget with a prior cannot be 0, so it is a scale like any other, and is searched in its logarithm.
        Parameters =
        [
            .. all.At(Free)
                .Select(own =>
                    own is { Role: Role.Nugget, Prior: not null } ? own with { Role = Role.Other, IsPositive = true } : own
                ),
        ];
    }

    /// <summary>The free parameters.</summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    public EnginePlan Plan { get; }

    public int Evaluations { get; private set; }

    /// <summary>The log-determinant in the last value.</summary>
    public double LogDeterminant { get; protected set; }

    /// <summary>The trend at the last evaluation, if it is profiled out.</summary>
    public virtual TrendEstimate? Trend => null;

    /// <summary>After an evaluation without derivatives, the mode, if the data are not Gaussian.</summary>
    public virtual Linearization? Mode => null;

    /// <summary>The places of the free parameters among <see cref="Values"/>.</summary>
    protected int[] Free { get; }

    /// <summary>All parameters, the fixed ones too.</summary>
    protected double[] Values { get; }

    /// <summary>Plans for values near an estimate, whose covariance the setting holds, and near a mode if one is known.</summary>
    public static Objective Create(ModelEngine engine, Setting near, Estimate estimate, Linearization? mode)
    {
        Debug.Assert(near.Parameters.SequenceEqual(estimate.Covariance), "The setting is that of the estimate.");
        Design design = near.Problem.Design;
        estimate = estimate.Groups.Length > 0 ? estimate : estimate with { Groups = near.Groups.AllFixed() };
        if (near.Problem.NeedsLaplace)
            return LaplaceObjective.Create(engine, near, estimate, design.Columns[..design.Count], mode);
        bool holdsGroups = engine.Probes(near.Problem);
        var layout = new Statistics(design, (holdsGroups ? estimate.Named : near.Parameters).FreePlaces().Length, holdsGroups);
        Route route = engine.CreateRoute(holdsGroups ? near.For(near.Problem, near.Parameters, estimate.Groups) : near, layout);
        return new GaussianObjective(near.Problem, estimate.Named, route, layout);
    }

    /// <summary>The value, or −∞. The gradient and the information are filled unless they are empty.</summary>
    public double Evaluate(ReadOnlySpan<double> values, Span<double> gradient = default, Span<double> information = default)
    {
        Debug.Assert(values.Length == Free.Length, "There is a value for each free parameter.");
        Evaluations++;
        bool admitted = true;
        for (int j = 0; j < Free.Length; j++)
        {
            Values[Free[j]] = values[j];
            admitted &= Parameters[j].Admits(values[j]) && (Parameters[j].Prior is null || values[j] > 0);
        }

        if (admitted && Compute(gradient, information) is double value && double.IsFinite(value))
            return value + AddPriors(values, gradient, information);
        gradient.Fill(double.NaN);
        information.Fill(double.NaN);
        return double.NegativeInfinity;
    }

    /// <summary>As <see cref="EnginePlan.Reach"/>, for one of the free parameters.</summary>
    public double Reach(int j) => Plan.Reach(Free[j]);

    /// <summary>Completes what a search has left out, and rests at its optimum. Returns null if that cannot be evaluated again.</summary>
    public virtual Optimum? Complete(Optimum optimum) => optimum;

    /// <summary>After <see cref="Complete"/>, what the value lacks by being Laplace's approximation, if it is.</summary>
    public virtual double? MeasureLaplaceError() => null;

    public void Dispose() => Plan.Dispose();

    /// <summary>The same at <see cref="Values"/>. Any result that is not finite stands for a failure.</summary>
    protected abstract double Compute(Span<double> gradient, Span<double> information);

    /// <summary>Takes some rows of the information from differences of the gradient. The unit is the size of a nugget that is 0.</summary>
    protected Optimum? WithObservedInformation(Optimum optimum, Func<int, bool> isWanted, double unit)
    {
        int count = Free.Length;
        int[] wanted = [.. Enumerable.Range(0, count).Where(isWanted)];
        if (optimum.IsExtrapolated && wanted.Length == 0)
            return optimum;
        double[] information = [.. optimum.Information];
        var gradients = new Differences((values, gradient) => double.IsFinite(Evaluate(values, gradient)), count);
        optimum.Gradient.CopyTo(gradients.Center, 0);
        if (optimum.IsExtrapolated && !double.IsFinite(Evaluate(optimum.Values, gradients.Center)))
            return null;
        foreach (int j in wanted)
        {
            double step = Differences.Step(Parameters[j], optimum.Values[j], relative: 0.02, unit);

            // A period's peak is as narrow as its cycles are many, so its step is a tenth of its standard error at most.
            if (Parameters[j].Role == Role.Period && optimum.Information[j * (count + 1)] is > 0 and double curvature)
                step = Math.CopySign(Math.Min(Math.Abs(step), 0.1 / Math.Sqrt(curvature)), step);
            if (!gradients.Forward([.. optimum.Values], j, step))
                continue;
            for (int k = 0; k < count; k++)
                information[(j * count) + k] = information[(k * count) + j] = -gradients.Slope[k];
        }

        return double.IsFinite(Evaluate(optimum.Values)) ? optimum with { Information = information } : null;
    }

    /// <summary>Adds the priors' derivatives, and returns their value.</summary>
    private double AddPriors(ReadOnlySpan<double> values, Span<double> gradient, Span<double> information)
    {
        double sum = 0;
        for (int j = 0; j < Free.Length; j++)
        {
            (double logDensity, double slope, double curvature) = Parameters[j].PriorAt(values[j]);
            sum += logDensity;
            if (!gradient.IsEmpty)
                gradient[j] += slope;
            if (!information.IsEmpty)
                information[j * (Free.Length + 1)] += curvature;
        }

        return sum;
    }
}
