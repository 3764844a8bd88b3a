using System.Collections.Concurrent;

namespace GpSampling.Cli;

/// <summary>The temporary files beside outputs. <see cref="AtomicFile"/> deletes its own, unless the process ends in the middle of a save.</summary>
internal sealed class Leftovers
{
    private readonly ConcurrentDictionary<string, string[]> _before = [];

    public static Leftovers OfProcess { get; } = new();

    /// <summary>Notes an output, and the temporary files of other runs that are beside it already.</summary>
    public void Watch(string output) => _before.GetOrAdd(Path.GetFullPath(output), Beside);

    /// <summary>Deletes those that have appeared since.</summary>
    public void Sweep()
    {
        foreach (string file in _before.SelectMany(output => Beside(output.Key).Except(output.Value)))
        {
            try
            {
                File.Delete(file);
            }
            catch (Exception error) when (error is IOException or UnauthorizedAccessException)
            {
                Console.Error.WriteLine($"gpsample: warning: '{file}' could not be deleted.");
            }
        }
    }

    private static string[] Beside(string output)
    {
        try
        {
            var file = new FileInfo(output);
            string target = file.LinkTarget is null ? output : file.ResolveLinkTarget(returnFinalTarget: true)!.FullName;
            return Directory.GetFiles(Path.GetDirectoryName(target)!, $"{Path.GetFileName(target)}.????????.???.tmp");
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            // The save itself reports a folder that cannot be used.
            return [];
        }
    }
}
