namespace GpSampling;

/// <summary>Starting values for data that are not Gaussian. Each row's guess of its linear predictor is fitted as Gaussian data, which finds the lengths.</summary>
internal static class LaplaceStart
{
    // The guesses hide a weak field under their noise, and a search cannot leave a variance of almost zero.
    private const double LeastShare = 0.05;

    /// <summary>The plain guess, with the coefficients in the units of <see cref="Design.Columns"/>.</summary>
    public static LaplaceParameters Plain(Problem problem) =>
        Complete(problem, StartingValues.Candidates(problem).First(), problem.Scale / 2);

    /// <summary>The guess from a Gaussian fit, or null if there is nothing to find.</summary>
    public static LaplaceParameters? Fitted(Problem problem, ref int evaluations)
    {
        if (problem.Kernel is null || !problem.Kernel.Field.Parameters.AnyFree() || problem.Design.Variance == 0)
            return null;
        FitOptions gaussian = problem.Options with { Family = null, Method = FitMethod.Auto };
        Parameter[] found = StartSearch.Run(
            new Problem(problem.Data, problem.Kernel.WithNugget(), null, gaussian),
            ref evaluations
        );
        Parameter Settle(Parameter plain, Parameter fitted) =>
            plain with
            {
                Value = plain is { Role: Role.Variance, IsFixed: false }
                    ? Math.Min(plain.Upper ?? double.MaxValue, Math.Max(fitted.Value!.Value, LeastShare * plain.Value!.Value))
                    : fitted.Value,
            };
        Parameter[] plain = StartingValues.Candidates(problem).First();
        double noise = Math.Max(found.Nugget().Value!.Value, LeastShare * LeastShare * problem.Scale);
        return Complete(problem, NuggetLast.Join(plain.Field().Zip(found, Settle), plain.Nugget()), noise);
    }

    /// <summary>The variance of a log-gamma variable is about 1/shape, and that of a scaled t about twice the squared scale.</summary>
    private static LaplaceParameters Complete(Problem problem, Parameter[] covariance, double noise)
    {
        ResponseFamily family = problem.Response!.Family;
        double guess = family.Kind == ResponseKind.Student ? Math.Sqrt(noise / 2) : 1 / noise;
        Parameter Settle(Parameter parameter) =>
            parameter with
            {
                Value = parameter.Value ?? Math.Clamp(guess, parameter.Lower ?? 0, parameter.Upper ?? double.MaxValue),
            };
        return new LaplaceParameters(covariance, [.. family.Parameters.Select(Settle)], problem.Design.LeastSquares);
    }
}
