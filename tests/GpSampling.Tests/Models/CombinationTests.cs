using System.Globalization;
using System.Numerics.Tensors;
using Xunit.Abstractions;

namespace GpSampling.Tests;

/// <summary>Seeded combinations of all features against one dense reference. <c>GPSAMPLING_DRAWS=first,count</c> runs other seeds.</summary>
public class CombinationTests(ITestOutputHelper log)
{
    private const int Samples = 1000;

    // A reported error is the worst of some trials, so it falls short now and then. These are the draws where it did by over half.
    private readonly Dictionary<Scenario, string> _understated = [];

    // Those where one that is warned of was over a hundred times the true one.
    private readonly Dictionary<Scenario, string> _overstated = [];

    [Fact]
    public void EveryCombinationMatchesTheDenseReferenceOrIsRefusedByName()
    {
        string draws = Environment.GetEnvironmentVariable("GPSAMPLING_DRAWS") ?? "0,80";
        int[] seeds = [.. draws.Split(',').Select(number => int.Parse(number, CultureInfo.InvariantCulture))];
        List<string> reached = [];
        List<string> faults = [];
        foreach (int seed in Enumerable.Range(seeds[0], seeds[1]))
        {
            var scenario = new Scenario(seed);
            if (Record.Exception(() => reached.AddRange(Run(scenario))) is { } fault)
                faults.Add($"Seed {seed} ({scenario}): {fault.Message}");
        }

        log.WriteLine(string.Join('\n', reached.CountBy(way => way).Select(way => $"{way.Key}: {way.Value}").Order()));
        log.WriteLine(string.Join('\n', _understated.Select(miss => $"Understated ({miss.Key}): {miss.Value}")));
        log.WriteLine(string.Join('\n', _overstated.Select(miss => $"Overstated ({miss.Key}): {miss.Value}")));
        Assert.InRange(_overstated.Count, 0, Math.Ceiling(seeds[1] / 100.0));
        Assert.InRange(_understated.Count, 0, Math.Ceiling(seeds[1] / 100.0));
        Assert.True(faults.Count == 0, $"{faults.Count} faults:\n{string.Join('\n', faults)}");
        Assert.Superset(
            new HashSet<string>
            {
                "refused",
                "Exact Exact",
                "Compact Local",
                "Posterior Posterior",
                "Regression Posterior",
                "Elimination Posterior",
                "Recovery Solver",
                "Markov Markov",
                "matrix",
                "probed",
                nameof(FactorConditioner),
                nameof(JointConditioner),
                nameof(DataConditioner),
            },
            reached.ToHashSet()
        );
    }

    /// <summary>Returns the engines that it ended on.</summary>
    private string[] Run(Scenario scenario)
    {
        if (scenario.Refusals is [_, ..] names)
        {
            string message = Assert.ThrowsAny<ArgumentException>(() => Fit(scenario, ..scenario.Rows)).Message;
            Assert.Contains(names, message.Contains);
            return ["refused"];
        }

        int rows = scenario.Rows - (scenario.Steps.Count(step => step == "add") * (scenario.Rows / 8));
        GpModel model = Fit(scenario, ..rows);
        foreach (string step in scenario.Steps)
        {
            using GpModel before = model;
            Range more = rows..(rows += step == "add" ? scenario.Rows / 8 : 0);
            model = step switch
            {
                "add" when scenario.Outputs > 1 => CokrigingModel
                    .From(before)
                    .Add(scenario.SitesOf(more), scenario.ValuesOf(more), scenario.CovariatesOf(more))
                    .Inner,
                "add" => before.Add(scenario.ObservationsOf(more)),
                "refit" => before.Refit(),
                _ => Reload(scenario, before),
            };
        }

        using (model)
        {
            Check(scenario, model);
            return
            [
                $"{model.Report.Method} {model.Report.PredictionMethod}",
                scenario.Way,
                (model.Ready.Kriging as FieldKriging)?.Conditioner.GetType().Name ?? "no conditioner",
                model.State.How?.Colors > 0 ? "probed" : "not probed",
            ];
        }
    }

    private static GpModel Fit(Scenario scenario, Range rows) =>
        scenario.Outputs > 1
            ? CokrigingModel
                .Fit(
                    scenario.SitesOf(rows),
                    scenario.ValuesOf(rows),
                    scenario.Kernel,
                    scenario.Options,
                    scenario.CovariatesOf(rows)
                )
                .Inner
        : scenario.Way == "matrix" ? GpModel.Fit(scenario.ObservationsOf(rows), scenario.Precision, scenario.Options)
        : scenario.IsSolver ? GpModel.Fit(scenario.ObservationsOf(rows), scenario.Box, scenario.Options)
        : GpModel.Fit(scenario.ObservationsOf(rows), scenario.Kernel, scenario.Options);

    private static GpModel Reload(Scenario scenario, GpModel model)
    {
        using var stream = new MemoryStream();
        model.Save(stream);
        stream.Position = 0;
        var loaded = GpModel.Read(
            stream,
            null,
            scenario.Way == "matrix" ? MatrixTerm.Of(scenario.Precision)
                : scenario.IsSolver ? new SolverTerm(scenario.Box)
                : null,
            new() { Thresholds = scenario.Options.Thresholds }
        );
        Assert.Empty(loaded.Labels);
        Assert.Equal(model.Report.ToString(), loaded.Report.ToString());
        Assert.Equal(model.Report.Intervals, loaded.Report.Intervals);
        Assert.Equal(model.Report.Priors, loaded.Report.Priors);
        Assert.Equal(Predict(scenario, model).SelectMany(part => part.Sd), Predict(scenario, loaded).SelectMany(part => part.Sd));
        Assert.Equal(Sample(scenario, model, 1), Sample(scenario, loaded, 1));
        return loaded;
    }

    private static Prediction[] Predict(Scenario scenario, GpModel model)
    {
        Sites sites = scenario.SitesOf(scenario.Targets);
        double[][] x = scenario.CovariatesOf(scenario.Targets);
        return CokrigingModel.From(model) is { } joint
            ? [.. Enumerable.Range(0, joint.Outputs).Select(output => joint.Predict(sites, output, x))]
            : [model.Predict(scenario.TargetRows())];
    }

    private static double[] Sample(Scenario scenario, GpModel model, int count)
    {
        Sites sites = scenario.SitesOf(scenario.Targets);
        double[][] x = scenario.CovariatesOf(scenario.Targets);
        return CokrigingModel.From(model)?.Sample(sites, count, seed: 1, x)
            ?? model.Sample(scenario.TargetRows(), count, seed: 1);
    }

    private static (double LogLikelihood, double[] Mean, Matrix Covariance, double[] ObservationSd) Reference(
        Scenario scenario,
        ModelState state
    )
    {
        FitReport fit = state.Report();
        double[][] Between(Family kind, string name) =>
            scenario.Outputs > 1
                ? state.Matrix(kind)
                :
                [
                    [fit.Parameters[name]],
                ];
        return scenario.Reference(fit, Between(Family.Outputs, "variance"), Between(Family.OutputNoise, "nugget"));
    }

    /// <summary>The first output's weighted sum under an even mixture of normal or log-normal vectors. Null for another link.</summary>
    private static (double Mean, double Sd)? Sum(
        Scenario scenario,
        double[] weights,
        (double[] Mean, Matrix Covariance, double[] RowSd)[] members
    )
    {
        if (scenario.Family == "binomial")
            return null;
        bool linear = scenario.Family is "" or "student";
        var moments = members
            .Select(member =>
            {
                double[] m =
                [
                    .. weights.Select(
                        (w, i) =>
                            w * (linear ? member.Mean[i] : Math.Exp(member.Mean[i] + (member.RowSd[i] * member.RowSd[i] / 2)))
                    ),
                ];
                double Pair(int i, int j) =>
                    linear
                        ? weights[i] * weights[j] * member.Covariance[i, j]
                        : m[i] * m[j] * (Math.Exp(member.Covariance[i, j]) - 1);
                return (Mean: m.Sum(), Variance: m.SelectMany((_, i) => m.Select((_, j) => Pair(i, j))).Sum());
            })
            .ToArray();
        double mean = moments.Average(part => part.Mean);
        return (mean, Math.Sqrt(moments.Average(part => part.Variance + Math.Pow(part.Mean - mean, 2))));
    }

    private void Check(Scenario scenario, GpModel model)
    {
        FitReport fit = model.Report;
        var mode = Reference(scenario, model.State);
        double value = mode.LogLikelihood;

        // An average is the even mixture of its members' references. A parameter at a bound has no spread.
        bool hasSpread = scenario.IsFree && fit.Priors.Keys.Except(fit.AtBounds).Any();
        Assert.True(scenario.Options.Average ? model.State.Members.Length > 0 || !hasSpread : model.State.Members.Length == 0);
        var members = model.State.Members.Select(member => Reference(scenario, member)).DefaultIfEmpty(mode).ToArray();
        double[] mean = [.. mode.Mean.Select((_, i) => members.Average(member => member.Mean[i]))];
        Matrix covariance = Matrix.Build.Dense(mean.Length, mean.Length, (i, j) =>
            members.Average(member => member.Covariance[i, j] + ((member.Mean[i] - mean[i]) * (member.Mean[j] - mean[j])))
        );
        double[] observationSd =
        [
            .. mean.Select(
                (center, i) =>
                    Math.Sqrt(
                        members.Average(member => Math.Pow(member.ObservationSd[i], 2) + Math.Pow(member.Mean[i] - center, 2))
                    )
            ),
        ];
        void Within(string what, double truth, double allowed, double? estimate = null)
        {
            string message = $"{what} is off by {truth:G3}, and may be by {allowed:G3} ({fit.Method} {fit.PredictionMethod}).";
            Assert.True(truth <= (estimate > 0 ? 3 * allowed : allowed), message);
            if (truth > allowed)
                _understated[scenario] = message;
        }

        // A true error can be small by chance, and a report covers other targets than these. A warning must still be of something.
        void NotFarTooLarge(string what, double reported, double truth, double warned)
        {
            if (reported > warned && reported > 100 * truth)
                _overstated[scenario] =
                    $"{what} is off by {truth:G3}, but is said to be by {reported:G3} ({fit.Method} {fit.PredictionMethod}).";
        }

        // An approximation's error is itself an estimate, so one that is a quarter of what would be warned of always passes.
        double Allowed(double? reported, double warned) =>
            reported == 0 ? 1e-2 * warned : Math.Max(2 * reported.Value, warned / 4);
        Within(
            "The log-likelihood",
            Math.Abs(fit.LogLikelihood - value),
            Allowed(fit.LikelihoodError, warned: 1),
            fit.LikelihoodError
        );
        NotFarTooLarge("The log-likelihood", fit.LikelihoodError.Value, Math.Abs(fit.LogLikelihood - value), warned: 1);
        Assert.Equal(fit.LikelihoodError > 1, fit.Warning?.Contains("log-likelihood may be off") == true);

        Prediction[] parts = Predict(scenario, model);
        double[] found = [.. parts.SelectMany(part => part.Mean)];
        double[] sd = [.. covariance.Diagonal().Select(variance => Math.Sqrt(Math.Max(0, variance)))];
        double allowed = Allowed(parts[0].Error, warned: 0.1);
        Assert.Equal(fit.PredictionError, parts[0].Error);

        // Without noise a target at an observed site has no variance, and only rounding is left to compare.
        double[] unit =
        [
            .. sd.Select(
                (own, i) => own + (1e-3 * sd.Skip(i / parts[0].Sd.Length * parts[0].Sd.Length).Take(parts[0].Sd.Length).Max())
            ),
        ];
        double Worst(IEnumerable<double> actual, double[] expected, double[] units) =>
            actual.Select((x, i) => Math.Abs(x - expected[i]) / units[i]).Max();
        double worst = Math.Max(Worst(found, mean, unit), 3 * Worst(parts.SelectMany(part => part.Sd), sd, unit));
        NotFarTooLarge("A prediction", parts[0].Error.Value, worst, warned: 0.1);
        Within("A mean", Worst(found, mean, unit), allowed, fit.PredictionError);
        Within("An sd", 3 * Worst(parts.SelectMany(part => part.Sd), sd, unit), allowed, fit.PredictionError);
        Within(
            "An sd_obs",
            3 * Worst(parts.SelectMany(part => part.ObservationSd), observationSd, [.. observationSd.Zip(unit, Math.Max)]),
            allowed
        );

        double[] weights = [.. parts[0].Mean.Select((_, i) => 1.0 + (i % 3))];
        RegionTotal total = (
            CokrigingModel
                .From(model)
                ?.Totals(scenario.SitesOf(scenario.Targets), 0, weights, null, scenario.CovariatesOf(scenario.Targets))
            ?? model.Totals(scenario.TargetRows(), weights)
        ).Single();
        Assert.InRange(total.Mean, total.Low, double.MaxValue);

        // The sample variance of a very skewed total has too long a tail to be compared.
        bool isTame = scenario.Family is "" or "student" || sd.Max() < 0.8;
        if (
            isTame
            && Sum(scenario, weights, [.. members.Select(member => (member.Mean, member.Covariance, member.ObservationSd))])
                is { } sum
        )
        {
            Within("A total", Math.Abs(total.Mean - sum.Mean) / sum.Sd, 3 * allowed, parts[0].Error);
            Within("A total's sd", Math.Abs((total.Sd / sum.Sd) - 1), 0.05 + allowed, parts[0].Error);
        }

        // Five standard errors of the sample moments, beside what the sampler may add to the error of predictions.
        double[] samples = Sample(scenario, model, Samples);
        double[][] deviations =
        [
            .. found.Select(
                (center, i) => samples.Where((_, at) => at % found.Length == i).Select(x => (x - center) / unit[i]).ToArray()
            ),
        ];
        Within("A sample mean", deviations.Max(draws => Math.Abs(draws.Average())), 5 * (1 + allowed) / Math.Sqrt(Samples));
        double Gap(int i, int j) =>
            (TensorPrimitives.Dot<double>(deviations[i], deviations[j]) / Samples) - (covariance[i, j] / unit[i] / unit[j]);
        Within(
            "A sample covariance",
            found.SelectMany((_, i) => Enumerable.Range(0, i + 1).Select(j => Math.Abs(Gap(i, j)))).Max(),
            (5 * Math.Sqrt(2.0 / Samples)) + allowed
        );
    }
}
