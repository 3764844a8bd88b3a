using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Half the mean squared difference of the trend's residuals, over pairs of rows about one distance apart.</summary>
/// <param name="Distance">The mean distance. With several lengths it is in units of them.</param>
/// <param name="Empirical">What the data show.</param>
/// <param name="Model">What the model expects of the same pairs, noise included.</param>
/// <param name="Pairs">The number of pairs.</param>
public readonly record struct VariogramBin(double Distance, double Empirical, double Model, int Pairs);

/// <summary>What a geostatistician checks first.</summary>
public static class ModelChecks
{
    // A sample of this many rows has millions of pairs.
    private const int MostRows = 3000;
    private const int Bins = 20;

    // A solver's model variogram is the mean over this many samples of its prior, and over all pairs of a bin.
    private const int PriorSamples = 256;

    /// <summary>The empirical variogram beside the model's, up to half the data's extent. With a family, it is that of the working data on the linear predictor's scale.</summary>
    public static VariogramBin[] Variogram(this GpModel model)
    {
        ArgumentNullException.ThrowIfNull(model);
        model.Observations.RequireOneOutput("A variogram is of one.");
        ModelState state = model.State;
        Observations data = state.Problem.Data;
        int[] rows = EvenSample.Rows(data.Count, MostRows);
        Sites sites = state.Problem.Inputs.Subset(rows);
        Sites space = state.Setting.Field.SpaceOn(sites)?.Map(sites) ?? sites;
        double reach = space.Sides().Aggregate(0.0, double.Hypot) / 2;
        double[] residuals = Array.ConvertAll(rows, row => Residual(state, row));
        double[] noise = Array.ConvertAll(rows, row => state.Setting.Nugget + (data.Noise?[row] ?? 0));
        Action<int, double[]> expected = state.Setting.Field.HasEntries
            ? FromKernel(state.Setting.Kernel, sites)
            : FromPrior(state, rows);

        var sums = new VariogramBin[Bins];
        double[] field = new double[rows.Length + Pairs.Chunk];
        for (int i = 0; i < rows.Length; i++)
        {
            expected(i, field);
            for (int j = 0; j < i; j++)
            {
                // Bins widen with distance, since the short lags decide predictions.
                double distance = TensorPrimitives.Distance(space[i], space[j]);
                if (!(distance < reach))
                    continue;
                ref VariogramBin sum = ref sums[(int)(Bins * Math.Sqrt(distance / reach))];
                sum = new(
                    sum.Distance + distance,
                    sum.Empirical + (Math.Pow(residuals[i] - residuals[j], 2) / 2),
                    sum.Model + field[j] + ((noise[i] + noise[j]) / 2),
                    sum.Pairs + 1
                );
            }
        }

        return
        [
            .. sums.Where(sum => sum.Pairs > 0)
                .Select(sum => new VariogramBin(
                    sum.Distance / sum.Pairs,
                    sum.Empirical / sum.Pairs,
                    sum.Model / sum.Pairs,
                    sum.Pairs
                )),
        ];
    }

    /// <summary>Each row that was kept, as predicted from the folds that it is not in. These are the folds of <see cref="GpModel.CrossValidate(int, ulong)"/>.</summary>
    public static Prediction HeldOut(
        this GpModel model,
        int folds = 10,
        ulong seed = 0,
        IProgress<ModelProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(model);
        using var interruption = new Interruption(cancellation);
        model.Observations.RequireOneOutput("Held-out rows are of one.");
        return CrossValidation.HeldOut(model.State, CrossValidation.RandomFolds(model.Observations.Count, folds, seed), progress);
    }

    private static double Residual(ModelState state, int row)
    {
        double[][] columns = state.Problem.Design.Columns;
        int p = state.Problem.Design.Count;
        LevelColumns levels = state.Problem.Design.Levels;
        return columns.Skip(p).Take(2).Sum(column => column[row])
            - state.Trend.Correction.Skip(levels.Count).Select((value, a) => value * columns[a][row]).Sum()
            - (levels.Count > 0 ? levels.Matrix.Dot(row, state.Trend.Correction) : 0);
    }

    /// <summary>Writes (k(i, i) + k(j, j))/2 − k(i, j) for the rows j before i.</summary>
    private static Action<int, double[]> FromKernel(Kernel kernel, Sites sites)
    {
        var evaluator = KernelEvaluator.At(kernel, sites);
        var table = new SiteTable(kernel, sites);
        double[] variances = [.. Enumerable.Range(0, sites.Count).Select(row => table.Variance(evaluator, row))];
        double[] scratch = new double[Pairs.Doubles(evaluator.Columns)];
        return (i, result) =>
        {
            for (int start = 0; start < i; start += Pairs.Chunk)
            {
                table.Pair(start, Math.Min(Pairs.Chunk, i - start), table, i, new Pairs(scratch));
                evaluator.Evaluate(new Pairs(scratch), result.AsSpan(start));
            }

            for (int j = 0; j < i; j++)
                result[j] = ((variances[i] + variances[j]) / 2) - result[j];
        };
    }

    private static Action<int, double[]> FromPrior(ModelState state, int[] rows)
    {
        RaggedFactor prior = state.Setting.Prior
            ?? throw new InvalidOperationException("A black box that was fitted by the recovery method has no variogram.");
        SparseMatrix seen = state.Problem.Data.On(state.Setting.Field.Unknowns!);
        double[][] draws = Array.ConvertAll(rows, _ => new double[PriorSamples]);
        for (int sample = 0; sample < PriorSamples; sample++)
        {
            double[] field = prior.Sample(seed: 12, sample);
            for (int i = 0; i < rows.Length; i++)
                draws[i][sample] = seen.Dot(rows[i], field);
        }

        return (i, result) =>
        {
            for (int j = 0; j < i; j++)
                result[j] = Math.Pow(TensorPrimitives.Distance<double>(draws[i], draws[j]), 2) / (2 * PriorSamples);
        };
    }
}
