using System.Buffers.Binary;
using System.ComponentModel;
using System.Diagnostics;
using System.Runtime.InteropServices;

namespace GpSampling.Cli;

/// <summary>The user's solver failed.</summary>
internal sealed class SolverException(string message) : Exception(message);

/// <summary>A solver in another process. A request is an int32 k and k·N doubles, and the answer is k·N doubles.</summary>
internal sealed class SolverProcess : IOperator, IDisposable
{
    private const int TailLength = 600;
    private static readonly TimeSpan s_grace = TimeSpan.FromSeconds(2);
    private readonly Process _process;
    private readonly TimeSpan _timeout;
    private readonly CancellationToken _cancellation;
    private readonly CancellationTokenRegistration _onCancel;
    private readonly Task _draining;
    private byte[] _request = [];
    private byte[] _answer = [];
    private volatile string _tail = "";

    public SolverProcess(
        string program,
        IEnumerable<string> arguments,
        int size,
        double timeoutSeconds,
        CancellationToken cancellation
    )
    {
        if (!(timeoutSeconds > 0))
            throw new ArgumentException("--solver-timeout must be positive.");
        Size = size;
        _timeout = timeoutSeconds > 2e6 ? Timeout.InfiniteTimeSpan : TimeSpan.FromSeconds(timeoutSeconds);
        _cancellation = cancellation;
        try
        {
            _process = Process.Start(
                new ProcessStartInfo(OnPath(program) ?? program, arguments)
                {
                    RedirectStandardInput = true,
                    RedirectStandardOutput = true,
                    RedirectStandardError = true,
                }
            )!;
        }
        catch (Win32Exception error)
        {
            throw new SolverException(
                $"The solver '{program}' did not start: {new Win32Exception(error.NativeErrorCode).Message}. Give the program alone, and each argument with --solver-arg."
            );
        }

        _onCancel = cancellation.Register(Kill);
        _draining = Task.Run(DrainErrors, CancellationToken.None);
    }

    public int Size { get; }

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        int length = checked(input.Length * sizeof(double));
        if (_answer.Length < length)
        {
            _request = new byte[sizeof(int) + length];
            _answer = new byte[length];
        }
        BinaryPrimitives.WriteInt32LittleEndian(_request, count);
        MemoryMarshal.AsBytes(input).CopyTo(_request.AsSpan(sizeof(int)));

        // Writing and reading run side by side, since a solver may answer the first vector before it reads the second.
        Task writing = Task.Run(() =>
        {
            _process.StandardInput.BaseStream.Write(_request, 0, sizeof(int) + length);
            _process.StandardInput.BaseStream.Flush();
        });
        for (int have = 0, read; have < length; have += read)
        {
            Task<int> reading = _process.StandardOutput.BaseStream.ReadAsync(_answer, have, length - have);
            if (!Ended(reading, _timeout))
                throw Failure(
                    $"sent {have} of {length} bytes and then nothing for {_timeout.TotalSeconds:G4} s. Have it flush k*N doubles for each request, or raise --solver-timeout"
                );
            read = reading.Result;
            if (read == 0)
                throw Failure(
                    $"{(_process.WaitForExit(s_grace) ? $"exited with code {_process.ExitCode}" : "closed its output")} after {have} of {length} bytes. It must answer every request until its input ends"
                );
        }

        if (!Ended(writing, _timeout) || writing.IsFaulted)
            throw Failure("answered without reading the whole request");
        MemoryMarshal.Cast<byte, double>(_answer.AsSpan(0, length)).CopyTo(output);
        if (output.IndexOfAny(double.NaN, double.PositiveInfinity, double.NegativeInfinity) is int bad and >= 0)
            throw Failure($"answered {output[bad]} at site {bad % Size}. Responses must be finite");
    }

    /// <summary>Ends the solver's input. Output that is left over means that every answer was out of step.</summary>
    public void Finish()
    {
        _process.StandardInput.Close();
        Task<int> leftover = _process.StandardOutput.BaseStream.ReadAsync(new byte[1], 0, 1);
        if (Ended(leftover, s_grace) && leftover.Result > 0)
            throw Failure("wrote more than k*N doubles for a request. Send its messages to standard error");
        if (_process.WaitForExit(s_grace) && _process.ExitCode != 0)
            throw Failure($"exited with code {_process.ExitCode} at the end of its input");
    }

    public void Dispose()
    {
        _onCancel.Dispose();
        Kill();
        _process.WaitForExit(s_grace);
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

    private bool Ended(Task task, TimeSpan patience) => Task.WaitAny([task], (int)patience.TotalMilliseconds, _cancellation) == 0;

    private void Kill() => _process.Kill(entireProcessTree: true);

    private async Task DrainErrors()
    {
        char[] buffer = new char[1 << 14];
        while (await _process.StandardError.ReadAsync(buffer).ConfigureAwait(false) is > 0 and int read)
        {
            string text = _tail + new string(buffer, 0, read);
            _tail = text[Math.Max(0, text.Length - TailLength)..];
        }
    }

    private SolverException Failure(string what)
    {
        Kill();
        Ended(_draining, s_grace);
        string tail = string.Concat(_tail.Select(c => char.IsControl(c) ? ' ' : c)).Trim();
        return new SolverException($"The solver {what}.{(tail.Length > 0 ? $" Its last words on standard error: {tail}" : "")}");
    }
}
