namespace GpSampling;

/// <summary>Data on their own scale, with their family.</summary>
internal sealed record Response(ResponseFamily Family, Observations Data)
{
    /// <summary>What the log-likelihood of the logarithms lacks to be that of the amounts.</summary>
    public double LogJacobian => Family.NeedsLaplace ? 0 : -Data.Values.Sum(Math.Log);

    public double Size(int row) => Data.Sizes?[row] ?? 1;

    public ResponseTerms At(int row, double predictor, ReadOnlySpan<double> parameters) =>
        Family.Response.At(Data.Values[row], Size(row), predictor, parameters);

    /// <summary>The same without <see cref="Constant"/>, for searches in η.</summary>
    public ResponseTerms Varying(int row, double predictor, ReadOnlySpan<double> parameters) =>
        Family.Response is TweedieResponse
            ? TweedieResponse.WithoutSeries(Data.Values[row], Size(row), predictor, parameters)
            : At(row, predictor, parameters);

    /// <summary>A dear part of the log-density of all rows that does not depend on η.</summary>
    public double Constant(ReadOnlySpan<double> parameters)
    {
        double sum = 0;
        for (int row = 0; row < Data.Count && Family.Response is TweedieResponse; row++)
            sum += TweedieResponse.Series(Data.Values[row], parameters);
        return sum;
    }

    /// <summary>A start for the family's parameter, from the noise of the guesses. At the power 3/2 that noise is φ/√μ.</summary>
    public double Start(double noise) =>
        Family.Traits.HasZerosAndUnit ? noise * Math.Sqrt(MeanAmount()) : Family.Traits.Start(noise);

    /// <summary>Checks the data, and returns each row's guess of its linear predictor.</summary>
    public Observations Linked()
    {
        // A tenth of the mean keeps the guesses of zeros near the others, in any unit.
        double floor = Family.Traits.HasZerosAndUnit ? 0.1 * MeanAmount() : 0;
        double[] guesses = new double[Data.Values.Length];
        for (int i = 0; i < guesses.Length; i++)
        {
            int row = i % Data.Count;
            if (Family.Response.Fault(Data.Values[i], Size(row)) is { } fault)
                throw Require.Invalid(
                    "values",
                    $"Row {Data.Rows[row] + 1} (counting from 1) has {Data.Values[i]}, which {fault}."
                );
            guesses[i] = Family.Response.Guess(Data.Values[i] + (floor * Size(row)), Size(row));
            if (!double.IsFinite(guesses[i]))
                throw Require.Invalid(
                    "values",
                    $"The family guesses {guesses[i]} for row {Data.Rows[row] + 1} (counting from 1). A guess must be finite."
                );
        }

        return Data.WithValues(guesses, Data.Noise).WithSizes(null, areTrials: false);
    }

    private double MeanAmount() => Data.Values.Select((value, i) => Math.Abs(value) / Size(i % Data.Count)).Average();
}
