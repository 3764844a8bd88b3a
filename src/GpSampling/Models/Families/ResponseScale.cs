namespace GpSampling;

/// <summary>Takes a Gaussian prediction of the linear predictor, with mean m and standard deviation s, to the data's scale.</summary>
internal static class ResponseScale
{
    // The normal density is below 1e-17 of its peak beyond this.
    private const double Tail = 9;

    /// <summary>The mean of the inverse link. The trapezoid rule is exact to rounding for such smooth integrands.</summary>
    public static double Mean(ResponseFamily family, double mean, double sd)
    {
        if (family.Traits.Mean is { } closedForm)
            return closedForm(mean, sd);
        double step = 0.5 / Math.Clamp(sd, 1, 100);
        double sum = 0;
        for (double z = -Tail; z <= Tail; z += step)
            sum += family.InverseLink(mean + (sd * z)) * StandardNormal.Density(z);
        return sum * step;
    }

    /// <summary>E max(best − g(η), 0) for the inverse link g, which passes best at a threshold. Simpson's rule runs up to that kink.</summary>
    public static double Improvement(ResponseFamily family, double best, double threshold, double mean, double sd)
    {
        const int Intervals = 400;
        double end = Math.Min((threshold - mean) / sd, Tail);
        if (!(sd > 0) || end < -4 * Tail)
            return Math.Max(0, best - family.InverseLink(mean));
        double step = (end + double.Hypot(Math.Min(end, 0), Tail)) / Intervals;
        double sum = 0;
        for (int node = 0; node <= Intervals; node++)
        {
            double z = end - (node * step);
            int weight = node % Intervals == 0 ? 1 : 2 + (2 * (node % 2));
            sum += weight * (best - family.InverseLink(mean + (sd * z))) * StandardNormal.Density(z);
        }

        return sum * step / 3;
    }

    /// <summary>The linear predictor at which the inverse link passes a level, by bisection. It is huge if that never happens.</summary>
    public static double Threshold(ResponseFamily family, double level)
    {
        double low = -1e300;
        double high = 1e300;
        for (double middle = 0; middle > low && middle < high; middle = (low + high) / 2)
        {
            if (family.InverseLink(middle) > level)
                high = middle;
            else
                low = middle;
        }

        return low;
    }

    /// <summary>log ∫ p(y | η) N(η; m, s²) dη.</summary>
    public static double LogDensity(ResponseFamily family, double[] parameters, double value, double size, double mean, double sd)
    {
        if (!family.NeedsLaplace)
            return StandardNormal.LogDensity((Math.Log(value / size) - mean) / sd) - Math.Log(sd * value);
        double Log(double predictor) =>
            family.Response.At(value, size, predictor, parameters).LogDensity
            + StandardNormal.LogDensity((predictor - mean) / sd);

        // The integrand may be far narrower than either factor, so the nodes η = c + w sinh t crowd around its peak.
        const double Step = 0.05;
        double center = Peak(Log, mean, family.Response.Guess(value, size), sd);
        double width = Math.Min(sd, 1 / Math.Sqrt(Math.Abs(family.Response.At(value, size, center, parameters).Weight)));
        double reach = Math.Asinh((Math.Abs(center - mean) + (Tail * sd)) / width);
        double top = Log(center);
        double sum = 0;
        for (double t = -reach; t <= reach; t += Step)
            sum += Math.Exp(Log(center + (width * Math.Sinh(t))) - top) * Math.Cosh(t);
        return top + Math.Log(sum * Step * width / sd);
    }

    /// <summary>Climbs from the better of two points with steps that shrink when they fail.</summary>
    private static double Peak(Func<double, double> height, double first, double second, double sd)
    {
        double center = height(first) > height(second) ? first : second;
        double top = height(center);
        for (double step = Math.Abs(first - second) + sd; Math.Abs(step) > 1e-4 * sd; )
        {
            double next = height(center + step);
            if (next > top)
            {
                center += step;
                top = next;
            }
            else
            {
                step *= -0.6;
            }
        }

        return center;
    }
}
