namespace GpSampling.Bench;

/// <summary>An input of a test problem. A choice has the values 0 to <paramref name="High"/>.</summary>
internal sealed record TestInput(string Kind, double Low, double High, bool Log = false)
{
    /// <summary>The value at a share of the range, so that an even share gives an even draw on the input's scale.</summary>
    public double At(double share)
    {
        double margin = Kind == "real" ? 0 : 0.5;
        (double low, double high) = (Low - margin, High + margin);
        double value = Log ? low * Math.Pow(high / low, share) : double.Lerp(low, high, share);
        return Math.Clamp(Kind == "real" ? value : Math.Round(value), Low, High);
    }
}

/// <summary>What every optimiser in the comparison does. Trials are numbered from 0 as they are asked for.</summary>
internal interface IContender
{
    double[] Ask();

    void Tell(int number, double value, double[] constraints);
}

/// <summary>What a study has reached, and what it took.</summary>
internal readonly record struct Outcome(double Regret, double Seconds);

/// <summary>A function with a known minimum. It gives NaN where a trial fails.</summary>
internal sealed record TestProblem(string Name, string Kind, TestInput[] Inputs, Func<double[], double> Value, double Minimum)
{
    public const int Trials = 60;

    public double NoiseSd { get; init; }

    public Func<double[], double>[] Constraints { get; init; } = [];

    /// <summary>The trials that are open at once.</summary>
    public int Batch { get; init; } = 1;

    public double Noisy(double[] point, Random random) =>
        Value(point) + (NoiseSd * Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(Math.Tau * random.NextDouble()));

    public double[] ConstraintsAt(double[] point) => Array.ConvertAll(Constraints, constraint => constraint(point));

    /// <summary>From the minimum to the largest of 100,000 random values.</summary>
    public double Range()
    {
        var search = new RandomSearch(this, seed: 0);
        return Enumerable.Range(0, 100_000).Select(_ => Value(search.Ask())).Where(double.IsFinite).Max() - Minimum;
    }

    /// <summary>Runs a study. The regret is that of the feasible trial with the least told value, without its noise.</summary>
    public double Regret(IContender contender, int seed)
    {
        var random = new Random(1000 + seed);
        (double Told, double True) best = (double.PositiveInfinity, double.PositiveInfinity);
        for (int first = 0; first < Trials; first += Batch)
        {
            double[][] points = [.. Enumerable.Range(0, Batch).Select(_ => contender.Ask())];
            foreach ((int place, double[] point) in points.Index().Reverse())
            {
                double told = Noisy(point, random);
                double[] constraints = ConstraintsAt(point);
                contender.Tell(first + place, told, constraints);
                if (told < best.Told && constraints.All(constraint => constraint <= 0))
                    best = (told, Value(point));
            }
        }

        return best.True - Minimum;
    }
}

internal sealed class RandomSearch(TestProblem problem, int seed) : IContender
{
    private readonly Random _random = new(seed);

    public double[] Ask() => Array.ConvertAll(problem.Inputs, input => input.At(_random.NextDouble()));

    public void Tell(int number, double value, double[] constraints) { }
}
