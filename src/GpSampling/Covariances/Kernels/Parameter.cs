namespace GpSampling;

/// <summary>A hyperparameter.</summary>
/// <param name="Name">Its name in results and reports.</param>
/// <param name="Value">Its value, or for tuning its starting value. Null to guess it from the data.</param>
public sealed record Parameter(string Name, double? Value)
{
    /// <summary>The least value that tuning may try. Null for a wide default.</summary>
    public double? Lower { get; init; }

    /// <summary>The largest value that tuning may try. Null for a wide default.</summary>
    public double? Upper { get; init; }

    /// <summary>Whether tuning leaves it alone.</summary>
    public bool IsFixed { get; init; }

    /// <summary>Whether it is a positive scale, which is tuned through its logarithm. True by default.</summary>
    public bool IsPositive { get; init; } = true;

    /// <summary>With a prior, tuning finds the mode of the posterior of the logarithm. It has no effect while the parameter is fixed.</summary>
    public LogNormalPrior? Prior { get; init; }

    /// <summary>The same for a parameter that is not positive, on its own scale.</summary>
    public NormalPrior? NormalPrior { get; init; }

    internal Role Role { get; init; }

    /// <summary>Whether it cannot be negative, and so can have a log-normal prior.</summary>
    internal bool IsScale => IsPositive || Role == Role.Nugget;

    internal bool IsAtBound => Value == Lower || Value == Upper;

    /// <summary>A parameter of any sign, such as a coefficient, which is tuned on its own scale.</summary>
    /// <param name="name">Its name in results and reports.</param>
    /// <param name="value">Where tuning starts.</param>
    /// <param name="prior">Null for none.</param>
    public static Parameter Real(string name, double value = 0, NormalPrior? prior = null) =>
        new(name, value) { IsPositive = false, NormalPrior = prior };

    /// <summary>The log-density of any prior up to a constant, its derivative in the value, and its information.</summary>
    internal (double LogDensity, double Slope, double Curvature) PriorAt(double value) =>
        Prior?.At(value) ?? NormalPrior?.At(value) ?? default;

    /// <summary>A list with one parameter changed. The owner names the list in an error.</summary>
    internal static Parameter[] Change(
        IReadOnlyList<Parameter> all,
        string name,
        Func<Parameter, Parameter> change,
        string owner
    ) =>
        all.Any(parameter => parameter.Name == name)
            ? [.. all.Select(parameter => parameter.Name == name ? change(parameter) : parameter)]
            : throw Require.Invalid(
                nameof(name),
                $"The {owner} has no parameter '{name}'. It has {string.Join(", ", all.Select(parameter => parameter.Name).DefaultIfEmpty("none"))}."
            );

    internal Parameter FixedAt(double? value) =>
        this with
        {
            IsFixed = true,
            Value = value ?? Value ?? throw Require.Invalid(Name, $"{Name} needs a value to be fixed at."),
        };

    /// <summary>As near to a value as its bounds allow, unless it is fixed.</summary>
    internal Parameter Toward(double value) =>
        IsFixed ? this : this with { Value = Math.Clamp(value, Lower ?? double.MinValue, Upper ?? double.MaxValue) };

    internal string Describe() => Value is { } value ? FormattableString.Invariant($"{Name} {value:G4}") : $"{Name} ?";

    /// <summary>Whether the covariance exists at a value.</summary>
    internal bool Admits(double value) =>
        double.IsFinite(value)
        && Role switch
        {
            Role.Nugget => value >= 0,
            Role.Power => value is > 1 and < 2,
            Role.Nu => value is >= MaternTable.LeastNu and <= MaternTable.LargestNu,
            _ => value > 0 || !IsPositive,
        };

    /// <summary>A step for a difference, which stays within the bounds. <paramref name="unit"/> is the scale of a parameter that may be 0.</summary>
    internal double Step(double value, double relative, double unit)
    {
        double step = relative * Math.Max(Math.Abs(value), IsPositive ? 0 : unit);
        return Admits(value + step) && !(value + step > Upper) ? step : -step;
    }

    /// <summary>The value ± 1.96 standard errors within the bounds, in the logarithm unless the parameter may be 0 or less.</summary>
    internal (double Low, double High) Interval(double standardError)
    {
        double value = Value!.Value;
        double End(double z) =>
            Math.Clamp(
                IsPositive || Prior is not null ? value * Math.Exp(z * standardError / value) : value + (z * standardError),
                Lower ?? double.MinValue,
                Upper ?? double.MaxValue
            );
        return (End(-StandardNormal.Interval), End(StandardNormal.Interval));
    }

    internal Parameter Validated()
    {
        foreach (
            double? value in (ReadOnlySpan<double?>)
                [Value, Lower == 0 ? null : Lower, Upper == double.PositiveInfinity ? null : Upper]
        )
        {
            if (value is { } given && !Admits(given))
            {
                string rule =
                    Role == Role.Nu ? "from 0.01 to 100"
                    : Role == Role.Power ? "above 1 and below 2"
                    : Role == Role.Nugget ? "finite and not negative"
                    : IsPositive ? "positive and finite"
                    : "finite";
                throw Require.OutOfRange(Name, $"{Name} must be {rule}, but is {given}.");
            }
        }

        if (Lower > Upper || Value < Lower || Value > Upper)
            throw Require.OutOfRange(Name, $"{Name} is {Value}, which does not fit its bounds {Lower} and {Upper}.");
        if (
            ((Prior is { } prior ? PriorFault(prior) : null) ?? (NormalPrior is { } normal ? PriorFault(normal) : null)) is
            { } fault
        )
            throw Require.OutOfRange(Name, $"The prior of {Name} {fault}.");
        return this;
    }

    private string? PriorFault(NormalPrior prior) =>
        IsScale ? "is normal, but the parameter is a positive scale. Give it a log-normal prior, or make it real"
        : !(prior.Sd > 0 && double.IsFinite(prior.Mean + (prior.Sd * prior.Sd) + (1 / (prior.Sd * prior.Sd))))
            ? "needs a mean that is finite, and a standard deviation that is positive and finite"
        : prior.Mean < Lower ? FormattableString.Invariant($"has the mean {prior.Mean}, below its lower bound {Lower}")
        : prior.Mean > Upper ? FormattableString.Invariant($"has the mean {prior.Mean}, above its upper bound {Upper}")
        : null;

    private string? PriorFault(LogNormalPrior prior) =>
        !IsScale ? "is log-normal, but the parameter is not a positive scale. Give it a normal prior"
        : !(prior is { Median: > 0, LogSd: > 0 } && double.IsFinite(prior.Median + prior.LogSd))
            ? "needs a median and a width that are positive and finite"
        : prior.Median < Lower ? FormattableString.Invariant($"has the median {prior.Median}, below its lower bound {Lower}")
        : prior.Median > Upper ? FormattableString.Invariant($"has the median {prior.Median}, above its upper bound {Upper}")
        : !Admits(prior.Median)
            ? FormattableString.Invariant($"has the median {prior.Median}, outside the bounds of such a parameter")
        : null;
}

/// <summary>What a parameter means, which decides its first guess and its default bounds.</summary>
internal enum Role
{
    Other,
    Variance,
    Length,
    Angle,
    Nu,
    Alpha,
    Nugget,
    Period,

    /// <summary>The periodic kernel's length, which has no unit.</summary>
    Smoothness,

    /// <summary>An entry of the root of a matrix between standardised outputs.</summary>
    Loading,

    /// <summary>Such an entry on the diagonal. It is 0 where the matrix loses rank.</summary>
    Pivot,

    /// <summary>The power of the mean in Tweedie's variance.</summary>
    Power,
}
