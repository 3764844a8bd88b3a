namespace GpSampling;

/// <summary>Predicts each fold of a model's data from the other rows, with the parameters as tuned.</summary>
internal static class CrossValidation
{
    /// <summary>Deals the rows into folds of equal size at random.</summary>
    public static int[] RandomFolds(int rows, int folds, ulong seed)
    {
        Require.Between(folds, 2, Math.Max(2, rows));
        double[] keys = new double[rows];
        int[] assigned = [.. Enumerable.Range(0, rows).Select(i => i % folds)];
        Normals.Fill(seed, 0, keys);
        Array.Sort(keys, assigned);
        return assigned;
    }

    public static Scores Run(ModelState state, int[] foldOf, IProgress<ModelProgress>? progress) =>
        Scores.Of(Cases(state, foldOf, progress).Select(held => held.Case), state.Family);

    /// <summary>Every row of the first field, as predicted without its fold. A row's known noise counts in its standard deviation.</summary>
    public static Prediction HeldOut(ModelState state, int[] foldOf, IProgress<ModelProgress>? progress)
    {
        var cases = Cases(state, foldOf, progress).DistinctBy(held => held.Row).OrderBy(held => held.Row).ToArray();
        double[] variances = [.. cases.Select(held => held.Sd * held.Sd)];
        return new(
            [.. cases.Select(held => held.Case.Mean)],
            variances,
            i => Math.Pow(cases[i].Case.Sd, 2) - variances[i],
            state.Family
        )
        {
            NeedsSizes = state.Problem.Given.HasSizes,
        };
    }

    private static List<(int Row, double Sd, ScoredCase Case)> Cases(
        ModelState state,
        int[] foldOf,
        IProgress<ModelProgress>? progress
    )
    {
        Observations data = state.Problem.Given;
        Require.Length(foldOf.Length, data.Count, "folds");
        int[] folds = [.. foldOf.Where(fold => fold >= 0).Distinct()];
        List<(int, double, ScoredCase)> cases = [];
        foreach ((int done, int fold) in folds.Index())
        {
            int[] rows = [.. Enumerable.Range(0, data.Count).Where(row => foldOf[row] == fold)];
            Observations held = data.Subset(rows);
            using GpModel model = Without(state, foldOf, fold);
            for (int replicate = 0; replicate < held.Replicates; replicate++)
            {
                var targets = new Targets(held.Sites, held.Covariates, replicate, held.Functionals, held.Outputs, held.Rows)
                {
                    Levels = new LevelColumns(held).Matrix.Columns.ToArray(),
                };
                Prediction prediction = new Forecast(model.State, model.Ready, targets).Predict(progress: null);
                for (int i = 0; i < held.Count; i++)
                {
                    double sd = double.Hypot(prediction.RowSd[i], Math.Sqrt(held.Noise?[i] ?? 0));
                    cases.Add(
                        (
                            rows[i],
                            prediction.Sd[i],
                            new ScoredCase(held.Values[(replicate * held.Count) + i], held.Sizes?[i] ?? 1, prediction.Mean[i], sd)
                        )
                    );
                }
            }

            progress?.Report(new ModelProgress("fold", done + 1, folds.Length));
        }

        return cases;
    }

    private static GpModel Without(ModelState state, int[] foldOf, int fold)
    {
        Observations data = state.Problem.Given;
        try
        {
            return new(
                Averaging.Hold(
                    state,
                    data.Subset([.. Enumerable.Range(0, data.Count).Where(row => foldOf[row] != fold)]),
                    checks: false
                )
            );
        }
        catch (ArgumentException error) when (error.ParamName == "covariates")
        {
            throw Require.Invalid(
                "folds",
                $"Fold {fold} (from 0) cannot be predicted: the other rows do not determine the trend. {error.Message}"
            );
        }
    }
}
