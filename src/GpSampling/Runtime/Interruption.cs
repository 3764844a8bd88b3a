namespace GpSampling;

/// <summary>
/// Carries a caller's cancellation down to the innermost loops of a long job, on its own thread and on a team's.
/// While no job can be cancelled, a check reads one number.
/// </summary>
internal readonly struct Interruption : IDisposable
{
    private static int s_open;

    [ThreadStatic]
    private static CancellationToken s_token;

    private readonly CancellationToken _outer;
    private readonly bool _isOpen;

    /// <summary>Makes <see cref="Check"/> follow a token on this thread, until this is disposed.</summary>
    public Interruption(CancellationToken token)
    {
        _isOpen = token.CanBeCanceled;
        if (!_isOpen)
            return;
        _outer = s_token;
        s_token = token;
        Interlocked.Increment(ref s_open);
    }

    public static CancellationToken Current => s_open > 0 ? s_token : default;

    public static void Check() => Current.ThrowIfCancellationRequested();

    public void Dispose()
    {
        if (!_isOpen)
            return;
        s_token = _outer;
        Interlocked.Decrement(ref s_open);
    }
}
