using static GpSampling.TrialTargets;

namespace GpSampling;

/// <summary>Measures what a predictor loses by weighing only so many sites around a target, and chooses that number.</summary>
/// <remarks>
/// A few targets err far more than the rest, so all are asked at the two smallest sizes, which is cheap. Each further
/// doubling asks only those that the last one has moved most. A target's best answer is its last.
/// <para>
/// A mean's error is a normal number, and so is often small by chance. Its variance is not: more sites explain a further share δ of
/// the target's variance, and move its mean by κ√δ standard deviations. κ is 1 for precise rows, and is measured over all targets.
/// </para>
/// </remarks>
internal sealed class SurroundingsChoice
{
    // The most near targets that go on to a further size, and as many far ones.
    private const int Followed = 40;

    // The worst of the dozens of targets that a map has in its worst spot is this many standard deviations off.
    private const double Unlucky = 2.2;

    // The largest size is held against only twice as many sites, whose own error is over half of its.
    private const double Unseen = 1.2;

    // Rounding decides smaller shares of a variance.
    private const double LeastShare = 1e-7;

    private readonly TrialTargets _targets;
    private readonly Thresholds _sizes;
    private readonly Dictionary<int, Answers> _answers = [];

    // The sizes that may be chosen, and then one that only measures the last of them.
    private readonly int[] _steps;

    public SurroundingsChoice(Predictor predictor, TrialTargets targets)
    {
        FitOptions options = predictor.Kriging.Setting.Options;
        int least = options.PredictionNeighbors;
        Predictor = predictor;
        _targets = targets;
        _sizes = options.Thresholds;
        _steps =
        [
            least,
            .. ((int[])[1, 2, 4]).Select(times => _sizes.Times(times)).Where(size => size > 1.4 * least),
            Math.Max(_sizes.Times(8), 2 * least),
        ];
    }

    public Predictor Predictor { get; }

    /// <summary>The answers at the usual targets, from so many sites that their number hardly matters.</summary>
    public Answers Usual => Ask(_sizes.Times(4), _targets.Usual);

    /// <summary>The most that the first doubling changes at the usual targets away from gaps. There it is noise that calls for more sites.</summary>
    public double FirstChange
    {
        get
        {
            int[] among = [.. _targets.Usual.Where(target => !_targets.IsOffARim(target) && !IsFar[target])];
            (Answers rough, Answers fine) = (Ask(_steps[0], among), Ask(_steps[1], among));
            return among.Select(target => fine.ErrorOf(rough, target)).DefaultIfEmpty().Max();
        }
    }

    /// <summary>
    /// A doubling seldom divides the worst error by more, and beyond a plane it reaches less far. Where it seems to, the worst has
    /// moved to a target that was not asked, or is shared by the best answer.
    /// </summary>
    private double MostGain => Predictor.Kriging.Setting.Problem.Data.Sites.Dimension <= 2 ? 5 : 3;

    private bool[] IsFar =>
        field ??= Array.ConvertAll(_targets.All, target => ((NeighborKriging)Predictor.Kriging).IsFar(_targets[target]));

    /// <summary>Sets the fewest sites that keep within an allowance, for near and for far targets, and adds their error to another.</summary>
    public Predictor Narrow(double error, double allowance)
    {
        Search(negligible: Math.Min(allowance, Predictor.Kriging.Setting.Options.PredictionTolerance) / 4);
        int last = _steps.Length - 2;
        int Fewest(int from, bool far) =>
            Enumerable.Range(from, last - from).FirstOrDefault(step => Error(step, far) <= allowance, last);
        int near = Fewest(0, far: false);
        int far = Fewest(near, far: true);
        double own = Math.Max(Error(near, far: false), Error(far, far: true));

        // The two are at their worst in different places, so together they exceed the larger by less than a sum of squares would.
        double both = Math.Sqrt(double.Hypot(error * error, own * own));
        Predictor.Kriging.How = Predictor.How with { Surroundings = _steps[near], FarSurroundings = _steps[far], Error = both };
        return Predictor;
    }

    private void Search(double negligible)
    {
        Ask(_steps[0], _targets.All);
        Ask(_steps[1], _targets.All);
        for (int step = 2; step < _steps.Length; step++)
        {
            double[] errors = Errors(step - 2);
            Ask(
                _steps[step],
                _targets
                    .All.Where(target => errors[target] > negligible && _answers[_steps[step - 1]].IsKnown[target])
                    .GroupBy(target => IsFar[target])
                    .SelectMany(kind => kind.OrderByDescending(target => errors[target]).Take(Followed))
            );
        }
    }

    private double Error(int step, bool far)
    {
        double worst = Errors(step).Where((_, target) => IsFar[target] == far).DefaultIfEmpty().Max();
        worst *= step == _steps.Length - 2 ? Unseen : 1;
        return step == 0 || _steps[step] >= Predictor.Kriging.Setting.Problem.Places.Count
            ? worst
            : Math.Max(worst, Error(step - 1, far) / MostGain);
    }

    /// <summary>For each target, its error at a size as it was seen, or as an unlucky one in its place would have it.</summary>
    private double[] Errors(int step)
    {
        Answers own = _answers[_steps[step]];
        double[] errors = new double[_targets.All.Length];
        double[] roots = new double[errors.Length];
        double squares = 0;
        foreach (int target in _targets.All.Where(target => own.IsKnown[target]))
        {
            Answers best = _answers.Where(size => size.Value.IsKnown[target]).MaxBy(size => size.Key).Value;
            double share = (own.Left[target] - best.Left[target]) / best.Variances[target];
            errors[target] = best.ErrorOf(own, target);
            if (!(share > LeastShare && double.IsFinite(share)))
                continue;

            // Weights of √δ favour the bad spots, and yet leave no single one to decide κ.
            roots[target] = Math.Sqrt(share);
            squares += Math.Pow(own.Means[target] - best.Means[target], 2) / best.Variances[target] / roots[target];
        }

        double kappa = squares > 0 ? Math.Sqrt(squares / roots.Sum()) : 0;
        return [.. errors.Zip(roots, (seen, root) => Math.Max(seen, Unlucky * kappa * root))];
    }

    private Answers Ask(int size, IEnumerable<int> targets)
    {
        Approximation how = Predictor.How;
        Predictor.Kriging.How = how with { Surroundings = size, FarSurroundings = size };
        _answers[size] = _targets.Ask(Predictor, targets, _answers.GetValueOrDefault(size));
        Predictor.Kriging.How = how;
        return _answers[size];
    }
}
