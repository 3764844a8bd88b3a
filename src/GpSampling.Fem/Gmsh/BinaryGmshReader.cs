using System.Text;

namespace GpSampling.Fem;

/// <summary>Parses Gmsh's binary formats 2.2 and 4.1, little-endian with sizes of 8 bytes. Nothing is allocated from a count in the file.</summary>
internal sealed class BinaryGmshReader(BinaryReader reader, string name)
{
    private readonly MeshBuilder _mesh = new(
        (place, cause) => new(FormattableString.Invariant($"{name}, byte {place}: {cause}."))
    );

    public static bool Holds(ReadOnlySpan<byte> start) =>
        Encoding.Latin1.GetString(start).Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries)
            is ["$MeshFormat", _, "1", ..];

    public Mesh Read()
    {
        try
        {
            Line();
            string[] format = Line().Split(' ');
            if (format is not ["2.2" or "4.1", _, "8"] || reader.ReadInt32() != 1)
                throw _mesh.Error(
                    "only the formats 2.2 and 4.1 of a little-endian 64-bit machine are read; save the mesh as ASCII in one of them"
                );
            Expect("$EndMeshFormat");
            while (reader.BaseStream.Position < reader.BaseStream.Length && Line() is { Length: > 0 } section)
                ReadSection(
                    section.StartsWith('$') ? section[1..] : throw _mesh.Error("a section should start here"),
                    old: format[0] == "2.2"
                );
            return _mesh.Build();
        }
        catch (EndOfStreamException)
        {
            throw _mesh.Error("the file ends too early");
        }
    }

    private static List<T> Many<T>(long count, Func<T> read)
    {
        List<T> items = [];
        for (long i = 0; i < count; i++)
            items.Add(read());
        return items;
    }

    private void ReadSection(string section, bool old)
    {
        _mesh.IsPeriodic |= section == "Periodic";
        Action? read = section switch
        {
            "PhysicalNames" => () => Many(TextCount(), NextLine).ForEach(_mesh.AddName),
            "Entities" => ReadEntities,
            "Nodes" => old ? ReadOldNodes : ReadNodes,
            "Elements" => old ? ReadOldElements : ReadElements,
            "PartitionedEntities" or "ParametricNodes" => throw _mesh.Error(
                $"a binary mesh with ${section} is not read; save it without"
            ),
            _ => null,
        };
        read?.Invoke();
        while (!NextLine().EndsWith("$End" + section, StringComparison.Ordinal))
        {
            if (read is not null)
                throw _mesh.Error($"$End{section} should stand here, so a count above is wrong");
        }
    }

    private void ReadEntities()
    {
        foreach ((int dimension, long count) in Many(4, reader.ReadInt64).Index())
        {
            for (long i = 0; i < count; i++)
            {
                int tag = reader.ReadInt32();
                Many(dimension == 0 ? 3 : 6, reader.ReadDouble);
                _mesh.GroupsOfEntity[(dimension, tag)] = [.. Many(reader.ReadInt64(), Int).Select(Math.Abs)];
                Many(dimension == 0 ? 0 : reader.ReadInt64(), Int);
            }
        }
    }

    private void ReadOldNodes()
    {
        for (long left = TextCount(); left > 0; left--)
            _mesh.AddNode(Int(), [.. Many(3, reader.ReadDouble)]);
    }

    private void ReadNodes()
    {
        for (long blocks = Many(4, reader.ReadInt64)[0]; blocks > 0; blocks--)
        {
            (int dimension, _, int isParametric, long count) = Block();
            foreach (long tag in Many(count, reader.ReadInt64))
                _mesh.AddNode(
                    tag,
                    [.. Many(3 + (isParametric == 0 ? 0 : Math.Clamp(dimension, 0, 3)), reader.ReadDouble).Take(3)]
                );
        }
    }

    private void ReadOldElements()
    {
        for (long left = TextCount(); left > 0; )
        {
            int nodes = _mesh.NodesOf(Int());
            long count = Int();
            long tags = Int();
            for (long i = 0; i < count; i++, left--)
            {
                long group = Many(1 + tags, Int).ElementAtOrDefault(1);
                _mesh.AddElement([.. Many(nodes, Int)], group == 0 ? [] : [group]);
            }
        }
    }

    private void ReadElements()
    {
        for (long blocks = Many(4, reader.ReadInt64)[0]; blocks > 0; blocks--)
        {
            (int dimension, int entity, int type, long count) = Block();
            for (long i = 0; i < count; i++)
                _mesh.AddElement(
                    [.. Many(1 + _mesh.NodesOf(type), reader.ReadInt64).Skip(1)],
                    _mesh.GroupsOfEntity.GetValueOrDefault((dimension, entity), [])
                );
        }
    }

    private (int Dimension, int Entity, int Kind, long Count) Block()
    {
        _mesh.Place = reader.BaseStream.Position;
        return (reader.ReadInt32(), reader.ReadInt32(), reader.ReadInt32(), reader.ReadInt64());
    }

    private long Int() => reader.ReadInt32();

    private long TextCount() => long.TryParse(Line(), out long count) ? count : throw _mesh.Error("a count should stand here");

    private void Expect(string word)
    {
        if (NextLine() != word)
            throw _mesh.Error($"{word} should stand here");
    }

    private string NextLine() => Line() is { Length: > 0 } line ? line : throw new EndOfStreamException();

    /// <summary>The next line that is not blank. It is empty at the end of the file.</summary>
    private string Line()
    {
        _mesh.Place = reader.BaseStream.Position;
        List<byte> bytes = [];
        for (
            int next = reader.BaseStream.ReadByte();
            next >= 0 && (next != '\n' || bytes.Count == 0);
            next = reader.BaseStream.ReadByte()
        )
        {
            if (next is not ('\n' or '\r') && (bytes.Count > 0 || next != ' '))
                bytes.Add((byte)next);
        }

        return Encoding.UTF8.GetString([.. bytes]).TrimEnd(' ');
    }
}
