namespace GpSampling.Tests;

public class FactorTests
{
    public static TheoryData<string> Kinds =>
        [
            "points",
            "haar",
            "compact",
            "haar-single",
            "compact-single",
            "regression",
            "averages",
            "averages-single",
            "elimination",
            "elimination-single",
            "pivoted",
            "pivoted-single",
            "dense",
            "dense-single",
            "kronecker",
        ];

    public static IEnumerable<object[]> KindsAndWidths => Plans.AtEveryWidth([.. (IEnumerable<object[]>)Kinds]);

    [SkippableTheory]
    [MemberData(nameof(KindsAndWidths))]
    public void EveryOperationAgreesWithTheDenseSquareRoot(string kind, SimdWidth width)
    {
        Plans.SkipUnlessInHardware(width);
        using Factor factor = Plans.Example(kind);
        Matrix root = factor.Dense(FactorOperation.Sqrt);
        Matrix inverse = root.Inverse();
        Matrix covariance = root.TransposeAndMultiply(root);
        Matrix[] expected =
        [
            root,
            root.Transpose(),
            inverse,
            inverse.Transpose(),
            covariance,
            inverse.TransposeThisAndMultiply(inverse),
        ];
        using Workspace workspace = factor.CreateWorkspace(simd: width);
        foreach (
            (FactorOperation operation, int count) in Enum.GetValues<FactorOperation>()
                .SelectMany(operation => new[] { (operation, 1), (operation, 21) })
        )
        {
            double[] x = Problems.Gaussian(count * factor.Count);
            double[] y = new double[x.Length];
            factor.Apply(operation, x, y, workspace);
            Near.Equal((expected[(int)operation] * Matrix.Build.Dense(factor.Count, count, x)).ToColumnMajorArray(), y, 1e-11);
        }

        double[] fields = Problems.Gaussian(3 * factor.Count);
        double[] densities = new double[3];
        factor.LogDensity(fields, densities);
        Near.Equal(covariance.Cholesky().DeterminantLn, factor.LogDeterminant, 1e-11);
        Near.Equal(
            (inverse * Matrix.Build.Dense(factor.Count, 3, fields))
                .ColumnNorms(2)
                .Select(norm => -0.5 * ((norm * norm) + factor.LogDeterminant + (factor.Count * Math.Log(2 * Math.PI)))),
            densities,
            1e-11
        );
        Near.Equal(densities[0], factor.LogDensity(fields.AsSpan(0, factor.Count)), 1e-13);
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public void EntriesAndVariancesAgreeWithProducts(string kind)
    {
        using Factor factor = Plans.Example(kind);
        Matrix covariance = factor.Dense(FactorOperation.Covariance);
        int[] sites = [.. Enumerable.Range(0, 150).Select(i => i * i % factor.Count)];
        double[] block = new double[150 * 150];
        factor.Submatrix(sites, block);
        Near.Equal(sites.SelectMany(i => sites.Select(j => covariance[i, j])), block, 1e-13);
        Near.Equal(covariance[3, 300], factor.Entry(3, 300), 1e-12);
        Near.Equal(covariance.Diagonal(), factor.Variances(), 1e-13);
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public void ASampleHasTheSameBitsInAnyBatchOnAnyThreadsAtAnyWidth(string kind)
    {
        using Factor factor = Plans.Example(kind, 1500);
        double[] alone = [.. Enumerable.Range(40, 51).SelectMany(index => factor.Sample(seed: 8, index))];
        double[] noise = new double[factor.Count];
        Normals.Fill(8, 40, noise);
        Assert.Equal(alone[..factor.Count], factor.Apply(FactorOperation.Sqrt, noise));
        Parallel.For(0, 8, i =>
        {
            using var team = new WorkerTeam(1 + (i % 3));
            using Workspace workspace = factor.CreateWorkspace(team, Plans.Widths[i % 4]);
            double[] batch = new double[alone.Length];
            factor.Sample(8, 40, batch, workspace);
            Assert.Equal(alone, batch);
        });
    }

    [Theory]
    [InlineData("points")]
    [InlineData("compact")]
    [InlineData("pivoted")]
    [InlineData("kronecker")]
    public void SinglePrecisionReportsItsError(string kind)
    {
        using Factor wide = Plans.Example(kind);
        using Factor narrow = wide.ToSinglePrecision();
        Assert.InRange(narrow.Report.RoundingError.Value / Truth.WhitenedError(narrow, wide.AsOperator()), 0.7, 1.4);
        using Factor huge = Prior.FromKernel(wide.Sites, Kernel.Exponential(0.3, variance: 1e100));
        Assert.Throws<InvalidOperationException>(huge.ToSinglePrecision);
    }

    [Fact]
    public void AWorkspaceRunsInTheCallersMemory()
    {
        using Factor factor = Plans.Example("points");
        using var team = new WorkerTeam(1);
        byte[] memory = new byte[factor.GetWorkspaceBytes(1)];
        double[] field = new double[factor.Count];
        Assert.Throws<ArgumentException>(() => factor.CreateWorkspace(memory.AsMemory(8), team));
        using Workspace workspace = factor.CreateWorkspace(memory, team);
        factor.Sample(2, 0, field, workspace);
        Assert.Equal(factor.Sample(2), field);
        Assert.Contains(memory, value => value != 0);
    }
}
