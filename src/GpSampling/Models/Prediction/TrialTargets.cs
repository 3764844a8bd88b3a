using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Fixed places at which two ways of predicting are compared: half of them beside observations, and half spread over the
/// data's box and a margin around it, which finds the gaps.
/// </summary>
internal sealed class TrialTargets
{
    private const int Count = 96;
    private const double Margin = 0.05;

    private readonly Problem _problem;
    private readonly double[] _coordinates;
    private readonly double[] _covariates;

    public TrialTargets(Problem problem)
    {
        _problem = problem;
        Sites sites = problem.Data.Sites;
        int dimension = sites.Dimension;
        int covariates = problem.Data.CovariateCount;
        _coordinates = new double[Count * dimension];
        _covariates = new double[Count * covariates];
        Normals.Fill(seed: 9, index: 0, _coordinates);
        (double Least, double Most)[] ranges = [.. Enumerable.Range(0, dimension).Select(sites.Range)];
        double? radius = SphereRadius(sites);
        double spacing = Math.Pow(problem.Places.Count, -1.0 / dimension);
        for (int target = 0; target < Count; target++)
        {
            int row = (int)(EvenSample.Fraction(target) * sites.Count);
            problem.Data.Covariates.AsSpan(row * covariates, covariates).CopyTo(_covariates.AsSpan(target * covariates));
            for (int axis = 0; axis < dimension; axis++)
            {
                // The low digits of a normal number are as good as uniform.
                ref double x = ref _coordinates[(target * dimension) + axis];
                double uniform = Math.Abs(1e6 * x) % 1;
                double side = ranges[axis].Most - ranges[axis].Least;
                x =
                    target < Count / 2
                        ? sites[row][axis] + (0.5 * x * spacing * side)
                        : ranges[axis].Least + (side * ((uniform * (1 + (2 * Margin))) - Margin));
            }

            Settle(_coordinates.AsSpan(target * dimension, dimension), sites[row], radius);
        }
    }

    public ReadOnlySpan<double> this[int target] =>
        _coordinates.AsSpan(target * _problem.Places.Dimension, _problem.Places.Dimension);

    public Answers Ask(Predictor predictor)
    {
        var answers = new Answers(new double[Count], new double[Count]);
        using var workspace = new PredictionWorkspace(predictor, _problem.Options.Workers);
        predictor.Predict(
            new PredictionRequest
            {
                Coordinates = _coordinates,
                Covariates = _covariates,
                Means = answers.Means,
                Variances = answers.Variances,
            },
            workspace
        );
        return answers;
    }

    /// <summary>The radius of the sphere on which the first three coordinates of all sites lie, if they do.</summary>
    private static double? SphereRadius(Sites sites)
    {
        double Radius(int site) => TensorPrimitives.Norm(sites[site][..3]);
        return
            sites.Dimension >= 3
            && Enumerable.Range(0, sites.Count).All(site => Math.Abs(Radius(site) - Radius(0)) < 1e-9 * Radius(0))
            ? Radius(0)
            : null;
    }

    /// <summary>Moves a target to where someone could ask for it: onto the data's sphere, and to an output that exists.</summary>
    private void Settle(Span<double> target, ReadOnlySpan<double> observed, double? radius)
    {
        if (radius is { } onSphere)
            TensorPrimitives.Multiply<double>(target[..3], onSphere / TensorPrimitives.Norm<double>(target[..3]), target[..3]);
        if (_problem.Kernel!.Components.Any(component => component.Outputs > 0))
        {
            target[^2] = observed[^2];
            target[^1] = -1;
        }
    }

    internal sealed record Answers(double[] Means, double[] Variances)
    {
        /// <summary>The worst error of rougher answers: of a mean in standard deviations, or three times that of a standard deviation, as a share.</summary>
        public double ErrorOf(Answers rough, Func<int, bool>? among = null) =>
            Enumerable
                .Range(0, Count)
                .Where(among ?? (_ => true))
                .Select(i =>
                {
                    double sd = Math.Sqrt(Variances[i]);
                    double error =
                        Math.Max(Math.Abs(rough.Means[i] - Means[i]), 3 * Math.Abs(Math.Sqrt(rough.Variances[i]) - sd)) / sd;
                    return double.IsNaN(error) ? double.PositiveInfinity : error;
                })
                .DefaultIfEmpty()
                .Max();
    }
}
