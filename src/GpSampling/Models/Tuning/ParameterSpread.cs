using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The posterior of d parameters as a normal, a centre plus Lz. Scales enter through their logarithms.</summary>
/// <param name="Parameters">Those with a prior, and the user's own real ones, whose prior is otherwise flat.</param>
/// <param name="Center">Their mean.</param>
/// <param name="Root">L, in the lower triangle of a square.</param>
internal sealed record ParameterSpread(Parameter[] Parameters, double[] Center, double[] Root)
{
    // Importance sampling draws this many points, from a normal that is this much wider than the one that it improves.
    private const int Draws = 1000;
    private const double Wider = 1.4;

    // Weights that amount to fewer even ones than this tell less than the curvature.
    private const double LeastEffective = 50;

    private int Count => Parameters.Length;

    /// <summary>From the mode and its curvature. Few Gaussian data leave the posterior skewed and cheap, and then its own moments are found.</summary>
    public static ParameterSpread Of(ModelState mode)
    {
        (Parameter[] uncertain, double[] root) = mode.Curvature!.Spread(parameter =>
            parameter is { Prior: not null } or { NormalPrior: not null } or { IsPositive: false, Role: Role.Other }
            && mode.Estimate.Named.Any(own => own.Name == parameter.Name)
        );
        double[] values = uncertain.Values();
        var spread = new ParameterSpread(
            uncertain,
            [.. uncertain.Zip(values, (parameter, value) => parameter.IsScale ? Math.Log(value) : value)],
            [.. uncertain.SelectMany((parameter, j) => Scaled(parameter, root.AsSpan(j * values.Length, j + 1), values.Length))]
        );
        Problem problem = mode.Problem;
        if (
            uncertain.Length == 0
            || problem.NeedsLaplace
            || !problem.Field.HasEntries
            || problem.Data.Count > problem.Options.Thresholds.Skewed
        )
            return spread;

        // Predictions integrate over the trend, and so does the restricted likelihood.
        Parameter[] Chosen(Parameter[] all) =>
            Array.ConvertAll(all, own => own with { IsFixed = uncertain.All(other => other.Name != own.Name) });
        var estimate = new Estimate(Chosen(mode.Setting.Parameters), [], []) { Groups = Chosen(mode.Setting.Groups) };
        var setting = new Setting(problem with { Options = problem.Options with { Reml = true } }, estimate.Covariance);
        using var posterior = Objective.Create(new DenseEngine(), setting, estimate, mode: null);
        return spread.Matched(posterior, round: 0).Matched(posterior, round: 1);
    }

    /// <summary>The 2d points ±√d along each column of L, which have its mean and covariance unless a bound holds them back.</summary>
    public IEnumerable<Dictionary<string, double>> Points() =>
        from axis in Enumerable.Range(0, Count)
        from sign in (int[])[1, -1]
        select Parameters
            .Index()
            .ToDictionary(
                own => own.Item.Name,
                own => Value(own.Index, own.Index < axis ? 0 : sign * Math.Sqrt(Count) * Row(own.Index)[axis])
            );

    public (double Low, double High) Interval(int j)
    {
        double reach = StandardNormal.Interval * TensorPrimitives.Norm(Row(j));
        return (Value(j, -reach), Value(j, reach));
    }

    /// <summary>
    /// A row of L, from one in the parameter's own units. Data only add information to a prior's, so a far wider spread is
    /// rounding in a nearly singular likelihood, and the prior's own width stands in.
    /// </summary>
    private static double[] Scaled(Parameter parameter, ReadOnlySpan<double> own, int count)
    {
        double[] row = new double[count];
        TensorPrimitives.Divide(own, parameter.IsScale ? parameter.Value!.Value : 1, row);
        double spread = TensorPrimitives.Norm<double>(row);
        if ((parameter.Prior?.LogSd ?? parameter.NormalPrior?.Sd) is double width && spread > 2 * width)
            TensorPrimitives.Multiply<double>(row, width / spread, row);
        return row;
    }

    private ReadOnlySpan<double> Row(int j) => Root.AsSpan(j * Count, j + 1);

    private double Value(int j, double step) =>
        Math.Clamp(Unscaled(Center[j] + step, j), Parameters[j].Lower ?? double.MinValue, Parameters[j].Upper ?? double.MaxValue);

    private double Unscaled(double position, int j) => Parameters[j].IsScale ? Math.Exp(position) : position;

    /// <summary>The normal with a posterior's mean and covariance, by importance sampling around this one.</summary>
    private ParameterSpread Matched(Objective posterior, int round)
    {
        double[] normals = new double[Draws * Count];
        Normals.Fill(seed: 5, round, normals);
        (double[] Position, double LogWeight) Weigh(double[] z)
        {
            Interruption.Check();
            double[] position =
            [
                .. Center.Select((center, j) => center + (Wider * TensorPrimitives.Dot(Row(j), z.AsSpan(0, j + 1)))),
            ];
            double[] values = [.. position.Select(Unscaled)];
            bool outside = Parameters.Where((own, j) => values[j] < own.Lower || values[j] > own.Upper).Any();
            return (
                position,
                outside ? double.NegativeInfinity : posterior.Evaluate(values) + (TensorPrimitives.SumOfSquares<double>(z) / 2)
            );
        }

        (double[] Position, double LogWeight)[] draws = [.. normals.Chunk(Count).Select(Weigh)];
        double top = draws.Max(draw => draw.LogWeight);
        double[] weights = Array.ConvertAll(draws, draw => Math.Exp(draw.LogWeight - top));
        TensorPrimitives.Divide<double>(weights, weights.Sum(), weights);
        double Mean(Func<double[], double> of) => draws.Zip(weights, (draw, weight) => weight * of(draw.Position)).Sum();
        double[] center = [.. Enumerable.Range(0, Count).Select(j => Mean(position => position[j]))];
        double[] root =
        [
            .. from j in Enumerable.Range(0, Count)
            from k in Enumerable.Range(0, Count)
            select Mean(position => (position[j] - center[j]) * (position[k] - center[k])),
        ];
        bool isKnown =
            1 / TensorPrimitives.SumOfSquares<double>(weights) >= LeastEffective && SmallMatrix.Cholesky(root, Count) < 0;
        return isKnown ? new(Parameters, center, root) : this;
    }
}
