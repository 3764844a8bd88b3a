namespace GpSampling;

/// <summary>Scratch memory and threads for one caller's predictions from one model. Calls that are given one allocate nothing.</summary>
public sealed class PredictionWorkspace : IDisposable
{
    private int _busy;
    private int _limited;
    private bool _disposed;

    internal PredictionWorkspace(Predictor owner, WorkerTeam team)
    {
        Owner = owner;
        Team = team;
        Workers = [.. Enumerable.Range(0, team.Threads).Select(_ => owner.Kriging.CreateWorker())];
        Members = Array.ConvertAll(owner.Members, member => new PredictionWorkspace(member, team));
    }

    internal Predictor Owner { get; }

    internal WorkerTeam Team { get; }

    internal IKrigingWorker[] Workers { get; }

    internal PredictionWorkspace[] Members { get; }

    /// <summary>The targets of the call under way whose variance rounding decides.</summary>
    internal ref int Limited => ref _limited;

    /// <summary>Frees the memory, after any call under way on another thread.</summary>
    public void Dispose()
    {
        while (Interlocked.Exchange(ref _busy, 1) != 0)
            Thread.Sleep(1);
        _disposed = true;
        Array.ForEach(Workers, worker => worker.Dispose());
        Array.ForEach(Members, member => member.Dispose());
        Leave();
    }

    internal void Enter()
    {
        if (Interlocked.Exchange(ref _busy, 1) != 0)
            throw new InvalidOperationException("The workspace is already in use. Give each thread its own.");
        _limited = 0;
        if (!_disposed)
            return;
        Leave();
        throw new ObjectDisposedException(nameof(PredictionWorkspace));
    }

    internal void Leave() => Volatile.Write(ref _busy, 0);
}
