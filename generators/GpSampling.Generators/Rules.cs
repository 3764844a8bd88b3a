using Microsoft.CodeAnalysis;

namespace GpSampling.Generators;

/// <summary>The diagnostics. Their ids are stable, and docs/generator.md explains each.</summary>
internal static class Rules
{
    public static readonly DiagnosticDescriptor Dimension = new(
        "GPS001",
        "Dimension out of range",
        "Dimension must be 1, 2 or 3, but is {0}",
        "GpSampling",
        DiagnosticSeverity.Error,
        isEnabledByDefault: true
    );

    public static readonly DiagnosticDescriptor BlockSize = new(
        "GPS002",
        "Unsupported block size",
        "BlockSize must be 1, 2, 4, 8 or 16, but is {0}",
        "GpSampling",
        DiagnosticSeverity.Error,
        isEnabledByDefault: true
    );

    public static readonly DiagnosticDescriptor NotPartial = new(
        "GPS003",
        "Type is not partial",
        "Declare '{0}' partial, so that the kernels can be added to it",
        "GpSampling",
        DiagnosticSeverity.Error,
        isEnabledByDefault: true
    );

    public static readonly DiagnosticDescriptor NotPlain = new(
        "GPS004",
        "Type is generic or file-local",
        "Kernels cannot be added to '{0}', which is generic, file-local or a ref struct",
        "GpSampling",
        DiagnosticSeverity.Error,
        isEnabledByDefault: true
    );
}
