using System.Diagnostics;
using System.Text.RegularExpressions;

namespace GpSampling.Cli.Tests;

/// <summary>Runs the manual's shell examples as typed, each page in a folder of its own.</summary>
[Trait("Size", "Large")]
public class ManualTests : CliTest
{
    private static readonly string[] s_thirdParty = ["pcod.csv", "ozone2.csv", "bracket.msh"];

    [PythonFact("numpy")]
    public void ShellExamplesRun()
    {
        string[] pages = [.. Checkout.Pages.Where(page => Blocks(page, "sh").Any())];
        Assert.InRange(pages.Length, 5, int.MaxValue);
        Assert.All(pages.Index(), page =>
        {
            string folder = Directory.CreateDirectory(Folder[$"{page.Index}"]).FullName;
            Furnish(folder, page.Item);

            // What follows a block on third-party data builds on it.
            IEnumerable<string> blocks = Blocks(page.Item, "sh")
                .TakeWhile(block => Checkout.Data is not null || !s_thirdParty.Any(block.Contains));
            var shell = new ProcessStartInfo("bash", ["-ec", "gpsample() { dotnet \"$TOOL\" \"$@\"; }\n" + string.Concat(blocks)])
            {
                WorkingDirectory = folder,
                Environment = { ["TOOL"] = Checkout.Assembly("gpsample") },
            };
            shell.Environment["PATH"] = $"{Path.GetDirectoryName(PythonFactAttribute.Python)}:{shell.Environment["PATH"]}";
            (int code, string output, string error) = Checkout.Run(shell);
            Assert.True(code == 0, output + error);
        });
    }

    private static IEnumerable<string> Blocks(string page, string language) =>
        Regex
            .Matches(File.ReadAllText(page), $"```{language}\n(.*?)```", RegexOptions.Singleline)
            .Select(block => block.Groups[1].Value);

    /// <summary>The files that a reader of the page has: the wells, the model that the tutorial's program saves, and the page's solver.</summary>
    private static void Furnish(string folder, string page)
    {
        string wells = Path.Combine(Checkout.Root, "samples", "wells.csv");
        File.Copy(wells, Path.Combine(folder, "wells.csv"));
        File.WriteAllText(Path.Combine(folder, "solver.py"), string.Concat(Blocks(page, "python")));
        foreach (string name in Checkout.Data is null ? [] : s_thirdParty)
            File.Copy(Path.Combine(Checkout.Data, name), Path.Combine(folder, name));

        double[][] rows = [.. ArrayFile.Read(wells, new()).Values.Chunk(3)];
        using var model = GpModel.Fit(
            new Observations(Array.ConvertAll(rows, row => row[..2]), [.. rows.Select(row => row[2])]),
            Kernel.Matern(1.5).WithNugget()
        );
        model.Save(Path.Combine(folder, "wells.gpm"));
    }
}
