using GpSampling.Generators.Emitters;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace GpSampling.Generators;

/// <summary>Adds SIMD kernels of fixed dimension and block size to every struct marked <c>[GpKernels]</c>.</summary>
[Generator(LanguageNames.CSharp)]
public sealed class KernelGenerator : IIncrementalGenerator
{
    /// <inheritdoc/>
    public void Initialize(IncrementalGeneratorInitializationContext context)
    {
        IncrementalValuesProvider<Specialization> specializations = context
            .SyntaxProvider.ForAttributeWithMetadataName(
                "GpSampling.GpKernelsAttribute",
                static (node, _) => node.IsKind(SyntaxKind.StructDeclaration) || node.IsKind(SyntaxKind.RecordStructDeclaration),
                static (syntax, _) => Specialization.From(syntax)
            )
            .WithTrackingName("Specializations");

        context.RegisterSourceOutput(specializations, static (output, specialization) =>
        {
            if (specialization.Problem is { } problem)
                output.ReportDiagnostic(problem.ToDiagnostic());
            else
                output.AddSource(specialization.FileName, Emit(specialization));
        });
    }

    private static string Emit(Specialization target)
    {
        var code = new CodeWriter(target.Access);
        code.Header();
        if (target.Namespace is not null)
            code.Line($"namespace {target.Namespace};").Line();

        string[] declarations = (target.Declarations + " : global::GpSampling.IGpKernels").Split('\n');
        foreach (string declaration in declarations)
            code.Open(declaration);

        code.Line("// The hardware tests are constants to the compiler, so NativeAOT drops the widths that its target lacks.");
        code.Line(
            "static global::GpSampling.TileKernels global::GpSampling.IGpKernels.Create(global::GpSampling.SimdWidth width) =>"
        );
        foreach (Simd simd in Simd.All.Where(simd => simd.Lanes > 1))
            code.Line(
                $"    width >= global::GpSampling.SimdWidth.{simd.Name} && {simd.Name}.IsHardwareAccelerated ? new {simd.Name}Kernels() :"
            );
        code.Line("    new ScalarKernels();");

        foreach (Simd simd in Simd.All)
        {
            code.Line();
            code.Open(
                $"private sealed class {simd.Name}Kernels() : global::GpSampling.TileKernels({target.Dimension}, {target.BlockSize}, global::GpSampling.SimdWidth.{simd.Name})"
            );
            new ProductEmitter(code, simd, target.BlockSize).Emit();
            new NearEmitter(code, simd, target.BlockSize).Emit();
            new TriangleEmitter(code, simd, target.BlockSize).Emit();
            new GeometryEmitter(code, simd, target.BlockSize, target.Dimension).Emit();
            new BundleEmitter(code, simd).Emit();
            new SweepEmitter(code, simd, ragged: false).EmitShared();
            code.Close();
        }

        foreach (string _ in declarations)
            code.Close();
        return code.ToString();
    }
}
