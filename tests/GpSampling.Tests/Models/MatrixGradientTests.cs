namespace GpSampling.Tests;

/// <summary>The derivatives of a sparse precision's likelihood, which take no elimination for a parameter.</summary>
public class MatrixGradientTests
{
    private const int Side = 9;
    private const int Rows = 60;

    private readonly VaryingLength _field = new(Side, coefficients: 3);
    private readonly Sites _sites = Problems.RandomSites(Rows, 2);

    /// <summary>So few unknowns each have a draw of their own, which leaves no noise.</summary>
    [Theory]
    [InlineData("plain")]
    [InlineData("restricted")]
    [InlineData("levels")]
    [InlineData("probed levels")]
    [InlineData("precise")]
    [InlineData("rays")]
    [InlineData("solver")]
    public void GaussianDerivativesMatchDenseFormulas(string kind)
    {
        bool reml = kind is "restricted" or "levels";
        bool grouped = kind.Contains("levels", StringComparison.Ordinal);
        int replicates = kind == "restricted" ? 3 : 1;
        double[] values = Problems.Gaussian(Rows * replicates);
        SparseMatrix seen =
            kind == "rays"
                ? Maps.Rays(_field.Sites, Rows, seed: 1)
                : SparseMatrix.Picking([.. Enumerable.Range(7, Rows)], Side * Side);
        Observations data = new(_sites, values, functionals: seen);
        var options = new FitOptions { Reml = reml, Thresholds = kind == "probed levels" ? Probing : new() };
        PrecisionFamily family = _field.Family(length: 0.2);
        using Likelihood likelihood =
            kind == "solver"
                ? Likelihood.Create(data, new BlackBox(_field.Sites, new Inverse(family), family.Parameters.Field()), options)
                : Likelihood.Create(grouped ? Grouped(data) : data, family, options);

        Matrix h = Maps.Dense(seen);
        Matrix same = Matrix.Build.Dense(Rows, Rows, (i, j) => i % 3 == j % 3 ? 1 : 0);
        Matrix Covariance(double[] at) =>
            (h * Maps.Dense(_field.At(at)).Inverse() * h.Transpose())
            + Matrix.Build.DenseDiagonal(Rows, at[4])
            + ((grouped ? at[5] : 0) * same);
        Matrix design = h.RowSums().ToColumnMatrix();
        double Dense(double[] at) => new DenseModel(Covariance(at), design, [.. values.Chunk(Rows)], reml).LogLikelihood;
        double[] at = [1.3, -1.5, 0.2, -0.1, kind == "precise" ? 0 : 0.4, .. grouped ? (double[])[0.3] : []];
        double[] gradient = new double[at.Length];
        double[] information = new double[at.Length * at.Length];
        Assert.Equal(Dense(at), likelihood.Evaluate(at, gradient, information), 2e-3);
        Assert.All(gradient.Index(), own =>
            Near.Equal(Slope(Dense, at, own.Index), own.Item, kind is "solver" or "rays" or "precise" ? 0.02 : 3e-3)
        );
        if (grouped || reml)
            return;

        Matrix inverse = Covariance(at).Inverse();
        Matrix weighed = inverse * design;
        var a = (inverse - (weighed * (design.Transpose() * weighed).Inverse() * weighed.Transpose())).Multiply(
            MathNet.Numerics.LinearAlgebra.CreateVector.Dense(values)
        );
        var directions = at.Select((_, j) => (Covariance(Moved(at, j, 1e-5)) - Covariance(Moved(at, j, -1e-5))) * a / 2e-5)
            .ToArray();
        Near.Equal(directions.SelectMany(w => directions.Select(other => w * (inverse * other) / 2)), information, 0.01);
    }

    /// <summary>The value is held against a dense one with all other features. Here its slopes are, which follow the weights and the mode.</summary>
    [Theory]
    [InlineData("counts")]
    [InlineData("levels")]
    [InlineData("probed levels")]
    [InlineData("rays")]
    [InlineData("outliers")]
    [InlineData("own weights")]
    public void LaplacesGradientIsThatOfItsValue(string kind)
    {
        double[] counts = [.. Problems.Gaussian(Rows).Select(z => Math.Floor(Math.Exp(1 + z)))];
        Observations data = new(_sites, counts, functionals: kind == "rays" ? Maps.Rays(_field.Sites, Rows, seed: 1) : null);
        var options = new FitOptions
        {
            Family = kind switch
            {
                "outliers" => ResponseFamily.Student(),
                "own weights" => ResponseFamily.Custom(default(Cauchy)),
                _ => ResponseFamily.NegativeBinomial(3),
            },
            Thresholds = kind == "probed levels" ? Probing : new(),
        };
        using var likelihood = Likelihood.Create(
            kind.Contains("levels", StringComparison.Ordinal) ? Grouped(data) : data,
            _field.Family(length: 0.2),
            options
        );
        double[] at = likelihood.Parameters.Values();
        (at[0], at[4], at[^1]) = (0.3, 0.1, kind is "outliers" or "own weights" ? 2 : 0.3);
        double[] gradient = new double[at.Length];
        likelihood.Evaluate(at, gradient);
        Near.Equal(at.Select((_, j) => Slope(moved => likelihood.Evaluate(moved), at, j)), gradient, 2e-3);
    }

    [Fact]
    public void DrawsCostLittleLikelihoodAndThreadsChangeNoBit()
    {
        var field = new VaryingLength(side: 56, coefficients: 4);
        double[] at = [1, -3, 0.2, -0.1, 0.1, 0.1];
        using Factor truth = Prior.FromPrecision(field.Sites, field.At(at));
        double[] values = [.. truth.Sample(seed: 1).Zip(Problems.Gaussian(truth.Count), (own, z) => own + (0.3 * z))];
        double[] information = new double[at.Length * at.Length];
        double[] Gradient(int threads, bool byDifferences = false)
        {
            using var team = new WorkerTeam(threads);
            using var likelihood = Likelihood.Create(
                new Observations(field.Sites, values),
                field.Family(0.05),
                new() { Team = team }
            );
            double[] gradient = new double[at.Length];
            likelihood.Evaluate(at, gradient, information);
            return byDifferences
                ? [.. at.Select((_, j) => Slope(moved => likelihood.Evaluate(moved), at, j) - gradient[j])]
                : gradient;
        }

        Assert.Equal(Gradient(1), Gradient(3));
        double[] error = Gradient(1, byDifferences: true);
        var noise = MathNet.Numerics.LinearAlgebra.CreateVector.Dense(error);
        Assert.InRange(noise * Matrix.Build.Dense(at.Length, at.Length, information).Solve(noise) / 2, 1e-9, 0.01);
    }

    [Fact]
    public void ASolverOfASumTakesOneSolveForEachDerivative()
    {
        const int Wide = 24;
        Sites grid = Sites.Grid(Wide, Wide);
        SparseMatrix[] parts =
        [
            Maps.Identity(grid.Count),
            .. Enumerable.Range(0, 8).Select(k => VaryingLength.Laplacian(Wide, k % 2, k % 2, (i, _) => 4 * i / Wide == k / 2)),
        ];
        Parameter[] weights = [.. parts.Select((_, k) => new Parameter($"w{k}", 1))];
        var solver = new Inverse(PrecisionFamily.WeightedSum(parts, weights));
        using var likelihood = Likelihood.Create(
            new Observations(grid, Problems.Gaussian(grid.Count)),
            new BlackBox(grid, solver, weights)
        );
        double[] gradient = new double[10];
        likelihood.Evaluate([1, 1, 1, 1, 1, 1, 1, 1, 1, 0.5], gradient);
        solver.Solves = 0;
        likelihood.Evaluate([0.5, 2, 1.5, 0.7, 1.1, 3, 0.4, 1, 2, 0.5], gradient);

        // The value takes one, and another if its elimination is planned anew.
        Assert.InRange(solver.Solves - weights.Length, 1, 2);
    }

    private static Thresholds Probing => new() { FewLevels = 0, LevelSolves = 0 };

    private static Observations Grouped(Observations data) =>
        data.WithGroups("boat", [.. Enumerable.Range(0, Rows).Select(row => "abc"[row % 3].ToString())]);

    private static double[] Moved(double[] at, int place, double step) =>
        [.. at.Select((value, j) => j == place ? value + step : value)];

    private static double Slope(Func<double[], double> function, double[] at, int place) =>
        (function(Moved(at, place, 1e-4)) - function(Moved(at, place, -1e-4))) / 2e-4;

    private sealed class Inverse(PrecisionFamily family) : IOperatorFamily
    {
        private Fem.DirectSolver _solver;

        public int Size => family.Size;

        public int Solves { get; set; }

        public void SetParameters(ReadOnlySpan<double> values) => _solver = new(family.At(values));

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
        {
            Solves += count;
            _solver.Apply(input, output, count);
        }
    }

    /// <summary>Its weight is neither constant nor the curvature, which is negative far out.</summary>
    private readonly struct Cauchy : IResponse
    {
        public ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters)
        {
            double residual = value - predictor;
            double sum = 4 + (residual * residual);
            return new(-Math.Log(sum), 2 * residual / sum, 2 * (4 - (residual * residual)) / (sum * sum)) { Weight = 2 / sum };
        }

        public double InverseLink(double predictor) => predictor;

        public double Guess(double value, double size) => value;
    }
}
