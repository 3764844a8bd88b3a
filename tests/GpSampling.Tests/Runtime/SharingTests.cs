using GpSampling.Fem;

namespace GpSampling.Tests;

/// <summary>What threads share works or throws.</summary>
public class SharingTests
{
    [Fact]
    public void ThreadsThatShareAnOperatorGetItsAnswers()
    {
        var grid = Sites.Grid(21, 21);
        SparseMatrix precision = Problems.Laplacian(21, 2, rough: true);
        IOperator[] operators =
        [
            new MaternSpde(grid, 1, 0.2),
            new KernelOperator(grid, Kernel.Exponential(0.2)),
            VariableSpde.WithBarriers(grid, new bool[441], 0.1),
            Operators.FromPrecision(precision),
            new DirectSolver(precision),
            new MeshSpde(new FemSpace(Meshes.Square(20)), 0.2),
        ];
        foreach (IOperator shared in operators)
        {
            double[][] loads = [.. Enumerable.Range(0, 4).Select(seed => Problems.Gaussian(441, seed))];
            double[][] expected = Array.ConvertAll(loads, shared.Times);
            Together(4, thread =>
            {
                for (int repeat = 0; repeat < 40; repeat++)
                    Assert.Equal(expected[thread], shared.Times(loads[thread]));
            });
        }
    }

    [Fact]
    public void AFactorIsNeverFilledAndReadAtOnce()
    {
        var covariance = SpectralOperator.Smooth(16);
        using var plan = RecoveryPlan.Create(covariance.Sites, new() { Rho = 6 });
        using Factor factor = plan.Recover(covariance);
        using Workspace workspace = plan.CreateWorkspace();
        double[] before = factor.Sample(1);

        var refilling = new Watched(covariance, _ => plan.Recover(covariance, factor, workspace));
        Assert.Contains("in use", Assert.Throws<InvalidOperationException>(() => factor.Check(refilling)).Message);
        Assert.Equal(before, factor.Sample(1));

        var sampling = new Watched(covariance, _ => factor.Sample(1));
        Assert.Contains(
            "being filled",
            Assert.Throws<InvalidOperationException>(() => plan.Recover(sampling, factor, workspace)).Message
        );
    }

    [Fact]
    public void ABlackBoxServesOneThreadAndMayFailOnce()
    {
        var grid = Sites.PeriodicGrid(12, 12);
        var solver = new Fragile(new MaternSpde(grid, 1, 0.2));
        var box = new BlackBox(grid, solver, [new("variance", 1), new("length", 0.2), new("nu", 1) { IsFixed = true }]);
        var data = new Observations(grid, Problems.Draw(DenseOperator.Matern(grid, 1.5, 0.2, 0.1).Matrix));
        solver.Fails = true;
        Assert.Throws<IOException>(() => GpModel.Fit(data, box));
        solver.Fails = false;
        using var model = GpModel.Fit(data, box);

        solver.Fails = true;
        Assert.True(Record.Exception(() => model.Predict(grid)) is null or IOException);
        solver.Fails = false;
        Scores alone = model.CrossValidate(3);
        double[] mean = model.Predict(grid).Mean;
        Together(3, _ =>
        {
            Assert.Equal(alone, model.CrossValidate(3));
            Assert.Equal(mean, model.Predict(grid).Mean);
            GpModel.Fit(data, box).Dispose();
        });
        Assert.False(solver.Overlapped);
    }

    private static void Together(int threads, Action<int> work) =>
        Task.WaitAll(
            Enumerable
                .Range(0, threads)
                .Select(thread => Task.Factory.StartNew(() => work(thread), TaskCreationOptions.LongRunning))
        );

    private sealed class Fragile(IOperatorFamily inner) : IOperatorFamily
    {
        private int _inside;

        public bool Fails { get; set; }

        public bool Overlapped { get; private set; }

        public int Size => inner.Size;

        public void SetParameters(ReadOnlySpan<double> values) => inner.SetParameters(values);

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
        {
            if (Fails)
                throw new IOException("Out of licences.");
            if (Interlocked.Increment(ref _inside) > 1)
                Overlapped = true;
            inner.Apply(input, output, count);
            Interlocked.Decrement(ref _inside);
        }
    }
}
