using System.Text.RegularExpressions;

namespace GpSampling.Tests;

public partial class DocumentationTests
{
    public static TheoryData<string, int> Examples()
    {
        var examples = new TheoryData<string, int>();
        foreach (string page in Checkout.Pages)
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
    public void LinksLeadToFilesAndHeadings()
    {
        static string Anchor(Match heading) =>
            string.Concat(
                    heading.Groups[1].Value.ToLowerInvariant().Where(c => char.IsLetterOrDigit(c) || c is ' ' or '-' or '_')
                )
                .Replace(' ', '-');
        Assert.All(
            Checkout.Pages.SelectMany(page => Link().Matches(File.ReadAllText(page)).Select(link => (page, link.Groups))),
            link =>
            {
                (string file, string anchor) = (link.Groups[1].Value, link.Groups[2].Value);
                string target = file == "" ? link.page : Path.Combine(Path.GetDirectoryName(link.page), file);
                Assert.True(Path.Exists(target), target);
                if (anchor != "")
                    Assert.Contains(anchor, Heading().Matches(File.ReadAllText(target)).Select(Anchor));
            }
        );
    }

    [Fact]
    public void FoldersUseOnlyThoseAboveThem() =>
        RequireOneWay(
            "",
            "Runtime",
            "Simd",
            "Algebra",
            "Geometry",
            "Covariances",
            "Markov",
            "Factors",
            "Priors/Paper",
            "Priors/Regression",
            "Priors/Matrix",
            "Priors/Solver",
            "Priors/Kernel",
            "Priors/.",
            "Posteriors",
            "Files",
            "Models",
            "Tracking"
        );

    [Fact]
    public void TheFoldersOfModelsUseOnlyThoseAboveThem()
    {
        string[] folders =
        [
            "Data",
            "Families",
            "Options",
            "Terms",
            "Problems",
            "Engines/.",
            "Engines/Dense",
            "Engines/Local",
            "Engines/Sparse",
            "Engines/Recovered",
            "Engines/Markov",
            "Likelihoods",
            "Prediction",
            "Choice",
            "Tuning",
            "Files",
            ".",
        ];
        RequireOneWay("Models", folders);
        Assert.Equal(FilesIn("Models").Order(), folders.SelectMany(folder => FilesIn($"Models/{folder}")).Order());
    }

    /// <summary>The source files in a folder of the library, and in those below it unless its name ends in a dot.</summary>
    private static string[] FilesIn(string folder) =>
        Directory.GetFiles(
            Path.GetFullPath(Path.Combine(Checkout.Root, "src", "GpSampling", folder)),
            "*.cs",
            folder.EndsWith('.') ? SearchOption.TopDirectoryOnly : SearchOption.AllDirectories
        );

    private static void RequireOneWay(string root, params string[] folders)
    {
        string[] code =
        [
            .. folders.Select(folder =>
                string.Concat(
                    FilesIn(Path.Combine(root, folder)).Select(file => CommentsAndText().Replace(File.ReadAllText(file), ""))
                )
            ),
        ];
        for (int lower = 1; lower < folders.Length; lower++)
        {
            string types = string.Join('|', TopLevelType().Matches(code[lower]).Select(type => type.Groups[1].Value));
            Assert.NotEmpty(types);

            // A type is made, tested for, declared, or asked for a member. A property may have the name of one.
            string use =
                root == ""
                    ? $@"new ({types})\b|(?<![.\w])({types})(\??( (?!is )[a-z_]\w*[ ,;)])|\.[A-Z]\w*\()"
                    : $@"\b(new|is|as|or|not) ({types})\b|(?<![.\w])({types})((\[\])?\?? \w+[ ,;()]|\.\w|[>)])";
            Assert.All(code[..lower], upper => Assert.Empty(Regex.Matches(upper, use).Select(match => match.Value)));
        }
    }

    [GeneratedRegex("```csharp\n(.*?)```", RegexOptions.Singleline)]
    private static partial Regex Code();

    [GeneratedRegex(@"\]\((?!http)([^)#]*)#?([^)]*)\)")]
    private static partial Regex Link();

    [GeneratedRegex("^#+ (.*)$", RegexOptions.Multiline)]
    private static partial Regex Heading();

    [GeneratedRegex("//.*|\".*\"")]
    private static partial Regex CommentsAndText();

    [GeneratedRegex(@"^(?:public|internal) [a-z ]*(?:class|struct|record|interface|enum) ([A-Z]\w+)", RegexOptions.Multiline)]
    private static partial Regex TopLevelType();
}
