namespace GpSampling.Cli.Tests;

/// <summary>No row is lost in silence, whatever stands above, beside, below or within the table.</summary>
public class RowTests : CliTest
{
    private const string Fit = "fit ~d.csv --coords x,y --value v --kernel exponential --out ~m.gpm";

    [Theory]
    [InlineData("t,a,b,c,v\n1,<1,<2,<3,5.5\n2,7,8,9,6.5\n3,7,8,9,7.5\n", "")]
    [InlineData("t,a,b,c,v\n1,lost,broken,spilt,5.5\n2,7,8,9,6.5\n3,7,8,9,7.5\n", "")]
    [InlineData("Lab 4\nt a b c v\n1 n.d. n.d. n.d. 5.5\n2 7 8 9 6.5\n3 7 8 9 7.5\n", "")]
    [InlineData("# t,a,b,c,v\n1,lost,broken,spilt,5.5\n2,7,8,9,6.5\n3,7,8,9,7.5\n", "")]
    [InlineData(",,,Time,Result,,\n,,,t,v,,\n,,,1,5.5,,\n,,,2,6.5,,\n,,,3,7.5,,\n", "")]
    [InlineData("Depth,5\nYear,2020\nt,v\n1,5.5\n2,6.5\n3,7.5\n", "")]
    [InlineData("id,t,v\n#1,1,5.5\n8,2,6.5\n9,3,7.5\n", "line 2: read as data")]
    [InlineData("id t v\n7 1 5.5\n#8 2 6.5\n9 3 7.5\n", "line 3: read as data")]
    [InlineData("#id,t,v\n#1,1,5.5\n#2,2,6.5\n#3,3,7.5\n", "")]
    [InlineData("t,house,v\n1,12 #4,5.5\n2,7 # rear,6.5\n3,9 #1,7.5\n", "")]
    [InlineData("t well v\n1 #4 5.5\n2 A 6.5\n3 B 7.5\n", "")]
    [InlineData("t,v\n#0,4.5\n1,5.5\n2,6.5\n# 2.5,9\n3,7.5\n", "lines 2, 5: skipped as a comment")]
    [InlineData("t v\n1 5.5\n2 6.5\n# 2.5 9\n3 7.5\n", "line 4: skipped as a comment")]
    [InlineData("t,v,remark\n1,5.5\n2,6.5,wet\n3,7.5\n", "")]
    [InlineData("t,v,remark\n1,5.5,dry\n2,6.5\n3,7.5,wet\n", "line 3: a row ends before")]
    [InlineData("t,v,remark\n1,5.5,dry\n2,6.5,wet, cold\n3,7.5,wet\n", "line 3: a note beside.*'cold'")]
    [InlineData("t,v\n1,5.5,,see log\n2,6.5\n3,7.5\n", "line 2: a note beside.*'see log'")]
    [InlineData("t,v,,,\n1,5.5,,mean,6.5\n2,6.5,,sd,1\n3,7.5,,,\n,,,n,3\n", "lines 2, 3, 5: a note beside")]
    [InlineData("t,v,,Units: m\n1,5.5,,\n2,6.5,,\n3,7.5,,\n", "line 1: a note beside.*'Units: m'")]
    [InlineData("t,v,\n1,5.5,ok\n2,6.5,ok\n3,7.5,\n", "lines 2, 3: a note beside")]
    [InlineData("t,v\n1,5.5\n2,6.5\n3,7.5\n\nSource: the survey, 2020\n2021-03-04\n", "lines 6, 7: a note below")]
    [InlineData("t,v\n1,5.5\n2,6.5\n3,7.5\n* provisional\n", "line 5: a note below")]
    [InlineData("t v\n1 5.5\n2 6.5\n3 7.5\n\nn = 3 in all\n", "line 6: a note below")]
    [InlineData("t;v\n1;5,5\n2;6,5\n3;7,5\n;\nMean;6,5\n", "line 6: a note below.*'Mean'")]
    [InlineData("id,t,v\n1,1,5.5\n2,2,6.5\n\nspare,3,7.5\n", "")]
    [InlineData("id,t,v\na,1,5.5\nb,2,6.5\nc,3,7.5\nMean,,6.5\nSD,,1\n", "lines 5, 6: a note below.*'Mean'")]
    [InlineData("id,t,v\na,1,5.5\n#b,2,6.5\nc,3,7.5\n", "line 3: read as data")]
    [InlineData("how,t,v\nmean,1,5.5\nmean,2,6.5\nmax,3,7.5\n", "lines 2, 3: the row 'mean'")]
    [InlineData("t,v,,stat,value\n1,5.5,,mean,6.5\n2,6.5,,sd,1\n3,7.5,,,\n", "")]
    [InlineData("t v remark\n1 5.5 dry\n2 6.5\n3 7.5 wet\n", "line 3: a row ends before")]
    [InlineData("t,v\n0.5*,<4.5\n1,5.5\n2,6.5\n3,7.5\n", "line 2: skipped as")]
    [InlineData("t,v\nday,1/s\n1,5.5\n2,6.5\n3,7.5\n", "")]
    [InlineData(",t,v\n,first,max\nsite,,\na,1,5.5\nb,2,6.5\nc,3,7.5\n", "")]
    [InlineData(" t | v\n---+----\n 1 | 5.5\n 2 | 6.5\n 3 | 7.5\n(3 rows)\n", "line 6: a note below")]
    [InlineData("t,v\nclock,ICP\nfield,lab\nraw,dried\nday,ppm\n1,5.5\n2,6.5\n3,7.5\n", "")]
    [InlineData("# t v\n# written by the logger\n1 5.5\n2 6.5\n3 7.5\n", "")]
    [InlineData("lat,lon\n52.1,4.3\n\nt,v\n1,5.5\n2,6.5\n3,7.5\n", "line 2: skipped as")]
    [InlineData("Area,1.5,2.5\nt,v,w\n1,5.5,0\n2,6.5,0\n3,7.5,0\n", "line 1: skipped as")]
    [InlineData("t,v,\n1,5.5,11\n2,6.5,13\n3,7.5,15\n", "lines 2, 3, 4: a note beside")]
    public void EveryRowIsReadAndEverySkipIsReported(string text, string warning)
    {
        List<string> warnings = [];
        using Table table = Table.Read(Folder.Write("t.txt", text), new() { Asked = ["t", "v"] }, warnings.Add);
        Assert.Equal([1, 5.5, 2, 6.5, 3, 7.5], table.Numbers(table.Require(["t", "v"]), allowMissing: false));
        Assert.Equal(warning == "" ? 0 : 1, warnings.Count);
        Assert.Matches(warning, string.Concat(warnings));
    }

    [Theory]
    [InlineData("t,v\n1,5.5\n2,6.5\n3\n", "line 4")]
    [InlineData("t,v\n1,5.5\n2,6,5\n3,7.5\n", "line 3")]
    [InlineData("t,v,remark\n1,5.5,a\n2,6,5,b\n3,7.5,c\n", "line 3")]
    [InlineData("t,v\n1,5.5\n2,6.5\n\nSecond visit\n3,7.5\n", "line 5")]
    [InlineData("t,a,b,v\n1,-,-,<0.1\n2,1,1,6.5\n3,1,1,7.5\n", "line 2.*'<0.1'")]
    [InlineData("t v remark\n1 5.5 dry\n2 wet\n3 7.5 wet\n", "line 3")]
    [InlineData("t v soil remark\n1 5.5 clay dry\n2 6.5 wet\n3 7.5 sand wet\n", "line 3")]
    public void ABrokenRowIsNoNoteOrTitle(string text, string pattern) =>
        Assert.Matches(
            pattern,
            Assert
                .Throws<InvalidDataException>(() =>
                {
                    using Table table = Table.Read(Folder.Write("t.txt", text), new() { Asked = ["t", "v"] });
                    table.Numbers(table.Require(["t", "v"]), allowMissing: false);
                })
                .Message
        );

    [Fact]
    public void WhateverOtherColumnsHoldNoRowIsLostInSilence()
    {
        string[] junk =
        [
            "<0.1",
            "-",
            "ND",
            "lost",
            "#3",
            "#REF!",
            "4 #2",
            "",
            "NA",
            "7",
            "2020",
            "0.5",
            "2020-01-02",
            "x y",
            "\"",
        ];
        var random = new Random(5);
        for (int trial = 0; trial < 600; trial++)
        {
            int width = random.Next(3, 9);
            int[] asked = [.. Enumerable.Range(0, width).OrderBy(_ => random.Next()).Take(2)];
            bool hasHeader = trial % 3 > 0;
            string Field(int row, int column) =>
                asked.Contains(column) ? $"{row + (0.25 * column) + 0.125}"
                : row == 0 || random.Next(6) == 0 ? junk[random.Next(junk.Length)]
                : $"{random.Next(50)}";
            string text = string.Concat(
                Enumerable
                    .Range(hasHeader ? -1 : 0, hasHeader ? 9 : 8)
                    .Select(row =>
                        string.Join(',', Enumerable.Range(0, width).Select(c => row < 0 ? $"c{c}" : Field(row, c))) + "\n"
                    )
            );
            string[] names = Array.ConvertAll(asked, column => trial % 3 == 1 ? $"c{column}" : $"{column + 1}");

            // Only a stray quote, or a first line that may be a header, leaves any doubt.
            bool isDoubtful = !hasHeader || text.Contains('"');
            List<string> warnings = [];
            Exception refusal = Xunit.Record.Exception(() =>
            {
                using Table table = Table.Read(Folder.Write("t.csv", text), new() { Asked = names }, warnings.Add);
                int rows = table.Numbers(table.Require(names), allowMissing: false).Length / 2;
                Assert.True(
                    rows == 8 || (isDoubtful && warnings.Exists(w => w.Contains("skipped") || w.Contains("quoted"))),
                    text
                );
            });
            Assert.True(refusal is null || (refusal is InvalidDataException && isDoubtful), $"{text}{refusal}");
        }
    }

    [Fact]
    public void AGapIsNamedByColumnAndCause()
    {
        Folder.Write("d.csv", "x,y,ion,v\n0,0,NA,1.5\n0,1,NA,2.5\n1,0,K,0.75\n1,1,K,\n2,1,CL,3\n2,2,CL,4\n3,1,K,2\n3,3,CL,1\n");
        string warnings = Warned(Fit + " --covariates ion").Warnings;
        Assert.Matches("lines 2, 3: column 'ion' is missing in 2 rows.*--not-missing NA", warnings);
        Assert.Matches("line 5: column 'v' is missing in 1 row.*empty", warnings);
        Assert.Equal(7, (int)Succeed(Fit + " --covariates ion --not-missing NA")["observations"]);
        Assert.Equal(0, (int)Succeed("predict ~m.gpm --at ~d.csv --out ~p.csv")["withoutData"]);

        Folder.Write("d.csv", "x,y,size,v\n0,0,2mm,1.5\n0,1,2mm,2.5\n1,0,4mm,0.75\n1,1,4mm,2\n");
        Assert.Matches("column 'size' is '2mm'.*--categorical size", Fail(2, Fit + " --covariates size"));
    }

    [Theory]
    [InlineData("1970-01-03 06:00:00 UTC")]
    [InlineData("1970-01-03T06:00 GMT")]
    [InlineData("1970-01-03 08:00:00 UTC+02:00")]
    [InlineData("1970-01-03 06:00:00.000 +0000 UTC")]
    [InlineData("19700103T060000Z")]
    [InlineData("19700103T0700+0100")]
    [InlineData("1970/1/3 6:00")]
    [InlineData("1970.01.03 06:00")]
    public void ADateThatReadsOneWayIsRead(string text) =>
        Assert.Equal([2.25, 7.5], ArrayFile.Read(Folder.Write("t.csv", $"when,v\n{text},7.5\n"), new()).Values);

    [Theory]
    [InlineData("19991230,19991231,20000101,20000103", true)]
    [InlineData("199911,199912,200001,200003", true)]
    [InlineData("19991230,19991231,19991232,20000103", false)]
    [InlineData("200110,200210,200310,200510", false)]
    public void DatesWithoutDashesGetAWarning(string times, bool warns)
    {
        File.WriteAllLines(Folder["d.csv"], ["t,v", .. times.Split(',').Select((time, i) => $"{time},{i % 3}.5")]);
        Assert.Equal(warns, Warned(Fit.Replace("x,y", "t")).Warnings.Contains("look like dates"));
    }
}
