namespace GpSampling.Cli.Tests;

public class FunctionCommandTests : CliTest
{
    private const string Matern = "--kernel matern --nu 1.5 --length 0.2 --function";

    [Fact]
    public void ASeedGivesOneFieldOnAnySites()
    {
        var grid = Sites.Grid(8, 4);
        Write("points.npy", [.. grid[21], .. grid[2]], 2, 2);
        Assert.Equal(32, (int)Succeed($"sample --grid 8x4 {Matern} --count 3 --seed 5 --out ~grid.npy")["sites"]);
        Succeed($"sample --points ~points.npy {Matern} --first 2 --seed 5 --out ~two.npy");

        double[] expected = new double[grid.Count];
        RandomField.Create(Kernel.Matern(1.5, 0.2), 2, seed: 5, index: 2).Evaluate(grid.Coordinates, expected);
        Assert.Equal(expected, Read("grid.npy").Values[64..]);
        Assert.Equal([expected[21], expected[2]], Read("two.npy").Values);
    }

    [Fact]
    public void WhatNeedsAFactorIsRefused()
    {
        Assert.Contains("--tol", Fail(2, $"sample --grid 8x4 {Matern} --tol 0.1 --out ~x.npy"));
        Assert.Contains("--function", Fail(2, "sample ~f.gpf --function --out ~x.npy"));
        Assert.Contains("Linear", Fail(2, "sample --grid 8x4 --kernel linear --function --out ~x.npy"));
        Assert.False(File.Exists(Folder["x.npy"]));
    }
}
