using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The generalised linear model without a field, by Newton's method. For counts and proportions it has no maximum if a
/// covariate separates the outcomes, and then neither has the model with a field. The steps keep pointing at the cause.
/// </summary>
internal static class TrendOnlyFit
{
    // A fit that exists takes under 15 steps. After 30 the weights of separated rows are near rounding.
    private const int MostSteps = 30;

    /// <summary>Throws if no trend maximises the likelihood.</summary>
    public static void RequireMaximum(Problem problem, double[] family)
    {
        Response response = problem.Response!;
        double[] values = response.Data.Values;
        if (!values.AsSpan().ContainsAnyExcept(0))
            throw Require.Invalid("values", $"Every value is 0, which says nothing of a field. Check the column.");
        if (response.Family.Traits.TakesTrials && values.Select((value, row) => value == response.Size(row)).All(full => full))
            throw Require.Invalid("values", $"Every trial is a success, which says nothing of a field. Check the columns.");

        Design design = problem.Design;
        double[] predictor = [.. problem.Data.Values];
        double[] coefficients = new double[design.Count];
        double[] step = new double[design.Count];
        for (int iteration = 0; iteration < MostSteps && Solve(problem, predictor, family) is { } next; iteration++)
        {
            TensorPrimitives.Subtract<double>(next, coefficients, step);

            // A long step of the exponential overshoots, so none moves a predictor by more than 3.
            double longest = Math.Abs(TensorPrimitives.MaxMagnitude<double>(Combine(design, step)));
            if (longest < 1e-4 && iteration > 0)
                return;
            TensorPrimitives.MultiplyAdd<double>(step, iteration > 0 ? Math.Min(1, 3 / longest) : 1, coefficients, coefficients);
            predictor = Combine(design, coefficients);
        }

        throw Separated(problem, step);
    }

    private static double[] Combine(Design design, double[] coefficients)
    {
        double[] sum = new double[design.Columns[0].Length];
        for (int a = 0; a < coefficients.Length; a++)
            TensorPrimitives.MultiplyAdd<double>(design.Columns[a], coefficients[a], sum, sum);
        return sum;
    }

    /// <summary>(XᵀWX)⁻¹Xᵀ(Wη + g), or null if the weights leave it singular.</summary>
    private static double[]? Solve(Problem problem, double[] predictor, double[] family)
    {
        int p = problem.Design.Count;
        Response response = problem.Response!;
        double[][] x = problem.Design.Columns;
        double[] gram = new double[p * p];
        double[] solution = new double[p];
        for (int row = 0; row < predictor.Length; row++)
        {
            ResponseTerms terms = response.At(row, predictor[row], family);
            for (int a = 0; a < p; a++)
            {
                solution[a] += x[a][row] * ((terms.Weight * predictor[row]) + terms.Slope);
                for (int b = 0; b <= a; b++)
                    gram[(a * p) + b] += terms.Weight * x[a][row] * x[b][row];
            }
        }

        if (SmallMatrix.Cholesky(gram, p, least: 1e-10) >= 0)
            return null;
        SmallMatrix.Solve(gram, p, solution);
        SmallMatrix.SolveTransposed(gram, p, solution);
        return solution;
    }

    private static ArgumentException Separated(Problem problem, double[] step)
    {
        Design design = problem.Design;
        double[] direction = design.InOwnUnits([.. step.Zip(design.LeastSquares, (move, taken) => move - taken)]);
        double[][] raw = design.Raw(problem.Data);
        int cause = Enumerable.Range(0, raw.Length).MaxBy(j => Math.Abs(direction[j]) * TensorPrimitives.StdDev<double>(raw[j]));
        int covariate = cause - raw.Length + problem.Data.CovariateCount;
        return Require.Invalid(
            "covariates",
            $"{(covariate < 0 ? "The trend" : problem.Data.CovariateName(covariate))} separates the outcomes, alone or with others, so its coefficient has no finite estimate. Leave it out, or merge its levels."
        );
    }
}
