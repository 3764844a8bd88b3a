using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling.Bench;

/// <summary>What it costs to read all variances and the log-determinant from the factor of a Laplacian with fixed walls.</summary>
internal static class VarianceSpeed
{
    private const double Tolerance = 0.02;
    private const double Noise = 0.05;

    /// <summary>Each grid is written as in 72x72x72. The last has about ten times the sites of the first.</summary>
    public static void Variances(params string[] grids)
    {
        WarmUp();
        Console.WriteLine(
            "Measured errors are against exact walks on the factor. That against the closed form includes the factor's own."
        );
        Console.WriteLine(
            "| grid | factor, s | variances, s | × factor | measured | closed form, worst and rms | posterior, s | its variances, s | × factor | measured |"
        );
        List<(int Count, double Prior, double Posterior)> seconds = [];
        foreach (Problem problem in grids.Select(grid => new Problem(grid)))
        {
            using Factor prior = Timed(problem.Factor, out double factor);
            double error = 0;
            double[] variances = Timed(() => prior.Variances(Tolerance, out error), out double ofPrior);
            using Posterior posterior = Timed(() => problem.Condition(prior), out double conditioning);
            Timed(posterior.Variances, out double ofPosterior);
            double[] errors = [.. Errors(variances, Truth.BoxVariances(problem.Shape))];
            Console.WriteLine(
                $"| {problem} | {factor:F2} | {ofPrior:F2} | {ofPrior / factor:F2} | {error:P2} | {errors.Max():P2} and {Math.Sqrt(errors.Average(e => e * e)):P2} | "
                    + $"{conditioning:F2} | {ofPosterior:F2} | {ofPosterior / factor:F2} | {posterior.Error:P2} |"
            );
            seconds.Add((prior.Count, ofPrior, ofPosterior));
        }

        Console.WriteLine(
            $"{(double)seconds[^1].Count / seconds[0].Count:F1} times the sites take {seconds[^1].Prior / seconds[0].Prior:F1} times as long for the prior, "
                + $"and {seconds[^1].Posterior / seconds[0].Posterior:F1} for the posterior"
        );
    }

    /// <summary>The errors against the closed form, and on the grids of up to 300,000 cells their coverage over seeds.</summary>
    public static void LogDeterminants(params string[] grids)
    {
        const int Seeds = 30;
        WarmUp();
        Console.WriteLine("| grid | factor, s | correction, s | own error | corrected | standard error | seeds within two |");
        foreach (Problem problem in grids.Select(grid => new Problem(grid)))
        {
            double truth = Truth.BoxLogDeterminant(problem.Shape);
            using Factor prior = Timed(problem.Factor, out double factor);
            (double value, double error) = Timed(() => prior.EstimateLogDeterminant()!.Value, out double seconds);
            bool Covers(int seed) =>
                prior.EstimateLogDeterminant(seed: (ulong)seed) is var (estimate, spread)
                && Math.Abs(estimate - truth) <= 2 * spread;
            string coverage = prior.Count <= 300_000 ? $"{Enumerable.Range(1, Seeds).Count(Covers)} of {Seeds}" : "";
            Console.WriteLine(
                $"| {problem} | {factor:F2} | {seconds:F2} | {prior.LogDeterminant - truth:F2} | {value - truth:F2} | {error:F2} | {coverage} |"
            );
        }
    }

    /// <summary>
    /// Whole jobs from the matrix, beside CHOLMOD: the prior's variances, the log-likelihood of noisy readings at one cell in fifty,
    /// and that again with other noise, where both keep their analysis. CHOLMOD is exact.
    /// </summary>
    public static void AgainstSelectedInversion(params string[] grids)
    {
        WarmUp();
        Console.WriteLine("Seconds, ours first. CHOLMOD wins where the ratio is above 1.");
        Console.WriteLine("| grid | all variances | ratio | worst sd | a likelihood | ratio | our error | again | ratio |");
        foreach (Problem problem in grids.Select(grid => new Problem(grid)))
        {
            using Factor prior = Timed(problem.Factor, out double factor);
            double[] variances = Timed(() => prior.Variances(Tolerance), out double probes);
            using Posterior posterior = Timed(() => problem.Condition(prior), out double conditioning);
            double likelihood = Timed(() => posterior.LogLikelihood, out double correction);
            double again = Measure.Best(1, () =>
            {
                posterior.Update(problem.Values, [2 * Noise]);
                _ = posterior.LogLikelihood;
            });

            using Cholmod cholmod = Timed(() => new Cholmod(problem.Matrix), out double setUp);
            double ofPrior = cholmod.LogDeterminant();
            double[] exact = Timed(cholmod.Variances, out double inversion);
            double truth = Timed(() => problem.LogLikelihood(cholmod, ofPrior), out double refactoring);
            if (Errors(exact, Truth.BoxVariances(problem.Shape)).Max() > 1e-8)
                throw new InvalidOperationException("The selected inversion is wrong.");

            static string Beside(double ours, double theirs) => $"{ours:G3} and {theirs:G3} | {ours / theirs:F2}";
            Console.WriteLine(
                $"| {problem} | {Beside(factor + probes, setUp + inversion)} | {Errors(variances, exact).Max():P2} | "
                    + $"{Beside(factor + conditioning + correction, setUp + refactoring)} | {likelihood - truth:F3} | {Beside(again, refactoring)} |"
            );

            // OpenBLAS's threads spin for a while after a call.
            Thread.Sleep(500);
        }
    }

    private static void WarmUp()
    {
        var problem = new Problem("24x24x24");
        using Factor prior = problem.Factor();
        using Posterior posterior = problem.Condition(prior);
        _ = (prior.Variances(Tolerance), prior.CorrectedLogDeterminant, posterior.Variances(), posterior.LogLikelihood);
    }

    private static T Timed<T>(Func<T> work, out double seconds)
    {
        long start = Stopwatch.GetTimestamp();
        T result = work();
        seconds = Stopwatch.GetElapsedTime(start).TotalSeconds;
        return result;
    }

    private static IEnumerable<double> Errors(double[] variances, double[] exact) =>
        variances.Zip(exact, (found, truth) => Math.Abs(Math.Sqrt(found / truth) - 1));

    private sealed class Problem
    {
        private readonly SparseMatrix _sensors;
        private readonly SparseMatrix _joint;

        public Problem(string grid)
        {
            Shape = [.. grid.Split('x').Select(side => int.Parse(side, null))];
            Matrix = Problems.Dirichlet(Shape);
            int[] cells = EvenSample.Rows(Matrix.RowCount, Matrix.RowCount / 50);
            _sensors = SparseMatrix.Picking(cells, Matrix.RowCount);
            Values = [.. Problems.Gaussian(cells.Length).Select(value => value / 2)];
            _joint = Matrix.Copy();
            foreach (int cell in cells)
                _joint.Values[_joint.Find(cell, cell)] += 1 / Noise;
        }

        public int[] Shape { get; }

        public SparseMatrix Matrix { get; }

        public double[] Values { get; }

        public Factor Factor() => Prior.FromPrecision(Sites.Grid(Shape), Matrix);

        public Posterior Condition(Factor prior) => Posterior.Create(prior, _sensors, Values, [Noise]);

        /// <summary>With b = Hᵀy/s², the misfit is yᵀy/s² − bᵀP⁻¹b, and det Σ = det R · det P / det Q.</summary>
        public double LogLikelihood(Cholmod cholmod, double ofPrior)
        {
            double[] load = new double[Matrix.RowCount];
            double[] mean = new double[load.Length];
            _sensors.ApplyTransposed(Values, load);
            cholmod.Refactor(_joint);
            cholmod.Apply(load, mean, 1);
            double misfit =
                (TensorPrimitives.SumOfSquares<double>(Values) - (TensorPrimitives.Dot<double>(load, mean) / Noise)) / Noise;
            return -(misfit + cholmod.LogDeterminant() - ofPrior + (Values.Length * Math.Log(2 * Math.PI * Noise))) / 2;
        }

        public override string ToString() => string.Join('×', Shape);
    }
}
