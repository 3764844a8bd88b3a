using System.Text.RegularExpressions;

namespace GpSampling.Tests;

public partial class DocumentationTests
{
    private static IEnumerable<string> Pages =>
        Directory.GetFiles(Path.Combine(Checkout.Root, "docs"), "*.md").Append(Path.Combine(Checkout.Root, "README.md"));

    public static TheoryData<string, int> Examples()
    {
        var examples = new TheoryData<string, int>();
        foreach (string page in Pages)
        {
            for (int i = 0; i < Code().Count(File.ReadAllText(page)); i++)
                examples.Add(Path.GetRelativePath(Checkout.Root, page), i);
        }

        return examples;
    }

    [Theory]
    [MemberData(nameof(Examples))]
    public void ExamplesCompileAndRun(string page, int number) =>
        Assert.Null(Compiler.Run(Code().Matches(File.ReadAllText(Path.Combine(Checkout.Root, page)))[number].Groups[1].Value));

    [Fact]
    public void LinksLeadToFiles() =>
        Assert.All(
            Pages.SelectMany(page =>
                Link()
                    .Matches(File.ReadAllText(page))
                    .Select(link => Path.Combine(Path.GetDirectoryName(page), link.Groups[1].Value))
            ),
            target => Assert.True(Path.Exists(target), target)
        );

    [Fact]
    public void FoldersUseOnlyThoseAboveThem()
    {
        string[] folders =
        [
            "Execution",
            "Dense",
            "Geometry",
            "Bases",
            "Covariances",
            "Planning",
            "Factors",
            "Recovery",
            "Regression",
            "Sparse",
            "Solvers",
            "Posteriors",
            "Storage",
            "Models",
        ];
        string[] code =
        [
            .. folders.Select(folder =>
                string.Concat(
                    Directory
                        .GetFiles(Path.Combine(Checkout.Root, "src", "GpSampling", folder), "*.cs", SearchOption.AllDirectories)
                        .Select(file => CommentsAndText().Replace(File.ReadAllText(file), ""))
                )
            ),
        ];
        for (int lower = 1; lower < folders.Length; lower++)
        {
            string types = string.Join('|', TopLevelType().Matches(code[lower]).Select(type => type.Groups[1].Value));
            Assert.NotEmpty(types);
            Assert.All(code[..lower], upper =>
                Assert.DoesNotMatch($@"new ({types})\b|(?<![.\w])({types})(\??( [a-z_]\w*[ ,;)])|\.[A-Z]\w*\()", upper)
            );
        }
    }

    [GeneratedRegex("```csharp\n(.*?)```", RegexOptions.Singleline)]
    private static partial Regex Code();

    [GeneratedRegex(@"\]\((?!http)([^)#]+)[^)]*\)")]
    private static partial Regex Link();

    [GeneratedRegex("//.*|\".*\"")]
    private static partial Regex CommentsAndText();

    [GeneratedRegex(@"^(?:public|internal) [a-z ]*(?:class|struct|record|interface|enum) ([A-Z]\w+)", RegexOptions.Multiline)]
    private static partial Regex TopLevelType();
}
