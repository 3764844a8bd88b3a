using System.Globalization;
using System.Xml;

namespace GpSampling.Fem;

/// <summary>Writes fields as a VTK unstructured grid (<c>.vtu</c>) for ParaView.</summary>
public static class Vtk
{
    /// <summary>Writes a file atomically.</summary>
    /// <param name="path">It should end in <c>.vtu</c>.</param>
    /// <param name="sites">Where the values lie.</param>
    /// <param name="fields">For each name, one value for each site.</param>
    /// <param name="mesh">A mesh that has the sites among its nodes. Its other nodes get 0, as on a Dirichlet boundary. Null to write bare points.</param>
    public static void Write(string path, Sites sites, IReadOnlyDictionary<string, double[]> fields, Mesh? mesh = null)
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(fields);
        foreach ((string name, double[] values) in fields)
            Require.Length(values.Length, sites.Count, name);
        Sites nodes = mesh?.Nodes ?? sites;
        int corners = mesh?.NodesPerCell ?? 1;
        int[] all = [.. Enumerable.Range(0, nodes.Count)];
        int[] cells = mesh?.Cells.ToArray() ?? all;
        int[] siteOfNode = mesh is null ? all : Match(sites, nodes);
        AtomicFile.Write(path, stream =>
        {
            using var xml = XmlWriter.Create(stream, new XmlWriterSettings { Indent = true });
            void Open(string element, params (string Name, object Value)[] attributes)
            {
                xml.WriteStartElement(element);
                foreach ((string name, object value) in attributes)
                    xml.WriteAttributeString(name, Convert.ToString(value, CultureInfo.InvariantCulture));
            }

            void Array(string name, string type, IEnumerable<double> values, int components = 1)
            {
                Open("DataArray", ("type", type), ("Name", name), ("NumberOfComponents", components), ("format", "ascii"));
                foreach (double value in values)
                    xml.WriteString(value.ToString(CultureInfo.InvariantCulture) + " ");
                xml.WriteEndElement();
            }

            Open("VTKFile", ("type", "UnstructuredGrid"), ("version", "1.0"));
            Open("UnstructuredGrid");
            Open("Piece", ("NumberOfPoints", nodes.Count), ("NumberOfCells", cells.Length / corners));
            Open("Points");
            Array(
                "Points",
                "Float64",
                all.SelectMany(node => Enumerable.Range(0, 3).Select(axis => axis < nodes.Dimension ? nodes[node][axis] : 0)),
                3
            );
            xml.WriteEndElement();
            Open("Cells");
            Array("connectivity", "Int64", cells.Select(node => (double)node));
            Array("offsets", "Int64", Enumerable.Range(1, cells.Length / corners).Select(cell => (double)cell * corners));
            Array(
                "types",
                "UInt8",
                Enumerable.Repeat(
                    corners switch
                    {
                        1 => 1.0,
                        3 => 5,
                        _ => 10,
                    },
                    cells.Length / corners
                )
            );
            xml.WriteEndElement();
            Open("PointData");
            foreach ((string name, double[] values) in fields)
                Array(name, "Float64", siteOfNode.Select(site => site < 0 ? 0 : values[site]));
        });
    }

    /// <summary>The sites are the nodes in their order with some left out, which also tells apart the two sides of a crack.</summary>
    private static int[] Match(Sites sites, Sites nodes)
    {
        int next = 0;
        int[] siteOfNode =
        [
            .. Enumerable
                .Range(0, nodes.Count)
                .Select(node => next < sites.Count && sites[next].SequenceEqual(nodes[node]) ? next++ : -1),
        ];
        return next == sites.Count
            ? siteOfNode
            : throw Require.Invalid(
                "mesh",
                $"Site {next} is not a node of the mesh, or is out of the nodes' order. Use the mesh that the sites came from."
            );
    }
}
