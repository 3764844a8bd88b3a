using GpSampling.Generators;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.CodeAnalysis.CSharp.Syntax;

namespace GpSampling.Tests;

public class GeneratorTests
{
    [Theory]
    [InlineData("[GpKernels(Dimension = 4)] partial struct K;", "GPS001")]
    [InlineData("[GpKernels] partial struct K;", "GPS001")]
    [InlineData("[GpKernels(Dimension = 2, BlockSize = 12)] partial struct K;", "GPS002")]
    [InlineData("[GpKernels(Dimension = 2)] struct K;", "GPS003")]
    [InlineData("class Outer { [GpKernels(Dimension = 2)] partial struct K; }", "GPS003")]
    [InlineData("[GpKernels(Dimension = 2)] partial struct K<T>;", "GPS004")]
    [InlineData("[GpKernels(Dimension = 2)] file partial struct K;", "GPS004")]
    public void BadDeclarationsGetOneDiagnosticAndNoCode(string source, string id)
    {
        GeneratorDriverRunResult result = Compiler.Driver().RunGenerators(Compiler.Parse(source)).GetRunResult();
        Assert.Equal(id, Assert.Single(result.Diagnostics).Id);
        Assert.Empty(result.GeneratedTrees);
    }

    [Fact]
    public void NestedKernelsInAUsersProjectRecoverAnExactFactor() =>
        Assert.Equal(
            0,
            Compiler.Run(
                """
                var sites = Sites.Grid(3, 4, 5);
                using Factor factor = Prior.Recover<My.@event.Outer.K>(sites, Operators.FromFunction(60, (x, y) => { for (int i = 0; i < 60; i++) y[i] = 2 * x[i]; }));
                return Math.Abs(factor.LogDeterminant - 60 * Math.Log(2)) < 1e-12 ? 0 : 1;
                namespace My.@event { public static partial class Outer { [GpKernels(Dimension = 3, BlockSize = 4)] public readonly partial record struct K; } }
                """
            )
        );

    /// <summary>To accept a change, read the difference and rename the received file.</summary>
    [Theory]
    [InlineData("Vector512")]
    [InlineData("Vector256")]
    [InlineData("Vector128")]
    [InlineData("Scalar")]
    public void GeneratedCodeMatchesItsSnapshot(string width)
    {
        const string Source = """
[GpKernels(Dimension = 2, BlockSize = 4)] partial struct K;
namespace GpSampling
{
    class KernelContractAttribute(params int[] sizes) : Attribute;
    [KernelContract(4)] partial class FitKernels;
    [KernelContract] partial class RowKernels;
    [KernelContract] partial class EliminationKernels;
    [KernelContract] partial class WalkKernels;
    [KernelContract] partial class MaternKernels;
    [KernelContract(4)] partial class DistanceKernels;
}
""";
        GeneratorDriverRunResult result = CSharpGeneratorDriver
            .Create(new KernelGenerator(), new ContractGenerator())
            .RunGenerators(Compiler.Parse(Source))
            .GetRunResult();
        string code = string.Concat(
            result
                .GeneratedTrees.SelectMany(tree => tree.GetRoot().DescendantNodes())
                .OfType<ClassDeclarationSyntax>()
                .Where(type => type.Identifier.Text.StartsWith(width, StringComparison.Ordinal))
                .Select(type => type.ToFullString())
        );
        string path = Path.Combine(Checkout.Root, "tests", "GpSampling.Tests", "Snapshots", width);
        string expected = File.ReadAllText(path + ".verified.txt");
        if (code != expected)
            File.WriteAllText(path + ".received.txt", code);
        Assert.Equal(expected, code);
    }

    [Fact]
    public void AnUnrelatedEditEmitsNothingAgain()
    {
        CSharpCompilation compilation = Compiler.Parse("[GpKernels(Dimension = 1)] partial struct K;");
        GeneratorDriver driver = Compiler
            .Driver()
            .RunGenerators(compilation)
            .RunGenerators(compilation.AddSyntaxTrees(CSharpSyntaxTree.ParseText("class Other;")));
        var outputs = driver
            .GetRunResult()
            .Results[0]
            .TrackedOutputSteps.SelectMany(step => step.Value)
            .SelectMany(step => step.Outputs);
        Assert.Equal(IncrementalStepRunReason.Cached, Assert.Single(outputs).Reason);
    }

    [Fact]
    public void KernelsOfAnotherDimensionAreRefused() =>
        Assert.Contains(
            "dimension 2",
            Assert.Throws<ArgumentException>(() => RecoveryPlan.Create<Plane4>(Sites.Grid(10), new() { Rho = 5 })).Message
        );
}
