namespace GpSampling.Optimization;

/// <summary>What the model of the values says of a study.</summary>
internal static class Insight
{
    // A share is then right to about a twentieth of itself.
    private const int Samples = 1024;

    /// <summary>The feasible trial with the least mean. Null without a model.</summary>
    public static Trial? Recommended(History history)
    {
        using var model = Surrogate.Fit(history.Cube, history.Complete, trial => trial.Value);
        Trial[] feasible = [.. history.Complete.Where(trial => trial.IsFeasible)];
        return model is null || feasible.Length == 0
            ? null
            : feasible.Zip(model.Means(feasible)).MinBy(each => each.Second).First;
    }

    /// <summary>Sobol's total effects, scaled to a sum of 1: the mean square of the change when one input is drawn anew (Jansen, 1999).</summary>
    public static double[] Shares(History history)
    {
        Cube cube = history.Cube;
        double[] effects = new double[cube.Inputs.Length];

        // A warp would magnify the place where a search has converged, and the shares would be of that place.
        using var model = Surrogate.Fit(cube, history.Complete, trial => trial.Value, bends: false);
        if (model is null)
            return effects;

        void Redraw(double[] points, int input)
        {
            for (int sample = 0; sample < Samples; sample++)
                cube.SetShare(points.AsSpan(sample * cube.Dimension), input, history.Draws.Uniform());
        }

        double[] Means(double[] points)
        {
            double[] means = new double[Samples];
            model.Predict(points, means, default);
            return means;
        }

        double[] points = new double[Samples * cube.Dimension];
        for (int input = 0; input < effects.Length; input++)
            Redraw(points, input);
        double[] before = Means(points);
        for (int input = 0; input < effects.Length; input++)
        {
            Redraw(points, input);
            double[] after = Means(points);
            effects[input] = before.Zip(after, (a, b) => (a - b) * (a - b)).Sum();
            before = after;
        }

        double sum = effects.Sum();
        return Array.ConvertAll(effects, effect => sum > 0 ? effect / sum : 0);
    }
}
