using GpSampling;
using GpSampling.Harness;

switch (args)
{
    case ["allocations"]:
        Allocations.Print();
        return 0;
    case ["solver", string behavior, .. string[] rest]:
        return MockSolver.Serve(behavior, rest);
    case ["respond", string probe]:
        MockSolver.Respond(probe);
        return 0;
    case ["half-save", string path]:
        AtomicFile.Write(path, stream =>
        {
            stream.Write(new byte[1 << 20]);
            Console.WriteLine("writing");
            Thread.Sleep(TimeSpan.FromMinutes(1));
        });
        return 0;
    default:
        return 2;
}
