using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// A posterior sample as a function, by Matheron's rule (Wilson and others, 2020). Draw the coefficients β from their posterior,
/// a field f from the prior, and the noise ε of each row. The sample is the trend at β, plus f, plus the kriging of y − Xβ − f − ε.
/// </summary>
internal sealed class FunctionDraw : IDisposable
{
    // A dense factor of this many targets takes a fraction of a second.
    private const int FewTargets = 1024;

    private const int FewSamples = 16;
    private const ulong CoefficientStream = 1;
    private const ulong NoiseStream = 2;

    private readonly RandomField _prior;
    private readonly IFieldTerm _kriged;

    // Those of the trend in the data's units, and then those of the covariates.
    private readonly double[] _coefficients;
    private readonly int _covariates;

    /// <summary>Sample k is of member k mod m, if the model averages over its parameters.</summary>
    private FunctionDraw(Predictor predictor, ulong seed, long index, int replicate)
    {
        if (predictor.Members.Length > 0)
        {
            (index, long member) = Math.DivRem(index, predictor.Members.Length);
            (predictor, seed) = (predictor.Members[member], Forecast.StreamOf((int)member, seed));
        }

        Setting setting = predictor.Kriging.Setting;
        Observations data = setting.Problem.Data;
        Design design = setting.Problem.Design;
        var noise = new Noise(seed, (ulong)index, 1);
        double[] drawn = predictor.DrawCoefficients(noise.Substream(CoefficientStream));
        _coefficients = design.InOwnUnits(drawn[design.Levels.Count..]);
        _covariates = data.CovariateCount;
        _prior = RandomField.Create(setting.Kernel.Field, data.Sites.Dimension, seed, index);

        double[] residuals = Residuals(design, drawn, data.Replicates > 1 ? replicate : null);
        double[] part = new double[data.Count];
        _prior.Evaluate(data.Sites.Coordinates, part, setting.Team);
        TensorPrimitives.Subtract<double>(residuals, part, residuals);
        noise.Substream(NoiseStream).Fill(0, part);
        for (int row = 0; row < part.Length; row++)
            residuals[row] -= Math.Sqrt(setting.Merged.RowNoise[row]) * part[row];
        _kriged = predictor.Kriging is ExactKriging exact
            ? new KernelSum(exact, residuals)
            : new SparseKriged(predictor, residuals);
    }

    public static RandomField Of(GpModel model, ulong seed, long index, ReadOnlySpan<double> covariates, int replicate)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(index);
        if (Refusal(model) is { } refusal)
            throw new InvalidOperationException($"{refusal} Draw it at given sites, with Sample.");
        if (covariates.IsEmpty && model.Observations.CovariateCount > 0)
            throw new ArgumentException(
                "The model has covariates, which a function cannot know. Give values to hold them at.",
                nameof(covariates)
            );
        Forecast.Validate(model.Observations, 1, covariates, replicate);
        return new FunctionDraw(model.Ready, seed, index, replicate).At(covariates);
    }

    /// <summary>
    /// Whether functions are the cheaper way to some samples at so many targets. Each target would need its own effect of a
    /// group, and a large model is conditioned anew for each function.
    /// </summary>
    public static bool Suits(GpModel model, int targets, int samples) =>
        targets > FewTargets
        && Refusal(model) is null
        && model.Observations.Groups.Length == 0
        && (samples <= FewSamples || model.Ready.Kriging is ExactKriging);

    /// <summary>For each of the first functions of a seed, the target at which it is least.</summary>
    public static int[] Minimizers(GpModel model, Sites targets, int count, ulong seed, ReadOnlySpan<double> covariates)
    {
        Require.Length(targets.Dimension, model.Observations.Sites.Dimension, "each site");
        Forecast.Validate(model.Observations, targets.Count, covariates, replicate: 0);
        int[] least = new int[Require.Between(count, 1, Array.MaxLength)];
        double[] values = new double[targets.Count];
        int width = model.Observations.CovariateCount;
        for (int index = 0; index < count; index++)
        {
            using var draw = new FunctionDraw(model.Ready, seed, index, replicate: 0);
            draw.At([]).Evaluate(targets.Coordinates, values, model.State.Setting.Team);
            for (int i = 0; i < values.Length && width > 0; i++)
                values[i] += draw.Effect(covariates.Slice(i * width, width));
            least[index] = TensorPrimitives.IndexOfMin<double>(values);
        }

        return least;
    }

    /// <summary>Frees a large model's factor at once, which the collector otherwise does. Its functions are of no use afterwards.</summary>
    public void Dispose() => (_kriged as IDisposable)?.Dispose();

    /// <summary>Why a model's samples cannot be functions. Null if they can.</summary>
    private static string? Refusal(GpModel model) =>
        model.State.Setting.Field.Unknowns is not null ? "The model of a solver or a matrix has values only at its unknowns."
        : model.Observations.Outputs is not null ? "The model has several outputs, and a function has one."
        : model.Observations.Sites.Periods.ContainsAnyExcept(0) ? "The model's sites wrap around, and waves do not."
        : model
            .State.Members.Prepend(model.State)
            .Select(state => Spectrum.Refusal(state.Setting.Kernel))
            .FirstOrDefault(cause => cause is not null);

    /// <summary>The function with the covariates held at some values. Without any, their part is left out.</summary>
    private RandomField At(ReadOnlySpan<double> covariates)
    {
        int own = _coefficients.Length - _covariates;
        double constant = (own > 0 ? _coefficients[0] : 0) + (covariates.IsEmpty ? 0 : Effect(covariates));
        return _prior.Plus(_kriged, new Plane(constant, own > 1 ? _coefficients[1..own] : new double[_prior.Dimension]));
    }

    /// <summary>What the covariates of one point add.</summary>
    private double Effect(ReadOnlySpan<double> covariates) =>
        TensorPrimitives.Dot(_coefficients.AsSpan(^_covariates), covariates);

    /// <summary>y − Xβ, where X has the columns of the levels and then those of the trend.</summary>
    private static double[] Residuals(Design design, double[] coefficients, int? replicate)
    {
        int levels = design.Levels.Count;
        double[] residuals = new double[design.Columns[0].Length];
        if (levels > 0)
            design.Levels.Matrix.Apply(coefficients.AsSpan(..levels), residuals, 1);
        TensorPrimitives.Subtract<double>(design.Columns[design.Count], residuals, residuals);
        if (replicate is { } which)
            TensorPrimitives.Add<double>(residuals, design.Columns[design.Count + 1 + which], residuals);
        for (int a = 0; a < design.Count; a++)
            TensorPrimitives.MultiplyAdd<double>(design.Columns[a], -coefficients[levels + a], residuals, residuals);
        return residuals;
    }

    private sealed class Plane(double constant, double[] slopes) : IFieldTerm
    {
        public void Add(ReadOnlySpan<double> points, Span<double> values)
        {
            for (int i = 0; i < values.Length; i++)
                values[i] += At(points.Slice(i * slopes.Length, slopes.Length));
        }

        public double AddGradient(ReadOnlySpan<double> point, Span<double> gradient)
        {
            TensorPrimitives.Add<double>(gradient, slopes, gradient);
            return At(point);
        }

        private double At(ReadOnlySpan<double> point)
        {
            double sum = constant;
            for (int axis = 0; axis < slopes.Length; axis++)
                sum += slopes[axis] * point[axis];
            return sum;
        }
    }
}
