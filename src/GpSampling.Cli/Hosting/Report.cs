using System.Text.Json.Nodes;

namespace GpSampling.Cli;

/// <summary>The library's reports as JSON.</summary>
internal static class Report
{
    public static JsonObject Of(Factor factor)
    {
        FactorReport report = factor.Report;
        return new JsonObject
        {
            ["sites"] = factor.Sites.Count,
            ["unknowns"] = factor.UnknownsPerSite,
            ["fixed"] = factor.Fixed.Length,
            ["method"] = Name(report.Method),
            ["basis"] = Name(report.Basis),
            ["rho"] = Number(report.Rho),
            ["neighbors"] = report.Neighbors,
            ["rank"] = factor.Rank,
            ["probes"] = report.Probes,
            ["totalProbes"] = report.TotalProbes,
            ["storedValues"] = report.StoredValues,
            ["logDeterminant"] = factor.Rank + factor.Fixed.Length == factor.Count ? factor.LogDeterminant : null,
            ["correctedLogDeterminant"] = Number(factor.CorrectedLogDeterminant),
            ["logDeterminantError"] = Number(factor.LogDeterminantError),
            ["whitenedError"] = Number(report.WhitenedError),
            ["whitenedErrorIsEstimate"] = report.WhitenedErrorIsEstimate,
            ["operatorError"] = Number(report.OperatorError),
            ["operatorErrorIsEstimate"] = report.OperatorErrorIsEstimate,
            ["roundingError"] = Number(report.RoundingError),
            ["threads"] = report.Threads,
            ["simd"] = Name(report.Simd),
            ["seconds"] = new JsonObject
            {
                ["plan"] = Number(report.PlanSeconds),
                ["oracle"] = Number(report.OracleSeconds),
                ["recovery"] = Number(report.RecoverySeconds),
                ["check"] = Number(report.CheckSeconds),
            },
        };
    }

    public static JsonObject Of(FitReport fit, int observations, int leftOut, string[] trendNames)
    {
        JsonObject ByName(IReadOnlyDictionary<string, double> numbers) =>
            new(
                fit.Parameters.Keys.Select(name => KeyValuePair.Create(name, Number(numbers.GetValueOrDefault(name, double.NaN))))
            );
        return new JsonObject
        {
            ["observations"] = observations,
            ["leftOut"] = leftOut,
            ["method"] = Name(fit.Method),
            ["logLikelihood"] = fit.LogLikelihood,
            ["likelihoodError"] = Number(fit.LikelihoodError),
            ["laplaceError"] = Number(fit.LaplaceError),
            ["parameters"] = ByName(fit.Parameters),
            ["standardErrors"] = ByName(fit.StandardErrors),
            ["intervals"] = Each(fit.Parameters, (name, _) =>
                fit.Intervals.TryGetValue(name, out (double Low, double High) ends) ? Numbers([ends.Low, ends.High]) : null
            ),
            ["priors"] = Each(fit.Priors, (_, prior) => Numbers([prior.Median, prior.LogSd])),
            ["normalPriors"] = Each(fit.NormalPriors, (_, prior) => Numbers([prior.Mean, prior.Sd])),
            ["levels"] = Each(fit.Effects, (_, effects) => effects.Count),
            ["trend"] = Numbers(fit.Trend),
            ["trendErrors"] = Numbers(fit.TrendErrors),
            ["trendNames"] = new JsonArray([.. trendNames.Select(name => (JsonNode)name)]),
            ["converged"] = fit.Converged,
            ["atBounds"] = new JsonArray([.. fit.AtBounds.Select(name => (JsonNode)name)]),
            ["evaluations"] = fit.Evaluations,
            ["solves"] = fit.Solves > 0 ? fit.Solves : null,
            ["predictionMethod"] = fit.PredictionMethod is { } method ? Name(method) : null,
            ["predictionError"] = Number(fit.PredictionError),
            ["seconds"] = new JsonObject { ["total"] = fit.Seconds },
        };
    }

    public static JsonObject Of(Scores scores) =>
        new()
        {
            ["rmse"] = Number(scores.Rmse),
            ["mae"] = Number(scores.Mae),
            ["crps"] = Number(scores.Crps),
            ["coverage"] = Number(scores.Coverage),
            ["logScore"] = Number(scores.LogScore),
        };

    public static string Name(Enum value) => value.ToString().ToLowerInvariant();

    /// <summary>JSON has no infinity or NaN.</summary>
    public static JsonNode? Number(double? value) => value is { } number && double.IsFinite(number) ? number : null;

    public static JsonArray Numbers(IEnumerable<double> values) => new([.. values.Select(value => Number(value))]);

    private static JsonObject Each<T>(IReadOnlyDictionary<string, T> named, Func<string, T, JsonNode?> describe) =>
        new(named.Select(entry => KeyValuePair.Create(entry.Key, describe(entry.Key, entry.Value))));
}
