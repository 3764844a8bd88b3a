namespace GpSampling;

/// <summary><paramref name="Count"/> consecutive vectors of a <see cref="Normals"/>. The default is none.</summary>
internal readonly record struct Noise(ulong Seed, ulong First, int Count)
{
    private const int NumbersPerItem = 512 * Normals.Group;

    /// <summary>The same vectors of an independent stream.</summary>
    public Noise Substream(ulong number) => this with { Seed = Seed ^ (number * 0x9E3779B97F4A7C15) };

    /// <summary>Writes one of the vectors, from a position that is a multiple of <see cref="Normals.Group"/>.</summary>
    public void Fill(int vector, Span<double> output, int start = 0) => Normals.Fill(Seed, First + (ulong)vector, start, output);

    /// <summary>Writes the vectors one after another.</summary>
    public void Fill(Span<double> output, WorkerTeam team)
    {
        if (Count > 0)
            team.Run(
                Count * WorkerTeam.Chunks(output.Length / Count, NumbersPerItem),
                new Job { Noise = this, Output = output },
                parallel: output.Length > NumbersPerItem
            );
    }

    private readonly ref struct Job : IJob
    {
        public required Noise Noise { get; init; }

        public required Span<double> Output { get; init; }

        public void Run(int item, int worker)
        {
            int size = Output.Length / Noise.Count;
            (int vector, int part) = Math.DivRem(item, WorkerTeam.Chunks(size, NumbersPerItem));
            int start = part * NumbersPerItem;
            Noise.Fill(vector, Output.Slice((vector * size) + start, Math.Min(NumbersPerItem, size - start)), start);
        }
    }
}
