using System.Text.Json;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

/// <summary>A report as people read it: a few facts, and tables of the estimates with their intervals. <c>--json</c> has the rest.</summary>
internal static class Summary
{
    private static readonly (string Key, string Label)[] s_facts =
    [
        ("observations", "observations"),
        ("leftOut", "rows left out"),
        ("sites", "sites"),
        ("withoutData", "without data"),
        ("fixed", "fixed unknowns"),
        ("count", "fields"),
        ("method", "method"),
        ("totalProbes", "solves"),
        ("solves", "solves"),
        ("storedValues", "values stored"),
        ("logLikelihood", "log-likelihood"),
        ("likelihoodError", "  its error"),
        ("laplaceError", "  Laplace's error"),
        ("logDeterminant", "log-determinant"),
        ("correctedLogDeterminant", "  corrected"),
        ("logDeterminantError", "  its standard error"),
        ("whitenedError", "whitened error"),
        ("operatorError", "operator error"),
        ("roundingError", "rounding error"),
        ("predictionError", "prediction error, in sd"),
        ("error", "largest relative error"),
    ];

    public static void Print(JsonObject report, TextWriter output)
    {
        IEnumerable<string[]>[] tables =
        [
            Facts(report),
            Parameters(report),
            Trend(report),
            Matrix("field covariance", report["fieldCovariance"]),
            Matrix("nugget covariance", report["nuggetCovariance"]),
            Scores(report),
            Residuals(report["quantileResiduals"]),
            Totals(report["totals"]),
        ];
        output.WriteLine(string.Join(output.NewLine + output.NewLine, tables.Where(rows => rows.Any()).Select(Aligned)));
    }

    /// <summary>Four digits, and an exponent only where the number is very large or small.</summary>
    private static string Number(double value) =>
        Math.Abs(value) switch
        {
            >= 1e4 and < 1e9 => $"{double.Parse($"{value:G4}", null):N0}",
            >= 1e9 or (> 0 and < 1e-4) => $"{value:0.###e0}",
            _ => $"{value:G4}",
        };

    private static string Text(JsonNode? value) =>
        value switch
        {
            null => "-",
            _ when value.GetValueKind() != JsonValueKind.Number => $"{value}",
            _ when value.AsValue().TryGetValue(out double real) => Number(real),
            _ => $"{long.Parse(value.ToJsonString(), null):N0}",
        };

    private static string Interval(JsonNode? low, JsonNode? high) => low is null ? "-" : $"{Text(low)} to {Text(high)}";

    private static IEnumerable<string[]> Facts(JsonObject report)
    {
        var factor = report["factor"] as JsonObject;
        foreach ((string key, string label) in s_facts)
        {
            if ((report[key] ?? factor?[key]) is not { } value)
                continue;

            // Likelihoods are compared by their differences, so they keep their decimals.
            bool isLogarithm = key is "logLikelihood" or "logDeterminant" or "correctedLogDeterminant";
            bool isEstimate = (report[key + "IsEstimate"] ?? factor?[key + "IsEstimate"])?.GetValue<bool>() == true;
            string text = isLogarithm ? $"{(double)value:F3}" : Text(value);
            if (key == "method" && report["laplaceError"] is not null)
                text = $"Laplace, {text}";

            // The products that check a kernel's factor are no solves.
            bool isMoot = key == "totalProbes" && (string?)(factor ?? report)["method"] is "compact" or "pivoted" or "kronecker";
            if (text != "0" && !isMoot)
                yield return [label, isEstimate ? $"about {text}" : text];
        }

        if (report["probes"] is { } probes && report["totalProbes"] is null)
            yield return ["right-hand sides", Text(probes)];
        if (report["seconds"] is not null)
            yield return ["seconds", $"{Seconds(report) + Seconds(factor):F2}"];
    }

    private static double Seconds(JsonObject? report) =>
        (report?["seconds"] as JsonObject)?.Sum(part => (double?)part.Value ?? 0) ?? 0;

    private static IEnumerable<string[]> Parameters(JsonObject report)
    {
        if (report["parameters"] is not JsonObject { Count: > 0 } parameters)
            yield break;
        yield return ["parameter", "estimate", "std. error", "95% interval"];
        foreach ((string name, JsonNode? value) in parameters)
        {
            JsonNode? ends = report["intervals"]![name];
            bool isAtBound = report["atBounds"]!.AsArray().Any(bound => (string?)bound == name);
            string interval = isAtBound ? "at its bound" : Interval(ends?[0], ends?[1]);
            yield return [name, Text(value), Text(report["standardErrors"]![name]), interval];
        }
    }

    private static IEnumerable<string[]> Trend(JsonObject report)
    {
        if (report["trendNames"] is not JsonArray { Count: > 0 } names)
            yield break;
        yield return ["trend", "estimate", "std. error", "95% interval"];
        foreach ((int i, JsonNode? name) in names.Index())
        {
            JsonNode? estimate = report["trend"]!.AsArray().ElementAtOrDefault(i);
            JsonNode? error = report["trendErrors"]!.AsArray().ElementAtOrDefault(i);
            double? half = 1.959964 * (double?)error;
            string interval = Interval(Report.Number((double?)estimate - half), Report.Number((double?)estimate + half));
            yield return [Text(name), Text(estimate), Text(error), interval];
        }
    }

    private static IEnumerable<string[]> Matrix(string title, JsonNode? rows) =>
        rows?.AsArray().Select((row, i) => (string[])[i == 0 ? title : "", .. row!.AsArray().Select(Text)]) ?? [];

    private static IEnumerable<string[]> Scores(JsonObject report)
    {
        if ((report["crossValidation"] ?? report["scores"]) is not JsonObject scores)
            yield break;
        yield return ["", "RMSE", "MAE", "CRPS", "95% coverage", "log score"];
        yield return [report["scores"] is null ? "cross-validation" : "scores", .. scores.Select(score => Text(score.Value))];
    }

    private static IEnumerable<string[]> Residuals(JsonNode? check) =>
        check is null
            ? []
            :
            [
                ["", "mean", "rms", "distance", "its 95% limit"],
                ["quantile residuals", Text(check["mean"]), Text(check["rms"]), Text(check["distance"]), Text(check["limit"])],
            ];

    private static IEnumerable<string[]> Totals(JsonNode? totals)
    {
        if (totals is null)
            yield break;
        yield return ["", "total", "sd", "95% interval", "average", "cells"];
        foreach (JsonNode total in totals.AsArray().OfType<JsonNode>())
        {
            yield return
            [
                Text(total["name"]),
                Text(total["mean"]),
                Text(total["sd"]),
                Interval(total["low"], total["high"]),
                Text(total["average"]?["mean"]),
                Text(total["cells"]),
            ];
        }
    }

    /// <summary>Names stand left and numbers right. A control character in a user's name must not reach the terminal.</summary>
    private static string Aligned(IEnumerable<string[]> table)
    {
        string[][] rows = [.. table];
        int[] widths = [.. Enumerable.Range(0, rows[0].Length).Select(column => rows.Max(row => row[column].Length))];
        string Cell(string text, int column)
        {
            string shown = string.Concat(text.Select(letter => char.IsControl(letter) ? '?' : letter));
            return column == 0 ? shown.PadRight(widths[column]) : shown.PadLeft(widths[column]);
        }

        return string.Join(Environment.NewLine, rows.Select(row => string.Join("   ", row.Select(Cell))));
    }
}
