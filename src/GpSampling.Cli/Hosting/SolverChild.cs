using System.Buffers.Binary;
using System.ComponentModel;
using System.Diagnostics;
using System.Globalization;

namespace GpSampling.Cli;

/// <summary>One run of a solver's program, and its three streams. Disposing it kills the program.</summary>
internal sealed class SolverChild : IDisposable
{
    /// <summary>The environment variable in which the program finds N.</summary>
    public const string SizeVariable = "GPSAMPLE_SIZE";

    /// <summary>How long a program gets to end by itself.</summary>
    public static readonly TimeSpan Grace = TimeSpan.FromSeconds(2);

    private readonly Process _process;
    private readonly TextTail _errors = new();
    private readonly CancellationToken _cancellation;
    private readonly CancellationTokenRegistration _onCancel;
    private readonly Task _draining;

    public SolverChild(string program, IEnumerable<string> arguments, int size, CancellationToken cancellation)
    {
        _cancellation = cancellation;
        try
        {
            _process = Process.Start(
                new ProcessStartInfo(OnPath(program) ?? program, arguments)
                {
                    RedirectStandardInput = true,
                    RedirectStandardOutput = true,
                    RedirectStandardError = true,
                    Environment = { [SizeVariable] = size.ToString(CultureInfo.InvariantCulture) },
                }
            )!;
        }
        catch (Win32Exception error)
        {
            throw new SolverException(
                $"The solver '{program}' did not start: {new Win32Exception(error.NativeErrorCode).Message}.{(program.Contains(' ') ? " Give the program alone, and each argument with --solver-arg." : "")}"
            );
        }

        Output = new SolverOutput(_process.StandardOutput.BaseStream, size, cancellation);
        _onCancel = cancellation.Register(Kill);
        _draining = Task.Run(DrainErrors, CancellationToken.None);
    }

    public SolverOutput Output { get; }

    /// <summary>The exit code, if the program ends within the grace.</summary>
    public int? ExitCode => _process.WaitForExit(Grace) ? _process.ExitCode : null;

    /// <summary>Writes a request, and blocks until the program has taken most of it.</summary>
    public void Send(int count, ReadOnlySpan<byte> loads)
    {
        Span<byte> header = stackalloc byte[sizeof(int)];
        BinaryPrimitives.WriteInt32LittleEndian(header, count);
        _process.StandardInput.BaseStream.Write(header);
        _process.StandardInput.BaseStream.Write(loads);
        _process.StandardInput.BaseStream.Flush();
    }

    public void EndInput() => _process.StandardInput.BaseStream.Dispose();

    /// <summary>Kills the program, and says what it did, with its last words.</summary>
    public SolverException Failure(string what)
    {
        Kill();
        Task.WaitAny([_draining], (int)Grace.TotalMilliseconds, _cancellation);
        Output.TakeLastWords();
        return new SolverException($"The solver {what}.{Output.Text.Quote("standard output")}{_errors.Quote("standard error")}");
    }

    public void Dispose()
    {
        _onCancel.Dispose();
        Kill();
        _process.WaitForExit(Grace);
        _process.Dispose();
    }

    /// <summary>Looks a bare name up as a shell does. .NET would try the current folder first.</summary>
    private static string? OnPath(string program)
    {
        static bool Runs(string file) =>
            File.Exists(file)
            && (
                OperatingSystem.IsWindows()
                || (
                    File.GetUnixFileMode(file)
                    & (UnixFileMode.UserExecute | UnixFileMode.GroupExecute | UnixFileMode.OtherExecute)
                ) != 0
            );
        string name = OperatingSystem.IsWindows() && !Path.HasExtension(program) ? program + ".exe" : program;
        string[] folders = Environment
            .GetEnvironmentVariable("PATH")
            ?.Split(Path.PathSeparator, StringSplitOptions.RemoveEmptyEntries)
            ?? [];
        return program == Path.GetFileName(program)
            ? folders.Select(folder => Path.GetFullPath(Path.Combine(folder, name))).FirstOrDefault(Runs)
            : null;
    }

    private void Kill() => _process.Kill(entireProcessTree: true);

    private async Task DrainErrors()
    {
        char[] buffer = new char[1 << 14];
        while (await _process.StandardError.ReadAsync(buffer).ConfigureAwait(false) is > 0 and int read)
            _errors.Add(new string(buffer, 0, read));
    }
}
