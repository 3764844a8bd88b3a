namespace GpSampling;

/// <summary>Scratch memory and threads for one caller's predictions from one model, and from those that <c>Add</c> and <c>Refit</c> make of it. Calls that are given one allocate nothing.</summary>
public sealed class PredictionWorkspace : IDisposable
{
    private Predictor _owner;
    private int _busy;
    private int _limited;
    private bool _disposed;

    internal PredictionWorkspace(Predictor owner, WorkerTeam team)
    {
        _owner = owner;
        Team = team;
        Workers = owner.TakeWorkers(team.Threads);
        Members = MembersFor(owner, team);
    }

    /// <summary>What the models that it serves have in common.</summary>
    internal object? Lineage { get; init; }

    internal WorkerTeam Team { get; }

    internal IKrigingWorker[] Workers { get; private set; }

    internal PredictionWorkspace[] Members { get; private set; }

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

    /// <summary>After <see cref="Enter"/>, changes to the scratch of another predictor.</summary>
    internal void Serve(Predictor predictor)
    {
        if (predictor == _owner)
            return;
        IKrigingWorker[] old = Workers;
        Workers = predictor.TakeWorkers(Team.Threads);
        _owner = predictor;
        foreach (IKrigingWorker worker in old)
            worker.Dispose();

        // A refit may average over another number of models.
        if (Members.Length != predictor.Members.Length)
        {
            Array.ForEach(Members, member => member.Dispose());
            Members = MembersFor(predictor, Team);
        }

        for (int m = 0; m < Members.Length; m++)
            Members[m].Serve(predictor.Members[m]);
    }

    internal void Leave() => Volatile.Write(ref _busy, 0);

    private static PredictionWorkspace[] MembersFor(Predictor predictor, WorkerTeam team) =>
        Array.ConvertAll(predictor.Members, member => new PredictionWorkspace(member, team));
}
