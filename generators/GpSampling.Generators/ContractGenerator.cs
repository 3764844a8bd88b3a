using GpSampling.Generators.Emitters;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace GpSampling.Generators;

/// <summary>
/// Implements the library's internal kernel contracts, which are marked <c>[KernelContract]</c>, at every width.
/// A contract gets a method <c>Create(width, size)</c>, where the size is one of those that its attribute lists.
/// </summary>
[Generator(LanguageNames.CSharp)]
public sealed class ContractGenerator : IIncrementalGenerator
{
    /// <inheritdoc/>
    public void Initialize(IncrementalGeneratorInitializationContext context)
    {
        IncrementalValuesProvider<Contract> contracts = context.SyntaxProvider.ForAttributeWithMetadataName(
            "GpSampling.KernelContractAttribute",
            static (node, _) => node.IsKind(SyntaxKind.ClassDeclaration),
            static (syntax, _) =>
                new Contract(
                    syntax.TargetSymbol.Name,
                    string.Join(",", syntax.Attributes[0].ConstructorArguments[0].Values.Select(size => size.Value))
                )
        );
        context.RegisterSourceOutput(contracts, static (output, contract) =>
            output.AddSource(contract.Name + ".g.cs", Emit(contract))
        );
    }

    private static string Emit(Contract contract)
    {
        int[] sizes = [.. contract.Sizes.Split([','], StringSplitOptions.RemoveEmptyEntries).Select(int.Parse)];
        var code = new CodeWriter("public");
        code.Header();
        code.Line("namespace GpSampling;").Line();
        code.Open($"partial class {contract.Name}");
        Factory(code, contract.Name, sizes);
        foreach (Simd simd in Simd.All)
        {
            IContractEmitter emitter = Emitter(contract.Name, code, simd);
            code.Line();
            code.Open($"private {(sizes.Length > 0 ? "abstract" : "sealed")} class {simd.Name}Kernels : {contract.Name}");
            emitter.EmitShared();
            code.Close();
            foreach (int size in sizes)
            {
                code.Line();
                code.Open($"private sealed class {simd.Name}Kernels{size} : {simd.Name}Kernels");
                emitter.EmitFor(size);
                code.Close();
            }
        }

        code.Close();
        return code.ToString();
    }

    private static IContractEmitter Emitter(string contract, CodeWriter code, Simd simd) =>
        contract switch
        {
            "FitKernels" => new FitEmitter(code, simd),
            "EliminationKernels" => new EliminationEmitter(code, simd),
            "WalkKernels" => new WalkEmitter(code, simd),
            "StencilKernels" => new StencilEmitter(code, simd),
            "MaternKernels" => new MaternEmitter(code, simd),
            "PanelKernels" => new PanelEmitter(code, simd),
            "PursuitKernels" => new PursuitEmitter(code, simd),
            "DistanceKernels" => new DistanceEmitter(code, simd),
            "WaveKernels" => new WaveEmitter(code, simd),
            "StateKernels" => new StateEmitter(code, simd),
            "RowKernels" => new SweepEmitter(code, simd, ragged: true),
            _ => throw new ArgumentException($"No emitter implements {contract}.", nameof(contract)),
        };

    private static void Factory(CodeWriter code, string name, int[] sizes)
    {
        code.Open($"private static {name} Create(SimdWidth width{(sizes.Length > 0 ? ", int size" : "")})");
        foreach (Simd simd in Simd.All)
        {
            string cases = string.Concat(sizes.Select(size => $"{size} => new {simd.Name}Kernels{size}(), "));
            string made =
                sizes.Length > 0
                    ? $"size switch {{ {cases}_ => throw new ArgumentOutOfRangeException(nameof(size)) }}"
                    : $"new {simd.Name}Kernels()";
            string test = simd.Lanes > 1 ? $"if (width >= SimdWidth.{simd.Name} && {simd.Name}.IsHardwareAccelerated) " : "";
            code.Line($"{test}return {made};");
        }

        code.Close();
    }

    /// <summary>The sizes are text, so that the record is equal by value.</summary>
    private sealed record Contract(string Name, string Sizes);
}
