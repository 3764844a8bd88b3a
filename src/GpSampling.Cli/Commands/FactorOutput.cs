using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

/// <summary>The options of the commands that end by saving a factor.</summary>
internal sealed class FactorOutput(Verb verb, bool mayFindMatrix = false)
{
    public const double DefaultTolerance = 0.01;
    private readonly Option<string> _out = verb.Option<string>("--out", "The .gpf file to write.", required: true);
    private readonly Option<bool> _single = verb.Option<bool>("--single", "Store the values in single precision.");

    /// <summary>Null for a command that finds no matrix.</summary>
    public Option<double?>? LogDeterminantError { get; } =
        mayFindMatrix
            ? verb.Option<double?>(
                "--logdet-error",
                "The largest standard error of the corrected log-determinant. It needs a matrix, given or found, and implies --method auto."
            )
            : null;

    /// <summary>Where the matrix goes. Null for a command that finds none.</summary>
    public Option<string>? PrecisionOut { get; } =
        mayFindMatrix ? verb.Option<string>("--precision-out", "A .mtx file for the sparse matrix that was eliminated.") : null;

    /// <summary>The matrix to write where the factor found none, since it was given one.</summary>
    public SparseMatrix? GivenMatrix { get; set; }

    /// <summary>Builds a factor, once its path is known to be usable, and saves it.</summary>
    public JsonObject Save(Call call, double? tolerance, Func<Factor> build)
    {
        string path = call.Output(_out);
        string? matrixPath = PrecisionOut is null ? null : call.OptionalOutput(PrecisionOut, ".mtx");
        double? standardError = LogDeterminantError is null ? null : call.Get(LogDeterminantError);
        if (standardError is not (null or (> 0 and < double.PositiveInfinity)))
            throw new ArgumentException($"--logdet-error must be positive and finite, but is {standardError}.");
        using Factor built = build();
        EstimateLogDeterminant(call, built, standardError);
        using Factor saved = call.Get(_single) ? built.ToSinglePrecision() : built;
        call.Cancellation.ThrowIfCancellationRequested();
        saved.Save(path);
        if (matrixPath is not null && (built.FoundPrecision ?? GivenMatrix) is { } matrix)
            MatrixMarket.Write(matrixPath, matrix);
        else if (matrixPath is not null)
            call.Warn($"no sparse matrix was found, so '{matrixPath}' is not written.");
        double error = Math.Max(saved.Report.WhitenedError ?? 0, saved.Report.OperatorError ?? 0);
        if (saved.Rank + saved.Fixed.Length == saved.Count && error > (tolerance ?? DefaultTolerance))
            call.Warn($"the error is {error:G3}, above {tolerance ?? DefaultTolerance}.");
        if (saved.Report.Warning is { } warning)
            call.Warn(warning);
        return Report.Of(saved);
    }

    /// <summary>A factor may have cost many solves, so it is saved even if this error is out of reach.</summary>
    private static void EstimateLogDeterminant(Call call, Factor factor, double? standardError)
    {
        try
        {
            factor.EstimateLogDeterminant(standardError, team: call.Team, cancellation: call.Cancellation);
        }
        catch (Exception error) when (standardError is not null && error is ToleranceNotMetException or InvalidOperationException)
        {
            call.Warn($"--logdet-error is not met. {error.Message}");
            EstimateLogDeterminant(call, factor, standardError: null);
        }
    }
}
