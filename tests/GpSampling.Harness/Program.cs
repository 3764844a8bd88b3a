using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;
using GpSampling;
using GpSampling.Harness;

switch (args)
{
    case ["allocations"]:
        Allocations.Print();
        return 0;
    case ["normals"]:
        double[] numbers = new double[2100];
        Normals.Fill(seed: 9, index: 4, numbers);
        Console.WriteLine($"{Avx512F.IsSupported} {Avx2.IsSupported} {Vector128.IsHardwareAccelerated}");
        Console.WriteLine(string.Join(' ', numbers));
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
