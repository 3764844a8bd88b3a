namespace GpSampling.Cli.Tests;

public class WarningCommandTests : CliTest
{
    [Fact]
    public void AFlippedCovariateAndLettersThatAPictureLacksAreNamed()
    {
        const string Catch = "\u05E9\u05DC\u05DC";
        string Rows(int sign) =>
            string.Concat(Enumerable.Range(0, 12).Select(i => $"{i % 4},{i / 4},{sign * (20 + (i * i))},{i * 7 % 5}\n"));
        Folder.Write("d.csv", $"x,y,depth,{Catch}\n{Rows(1)}");
        Folder.Write("at.csv", $"x,y,depth,other\n{Rows(-1)}");
        Succeed(
            $"fit ~d.csv --coords x,y --value {Catch} --covariates depth --kernel exponential --length 1 --fix length --out ~m.gpm"
        );
        string warnings = Warned("predict ~m.gpm --at ~at.csv --total --mean-png ~m.png").Warnings;
        Assert.Contains("'depth' is 20 to 141 in the data, but -141 to -20", warnings);
        Assert.Contains($"letters of '{Catch}'", warnings);

        List<string> none = [];
        Lettering.WarnOf(["Blei \u00B5g", "\u0433\u043B\u0443\u0431\u0438\u043D\u0430"], none.Add);
        Assert.Empty(none);
    }
}
