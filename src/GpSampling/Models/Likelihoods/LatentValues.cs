namespace GpSampling;

/// <summary>A density against a normal one, in that one's standard deviations.</summary>
/// <param name="LogMass">The logarithm of its integral.</param>
/// <param name="Mean">Its mean.</param>
/// <param name="Variance">Its variance.</param>
/// <param name="Third">Its third cumulant.</param>
/// <param name="Fourth">Its fourth.</param>
internal readonly record struct Tilted(double LogMass, double Mean, double Variance, double Third, double Fourth);

/// <summary>The distinct latent values of the rows, each with the likelihood of all rows that see it, as a function of its move δ from the mode.</summary>
internal sealed class LatentValues
{
    // The nodes z = 3 sinh(t/3) reach far, since a likelihood that levels off undoes the normal's tail.
    private const double Stretch = 3;
    private const double Farthest = 60;
    private const double Negligible = 1e-10;

    // Up to this many values, twice the nodes cost nothing, and give two more digits.
    private const int Few = 1000;

    private readonly Response _response;
    private readonly LaplaceMode _mode;
    private readonly double[] _family;

    // The rows of one value after another, and where each value starts.
    private readonly int[] _rows;
    private readonly int[] _starts;

    public LatentValues(Problem problem, LaplaceMode mode, double[] family)
    {
        _response = problem.Response!;
        _mode = mode;
        _family = family;
        int[] valueOf = Number(problem, mode);
        _rows = [.. Enumerable.Range(0, valueOf.Length)];
        Array.Sort(valueOf, _rows);
        _starts = [.. Enumerable.Range(0, valueOf.Length).Where(i => i == 0 || valueOf[i] != valueOf[i - 1]), valueOf.Length];
    }

    public int Count => _starts.Length - 1;

    public ReadOnlySpan<int> RowsOf(int value) => _rows.AsSpan(_starts[value].._starts[value + 1]);

    /// <summary>W of all its rows.</summary>
    public double Weight(int value)
    {
        double sum = 0;
        foreach (int row in RowsOf(value))
            sum += _mode.Weights[row];
        return sum;
    }

    /// <summary>N(δ; mean, sd²) times the likelihood, over the Gaussian exp(ℓ(0) + (g + pull) δ − precision δ²/2), by the trapezoid rule.</summary>
    public Tilted Tilt(int value, double mean, double sd, double pull, double precision)
    {
        double atMode = LogLikelihood(value, 0);
        double LogRatio(double move) => LogLikelihood(value, move) - atMode - (move * (pull - (precision * move / 2)));

        // The nodes must resolve the likelihood's peak, and the bend of a link.
        double width = Math.Min(
            1 / Math.Sqrt(Weight(value)),
            _response.Family.Traits.Noise is null ? 1 : double.PositiveInfinity
        );
        double step = Math.Clamp((Count <= Few ? 0.3 : 0.6) * width / sd, 0.06, 0.7);
        double center = LogRatio(mean);
        Span<double> moments = [1, 0, 0, 0, 0];
        foreach (double growth in (ReadOnlySpan<double>)[Math.Exp(step / Stretch), Math.Exp(-step / Stretch)])
        {
            for (double e = growth; Stretch * (e - (1 / e)) / 2 is double z && Math.Abs(z) < Farthest; e *= growth)
            {
                // A density that overflows to NaN far out has no weight there.
                double term = Math.Exp(LogRatio(mean + (sd * z)) - center - (z * z / 2)) * (e + (1 / e)) / 2;
                if (!(term > Negligible * moments[0]))
                    break;
                for (int k = 0; k < moments.Length; k++, term *= z)
                    moments[k] += term;
            }
        }

        (double a, double b, double c, double d) = (
            moments[1] / moments[0],
            moments[2] / moments[0],
            moments[3] / moments[0],
            moments[4] / moments[0]
        );
        double variance = b - (a * a);
        double third = c - (3 * a * variance) - (a * a * a);
        double fourth = d - (4 * a * third) - (3 * variance * variance) - (6 * a * a * variance) - (a * a * a * a);
        return new(center + Math.Log(moments[0] * step / Math.Sqrt(2 * Math.PI)), a, variance, third, fourth);
    }

    /// <summary>Rows see one value if they share their site and all their levels. A nugget or a functional gives each its own.</summary>
    private static int[] Number(Problem problem, LaplaceMode mode)
    {
        if (mode.Nuggets.ContainsAnyExcept(0) || problem.Data.Functionals is not null)
            return [.. Enumerable.Range(0, problem.Data.Count)];
        int[] valueOf = [.. problem.PlaceOfRow];
        foreach (Labeling group in problem.Places.Count < valueOf.Length ? problem.Data.Groups : [])
        {
            Dictionary<(int, int), int> numbers = [];
            for (int row = 0; row < valueOf.Length; row++)
            {
                (int, int) key = (valueOf[row], group.Codes[row]);
                numbers.TryAdd(key, numbers.Count);
                valueOf[row] = numbers[key];
            }
        }

        return valueOf;
    }

    /// <summary>ℓ(δ) − gδ, up to a constant.</summary>
    private double LogLikelihood(int value, double move)
    {
        double sum = 0;
        foreach (int row in RowsOf(value))
            sum += _response.Varying(row, _mode.Eta[row] + move, _family).LogDensity - (move * _mode.Slopes[row]);
        return sum;
    }
}
