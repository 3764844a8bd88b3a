using GpSampling;

/// <summary>Bayesian minimisation on the unit cube, by expected improvement.</summary>
internal sealed class Optimizer(Func<double[], double> objective, int inputs, int seed)
{
    private const int RandomFirst = 20;
    private const int StepsBetweenFits = 4;
    private const int Candidates = 1000;
    private const int Climbs = 4;

    private readonly Random _random = new(seed);
    private readonly List<double[]> _points = [];
    private readonly List<double> _values = [];

    /// <summary>Returns the values in the order of their evaluation.</summary>
    public List<double> Run(int evaluations)
    {
        while (_points.Count < RandomFirst)
            Evaluate(RandomPoint());

        // The function has no noise. A small fixed nugget lets points crowd around the minimum.
        Kernel kernel = Kernel.Matern(2.5).WithAnisotropy(inputs).WithNugget(1e-6).Fix("nugget");
        for (int axis = 0; axis < inputs; axis++)
            kernel = kernel.Free($"length_{axis}", lower: 0.05, upper: 2);

        var model = GpModel.Fit(Since(0), kernel);
        using PredictionWorkspace workspace = model.CreateWorkspace();
        while (_points.Count < evaluations)
        {
            using GpModel last = model;
            Evaluate(Propose(last, workspace));
            model = _points.Count % StepsBetweenFits == 0 ? last.Refit(Since(0)) : last.Add(Since(_points.Count - 1));
        }

        model.Dispose();
        return _values;
    }

    private Observations Since(int first) => new(_points.Skip(first).ToArray(), [.. _values.Skip(first)]);

    private double[] RandomPoint() => [.. Enumerable.Range(0, inputs).Select(_ => _random.NextDouble())];

    private void Evaluate(double[] point)
    {
        _points.Add(point);
        _values.Add(objective(point));
    }

    /// <summary>Climbs from the most promising of many random points, and from beside the best so far.</summary>
    private double[] Propose(GpModel model, PredictionWorkspace workspace)
    {
        double best = _values.Min();
        double[][] candidates = [.. Enumerable.Range(0, Candidates).Select(_ => RandomPoint())];
        double[] promise = new double[Candidates];
        double[] sd = new double[Candidates];
        model.Predict([.. candidates.SelectMany(point => point)], promise, sd, workspace);
        Acquisition.ExpectedImprovement(promise, sd, best, promise);
        double[] beside = [.. _points[_values.IndexOf(best)].Zip(RandomPoint(), (x, u) => double.Lerp(x, u, 0.05))];

        return candidates
            .Zip(promise)
            .OrderByDescending(pair => pair.Second)
            .Take(Climbs)
            .Select(pair => pair.First)
            .Append(beside)
            .Select(start => Climb(model, workspace, start, best))
            .MaxBy(top => top.Value)
            .Point;
    }

    /// <summary>Steepest ascent within the cube. The step grows while it pays, and shrinks when it does not.</summary>
    private (double[] Point, double Value) Climb(GpModel model, PredictionWorkspace workspace, double[] point, double best)
    {
        double[] meanGradient = new double[inputs];
        double[] sdGradient = new double[inputs];
        (double Value, double[] Gradient) Improvement(double[] at)
        {
            (double mean, double sd) = model.Gradient(at, meanGradient, sdGradient, workspace);
            (double value, double byMean, double bySd) = Acquisition.ExpectedImprovement(mean, sd, best);
            return (value, [.. meanGradient.Zip(sdGradient, (m, s) => (byMean * m) + (bySd * s))]);
        }

        (double Value, double[] Gradient) here = Improvement(point);
        double step = 0.05;
        for (int i = 0; i < 60 && step > 1e-4 && here.Gradient.Max(Math.Abs) is > 0 and double steepest; i++)
        {
            double[] next = [.. point.Zip(here.Gradient, (x, slope) => Math.Clamp(x + (step * (slope / steepest)), 0, 1))];
            (double Value, double[] Gradient) there = Improvement(next);
            step *= there.Value > here.Value ? 1.3 : 0.4;
            if (there.Value > here.Value)
            {
                point = next;
                here = there;
            }
        }

        return (point, here.Value);
    }
}
