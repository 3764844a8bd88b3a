using System.Numerics.Tensors;

namespace GpSampling.Optimization;

/// <summary>
/// A quasi-random sequence that goes on from any trials, be they added, open or failed. Each new point lowers their wrap-around
/// discrepancy Σ Π (3/2 − δ(1 − δ)) as far as it can, where δ is its distance from a trial along an input.
/// </summary>
internal static class Spread
{
    private const int Sweeps = 3;
    private const int Tries = 12;
    private const int MostSeen = 1000;

    public static double[] Next(History history)
    {
        Input[] inputs = history.Cube.Inputs;
        Trial[] trials = [.. history.Trials.TakeLast(MostSeen)];
        double[][] shares = [.. inputs.Select((input, i) => Array.ConvertAll(trials, trial => input.ShareOf(trial.Values[i])))];

        // Each input's factor for each trial, and their products.
        double[][] factors = Array.ConvertAll(inputs, _ => Array.ConvertAll(trials, _ => 1.0));
        double[] products = [.. factors[0]];
        double[] values = new double[inputs.Length];
        double[] tried = new double[trials.Length];
        for (int step = 0; step < Sweeps * inputs.Length; step++)
        {
            int i = step % inputs.Length;
            TensorPrimitives.Divide<double>(products, factors[i], products);
            double least = double.PositiveInfinity;
            double offset = history.Draws.Uniform();
            for (int attempt = 0; attempt < Tries; attempt++)
            {
                double value = inputs[i].At((offset + ((double)attempt / Tries)) % 1);
                Factors(inputs[i], value, shares[i], tried);
                double crowding = TensorPrimitives.Dot<double>(products, tried);
                if (crowding < least)
                    (least, values[i], factors[i], tried) = (crowding, value, tried, factors[i]);
            }

            TensorPrimitives.Multiply<double>(products, factors[i], products);
        }

        // Users tend to lay their ranges around a good guess, so one trial of the start is their middle.
        for (int i = 0; i < inputs.Length && trials.Length == 1; i++)
            values[i] = inputs[i].Kind == InputKind.Choice ? values[i] : inputs[i].At(0.5);
        return Unrepeated(history, values);
    }

    /// <summary>Counts on, as an odometer does, to values that have had no trial.</summary>
    private static double[] Unrepeated(History history, double[] values)
    {
        Input[] inputs = history.Cube.Inputs;
        for (int step = 0; step < history.Trials.Count && history.IsRepeat(values); step++)
        {
            bool carries = true;
            for (int i = 0; i < inputs.Length && carries; i++)
            {
                carries = values[i] == inputs[i].High;
                values[i] =
                    inputs[i].Kind == InputKind.Real ? inputs[i].At(history.Draws.Uniform())
                    : carries ? inputs[i].Low
                    : values[i] + 1;
            }
        }

        return values;
    }

    /// <summary>Any two options are as far apart as can be.</summary>
    private static void Factors(Input input, double value, double[] shares, double[] factors)
    {
        double share = input.ShareOf(value);
        for (int trial = 0; trial < shares.Length; trial++)
        {
            double gap = input.Kind == InputKind.Choice && share != shares[trial] ? 0.5 : Math.Abs(share - shares[trial]);
            factors[trial] = 1.5 - (gap * (1 - gap));
        }
    }
}
