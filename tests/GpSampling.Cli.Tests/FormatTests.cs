using System.Text;

namespace GpSampling.Cli.Tests;

public class FormatTests : CliTest
{
    private static readonly double[] s_expected = [1.5, -2, 0.25, 3, 4.75, double.NaN, 5, 6, 1e-3];

    [Theory]
    [InlineData("x,y,Höhe m\n1.5,-2,0.25\n3,4.75,NA\n5,6,1e-3\n")]
    [InlineData("X ; Y ; HÖHE_M\r\n1,5;-2;0,25\r\n3;4,75;\r\n5;6;0,001")]
    [InlineData("x\ty\tHöhe m\r1,5\t-2\t0,25\r3\t4,75\tNaN\r5\t6\t1E-3\r")]
    [InlineData("  x    y  \"Höhe m\"\n1.5   -2   0.25\n  3 4.75     NA\n  5    6  1D-3\n")]
    [InlineData("x y \"Höhe m\"\n1,5 -2,0 0,25\n3,0 4,75 NA\n5,0 6,0 0,001\n")]
    [InlineData(
        "Survey 2024, site 7\n\n\"x\",\"y\",\"Höhe m\"\n\"1,5\",\"-2\",\"0,25\"\n,,\n\n\"3\",\"4,75\",\"\"\n\"5\",\"6\",\"0,001\"\n"
    )]
    [InlineData("Survey,,,,\n,note,x,y,Höhe m,\n0,\"a, b\nc\",1.5,\u22122,0.25,\n1,,3,4.75,#N/A,\n2,d,5,6,0.001,\n")]
    [InlineData("# made by hand\n# x,y,Höhe m\n1.5,-2,0.25\n3,4.75,nan\n5,6,1e-3\n")]
    public void UntidyTablesReadAsTheCleanOneInAnyEncoding(string text)
    {
        Encoding[] encodings =
        [
            new UTF8Encoding(true),
            new UTF8Encoding(false),
            Encoding.Unicode,
            new UnicodeEncoding(true, false),
            Encoding.UTF32,
            Encoding.Latin1,
        ];
        foreach (Encoding encoding in encodings)
        {
            File.WriteAllText(Folder["t.csv"], encoding == Encoding.Latin1 ? text.Replace('\u2212', '-') : text, encoding);
            using Table table = Table.Read(Folder["t.csv"], new());
            Assert.Equal(s_expected, table.Numbers(table.Require(["x", "y", "höhe m"]), allowMissing: true));
        }
    }

    [Theory]
    [InlineData("1.5\n2\n", new[] { 1.5, 2 })]
    [InlineData("A title\n1.5,2\n3,4\n", new[] { 1.5, 2, 3, 4 })]
    [InlineData("1,14\n2,8\n", new[] { 1.0, 14, 2, 8 })]
    [InlineData(",0,1\n0,0.5,0.25\n1,0.75,1.0\n", new[] { 0.5, 0.25, 0.75, 1 })]
    [InlineData("1.5 2.5 3.5", new[] { 1.5, 2.5, 3.5 })]
    public void TablesWithoutNamesAreRead(string text, double[] expected) =>
        Assert.Equal(expected, ArrayFile.Read(Folder.Write("t.csv", text), new()).Values);

    [Theory]
    [InlineData("x,y\n1.5,2\n3\n4,5\n", "line 3")]
    [InlineData("x,y\n1,5,2,5\n3,5,4,5\n", "line 2")]
    [InlineData("x\ty\n1,234\t5\n2,500\t6\n", "line 2.*thousands")]
    [InlineData("x;y\n1.234;5\n2.500;6\n", "line 2.*thousands")]
    [InlineData("x;y\n1,5;5\n1.234,5;6\n", "line 3")]
    [InlineData("x\n0,25\n0,5\n", "line 2.*decimal commas")]
    [InlineData("0,1\n0.5,0.25\n", "line 1.*header")]
    [InlineData("x,y\n#DIV/0!,2\n3.5,4\n", "line 2.*DIV")]
    [InlineData("1.O,2\n3.5,4\n", "line 1")]
    [InlineData("x,y\n1.5,2\n\n3,inf\n", "line 4.*'y'")]
    [InlineData("x,y\n1.5,NA\n3,4\n", "line 2.*missing")]
    [InlineData("x,y\n", "no rows")]
    public void AmbiguousOrBrokenTablesGetFileLineAndCause(string text, string pattern) =>
        Assert.Matches(
            "t.csv.*" + pattern,
            Assert.Throws<InvalidDataException>(() => ArrayFile.Read(Folder.Write("t.csv", text), new())).Message
        );

    [Theory]
    [InlineData("<f8", false)]
    [InlineData(">f8", true)]
    [InlineData("<f4", true)]
    [InlineData(">i4", false)]
    [InlineData("<i8", false)]
    [InlineData(">u2", true)]
    public void NumPyTypesAndOrdersGiveTheSameArray(string type, bool fortran)
    {
        File.WriteAllBytes(Folder["a.npy"], NumPy(type, fortran));
        Assert.Equal([1, 2, 3, 4, 5, 300], Read("a.npy").Values);
        Assert.Equal([2, 3], Read("a.npy").Shape);
    }

    [Theory]
    [InlineData("coordinate real symmetric\n% note\n\n2 2 3\n1 1 2\n2 1 -1e0\n2 2 3")]
    [InlineData("COORDINATE Integer General\r\n2 2 5\r\n1 1 1\r\n1 2 -1\r\n2 1 -1\r\n2 2 3\r\n1 1 1\r\n")]
    [InlineData("array real general\n2 2\n2\n-1\n-1\n3\n")]
    [InlineData("array real symmetric\n2 2\n2\n-1\n3\n")]
    [InlineData("coordinate real hermitian\n2 2 4\n1 1 0.2D+01\n2 1 -1\n2 2 3\n2 2 0.12345-100")]
    [InlineData("array complex hermitian\n2 2\n2 0\n-1 0\n3 0\n")]
    public void MatrixMarketFormsGiveTheSameMatrix(string text)
    {
        Folder.Write("a.mtx", "%%MatrixMarket matrix " + text);
        Assert.Equal(-Math.Log(5), (double)Succeed("factor --grid 2 --precision ~a.mtx --out ~f.gpf")["logDeterminant"], 1e-14);
        Assert.Equal(Math.Log(5), (double)Succeed("factor --grid 2 --covariance ~a.mtx --out ~f.gpf")["logDeterminant"], 1e-14);
        Assert.Contains("3 sites", Fail(2, "factor --grid 3 --precision ~a.mtx --out ~f.gpf"));
    }

    [Theory]
    [InlineData("coordinate pattern symmetric\n2 2 2\n1 1\n2 1", 1, 1, 1, 0)]
    [InlineData("coordinate unsigned-integer general\n2 2 2\n1 2 7\n2 1 200", 0, 7, 200, 0)]
    [InlineData("array real skew-symmetric\n2 2\n4", 0, -4, 4, 0)]
    [InlineData("array real general\n2 2\n-0.125-100\n.25+101\n1.50-300\n0", -0.125e-100, 1.5e-300, 0.25e101, 0)]
    public void EveryKindOfValueIsRead(string text, double a, double b, double c, double d)
    {
        SparseMatrix matrix = MatrixFile.Read(Folder.Write("a.mtx", "%%MatrixMarket matrix " + text), 2);
        Assert.Equal([a, b, c, d], matrix.Dense().ToRowMajorArray());
    }

    [Fact]
    public void ADenseArrayIsAPrecisionAndOtherFilesAreRefusedByTheirCause()
    {
        Write("a.npy", [2, -1, 0, -1, 3, -1, 0, -1, 4], 3, 3);
        Assert.Equal(-Math.Log(18), (double)Succeed("factor --precision ~a.npy --out ~f.gpf")["logDeterminant"], 1e-3);
        Assert.Contains("shape (3, 3), but there are 4 sites", Fail(2, "factor --grid 4 --precision ~a.npy --out ~f.gpf"));
        Folder.Write("a.csv", "2,-1\n-1.5,2\n");
        Assert.Contains("no Matrix Market file", Fail(2, "factor --precision ~a.csv --out ~f.gpf"));
        Assert.DoesNotContain("solver", Fail(3, "factor --grid 2 --covariance ~a.csv --out ~f.gpf"));
        Folder.Write("a.mtx", "%%MatrixMarket matrix array complex general\n1 1\n1 2");
        Assert.Contains("line 3: this entry has an imaginary part", Fail(2, "factor --precision ~a.mtx --out ~f.gpf"));
        Assert.False(NumberText.TryParse("2.5-100", decimalComma: false, out _));
    }

    [Theory]
    [InlineData("a.npy")]
    [InlineData("a.mtx")]
    [InlineData("a.csv")]
    public void DamagedFilesAreReadOrRefusedByName(string name)
    {
        byte[] good =
            name == "a.npy"
                ? NumPy("<f4", true)
                : Encoding.UTF8.GetBytes(
                    name == "a.mtx"
                        ? "%%MatrixMarket matrix coordinate real symmetric\n3 3 4\n1 1 2\n2 1 -1.5\n2 2 3\n3 3 1\n"
                        : "Title\nx;\"y z\"\n1,5;2\n3;4,25\n5;6\n"
                );
        foreach (byte[] bytes in Mutations.Of(good, 2000))
        {
            File.WriteAllBytes(Folder[name], bytes);
            Exception error = Xunit.Record.Exception(() =>
                name == "a.mtx" ? MatrixMarket.Read(Folder[name], 3) : (object)Read(name)
            );
            Assert.True(
                error is null || (error is InvalidDataException && error.Message.Contains(name)),
                $"{Convert.ToHexString(bytes)}: {error}"
            );
        }
    }

    private static byte[] NumPy(string type, bool fortran)
    {
        string header = $"{{'descr': '{type}', 'fortran_order': {fortran}, 'shape': (2, 3), }}\n";
        IEnumerable<byte[]> elements = ((int[])(fortran ? [1, 4, 2, 5, 3, 300] : [1, 2, 3, 4, 5, 300])).Select(value =>
            type[1..] switch
            {
                "f8" => BitConverter.GetBytes((double)value),
                "f4" => BitConverter.GetBytes((float)value),
                _ => BitConverter.GetBytes((long)value)[..(type[2] - '0')],
            }
        );
        return
        [
            0x93,
            .. "NUMPY"u8,
            1,
            0,
            (byte)header.Length,
            0,
            .. Encoding.ASCII.GetBytes(header),
            .. elements.SelectMany(bytes => type[0] == '>' ? Enumerable.Reverse(bytes) : bytes),
        ];
    }
}
