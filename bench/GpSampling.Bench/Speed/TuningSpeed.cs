using System.Globalization;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Bench;

/// <summary>Whole fits of solvers and precision matrices, each in a process of its own.</summary>
internal static class TuningSpeed
{
    private const double NoiseSd = 0.3;

    // One exact likelihood with a constant trend. Of SuperLU's orders and modes, these are the fastest for a symmetric matrix.
    private const string SuperLu = """
        import sys, time, numpy as np, scipy.sparse as sp, scipy.sparse.linalg as la
        folder, nugget = sys.argv[1], float(sys.argv[2])
        read = lambda name, kind: np.fromfile(f"{folder}/{name}", kind)
        Q = sp.csc_matrix((read("values", "f8"), read("columns", "i4"), read("starts", "i4")))
        cells, y = read("cells", "i4"), read("data", "f8")
        H = sp.csr_matrix((np.ones(len(y)), (np.arange(len(y)), cells)), shape=(len(y), Q.shape[0]))
        def likelihood():
            lu = lambda A: la.splu(A.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=dict(SymmetricMode=True))
            prior, posterior = lu(Q), lu(Q + H.T @ H / nugget)
            C = np.column_stack([np.ones(len(y)), y])
            G = C.T @ (C - H @ posterior.solve(H.T @ C / nugget)) / nugget
            gain = np.log(posterior.U.diagonal()).sum() - np.log(prior.U.diagonal()).sum()
            return -(gain + len(y) * np.log(2 * np.pi * nugget) + G[1, 1] - G[0, 1] ** 2 / G[0, 0]) / 2
        def timed():
            start = time.perf_counter()
            value = likelihood()
            return time.perf_counter() - start, value
        print(*min(timed() for _ in range(3)), end="")
        """;

    /// <summary>All three on grids of one side.</summary>
    public static void Run(int side)
    {
        Solver(side);
        Parameters(side);
        Weights(side);
    }

    /// <summary>A solver that shows only its products, with 2,500 rows, beside an older release.</summary>
    public static void Solver(int side)
    {
        double[] own = Numbers(Child.Run("tuning", "solver", $"{side}"));
        static string Line(double[] job) =>
            $"{job[0]} solves, fit {job[1]:F1} s, map {job[2]:F1} s, log-likelihood {job[3]:F2} within {job[4]:G2}";
        Console.WriteLine($"A solver on {side}²: {Line(own)}");
        if (Child.RunOnBaseline("tuning", "solver", $"{side}") is not { } line)
            return;
        double[] old = Numbers(line);
        Console.WriteLine(
            $"The baseline: {Line(old)}. The fit is {old[1] / own[1]:F1} and the map {old[2] / own[2]:F1} times as fast"
        );
    }

    /// <summary>A length that varies in space, with a row in every fourth cell. The variance and the nugget count among the parameters.</summary>
    public static void Parameters(int side)
    {
        double[] few = Numbers(Child.Run("tuning", "3", $"{side}"));
        double[] many = Numbers(Child.Run("tuning", "20", $"{side}"));
        var field = new VaryingLength(side, coefficients: 18);
        Sample sample = Varying(side);
        double[] found = many[4..];
        double Exact(double[] at) => sample.LogLikelihood(field.At(at), at[^1]);

        // Newton's step along the exact gradient, with steps of a tenth of a standard error, shows what is left.
        double[] entries = new double[found.Length * found.Length];
        using (var likelihood = Likelihood.Create(sample.Data, field.Family(length: 0.04)))
            likelihood.Evaluate(found, information: entries);
        Matrix<double> information = CreateMatrix.Dense(found.Length, found.Length, entries);
        double[] Moved(int place, double step) => [.. found.Select((value, j) => j == place ? value + step : value)];
        double Slope(int j, double step) => (Exact(Moved(j, step)) - Exact(Moved(j, -step))) / (2 * step);
        Vector<double> gradient = CreateVector.Dense(found.Length, j => Slope(j, 0.1 / Math.Sqrt(information[j, j])));
        Vector<double> newton = information.Solve(gradient);
        double exact = Exact(found);
        Console.WriteLine(
            $"{side}²: 3 parameters {few[0]:F1} s in {few[1]} evaluations, and 20 parameters {many[0]:F1} s in {many[1]}, or {many[0] / few[0]:F2} times as long. "
                + $"Log-likelihood {many[2]:F2} within {many[3]:G2}, and CHOLMOD's there {exact:F2}. "
                + $"An exact step promises {gradient * newton / 2:F3} more, and gains {Exact([.. newton + CreateVector.Dense(found)]) - exact:F3}"
        );
    }

    /// <summary>The diffusion along each axis and the decay, in each quarter of a grid, with a row in every other cell.</summary>
    public static void Weights(int side)
    {
        double[] own = Numbers(Child.Run("tuning", "weights", $"{side}"));
        (SparseMatrix[] parts, Sample sample) = Quarters(side);
        SparseMatrix precision = new SparseSum(parts).At(own.AsSpan(4));
        using var folder = new Scratch();
        File.WriteAllBytes(folder["values"], MemoryMarshal.AsBytes(precision.Values));
        File.WriteAllBytes(folder["columns"], MemoryMarshal.AsBytes(precision.Columns));
        File.WriteAllBytes(folder["starts"], MemoryMarshal.AsBytes(precision.RowStarts));
        File.WriteAllBytes(folder["cells"], MemoryMarshal.AsBytes(sample.Cells.AsSpan()));
        File.WriteAllBytes(folder["data"], MemoryMarshal.AsBytes(sample.Values.AsSpan()));
        string python = Environment.GetEnvironmentVariable("GPSAMPLING_PYTHON") ?? "python3";
        double[] peer = Numbers(
            Child.Output(python, "-c", SuperLu, folder[""], own[^1].ToString("R", CultureInfo.InvariantCulture))
        );
        Console.WriteLine(
            $"12 weights on {side}²: {own[0]:F1} s in {own[1]} evaluations, or the time of {own[0] / peer[0]:F0} likelihoods by SuperLU at {peer[0]:F2} s. "
                + $"Log-likelihood {own[2]:F2} within {own[3]:G2}, and SuperLU's there {peer[1]:F2}"
        );
    }

    /// <summary>Prints the seconds, evaluations, log-likelihood, its error and the parameters of one fit.</summary>
    public static void MatrixJob(string kind, int side)
    {
        (SparseMatrix[] parts, Sample sample) = kind == "weights" ? Quarters(side) : ([], Varying(side));
        FitReport? fit = null;
        double seconds = Measure.Best(1, () =>
        {
            PrecisionFamily family =
                kind == "weights"
                    ? PrecisionFamily.WeightedSum(parts, sites: sample.Grid)
                    : new VaryingLength(side, int.Parse(kind, null) - 2).Family(length: 0.1);
            using var model = GpModel.Fit(sample.Data, family);
            fit = model.Report;
        });
        Print([seconds, fit!.Evaluations, fit.LogLikelihood, fit.LikelihoodError!.Value, .. fit.Parameters.Values]);
    }

    /// <summary>Prints the solves, the seconds of the fit and of its map, and the log-likelihood with its error. An older release can run it.</summary>
    public static void SolverJob(int side)
    {
        var grid = Sites.PeriodicGrid(side, side);

        // The covariance of order 2 is the square of that of order 1, so no factor of either release enters the data.
        double reach = 0.08 * 0.08 / 2;
        var root = new SpectralOperator(side, 2, lambda => side * Math.Sqrt(2 * 4 * Math.PI * reach) / (1 + (reach * lambda)));
        double[] field = new double[grid.Count];
        root.Apply(Problems.Gaussian(grid.Count, 2), field, 1);
        var box = new BlackBox(
            grid,
            new Opaque(new MaternSpde(grid, 1, 0.1)),
            [new("variance", 1), new("length", 0.1), new("nu", 1) { IsFixed = true }]
        );
        using var model = GpModel.Fit(new Sample(grid, field, Math.Min(2500, grid.Count)).Data, box);
        FitReport fit = model.Report;
        Print([
            fit.Solves,
            fit.Seconds,
            Measure.Best(1, () => model.Predict(grid)),
            fit.LogLikelihood,
            fit.LikelihoodError!.Value,
        ]);
    }

    private static void Print(double[] numbers) =>
        Console.Write(string.Join(' ', numbers.Select(number => number.ToString("R", CultureInfo.InvariantCulture))));

    private static double[] Numbers(string line) =>
        Array.ConvertAll(line.Split(' '), text => double.Parse(text, CultureInfo.InvariantCulture));

    private static Sample Varying(int side)
    {
        var field = new VaryingLength(side, coefficients: 18);
        using Factor truth = Prior.FromPrecision(
            field.Sites,
            field.At([2, Math.Log(0.04), .. Problems.Gaussian(17, 2).Select(z => 0.15 * z)])
        );
        return new(field.Sites, truth.Sample(seed: 1), field.Sites.Count / 4);
    }

    private static (SparseMatrix[] Parts, Sample Sample) Quarters(int side)
    {
        var grid = Sites.Grid(side, side);
        int Quarter(int i, int j) => (2 * (2 * i / side)) + (2 * j / side);
        SparseMatrix Decay(int quarter) =>
            SparseMatrix.FromEntries(
                grid.Count,
                grid.Count,
                [
                    .. Enumerable
                        .Range(0, grid.Count)
                        .Where(cell => Quarter(cell / side, cell % side) == quarter)
                        .Select(cell => (cell, cell, 1.0)),
                ]
            );
        SparseMatrix[] parts =
        [
            .. from quarter in Enumerable.Range(0, 4)
            from axis in Enumerable.Range(0, 3)
            select axis < 2 ? VaryingLength.Laplacian(side, axis, axis, (i, j) => Quarter(i, j) == quarter) : Decay(quarter),
        ];
        double[] weights = [.. Problems.Gaussian(parts.Length, 2).Select((z, k) => Math.Exp(0.5 * z) * (k % 3 == 2 ? 0.02 : 1))];
        using Factor truth = Prior.FromPrecision(grid, new SparseSum(parts).At(weights));
        return (parts, new(grid, truth.Sample(seed: 1), grid.Count / 2));
    }

    /// <summary>Noisy values of a field in some cells at random.</summary>
    private sealed class Sample
    {
        public Sample(Sites grid, double[] field, int rows)
        {
            int[] cells = [.. Enumerable.Range(0, grid.Count)];
            new Random(3).Shuffle(cells);
            Grid = grid;
            Cells = cells[..rows];
            Values = [.. Cells.Zip(Problems.Gaussian(rows), (cell, noise) => field[cell] + (NoiseSd * noise))];
        }

        public Sites Grid { get; }

        public int[] Cells { get; }

        public double[] Values { get; }

        public Observations Data => new(Grid.Subset(Cells), Values);

        /// <summary>The exact one with a constant trend, by CHOLMOD. It overwrites the matrix with the posterior's.</summary>
        public double LogLikelihood(SparseMatrix precision, double nugget)
        {
            using var prior = new Cholmod(precision);
            foreach (int cell in Cells)
                precision.Values[precision.Find(cell, cell)] += 1 / nugget;
            using var posterior = new Cholmod(precision);
            double[] Weighed(double[] column)
            {
                double[] load = new double[Grid.Count];
                double[] mean = new double[Grid.Count];
                foreach ((int cell, double value) in Cells.Zip(column))
                    load[cell] = value / nugget;
                posterior.Apply(load, mean, 1);
                return [.. Cells.Zip(column, (cell, value) => (value - mean[cell]) / nugget)];
            }

            double[] weighed = Weighed(Values);
            double ofTrend = Math.Pow(weighed.Sum(), 2) / Weighed(Array.ConvertAll(Values, _ => 1.0)).Sum();
            double gain = posterior.LogDeterminant() - prior.LogDeterminant();
            return -(
                    gain + (Cells.Length * Math.Log(Math.Tau * nugget)) + TensorPrimitives.Dot<double>(weighed, Values) - ofTrend
                ) / 2;
        }
    }
}
