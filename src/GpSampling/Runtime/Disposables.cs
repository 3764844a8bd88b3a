namespace GpSampling;

internal static class Disposables
{
    /// <summary>Finishes making something large. If that throws, its memory is freed at once and not left to a finalizer.</summary>
    public static T DisposeOnFailure<T>(this T made, Action<T> finish)
        where T : IDisposable
    {
        try
        {
            finish(made);
            return made;
        }
        catch
        {
            made.Dispose();
            throw;
        }
    }
}
