using System.Runtime.InteropServices;
using GpSampling.Cli;

using var interrupt = new CancellationTokenSource();
using var onInterrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Stop);
using var onTerminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Stop);
using var onHangUp = PosixSignalRegistration.Create(PosixSignal.SIGHUP, Stop);
using var onQuit = PosixSignalRegistration.Create(PosixSignal.SIGQUIT, Stop);
return App.Run(args, Console.Out, Console.Error, showProgress: !Console.IsErrorRedirected, interrupt.Token);

// Cancelling kills any solver at once. Work that does not look at the token gets a second, and is then cut short.
void Stop(PosixSignalContext signal)
{
    signal.Cancel = true;
    interrupt.Cancel();
    Task.Delay(1000).ContinueWith(_ => CutShort(), TaskScheduler.Default);
}

static void CutShort()
{
    Leftovers.OfProcess.Sweep();
    Environment.Exit(App.Interrupted);
}
