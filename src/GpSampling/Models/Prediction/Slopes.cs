namespace GpSampling;

/// <summary>
/// The derivatives of a prediction in the inputs, by central differences. The shifted points share the neighbours of the point
/// itself, so the result is smooth, and good to about seven digits. A dense model of one plain kernel finds them from one solve.
/// </summary>
internal static class Slopes
{
    // Of an input's length. Rounding and the third derivative then do about equal harm.
    private const double RelativeStep = 2e-5;

    // A batch holds the point and two shifts for each of these.
    private const int AxesAtOnce = (Kriging.Batch - 1) / 2;

    /// <summary>A step for each input, from the kernel's lengths, or the data's extent if that is less.</summary>
    public static double[] Steps(Setting setting)
    {
        Sites sites = setting.Field.Unknowns ?? setting.Problem.Data.Sites;
        NeighborSpace? space = setting.Field.SpaceOn(sites);
        double Length(int axis)
        {
            (double least, double most) = sites.Range(axis);
            double length = Math.Min(
                space?.ShortestLength(axis) ?? double.PositiveInfinity,
                most > least ? most - least : double.PositiveInfinity
            );
            return double.IsFinite(length) ? length : 1;
        }

        return [.. Enumerable.Range(0, sites.Dimension).Select(axis => RelativeStep * Length(axis))];
    }

    public static (double Mean, double Sd) At(
        Predictor predictor,
        ReadOnlySpan<double> point,
        ReadOnlySpan<double> covariates,
        double[] steps,
        Span<double> meanSlopes,
        Span<double> sdSlopes,
        PredictionWorkspace workspace
    )
    {
        int dimension = point.Length;
        Span<double> points = stackalloc double[Kriging.Batch * dimension];
        Span<double> repeated = stackalloc double[Kriging.Batch * covariates.Length];
        Span<double> means = stackalloc double[Kriging.Batch];
        Span<double> variances = stackalloc double[Kriging.Batch];
        for (int first = 0; first < dimension; first += AxesAtOnce)
        {
            int axes = Math.Min(AxesAtOnce, dimension - first);
            int count = 1 + (2 * axes);
            for (int lane = 0; lane < count; lane++)
            {
                point.CopyTo(points[(lane * dimension)..]);
                covariates.CopyTo(repeated[(lane * covariates.Length)..]);
            }

            for (int i = 0, axis = first; i < axes; i++, axis++)
            {
                points[((1 + i) * dimension) + axis] = Math.BitIncrement(point[axis] + steps[axis]);
                points[((1 + axes + i) * dimension) + axis] = Math.BitDecrement(point[axis] - steps[axis]);
            }

            predictor.Predict(
                new PredictionRequest
                {
                    Coordinates = points,
                    Covariates = repeated,
                    Means = means[..count],
                    Variances = variances[..count],
                    SharesNeighbors = true,
                },
                workspace
            );
            for (int i = 0, axis = first; i < axes; i++, axis++)
            {
                double width = points[((1 + i) * dimension) + axis] - points[((1 + axes + i) * dimension) + axis];
                meanSlopes[axis] = (means[1 + i] - means[1 + axes + i]) / width;
                sdSlopes[axis] = (Math.Sqrt(variances[1 + i]) - Math.Sqrt(variances[1 + axes + i])) / width;
            }
        }

        return (means[0], Math.Sqrt(variances[0]));
    }
}
