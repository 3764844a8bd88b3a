using System.Text.Json.Nodes;
using GpSampling.Fem;

namespace GpSampling.Cli.Tests;

/// <summary>Files that Gmsh, meshio, SciPy and openpyxl write, and files that meshio and GDAL read back.</summary>
public class OtherToolsTests : CliTest
{
    private const string Square = """
        Point(1) = {0, 0, 0, 0.2}; Point(2) = {1, 0, 0, 0.2}; Point(3) = {1, 1, 0, 0.2}; Point(4) = {0, 1, 0, 0.2};
        Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
        Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1}; Physical Curve(1) = {4};

        """;

    [ProgramFact("gmsh")]
    public void EveryFormOfAGmshFileGivesOneSpace()
    {
        string Make(string more, string options)
        {
            Output("gmsh", ["-2", Folder.Write("s.geo", Square + more + "\n"), "-o", Folder["s.msh"], .. options.Split(' ')]);
            return Folder["s.msh"];
        }

        // The curve and the surface have the same number, and the boundary is meant.
        const string Surface = "Physical Surface(1) = {1};";
        Mesh plain = Mesh.ReadGmsh(Make(Surface, "-format msh41"));
        double[] expected = [.. plain.Nodes.Coordinates.ToArray().Chunk(2).Where(node => node[0] > 0).SelectMany(node => node)];
        foreach (
            string options in (string[])
                [
                    "-format msh41 -bin",
                    "-format msh22 -bin",
                    "-format msh22 -save_parametric",
                    "-format msh41 -bin -save_parametric",
                    "-format msh41 -save_parametric",
                ]
        )
        {
            Mesh mesh = Mesh.ReadGmsh(Make(Surface, options));
            Assert.Equal(plain.Cells, mesh.Cells);
            Assert.Equal(expected, new FemSpace(mesh, "1").Sites.Coordinates.ToArray(), (a, b) => Math.Abs(a - b) < 1e-14);
        }

        foreach (byte[] bytes in Mutations.Of(File.ReadAllBytes(Make(Surface, "-bin")), 500))
        {
            File.WriteAllBytes(Folder["bad.msh"], bytes);
            Assert.True(Xunit.Record.Exception(() => Mesh.ReadGmsh(Folder["bad.msh"])) is null or InvalidDataException);
        }

        Assert.Contains("$Periodic", Mesh.ReadGmsh(Make(Surface + "Periodic Curve{2} = {-4};", "-bin")).Warning);
        Assert.Contains("Physical Surface", Assert.Throws<InvalidDataException>(() => Mesh.ReadGmsh(Make("", "-bin"))).Message);

        // Half a turn about the x axis leaves z at about 1e-16.
        Assert.Equal(
            2,
            Mesh.ReadGmsh(Make(Surface + "Rotate {{1, 0, 0}, {0, 0, 0}, Pi} { Surface{1}; }", "-bin")).Nodes.Dimension
        );
        const string Named = Surface + "Physical Curve(\"wall\") = {2};";
        Mesh all = Mesh.ReadGmsh(Make(Named, "-format msh22 -save_all"));
        Assert.Matches(
            "names the groups wall.*-save_all",
            Assert.Throws<ArgumentException>(() => new FemSpace(all, "wall")).Message
        );
        Assert.NotEmpty(new FemSpace(Mesh.ReadGmsh(Make(Named, "-format msh41 -save_all")), "wall").FixedNodes);
    }

    [PythonFact("meshio")]
    public void MeshioWritesOurInputAndReadsOurOutput()
    {
        Python(
            "import meshio; meshio.write('m.msh', meshio.Mesh([[0,0,0],[1,0,0],[0,1,0],[1,1,0.]], [('triangle', [[0,1,2],[1,3,2]])]), file_format='gmsh')"
        );
        Succeed("factor --mesh ~m.msh --potential 1 --out ~f.gpf");
        Succeed("variance ~f.gpf --mesh ~m.msh --out ~v.vtu");
        Succeed("variance ~f.gpf --out ~v.npy");
        Assert.Equal(
            "True [[0, 1, 2], [1, 3, 2]]",
            Python(
                "import meshio, numpy; m = meshio.read('v.vtu'); print(numpy.allclose(m.point_data['variance'].ravel(), numpy.load('v.npy')), m.cells[0].data.tolist())"
            )
        );
    }

    [PythonFact("scipy")]
    public void SciPysSparseFormatsGiveOneMatrix()
    {
        Python(
            "import scipy.sparse as s, numpy as n; a = s.diags([[-1,-1], [2,3,4], [-1,-1]], [-1,0,1]); "
                + "[s.save_npz(f + '.npz', a.asformat(f)) for f in ['csr', 'csc', 'coo', 'dia']]; n.savez('dense.npz', a.toarray()); n.save('slip.npy', a); "
                + "b = s.csr_matrix(n.arange(24.).reshape(4, 6) % 5); s.save_npz('bsr.npz', b.tobsr((2, 3))); s.save_npz('bool.npz', b > 2)"
        );
        foreach (string format in (string[])["csr", "csc", "coo", "dia", "dense"])
            Assert.Equal(
                -Math.Log(18),
                (double)Succeed($"factor --grid 3 --precision ~{format}.npz --out ~f.gpf")["logDeterminant"],
                1e-14
            );
        double[] Entries(string name) => MatrixFile.Read(Folder[name], 4, 6, "").Dense().ToRowMajorArray();
        Assert.Equal(Enumerable.Range(0, 24).Select(i => i % 5.0), Entries("bsr.npz"));
        Assert.Equal(Enumerable.Range(0, 24).Select(i => i % 5 > 2 ? 1.0 : 0), Entries("bool.npz"));
        Assert.Contains("save_npz", Fail(2, "factor --precision ~slip.npy --out ~f.gpf"));
        Assert.Contains("4 sites", Fail(2, "factor --grid 4 --covariance ~dia.npz --out ~f.gpf"));
    }

    [PythonFact("openpyxl")]
    public void AWorkbookIsReadLikeText()
    {
        Python(
            "import openpyxl, datetime; b = openpyxl.Workbook(); s = b.create_sheet('wells'); [s.append(r) for r in [['Wells, 2020'], [], ['x', 'when', 'v'], [0.1, datetime.date(1970, 1, 3), 2], [1e-7, datetime.datetime(1970, 1, 1, 6), '#N/A']]]; b.save('t.xlsx')"
        );
        using Table table = Table.Read(Folder["t.xlsx"], new());
        Assert.Equal([0.1, 2, 2, 1e-7, 0.25, double.NaN], table.Numbers(table.Require(["x", "when", "v"]), allowMissing: true));
        Assert.Contains(
            "It has: wells",
            Fail(2, "fit ~t.xlsx --sheet other --coords x --value v --kernel exponential --out ~m.gpm")
        );
    }

    [ProgramFact("gdalinfo")]
    public void GdalFindsEachValueInItsPlace()
    {
        File.WriteAllLines(
            Folder["d.csv"],
            [
                "x,y,v",
                .. Problems
                    .RandomSites(40, 2)
                    .Coordinates.ToArray()
                    .Chunk(2)
                    .Select(p => $"{5e5 + (500 * p[0])},{4e6 + (300 * p[1])},{Math.Sin(5 * p[0]) + (3 * p[1])}"),
            ]
        );
        Succeed("fit ~d.csv --coords x,y --value v --kernel exponential --out ~m.gpm --plot ~fit.png");
        const string Predict = "predict ~m.gpm --box 500000,4000000,500500,4000300 --cell 100 --out ~";
        Succeed(Predict + "p.csv");
        Succeed(Predict + "p.asc");
        Succeed(Predict + "p.tif --epsg 32633");
        double[] At(string file, double x, double y) =>
            [
                .. Output("gdallocationinfo", "-valonly", "-geoloc", Folder[file], $"{x}", $"{y}")
                    .Split('\n', StringSplitOptions.RemoveEmptyEntries)
                    .Select(text => double.Parse(text, null)),
            ];
        foreach (double[] row in Read("p.csv").Values.Chunk(5).Where((_, i) => i % 4 == 0))
        {
            Assert.Equal(row[2..], At("p.tif", row[0] + 49, row[1] - 49), (a, b) => Math.Abs(a - b) < 1e-12);
            Assert.Equal(row[3], At("p_sd.asc", row[0] - 49, row[1] + 49)[0], 1e-6);
        }

        JsonNode info = JsonNode.Parse(Output("gdalinfo", "-json", Folder["p.tif"]));
        Assert.Equal([5e5, 100, 0, 4000300, 0, -100], info["geoTransform"].AsArray().Select(number => (double)number));
        Assert.Equal(["mean", "sd", "sd_obs"], info["bands"].AsArray().Select(band => (string)band["description"]));
        Assert.Contains("UTM zone 33N", (string)info["coordinateSystem"]["wkt"]);

        Succeed("factor --grid 4x5 --kernel exponential --length 1 --out ~f.gpf");
        foreach (string name in (string[])["s.npy", "s.asc", "s.tif"])
            Succeed("sample ~f.gpf --out ~" + name);
        Assert.Equal(Read("s.npy").Values[(3 * 5) + 1], At("s.tif", 0.9, 0.3)[0], 1e-12);
        Assert.Equal(Read("s.npy").Values[(3 * 5) + 1], At("s.asc", 0.9, 0.3)[0], 1e-6);
    }

    private string Python(string code) =>
        Output(PythonFactAttribute.Python, "-c", "import os, sys; os.chdir(sys.argv[1]); " + code, Folder["."]).Trim();
}
