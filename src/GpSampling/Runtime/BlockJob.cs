namespace GpSampling;

/// <summary>Items of work that read one caller's span and write disjoint parts of another.</summary>
internal interface IBlockWork
{
    void Run(int item, int worker, ReadOnlySpan<double> input, Span<double> output);
}

/// <summary>Carries the spans of an <see cref="IBlockWork"/> to a team's threads.</summary>
internal readonly ref struct BlockJob(IBlockWork work, ReadOnlySpan<double> input, Span<double> output) : IJob
{
    private readonly ReadOnlySpan<double> _input = input;
    private readonly Span<double> _output = output;

    public void Run(int item, int worker) => work.Run(item, worker, _input, _output);
}
