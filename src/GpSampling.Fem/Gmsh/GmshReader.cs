using System.Globalization;

namespace GpSampling.Fem;

/// <summary>Parses Gmsh's text formats 2.2 and 4.1. Nothing is allocated from a count in the file, only from lines that are there.</summary>
internal sealed class GmshReader(TextReader reader, string name)
{
    private readonly MeshBuilder _mesh = new((line, cause) => new(FormattableString.Invariant($"{name}, line {line}: {cause}.")));
    private string[] _fields = [];
    private string _text = "";

    public Mesh Read()
    {
        if (!Advance() || _fields[0] != "$MeshFormat")
            throw Error("a Gmsh file starts with $MeshFormat");
        Next();
        bool old = _fields[0] is "2.2" or "2.1" or "2";
        if (!(old || _fields[0] == "4.1") || Integer(1) != 0)
            throw Error("only the formats 2.2 and 4.1 are read; save the mesh in one of them");
        Expect("$EndMeshFormat");
        while (Advance())
        {
            string section = _fields[0].StartsWith('$') ? _fields[0][1..] : throw Error("a section should start here");
            _mesh.IsPeriodic |= section == "Periodic";
            Action? read = section switch
            {
                "PhysicalNames" => ReadNames,
                "Entities" => ReadEntities,
                "Nodes" => old ? ReadOldNodes : ReadNodes,
                "ParametricNodes" => ReadOldNodes,
                "Elements" => old ? ReadOldElements : ReadElements,
                "PartitionedEntities" => throw Error("partitioned meshes are not read; save it unpartitioned"),
                _ => null,
            };
            Next();
            while (read is null && _fields[0] != "$End" + section)
                Next();
            if (read is not null)
            {
                read();
                Expect("$End" + section);
            }
        }

        return _mesh.Build();
    }

    private void ReadNames() => Repeat(Integer(0), () => _mesh.AddName(_text));

    private void ReadEntities()
    {
        foreach ((int dimension, long count) in new[] { Integer(0), Integer(1), Integer(2), Integer(3) }.Index())
        {
            int at = dimension == 0 ? 4 : 7;
            Repeat(count, () =>
                _mesh.GroupsOfEntity[(dimension, Integer(0))] = Array.ConvertAll(Integers(at + 1, Integer(at)), tag =>
                    tag < 0 ? -tag : tag
                )
            );
        }
    }

    private void ReadOldNodes() => Repeat(Integer(0), () => AddNode(Integer(0), 1));

    private void ReadNodes() => Repeat(Integer(0), () =>
        {
            List<long> tags = [];
            Repeat(Integer(3), () => tags.Add(Integer(0)));
            foreach (long tag in tags)
            {
                Next();
                AddNode(tag, 0);
            }
        });

    private void ReadOldElements() => Repeat(Integer(0), () =>
        {
            long[] tags = Integers(3, Integer(2));
            AddElement(Integer(1), 3 + tags.Length, tags is [not 0 and long group, ..] ? [group] : []);
        });

    private void ReadElements() => Repeat(Integer(0), () =>
        {
            long[] groups = _mesh.GroupsOfEntity.GetValueOrDefault(((int)Integer(0), Integer(1)), []);
            long type = Integer(2);
            Repeat(Integer(3), () => AddElement(type, 1, groups));
        });

    private void AddNode(long tag, int at) => _mesh.AddNode(tag, [Real(at), Real(at + 1), Real(at + 2)]);

    private void AddElement(long type, int at, long[] groups)
    {
        int nodes = _mesh.NodesOf(type);
        _mesh.AddElement(
            at + nodes == _fields.Length ? Integers(at, nodes) : throw Error($"this element should have {nodes} nodes"),
            groups
        );
    }

    private void Repeat(long count, Action readLine)
    {
        for (long i = 0; i < count; i++)
        {
            Next();
            readLine();
        }
    }

    private bool Advance()
    {
        while (reader.ReadLine() is { } text)
        {
            _text = text;
            _fields = text.Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries);
            _mesh.Place++;
            if (_fields.Length > 0)
                return true;
        }

        return false;
    }

    private void Next()
    {
        if (!Advance())
            throw Error("the file ends too early");
    }

    private void Expect(string word)
    {
        Next();
        if (_fields[0] != word)
            throw Error($"{word} should stand here, so a count above is wrong");
    }

    private string Field(int at) => at < _fields.Length ? _fields[at] : throw Error("the line has too few numbers");

    private long Integer(int at) =>
        long.TryParse(Field(at), NumberStyles.Integer, CultureInfo.InvariantCulture, out long value)
            ? value
            : throw Error($"'{Field(at)}' is not a whole number");

    private long[] Integers(int at, long count) =>
        count >= 0 && count <= _fields.Length
            ? [.. Enumerable.Range(at, (int)count).Select(Integer)]
            : throw Error("the line has too few numbers");

    private double Real(int at) =>
        double.TryParse(Field(at), NumberStyles.Float, CultureInfo.InvariantCulture, out double value) && Math.Abs(value) < 1e100
            ? value
            : throw Error($"'{Field(at)}' is not a finite coordinate");

    private InvalidDataException Error(string cause) => _mesh.Error(cause);
}
