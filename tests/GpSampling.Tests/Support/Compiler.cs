using GpSampling.Generators;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace GpSampling.Tests;

/// <summary>Compiles a user's program against the public API, with the generator and without unsafe code.</summary>
internal static class Compiler
{
    private static readonly MetadataReference[] s_references =
    [
        .. ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES"))
            .Split(Path.PathSeparator)
            .Where(path =>
                Path.GetFileName(path) is "GpSampling.dll" or "GpSampling.Fem.dll" or "GpSampling.Optimization.dll"
                || Path.GetFileName(path).StartsWith("System.", StringComparison.Ordinal)
            )
            .Select(path => MetadataReference.CreateFromFile(path)),
    ];

    public static CSharpCompilation Parse(string source, OutputKind kind = OutputKind.DynamicallyLinkedLibrary) =>
        CSharpCompilation.Create(
            "User",
            [
                CSharpSyntaxTree.ParseText(source),
                CSharpSyntaxTree.ParseText(
                    "global using System; global using System.IO; global using System.Linq; global using System.Collections.Generic; global using GpSampling;"
                ),
            ],
            s_references,
            new CSharpCompilationOptions(
                kind,
                nullableContextOptions: NullableContextOptions.Enable,
                optimizationLevel: OptimizationLevel.Release
            )
        );

    public static GeneratorDriver Driver() =>
        CSharpGeneratorDriver.Create(
            [new KernelGenerator().AsSourceGenerator()],
            driverOptions: new GeneratorDriverOptions(default, trackIncrementalGeneratorSteps: true)
        );

    /// <summary>Builds a program with no warning, and runs it to its end.</summary>
    public static object Run(string source)
    {
        Driver()
            .RunGeneratorsAndUpdateCompilation(
                Parse(source, OutputKind.ConsoleApplication),
                out Compilation compilation,
                out var problems
            );
        using var image = new MemoryStream();
        Assert.DoesNotContain(problems.Concat(compilation.Emit(image).Diagnostics), problem =>
            problem.Severity >= DiagnosticSeverity.Warning
        );
        return System.Reflection.Assembly.Load(image.ToArray()).EntryPoint.Invoke(null, [Array.Empty<string>()]);
    }
}
