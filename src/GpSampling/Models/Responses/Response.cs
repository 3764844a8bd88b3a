namespace GpSampling;

/// <summary>Data on their own scale, with their family.</summary>
internal sealed record Response(ResponseFamily Family, Observations Data)
{
    /// <summary>What the log-likelihood of the logarithms lacks to be that of the amounts.</summary>
    public double LogJacobian => Family.NeedsLaplace ? 0 : -Data.Values.Sum(Math.Log);

    public double Size(int row) => Data.Sizes?[row] ?? 1;

    public ResponseTerms At(int row, double predictor, ReadOnlySpan<double> parameters) =>
        Family.Response.At(Data.Values[row], Size(row), predictor, parameters);

    /// <summary>Checks the data, and returns each row's guess of its linear predictor.</summary>
    public Observations Linked()
    {
        double[] guesses = new double[Data.Values.Length];
        for (int i = 0; i < guesses.Length; i++)
        {
            int row = i % Data.Count;
            if (Family.Response.Fault(Data.Values[i], Size(row)) is { } fault)
                throw Require.Invalid(
                    "values",
                    $"Row {Data.Rows[row] + 1} (counting from 1) has {Data.Values[i]}, which {fault}."
                );
            guesses[i] = Family.Response.Guess(Data.Values[i], Size(row));
            if (!double.IsFinite(guesses[i]))
                throw Require.Invalid(
                    "values",
                    $"The family guesses {guesses[i]} for row {Data.Rows[row] + 1} (counting from 1). A guess must be finite."
                );
        }

        return Data.WithValues(guesses, Data.Noise).WithSizes(null, areTrials: false);
    }
}
