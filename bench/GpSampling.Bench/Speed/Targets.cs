using System.Globalization;

namespace GpSampling.Bench;

/// <summary>One workload under JIT and NativeAOT, for each x64 instruction set.</summary>
internal static class Targets
{
    public static void Run()
    {
        using var folder = new Scratch();
        Console.WriteLine("| target | kernels | recovery | 32 samples | compact fill |");
        foreach (
            (string target, string limit) in new[]
            {
                ("x86-64-v4", "DOTNET_EnableAVX512=1"),
                ("x86-64-v3", "DOTNET_EnableAVX512=0"),
                ("", "DOTNET_EnableAVX=0"),
            }
        )
        {
            Child.Output(
                "dotnet",
                "publish",
                Path.Combine(Checkout.Root, "bench", "GpSampling.Workload"),
                "-c",
                "Release",
                "--ucr",
                "-p:PublishAot=true",
                $"-p:IlcInstructionSet={target}",
                "-o",
                folder["aot" + target]
            );
            (string Jit, string Aot)[] runs =
            [
                .. Enumerable
                    .Range(0, 2)
                    .Select(_ =>
                        (
                            Child.Output("env", limit, "dotnet", Checkout.Assembly("GpSampling.Workload")),
                            Child.Output(Path.Combine(folder["aot" + target], "GpSampling.Workload"))
                        )
                    ),
            ];
            static double Best(IEnumerable<string> outputs, int column) =>
                1e3 * outputs.Min(output => double.Parse(output.Split(' ')[column], CultureInfo.InvariantCulture));
            IEnumerable<string> cells = Enumerable
                .Range(1, 3)
                .Select(column =>
                    $"{Best(runs.Select(run => run.Jit), column):F0} / {Best(runs.Select(run => run.Aot), column):F0} ms"
                );
            Console.WriteLine(
                $"| {(target == "" ? "default" : target)} | {runs[0].Jit.Split(' ')[0]} / {runs[0].Aot.Split(' ')[0]} | {string.Join(" | ", cells)} |"
            );
        }
    }
}
