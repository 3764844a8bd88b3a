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

    public static Scores Run(ModelState state, int[] foldOf, IProgress<ModelProgress>? progress)
    {
        Observations data = state.Problem.Given;
        Require.Length(foldOf.Length, data.Count, "folds");
        int[] folds = [.. foldOf.Where(fold => fold >= 0).Distinct()];
        List<ScoredCase> cases = [];
        foreach ((int done, int fold) in folds.Index())
        {
            Observations held = data.Subset([.. Enumerable.Range(0, data.Count).Where(row => foldOf[row] == fold)]);
            using GpModel model = Without(state, foldOf, fold);
            for (int replicate = 0; replicate < held.Replicates; replicate++)
            {
                Prediction prediction = model.Predict(held.Sites, held.Covariates, replicate, held.Functionals);
                for (int i = 0; i < held.Count; i++)
                    cases.Add(
                        new ScoredCase(
                            held.Values[(replicate * held.Count) + i],
                            held.Sizes?[i] ?? 1,
                            prediction.Mean[i],
                            double.Hypot(prediction.ObservationSd[i], Math.Sqrt(held.Noise?[i] ?? 0))
                        )
                    );
            }

            progress?.Report(new ModelProgress("fold", done + 1, folds.Length));
        }

        return Scores.Of(cases, state.Problem.Response?.Family);
    }

    private static GpModel Without(ModelState state, int[] foldOf, int fold)
    {
        Observations data = state.Problem.Given;
        try
        {
            return state.Condition(data.Subset([.. Enumerable.Range(0, data.Count).Where(row => foldOf[row] != fold)]));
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
