using System.Runtime.InteropServices;
using GpSampling.Reference;

namespace GpSampling.Harness;

/// <summary>The solver of (200 − Δ)⁻¹ on a periodic 32² grid, which can be told to misbehave.</summary>
public static class MockSolver
{
    public static SpectralOperator Covariance { get; } = new(32, 2, lambda => 1 / (200 + lambda));

    public static int Serve(string behavior, string[] arguments)
    {
        using var input = new BinaryReader(Console.OpenStandardInput());
        using Stream output = Console.OpenStandardOutput();
        if (behavior == "spde")
            return ServeSpde(
                input,
                output,
                arguments.Select(word => word.Split('=')).ToDictionary(word => word[0], word => double.Parse(word[1], null))
            );
        if (arguments is [string note, .. string[] words])
            File.WriteAllLines(note, [$"{Environment.ProcessId}", .. words]);
        if (behavior == "checking" && Environment.GetEnvironmentVariable("GPSAMPLE_SIZE") is not "1024" and var size)
        {
            Console.WriteLine($"I have 1024 unknowns, not {size}");
            return 9;
        }

        if (behavior == "banner")
            Console.Write("Löser 2.1\n  reading the mesh ... ");
        int answered = 0;
        bool misbehaved = false;
        while (input.ReadBytes(sizeof(int)) is { Length: sizeof(int) } header)
        {
            // One vector at a time, so that a caller who writes all before reading would block.
            for (int count = BitConverter.ToInt32(header); count > 0; count--)
            {
                double[] answer = Covariance.Times(
                    MemoryMarshal.Cast<byte, double>(input.ReadBytes(Covariance.Size * sizeof(double))).ToArray()
                );
                string now = ++answered > 20 && count == 1 && !misbehaved ? behavior : "";
                misbehaved |= now != "";
                if (behavior == "banner" && answered > 1)
                    Console.WriteLine($"solve {answered}");
                if (behavior == "pausing" && answered == 1)
                {
                    output.Write(MemoryMarshal.AsBytes<double>(answer.AsSpan(0, 500)));
                    Thread.Sleep(TimeSpan.FromSeconds(2.5));
                    answer = answer[500..];
                }

                if (behavior == "chatty" || now == "noisy-exit")
                    Console.Error.WriteLine(new string('x', now == "" ? 1 << 12 : 1 << 22) + " out of licences");
                if (now is "exit" or "noisy-exit")
                    return 7;
                if (now == "stall")
                    Thread.Sleep(TimeSpan.FromMinutes(2));
                answer[3] = now == "nan" ? double.NaN : answer[3];
                output.Write(
                    MemoryMarshal.AsBytes<double>(
                        now == "short" ? answer[1..]
                        : now == "long" ? [.. answer, 0]
                        : answer
                    )
                );
                output.Flush();
            }
        }

        if (behavior == "banner")
            Console.WriteLine("Normal end");
        return 0;
    }

    /// <summary>A Matérn field of the given variance and length on the same grid.</summary>
    private static int ServeSpde(BinaryReader input, Stream output, Dictionary<string, double> values)
    {
        var spde = new MaternSpde(Sites.PeriodicGrid(32, 32), 1, values["length"], values["variance"]);
        while (input.ReadBytes(sizeof(int)) is { Length: sizeof(int) } header)
        {
            int count = BitConverter.ToInt32(header);
            double[] answers = new double[count * spde.Size];
            spde.Apply(MemoryMarshal.Cast<byte, double>(input.ReadBytes(answers.Length * sizeof(double))), answers, count);
            output.Write(MemoryMarshal.AsBytes<double>(answers));
            output.Flush();
        }

        return 0;
    }

    /// <summary>Answers one probe file, as a cluster job would.</summary>
    public static void Respond(string probe)
    {
        byte[] bytes = File.ReadAllBytes(probe);
        Span<double> values = MemoryMarshal.Cast<byte, double>(bytes.AsSpan(^(Covariance.Size * sizeof(double))));
        Covariance.Times(values.ToArray()).CopyTo(values);
        File.WriteAllBytes(
            Path.Combine(Path.GetDirectoryName(probe)!, Path.GetFileName(probe).Replace("probe", "response")),
            bytes
        );
    }
}
