using System.Runtime.InteropServices;

namespace GpSampling.Cli;

/// <summary>The user's solver failed.</summary>
internal sealed class SolverException(string message) : Exception(message);

/// <summary>A solver in another process. A request is an int32 k and k·N doubles, and the answer is k·N doubles.</summary>
/// <remarks>
/// The first loads go out as requests of one each, without waiting for answers. A program of another size then has enough input to
/// answer too, and stops in the middle of a vector, which a slow program of the right size does not.
/// </remarks>
internal sealed class SolverProcess : IOperator, IDisposable
{
    // Doubles that are read out of step reach this size, and no covariance does.
    private const double Absurd = 1e250;

    // A first load follows the one before after this long, and a first silence is remarked on after that long.
    private static readonly TimeSpan s_stagger = TimeSpan.FromSeconds(0.2);
    private static readonly TimeSpan s_remark = TimeSpan.FromSeconds(10);

    private readonly Func<SolverChild> _start;
    private readonly Action<string> _warn;
    private readonly TimeSpan _timeout;
    private readonly CancellationToken _cancellation;
    private SolverChild _child;
    private byte[] _loads = [];
    private bool _sizeIsKnown;

    public SolverProcess(
        string program,
        IEnumerable<string> arguments,
        int size,
        double timeoutSeconds,
        Action<string> warn,
        CancellationToken cancellation
    )
    {
        if (!(timeoutSeconds > 0))
            throw new ArgumentException("--solver-timeout must be positive.");
        Size = size;
        _warn = warn;
        _timeout = TimeSpan.FromSeconds(Math.Min(timeoutSeconds, 2e6));
        _cancellation = cancellation;
        _start = () => new SolverChild(program, arguments, size, cancellation);
        _child = _start();
    }

    public int Size { get; }

    private int VectorBytes => Size * sizeof(double);

    private string CheckSize =>
        $"Check that its size is {Size}, the unknowns of the sites, which it finds in {SolverChild.SizeVariable}";

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        int length = checked(input.Length * sizeof(double));
        if (_loads.Length < length)
            _loads = new byte[length];
        MemoryMarshal.AsBytes(input).CopyTo(_loads);
        if (_sizeIsKnown)
            Exchange(output, count);
        else
            ExchangeFirst(output, count);
        if (output.IndexOfAny(double.NaN, double.PositiveInfinity, double.NegativeInfinity) is int bad and >= 0)
            throw Failure($"answered {output[bad]} at site {bad % Size}. Responses must be finite");
    }

    /// <summary>Ends the solver's input. Output that is left over, and is no text, means that the answers were out of step.</summary>
    public void Finish()
    {
        _child.EndInput();
        if (_child.Output.Read(new double[Size], SolverChild.Grace) == Heard.Answer || _child.Output.Pending > 0)
            throw Failure("wrote more than k*N doubles for a request, and the rest is not text");
        if (_child.ExitCode is int code and not 0)
            throw Failure($"exited with code {code} at the end of its input");
    }

    public void Dispose() => _child.Dispose();

    private void Exchange(Span<double> output, int count)
    {
        // Writing and reading run side by side, since a solver may answer the first vector before it reads the second.
        Task writing = Task.Run(() => _child.Send(count, _loads.AsSpan(0, count * VectorBytes)));
        for (int v = 0; v < count; v++)
        {
            Heard heard = _child.Output.Read(output.Slice(v * Size, Size), _timeout);
            if (heard != Heard.Answer)
                throw Unanswered(heard, v, count);
        }

        RequireWritten(writing);
    }

    private void ExchangeFirst(Span<double> output, int count)
    {
        TaskCompletionSource[] answered = [.. Enumerable.Range(0, count).Select(_ => new TaskCompletionSource())];
        SolverChild child = _child;
        Task writing = Task.Run(() =>
        {
            for (int v = 0; v < count; v++)
            {
                child.Send(1, _loads.AsSpan(v * VectorBytes, VectorBytes));
                answered[v].Task.Wait(s_stagger);
            }
        });

        // The end of its input stops a program that waits for the rest of a vector, and does no harm to one that is only slow.
        Task? ending = null;
        void EndInput() => ending ??= writing.ContinueWith(_ => child.EndInput(), TaskScheduler.Default);
        double? absurd = null;
        for (int v = 0; v < count; v++)
        {
            Span<double> answer = output.Slice(v * Size, Size);
            Heard heard = AwaitFirst(answer, EndInput, isFirst: v == 0);
            if (
                heard != Heard.Answer
                && (child.Output.Pending > 0 || absurd is not null)
                && (heard == Heard.End || ending is not null)
            )
                throw Failure(
                    $"has another size: for {count} right-hand sides of {Size} numbers it wrote {(v * (long)Size) + (child.Output.Pending / sizeof(double))} numbers"
                );
            if (heard != Heard.Answer)
                throw Unanswered(heard, v, count);
            answered[v].SetResult();
            foreach (double value in answer)
                absurd ??= Math.Abs(value) < Absurd ? null : value;
            if (absurd is not null)
                EndInput();
        }

        if (absurd is not null)
            throw Failure($"answered {absurd:G3}. Responses must be finite, and doubles in little-endian order");
        RequireWritten(writing);
        _sizeIsKnown = true;
        if (ending is null)
            return;

        // It only paused within a vector, so the rest of the work goes to a second run.
        child.Dispose();
        _child = _start();
    }

    /// <summary>Waits for an answer of the first exchange, and reports a pause in the middle of it.</summary>
    private Heard AwaitFirst(Span<double> answer, Action onPause, bool isFirst)
    {
        for (TimeSpan waited = TimeSpan.Zero; waited < _timeout; waited += SolverChild.Grace)
        {
            if (waited > TimeSpan.Zero && _child.Output.Pending > 0)
                onPause();
            else if (isFirst && waited == s_remark)
                _warn(
                    $"the solver has not answered after {waited.TotalSeconds} s. It may still be setting up. If it is idle: {CheckSize}."
                );
            TimeSpan patience = _timeout - waited < SolverChild.Grace ? _timeout - waited : SolverChild.Grace;
            if (_child.Output.Read(answer, patience) is not Heard.Silence and var heard)
                return heard;
        }

        return Heard.Silence;
    }

    private void RequireWritten(Task writing)
    {
        if (Task.WaitAny([writing], (int)_timeout.TotalMilliseconds, _cancellation) < 0 || writing.IsFaulted)
            throw Failure("answered without reading the whole request");
    }

    private SolverException Unanswered(Heard heard, int vectors, int count)
    {
        string bytes = $"{((long)vectors * VectorBytes) + _child.Output.Pending} of {(long)count * VectorBytes} bytes";
        string ending = heard == Heard.End && _child.ExitCode is int code ? $"exited with code {code}" : "closed its output";
        return Failure(
            heard == Heard.End
                ? $"{ending} after {bytes}. It must answer every request until its input ends"
                : $"sent {bytes} and then nothing for {_timeout.TotalSeconds:G4} s. Have it flush k*N doubles for each request, or raise --solver-timeout"
        );
    }

    private SolverException Failure(string what) => _child.Failure(_sizeIsKnown ? what : $"{what}. {CheckSize}");
}
