namespace GpSampling.Tests;

public class LikelihoodTests
{
    private const int Count = 45;

    public static IEnumerable<object[]> Cases =>
        from kernel in Enumerable.Range(0, 5)
        from method in new[] { FitMethod.Exact, FitMethod.Compact, FitMethod.Recovery }
        select new object[] { kernel, method };

    /// <summary>With all neighbours, or so few sites that every column has its own probe, each route must be exact.</summary>
    [Theory]
    [MemberData(nameof(Cases))]
    public void ValueGradientAndInformationMatchDenseFormulas(int number, FitMethod method)
    {
        Kernel kernel = (
            number switch
            {
                0 => Kernel.Matern(1.2, 0.3, 2).Free("nu"),
                1 => Kernel.Matern(2.5, 1, 2).WithAxes([0.5, 0.2], [0.7]),
                2 => Kernel.RationalQuadratic(1.5, 1, 2).WithAxes([0.5, 0.2, 0.9], [0.7, -0.3, 1.1]),
                3 => (Kernel.Spherical(0.8, 2) + Kernel.Exponential(0.1, 0.5)) * Kernel.SquaredExponential(0.6),
                _ => Kernel.Custom(default(KernelTests.Cauchy), 0.3, 2).WithLocalScale(x => 0.5 + x[0])
                    + Kernel.Matern(1.5, 0.2, 1).WithLocalScale(x => 2 - x[1]),
            }
        ).WithNugget(0.2);
        Sites sites = Problems.RandomSites(Count, number == 2 ? 3 : 2);
        bool reml = number % 2 == 0;
        int replicates = 1 + (number / 2);
        double[] values = Problems.Gaussian(Count * replicates);
        double[] covariate = Problems.Gaussian(Count, 2);
        double[] noise = [.. Problems.Gaussian(Count, 3).Select(z => 0.1 * z * z)];
        using var likelihood = Likelihood.Create(
            new Observations(sites, values, covariate, noise),
            kernel,
            new()
            {
                Method = method,
                Neighbors = Count,
                Reml = reml,
                Trend = Trend.Linear,
            }
        );

        Matrix x = Matrix.Build.DenseOfRows(Enumerable.Range(0, Count).Select(i => (double[])[1, .. sites[i], covariate[i]]));
        Matrix Covariance(Parameter p, double step) =>
            DenseOperator.From(new KernelOperator(sites, kernel.With(p.Name, p.Value.Value + step))).Matrix
            + Matrix.Build.DenseOfDiagonalArray(noise);
        double Dense(Parameter p, double step) =>
            Truth.LogLikelihood(Covariance(p, step), x, [.. values.Chunk(Count)], reml).Value;
        IReadOnlyList<Parameter> free = likelihood.Parameters;
        double[] gradient = new double[free.Count];
        double[] information = new double[free.Count * free.Count];
        Near.Equal(Dense(free[0], 0), likelihood.Evaluate([.. free.Select(p => p.Value.Value)], gradient, information), 1e-12);
        Near.Equal(
            free.Select(p => (Dense(p, 1e-5) - Dense(p, -1e-5)) / 2e-5),
            gradient,
            method == FitMethod.Recovery ? 1e-4 : 1e-7
        );
        Matrix[] changes = [.. free.Select(p => Covariance(p, 0).Solve((Covariance(p, 1e-5) - Covariance(p, -1e-5)) / 2e-5))];
        Near.Equal(
            changes.SelectMany(a => changes.Select(b => replicates * (a * b).Trace() / 2)),
            information,
            method == FitMethod.Recovery ? 0.2 : 1e-7
        );
    }

    [Theory]
    [InlineData(FitMethod.Exact)]
    [InlineData(FitMethod.Compact)]
    [InlineData(FitMethod.Recovery)]
    public void PoorPointsGiveMinusInfinityAndThreadsDoNotChangeTheBits(FitMethod method)
    {
        var data = new Observations(Problems.RandomSites(700, 2), Problems.Gaussian(700));
        double[] Evaluate(int threads)
        {
            using var team = new WorkerTeam(threads);
            using var likelihood = Likelihood.Create(
                data,
                Kernel.SquaredExponential(0.1, 1).WithNugget(0.5),
                new() { Method = method, Team = team }
            );
            Assert.All<double[]>(
                [
                    [1, 10, 0],
                    [-1, 0.1, 0.5],
                    [1, double.NaN, 0.5],
                ],
                poor => Assert.Equal(double.NegativeInfinity, likelihood.Evaluate(poor))
            );
            double[] gradient = new double[3];
            return [likelihood.Evaluate([1, 0.1, 0.5], gradient), .. gradient];
        }

        double[] alone = Evaluate(1);
        Assert.True(alone.All(double.IsFinite));
        Assert.Equal(alone, Evaluate(3));
    }
}
