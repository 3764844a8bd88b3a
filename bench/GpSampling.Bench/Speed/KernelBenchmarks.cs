using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using BenchmarkDotNet.Attributes;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using GpSampling.Fem;
using MathNet.Numerics.Distributions;

namespace GpSampling.Bench;

internal static class KernelBenchmarks
{
    public static void Run()
    {
        IConfig quiet = ManualConfig
            .CreateMinimumViable()
            .WithOptions(ConfigOptions.DisableLogFile)
            .AddJob(
                Job.ShortRun.WithToolchain(InProcessEmitToolchain.Instance)
                    .WithIterationTime(Perfolizer.Horology.TimeInterval.FromMilliseconds(150))
            );
        BenchmarkRunner.Run([typeof(GeneratedAgainstLoops), typeof(NormalNumbers), typeof(FftLibraries)], quiet);
        BenchmarkRunner.Run<RecoveryAgainstScalar>(
            ManualConfig
                .CreateMinimumViable()
                .WithOptions(ConfigOptions.DisableLogFile)
                .AddJob(Job.Dry.WithToolchain(InProcessEmitToolchain.Instance).WithIterationCount(3))
        );
    }
}

/// <summary>Algorithm 1 with batch probes on the rough Laplacian at 256². Both replay recorded responses.</summary>
public class RecoveryAgainstScalar
{
    private Action _scalar = () => { };
    private Action _generated = () => { };

    [GlobalSetup(Target = nameof(Scalar))]
    public void PrepareScalar()
    {
        (RecoveryPlan plan, Replay replay) = Record();
        var scalar = new ScalarRecovery(plan);
        _scalar = () => scalar.Run(replay.Rewound());
    }

    [GlobalSetup(Target = nameof(Generated))]
    public void PrepareGenerated()
    {
        (RecoveryPlan plan, Replay replay) = Record();
        Factor factor = plan.CreateFactor();
        Workspace workspace = plan.CreateWorkspace();
        (_generated = () => plan.Recover(replay.Rewound(), factor, workspace))();
    }

    [Benchmark]
    public void Scalar() => _scalar();

    [Benchmark(Baseline = true)]
    public void Generated() => _generated();

    private static (RecoveryPlan, Replay) Record()
    {
        var plan = RecoveryPlan.Create(
            Sites.PeriodicGrid(256, 256),
            new()
            {
                Rho = 5.66,
                Basis = Basis.Points,
                Probing = Probing.Batch,
            }
        );
        var replay = new Replay(new DirectSolver(Problems.Laplacian(256, 2, rough: true)));
        plan.ExportProbes((_, probe) => replay.Times(probe.ToArray()));
        return (plan, replay);
    }
}

/// <summary>The generated kernels against the same SIMD loops with sizes known only at run time, where sums cannot stay in registers.</summary>
[GroupBenchmarksBy(BenchmarkLogicalGroupRule.ByCategory)]
public class GeneratedAgainstLoops
{
    private const int Colors = 256;
    private readonly TileKernels _kernels = KernelFamily.ForDimension(2).Widest;
    private readonly double[] _values = Aligned(Colors * 8);
    private readonly double[] _x = Aligned(Colors * 16);
    private readonly double[] _tile = Aligned(8 * 16);
    private readonly int[] _owners = [.. Enumerable.Range(0, Colors)];
    private readonly int _rows = 8;
    private readonly int _lanes = 16;

    [Benchmark(Baseline = true)]
    [BenchmarkCategory("block")]
    public void BlockGenerated() => _kernels.MultiplyBlock(Of(_values), _owners, Of(_x), Of(_tile), 1e-9, TileKernels.Ahead, 0);

    [Benchmark]
    [BenchmarkCategory("block")]
    public void BlockLoops()
    {
        ref double values = ref Of(_values)[0];
        ref double x = ref Of(_x)[0];
        ref double tile = ref Of(_tile)[0];
        for (int color = 0, rows = _rows, lanes = _lanes; color < _owners.Length; color++)
        {
            ref double owner = ref Unsafe.Add(ref x, _owners[color] * lanes);
            for (int row = 0; row < rows; row++)
                Add(Unsafe.Add(ref values, (color * rows) + row), ref owner, ref Unsafe.Add(ref tile, row * lanes), lanes);
        }
    }

    [Benchmark(Baseline = true)]
    [BenchmarkCategory("vector")]
    public void VectorGenerated() => _kernels.Multiply(Of(_values), _owners, Of(_x), Of(_tile), 1e-9, TileKernels.Ahead, 0);

    [Benchmark]
    [BenchmarkCategory("vector")]
    public void VectorLoops()
    {
        ref double values = ref Of(_values)[0];
        ref double x = ref Of(_x)[0];
        ref double tile = ref Of(_tile)[0];
        for (int color = 0, rows = _rows; color < _owners.Length; color++)
            Add(Unsafe.Add(ref x, _owners[color]), ref Unsafe.Add(ref values, color * rows), ref tile, rows);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Add(double weight, ref double source, ref double sum, int length)
    {
        for (nuint at = 0; at < (nuint)length; at += 8)
            Vector512
                .MultiplyAddEstimate(
                    Vector512.Create(weight),
                    Vector512.LoadUnsafe(ref source, at),
                    Vector512.LoadUnsafe(ref sum, at)
                )
                .StoreUnsafe(ref sum, at);
    }

    private static double[] Aligned(int length)
    {
        double[] pinned = GC.AllocateArray<double>(length + 8, pinned: true);
        Array.Fill(pinned, 1e-3);
        return pinned;
    }

    private static Span<double> Of(double[] pinned) =>
        pinned.AsSpan((int)(-Marshal.UnsafeAddrOfPinnedArrayElement(pinned, 0) & 63) / sizeof(double), pinned.Length - 8);
}

/// <summary>16,384 normal numbers on one thread.</summary>
public class NormalNumbers
{
    private readonly double[] _numbers = new double[1 << 14];
    private readonly Random _system = new();
    private readonly Random _xoshiro = new MathNet.Numerics.Random.Xoshiro256StarStar(1, threadSafe: false);
    private readonly Random _mcg = new MathNet.Numerics.Random.Mcg31m1(1, threadSafe: false);

    [Benchmark(Baseline = true)]
    public void Philox() => Normals.Fill(1, 0, _numbers);

    [Benchmark]
    public void MathNetSystem() => Normal.Samples(_system, _numbers, 0, 1);

    [Benchmark]
    public void MathNetXoshiro() => Normal.Samples(_xoshiro, _numbers, 0, 1);

    [Benchmark]
    public void MathNetMcg() => Normal.Samples(_mcg, _numbers, 0, 1);
}

/// <summary>One complex transform. The length 500 goes through Bluestein's method in both.</summary>
[MemoryDiagnoser]
public class FftLibraries
{
    private Complex[] _line = [];
    private Dft _dft = new(1);

    [Params(512, 500)]
    public int Length { get; set; }

    [GlobalSetup]
    public void Prepare() => (_line, _dft) = (new Complex[Length], new Dft(Length));

    [Benchmark(Baseline = true)]
    public void FftFlat() => _dft.Forward(_line);

    [Benchmark]
    public void MathNet() =>
        global::MathNet.Numerics.IntegralTransforms.Fourier.Forward(
            _line,
            global::MathNet.Numerics.IntegralTransforms.FourierOptions.NoScaling
        );
}
