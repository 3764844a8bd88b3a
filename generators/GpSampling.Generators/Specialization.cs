using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.CodeAnalysis.CSharp.Syntax;
using Microsoft.CodeAnalysis.Text;

namespace GpSampling.Generators;

/// <summary>One <c>[GpKernels]</c> struct. It is equal by value and holds no symbols, so unrelated edits emit nothing again.</summary>
/// <param name="FileName">The name of the generated file.</param>
/// <param name="Namespace">Null in the global namespace.</param>
/// <param name="Declarations">The enclosing types and then the struct, one declaration a line.</param>
/// <param name="Dimension">Coordinates per site.</param>
/// <param name="BlockSize">Basis functions per supernode.</param>
/// <param name="Access">How an override of a <c>protected internal</c> kernel is declared in this assembly.</param>
/// <param name="Problem">Why nothing can be emitted, if so.</param>
internal sealed record Specialization(
    string FileName,
    string? Namespace,
    string Declarations,
    int Dimension,
    int BlockSize,
    string Access,
    Problem? Problem
)
{
    public static Specialization From(GeneratorAttributeSyntaxContext context)
    {
        AttributeData attribute = context.Attributes[0];
        int Argument(string name, int fallback) =>
            attribute.NamedArguments.FirstOrDefault(pair => pair.Key == name).Value.Value is int value ? value : fallback;
        int dimension = Argument("Dimension", 0);
        int blockSize = Argument("BlockSize", 8);

        Location place = attribute.ApplicationSyntaxReference?.GetSyntax().GetLocation() ?? context.TargetNode.GetLocation();
        Problem? problem =
            dimension is < 1 or > 3 ? Problem.At(place, Rules.Dimension, dimension)
            : blockSize is not (1 or 2 or 4 or 8 or 16) ? Problem.At(place, Rules.BlockSize, blockSize)
            : null;

        var declarations = new List<string>();
        foreach (TypeDeclarationSyntax type in context.TargetNode.AncestorsAndSelf().OfType<TypeDeclarationSyntax>())
        {
            if (!type.Modifiers.Any(SyntaxKind.PartialKeyword))
                problem ??= Problem.At(type.Identifier.GetLocation(), Rules.NotPartial, type.Identifier.Text);
            if (type.Arity > 0 || type.Modifiers.Any(SyntaxKind.FileKeyword) || type.Modifiers.Any(SyntaxKind.RefKeyword))
                problem ??= Problem.At(type.Identifier.GetLocation(), Rules.NotPlain, type.Identifier.Text);
            string keyword = type.IsKind(SyntaxKind.RecordStructDeclaration) ? "record struct" : type.Keyword.Text;
            declarations.Insert(0, $"partial {keyword} {type.Identifier.Text}");
        }

        bool insider = attribute.AttributeClass!.ContainingAssembly.GivesAccessTo(context.TargetSymbol.ContainingAssembly);
        INamespaceSymbol space = context.TargetSymbol.ContainingNamespace;
        return new Specialization(
            context.TargetSymbol.ToDisplayString().Replace("@", "") + ".g.cs",
            space.IsGlobalNamespace ? null : space.ToDisplayString(),
            string.Join("\n", declarations),
            dimension,
            blockSize,
            insider ? "protected internal" : "protected",
            problem
        );
    }
}

/// <summary>A diagnostic that holds no syntax tree.</summary>
internal sealed record Problem(DiagnosticDescriptor Rule, string Path, TextSpan Span, LinePositionSpan Lines, object Argument)
{
    public static Problem At(Location place, DiagnosticDescriptor rule, object argument) =>
        new(rule, place.SourceTree?.FilePath ?? "", place.SourceSpan, place.GetLineSpan().Span, argument);

    public Diagnostic ToDiagnostic() => Diagnostic.Create(Rule, Location.Create(Path, Span, Lines), Argument);
}
