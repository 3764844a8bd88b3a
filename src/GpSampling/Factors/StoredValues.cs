using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A factor's values, in double or single precision. Arithmetic is in double precision either way.</summary>
internal readonly record struct StoredValues(Region<byte> Bytes, bool IsSingle)
{
    private const int Piece = 1024;

    public long Length => Bytes.Length / (IsSingle ? sizeof(float) : sizeof(double));

    public Region<double> Doubles => Bytes.Cast<double>();

    public double this[long index] => IsSingle ? Bytes.Cast<float>()[index] : Doubles[index];

    /// <summary>Some values in double precision: in place, or widened into <paramref name="room"/>.</summary>
    public ReadOnlySpan<double> Read(long start, int count, Span<double> room)
    {
        if (!IsSingle)
            return Doubles[start, count];
        TensorPrimitives.ConvertChecked<float, double>(Bytes.Cast<float>()[start, count], room);
        return room[..count];
    }

    /// <summary>A copy in single precision, in one block with a copy of the factor's indices.</summary>
    public (NativeBlock Block, Region<int> Indices, StoredValues Values) Narrow(Region<int> indices)
    {
        var block = NativeBlock.Allocate((Region<int>.Padded(indices.Length) + Length) * sizeof(float));
        Region<int> rest = block.As<int>();
        Region<int> copied = Region<int>.Take(ref rest, indices.Length);
        for (long start = 0; start < indices.Length; start += Piece)
            indices[start, (int)Math.Min(Piece, indices.Length - start)]
                .CopyTo(copied[start, (int)Math.Min(Piece, indices.Length - start)]);
        return (block, copied, NarrowInto(rest.Cast<float>()));
    }

    public StoredValues NarrowInto(Region<float> target)
    {
        Span<double> room = stackalloc double[Piece];
        for (long start = 0; start < Length; start += Piece)
        {
            Span<float> narrow = target[start, (int)Math.Min(Piece, Length - start)];
            TensorPrimitives.ConvertChecked(Read(start, narrow.Length, room), narrow);
        }

        return new StoredValues(target.Cast<byte>(), IsSingle: true);
    }
}
