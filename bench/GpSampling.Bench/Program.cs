using System.Globalization;
using GpSampling.Bench;

var sections = new Dictionary<string, Action>
{
    ["limits"] = Limits.Print,
    ["kernels"] = KernelBenchmarks.Run,
    ["recovery"] = RecoverySpeed.Run,
    ["scaling"] = SolverSpeed.Scaling,
    ["planning"] = RecoverySpeed.Planning,
    ["solves"] = SolverSpeed.Solves,
    ["threads"] = SolverSpeed.Threads,
    ["blocks"] = BlockSizes.Run,
    ["compact"] = CompactSpeed.Run,
    ["grids"] = GridSpeed.Run,
    ["smooth"] = SmoothSpeed.Run,
    ["function"] = FunctionSpeed.Run,
    ["matrices"] = EliminationSpeed.Solves,
    ["peers"] = EliminationSpeed.AgainstPeers,
    ["cores"] = EliminationSpeed.Threads,
    ["setup"] = () => EliminationSpeed.SetUp(1024),
    ["variances"] = () => VarianceSpeed.Variances("46x46x46", "72x72x72", "100x100x100"),
    ["logdets"] = () => VarianceSpeed.LogDeterminants("256x256", "1024x1024", "40x40x40", "64x64x64", "100x100x100"),
    ["inversion"] = () => VarianceSpeed.AgainstSelectedInversion("256x256", "512x512", "16x16x16", "32x32x32", "48x48x48"),
    ["inversion-large"] = () => VarianceSpeed.AgainstSelectedInversion("1024x1024", "72x72x72", "100x100x100"),
    ["largest"] = EliminationSpeed.Largest,
    ["posterior"] = ModelSpeed.Posterior,
    ["tuning"] = () => TuningSpeed.Solver(512),
    ["parameters"] = () => TuningSpeed.Parameters(256),
    ["weights"] = () => TuningSpeed.Weights(200),
    ["rays"] = RaySpeed.Run,
    ["rows"] = () => ModelSpeed.Rows("noisy"),
    ["fits"] = () => FitSpeed.Run(1_000_000),
    ["counts"] = () => ModelSpeed.Rows("counts"),
    ["groups"] = TermSpeed.Groups,
    ["totals"] = TermSpeed.Totals,
    ["celerite"] = () => TimeSpeed.Likelihoods(1_000_000),
    ["series"] = () => TimeSpeed.Fits(1_000_000),
    ["tracker"] = TimeSpeed.Steps,
    ["stream"] = () => TimeSpeed.LongRun(1_000_000),
    ["targets"] = Targets.Run,
    ["huge"] = () => Console.Write(Child.Run("past-2^31") + Child.Run("ten-million")),
};

switch (args)
{
    case ["speed", .. string[] chosen] when chosen.All(sections.ContainsKey):
        foreach (string name in chosen.Length > 0 ? chosen : [.. sections.Keys])
        {
            Console.WriteLine($"\n## {name}");
            sections[name]();
        }

        return 0;
    case ["grid", string grid]:
        VarianceSpeed.Variances(grid);
        VarianceSpeed.LogDeterminants(grid);
        VarianceSpeed.AgainstSelectedInversion(grid);
        return 0;
    case ["paper"]:
        PaperExperiments.Run();
        return 0;
    case ["optima", .. string[] rest] when rest.Length <= 2:
        Optima.Run(int.Parse(rest.FirstOrDefault("300"), null), rest.ElementAtOrDefault(1));
        return 0;
    case ["optimizers", .. string[] rest] when rest.Length <= 2:
        OptimizerComparison.Run(int.Parse(rest.FirstOrDefault("11"), null), rest.ElementAtOrDefault(1));
        return 0;
    case ["calibration", .. string[] rest] when rest.Length <= 1:
        Calibration.Run(int.Parse(rest.FirstOrDefault("90"), null));
        return 0;
    case ["fits", string rows]:
        FitSpeed.Run(int.Parse(rows, null));
        return 0;
    case ["child", "fit", string rows, string nu]:
        FitSpeed.Job(int.Parse(rows, null), double.Parse(nu, CultureInfo.InvariantCulture));
        return 0;
    case ["satellite"] when Checkout.Data is not null:
        Satellite.Run();
        return 0;
    case ["child", ("auto" or "regression" or "recovery") and string method, string problem, string side]:
        SolverSpeed.Job(method, problem, int.Parse(side, null));
        return 0;
    case ["child", "cholmod", string problem, string side]:
        EliminationSpeed.CholmodJob(problem, int.Parse(side, null));
        return 0;
    case ["child", ("noisy" or "counts") and string kind, string count, string nu, string threads]:
        ModelSpeed.FitAndMap(
            kind == "counts",
            int.Parse(count, null),
            double.Parse(nu, CultureInfo.InvariantCulture),
            int.Parse(threads, null)
        );
        return 0;
    case ["models"] when Checkout.Data is not null:
        RichModels.Run();
        return 0;
    case ["tuning", string side]:
        TuningSpeed.Run(int.Parse(side, null));
        return 0;
    case ["child", "tuning", "solver", string side]:
        TuningSpeed.SolverJob(int.Parse(side, null));
        return 0;
    case ["child", "tuning", string kind, string side]:
        TuningSpeed.MatrixJob(kind, int.Parse(side, null));
        return 0;
    case ["child", "time", string job]:
        TimeSpeed.Fit(job);
        return 0;
    case ["child", "past-2^31"]:
        RecoverySpeed.PastTwoToThe31();
        return 0;
    case ["child", "largest-grid"]:
        GridSpeed.Largest();
        return 0;
    case ["child", "ten-million"]:
        CompactSpeed.TenMillion();
        return 0;
    default:
        Console.Error.WriteLine(
            $"Usage: speed [{string.Join('|', sections.Keys)}]... | grid 40x40x40 | paper | tuning SIDE | optima [COUNT [KIND]] | calibration [COUNT] | fits ROWS | optimizers [SEEDS [PROBLEM]] | satellite | models (the last two with GPSAMPLING_DATA)"
        );
        return 2;
}
