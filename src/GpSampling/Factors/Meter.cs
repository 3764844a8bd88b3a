using System.Diagnostics;

namespace GpSampling;

/// <summary>The one door to a user's operator. It counts probes, times them, and checks the responses.</summary>
internal struct Meter()
{
    private readonly long _start = Stopwatch.GetTimestamp();
    private long _inside;

    public int Probes { get; private set; }

    private readonly double OracleSeconds => (double)_inside / Stopwatch.Frequency;

    private readonly double OwnSeconds => Stopwatch.GetElapsedTime(_start).TotalSeconds - OracleSeconds;

    /// <summary>Multiplies a block. Without a team, one thread clears and checks the responses.</summary>
    public void Apply<TOperator>(
        ref TOperator covariance,
        ReadOnlySpan<double> probes,
        Span<double> responses,
        WorkerTeam? team = null
    )
        where TOperator : IOperator
    {
        int size = covariance.Size;
        int count = probes.Length / size;
        bool parallel = team is not null && responses.Length > 1 << 16;
        if (parallel)
            team!.Run(
                count,
                new Job
                {
                    Responses = responses,
                    Size = size,
                    FirstProbe = -1,
                }
            );
        else
            responses.Clear();

        long start = Stopwatch.GetTimestamp();
        int first = Probes;
        Probes += count;
        covariance.Apply(probes, responses, count);
        _inside += Stopwatch.GetTimestamp() - start;

        if (parallel)
            team!.Run(
                count,
                new Job
                {
                    Responses = responses,
                    Size = size,
                    FirstProbe = first,
                }
            );
        else
            Operators.RequireFinite(responses, size, first);
    }

    public readonly FactorReport AsCheck() =>
        new()
        {
            TotalProbes = Probes,
            OracleSeconds = OracleSeconds,
            CheckSeconds = OwnSeconds,
        };

    public readonly FactorReport AsRecovery() =>
        new()
        {
            TotalProbes = Probes,
            OracleSeconds = OracleSeconds,
            RecoverySeconds = OwnSeconds,
        };

    /// <summary>Checks one response, or clears it if there is no first probe yet.</summary>
    private readonly ref struct Job : IJob
    {
        public required Span<double> Responses { get; init; }

        public required int Size { get; init; }

        public required int FirstProbe { get; init; }

        public void Run(int item, int worker)
        {
            if (FirstProbe < 0)
                Responses.Slice(item * Size, Size).Clear();
            else
                Operators.RequireFinite(Responses.Slice(item * Size, Size), Size, FirstProbe + item);
        }
    }
}
