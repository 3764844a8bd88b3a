using System.Diagnostics;

namespace GpSampling;

/// <summary>Measurements of a field. A row with a missing (NaN) value, covariate or noise variance is left out and counted, even if no row is then left. Immutable.</summary>
public sealed partial class Observations
{
    private IReadOnlyList<string>? _covariateNames;

    /// <summary>Copies the measurements.</summary>
    /// <param name="sites">Where each was taken. For a functional, a point in the middle of what it averages.</param>
    /// <param name="values">N numbers, or several such vectors for independent replicates with a common trend.</param>
    /// <param name="covariates">Empty, or the same number of trend variables for each row, row after row.</param>
    /// <param name="noiseVariances">Empty, or a known variance for each row, which is added to the nugget.</param>
    /// <param name="functionals">For a <see cref="BlackBox"/>: H, with a row for each measurement and a column for each of its sites. Null if each measurement is the field at one of those sites.</param>
    public Observations(
        Sites sites,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> covariates = default,
        ReadOnlySpan<double> noiseVariances = default,
        SparseMatrix? functionals = null
    )
    {
        ArgumentNullException.ThrowIfNull(sites);
        int all = sites.Count;
        Replicates = Require.Vectors(values.Length, all, nameof(values));
        CovariateCount = Require.Between(
            covariates.IsEmpty ? 0 : Require.Vectors(covariates.Length, all, nameof(covariates)),
            0,
            MostCovariates,
            "the number of covariates"
        );
        Require.Length(noiseVariances.IsEmpty ? all : noiseVariances.Length, all, nameof(noiseVariances));
        Require.Length(functionals?.RowCount ?? all, all, nameof(functionals));
        double[] y = values.ToArray();
        double[] x = covariates.ToArray();
        double[] noise = noiseVariances.ToArray();
        int q = CovariateCount;

        bool[] missing = new bool[all];
        void Scan(double[] numbers, string what, Func<int, int> rowOf, double least)
        {
            for (int i = 0; i < numbers.Length; i++)
            {
                missing[rowOf(i)] |= double.IsNaN(numbers[i]);
                if (numbers[i] < least || numbers[i] > 1e150)
                    throw Require.Invalid(
                        what,
                        $"Row {rowOf(i) + 1} (counting from 1) has {numbers[i]} among its {what}. Use NaN for a missing number."
                    );
            }
        }

        Scan(y, nameof(values), i => i % all, -1e150);
        Scan(x, nameof(covariates), i => i / q, -1e150);
        Scan(noise, nameof(noiseVariances), i => i, 0);
        Rows = [.. Enumerable.Range(0, all).Where(row => !missing[row])];
        Sites =
            Rows.Length == all ? sites
            : Rows.Length == 0 ? sites.None()
            : sites.Subset(Rows);
        GivenRows = all;
        LeftOut = all - Rows.Length;
        Values = [.. Enumerable.Range(0, Replicates).SelectMany(replicate => Rows.Select(row => y[(replicate * all) + row]))];
        Covariates = q == 0 ? [] : [.. Rows.SelectMany(row => x[(row * q)..((row + 1) * q)])];
        Noise = noise.Length == 0 ? null : noise.At(Rows);
        Functionals = functionals?.SelectRows(Rows);
    }

    /// <summary>Copies measurements whose sites, and any covariates, are the rows of matrices.</summary>
    public Observations(
        RowMatrix points,
        ReadOnlySpan<double> values,
        RowMatrix covariates = default,
        ReadOnlySpan<double> noiseVariances = default
    )
        : this(Sites.FromPoints(points), values, covariates.For(points.Rows, nameof(covariates)), noiseVariances) =>
        Require.Length(values.Length, points.Rows, nameof(values));

    /// <summary>The sites of the rows that were kept.</summary>
    public Sites Sites { get; private set; }

    /// <summary>The number of rows that were kept.</summary>
    public int Count => Sites.Count;

    /// <summary>The number of rows that were left out.</summary>
    public int LeftOut { get; private set; }

    /// <summary>The number of replicated fields.</summary>
    public int Replicates { get; }

    /// <summary>The covariates of each row, with one for each level of a categorical one but its first.</summary>
    public int CovariateCount { get; private set; }

    /// <summary>A name for each numeric covariate, which reports and messages then use. Null to count them.</summary>
    public IReadOnlyList<string>? CovariateNames
    {
        get => _covariateNames;
        init => _covariateNames = value;
    }

    /// <summary>For messages: the baseline level of each categorical variable, whose other levels are covariates named <c>variable=level</c>.</summary>
    public IReadOnlyDictionary<string, string>? BaselineLevels { get; init; }

    /// <summary>The number that each row had among those that were given. The outputs of one given row share it, and their nugget.</summary>
    internal int[] Rows { get; private set; }

    internal int GivenRows { get; private set; }

    /// <summary>Which of several outputs each value is of, from 0. Null for a model of one.</summary>
    internal int[]? Outputs { get; private set; }

    internal int OutputCount { get; private set; } = 1;

    /// <summary>The exposure or the trials of each row.</summary>
    internal double[]? Sizes { get; private set; }

    /// <summary>Whether any of those is other than 1.</summary>
    internal bool HasSizes => Sizes.AsSpan().ContainsAnyExcept(1);

    internal bool SizesAreTrials { get; private set; }

    internal double[] Values { get; private set; }

    internal double[] Covariates { get; private set; }

    internal double[]? Noise { get; private set; }

    internal SparseMatrix? Functionals { get; private set; }

    /// <summary>The same rows, each with a positive factor on its mean, such as the time or the area over which it was counted.</summary>
    public Observations WithExposure(ReadOnlySpan<double> exposure) =>
        WithSizes(Kept(exposure, nameof(exposure)), areTrials: false);

    /// <summary>The same rows, each with its number of trials, for the binomial family.</summary>
    public Observations WithTrials(ReadOnlySpan<double> trials) => WithSizes(Kept(trials, nameof(trials)), areTrials: true);

    /// <summary>The values of a table with a column for each output, one output after another. NaN leaves out one value.</summary>
    internal static Observations OfOutputs(Sites sites, RowMatrix values, RowMatrix covariates)
    {
        const int MostOutputs = 8;
        ArgumentNullException.ThrowIfNull(sites);
        int outputs = Require.Between(values.Columns, 1, MostOutputs, "the number of outputs");
        double[] table = values.For(sites.Count, nameof(values)).ToArray();
        double[] x = covariates.For(sites.Count, nameof(covariates)).ToArray();
        (int Output, Observations Data)[] parts =
        [
            .. from output in Enumerable.Range(0, outputs)
            let column = table.Where((_, i) => i % outputs == output).ToArray()
            select (output, new Observations(sites, column, x)),
        ];
        Observations all = parts.Select(part => part.Data).Aggregate((first, second) => first.Concat(second));
        return all.WithRows([.. parts.SelectMany(part => part.Data.Rows)], sites.Count, table.Length - all.Count)
            .WithOutputs([.. parts.SelectMany(part => Enumerable.Repeat(part.Output, part.Data.Count))], outputs);
    }

    internal string CovariateName(int index) =>
        NameOfCovariate(index) is { } name ? $"The covariate '{name}'" : $"Covariate {index + 1} (counting from 1)";

    /// <summary>Rows that are all missing can be added to a model, but cannot make one.</summary>
    internal void RequireRows()
    {
        if (Count == 0)
            throw new ArgumentException("Every row has a missing value.");
    }

    internal void RequireOneOutput(string cure)
    {
        if (Outputs is not null)
            throw new ArgumentException($"The model has several outputs. {cure}");
    }

    internal int OutputOf(int row) => Outputs?[row] ?? 0;

    internal Observations WithSizes(double[]? sizes, bool areTrials) =>
        Changed(copy => (copy.Sizes, copy.SizesAreTrials) = (sizes, areTrials));

    internal Observations WithValues(double[] values, double[]? noise) =>
        Changed(copy => (copy.Values, copy.Noise) = (values, noise));

    internal Observations WithRows(int[] rows, int given, int leftOut) =>
        Changed(copy => (copy.Rows, copy.GivenRows, copy.LeftOut) = (rows, given, leftOut));

    internal Observations WithOutputs(int[] outputs, int count) =>
        Changed(copy => (copy.Outputs, copy.OutputCount) = (outputs, count));

    /// <summary>H, with a black box's sites as its columns.</summary>
    internal SparseMatrix On(Sites sites)
    {
        Require.Length(Functionals?.ColumnCount ?? sites.Count, sites.Count, "each functional");
        return Functionals ?? Sensors.AtPoints(sites, Sites);
    }

    /// <summary>The diagonal of R⁻¹, where R is the nugget plus the known noise. Noise below <paramref name="rounding"/> counts as that.</summary>
    internal void Precisions(double nugget, double rounding, Span<double> precisions)
    {
        precisions.Fill(1 / Math.Max(nugget, rounding));
        for (int row = 0; row < Noise?.Length; row++)
            precisions[row] = 1 / Math.Max(nugget + Noise[row], rounding);
    }

    internal Observations Subset(int[] rows)
    {
        return Changed(copy =>
        {
            copy.Sites = Sites.Subset(rows);
            copy.Values = Replicates == 1 ? Values.At(rows) : [.. Values.Chunk(Count).SelectMany(field => field.At(rows))];
            copy.Covariates =
                CovariateCount == 0
                    ? []
                    : [.. rows.SelectMany(row => Covariates[(row * CovariateCount)..((row + 1) * CovariateCount)])];
            copy.Functionals = Functionals?.SelectRows(rows);
            copy.Noise = Noise?.At(rows);
            copy.Sizes = Sizes?.At(rows);
            copy.Outputs = Outputs?.At(rows);
            copy.Groups = Array.ConvertAll(Groups, group => group.Subset(rows));
            copy.Categories = Array.ConvertAll(Categories, category => category.Subset(rows));
            copy.Rows = Rows.At(rows);
            copy.LeftOut = 0;
        });
    }

    /// <summary>These rows, and then some more of the same kind.</summary>
    internal Observations Concat(Observations more)
    {
        // The new rows may bring new levels, and so other indicators.
        if (Categories.Length + more.Categories.Length > 0)
            return Encoded([]).Concat(more.Encoded([])).Encoded(Labeling.Concat(Categories, more.Categories));
        Require.Length(more.Sites.Dimension, Sites.Dimension, "each new site");
        if (more.Replicates != Replicates)
            throw Require.Invalid(nameof(more), $"The new rows have {more.Replicates} replicates, and the model {Replicates}.");
        if (more.Outputs is null)
            RequireOneOutput("Add its rows through CokrigingModel.From.");
        Require.Length(more.CovariateCount, CovariateCount, "the covariates of each new row");
        Require.Length(
            more.Outputs is null ? 0 : more.OutputCount,
            Outputs is null ? 0 : OutputCount,
            "the outputs of each new row"
        );
        if (
            more.Functionals?.ColumnCount != Functionals?.ColumnCount
            || more.Sizes is null != Sizes is null
            || more.SizesAreTrials != SizesAreTrials
        )
            throw new ArgumentException(
                "The new rows must have functionals, an exposure or trials just as the old ones do.",
                nameof(more)
            );
        return Changed(copy =>
        {
            copy.Sites = Sites.Concat(more.Sites);
            copy.Values =
            [
                .. Enumerable
                    .Range(0, Replicates)
                    .SelectMany(field =>
                        Values.Skip(field * Count).Take(Count).Concat(more.Values.Skip(field * more.Count).Take(more.Count))
                    ),
            ];
            copy.Covariates = [.. Covariates, .. more.Covariates];
            copy.Functionals = Functionals?.Above(more.Functionals!);
            copy.Noise = (Noise ?? more.Noise) is null
                ? null
                : [.. Noise ?? new double[Count], .. more.Noise ?? new double[more.Count]];
            copy.Sizes = Sizes is null ? null : [.. Sizes, .. more.Sizes!];
            copy.Outputs = Outputs is null ? null : [.. Outputs, .. more.Outputs!];
            copy.Rows = [.. Rows, .. more.Rows.Select(row => GivenRows + row)];
            copy.Groups = Labeling.Concat(Groups, more.Groups);
            copy.GivenRows += more.GivenRows;
            copy.LeftOut += more.LeftOut;
        });
    }

    /// <summary>Without a nugget, two noiseless rows at one place make the covariance singular.</summary>
    internal void RequireDistinctSites()
    {
        int[] placeOf = Sites.Distinct().PlaceOfSite;
        var seen = new Dictionary<(int Place, int Output), int>();
        for (int i = 0; i < Count && Functionals is null; i++)
        {
            if (!(Noise?[i] > 0) && !seen.TryAdd((placeOf[i], OutputOf(i)), i))
                throw Require.Invalid(
                    "observations",
                    $"Rows {Rows[seen[(placeOf[i], OutputOf(i))]] + 1} and {Rows[i] + 1} (counting from 1) have the same site. Add a nugget, or average them."
                );
        }
    }

    private Observations Changed(Action<Observations> change)
    {
        var copy = (Observations)MemberwiseClone();
        change(copy);
        Debug.Assert(
            copy.Rows.Length == copy.Count && copy.Values.Length == copy.Count * Replicates,
            "Columns are equally long."
        );
        return copy;
    }

    /// <summary>The sizes of the rows that were kept, from one for each row that was given.</summary>
    private double[] Kept(ReadOnlySpan<double> sizes, string name)
    {
        if (sizes.Length != GivenRows && sizes.Length == Count + LeftOut)
            throw Require.Invalid(
                name,
                $"An older file does not say which rows were left out. Give the {name} of the {Count} that were kept."
            );
        Require.Length(sizes.Length, GivenRows, name);
        double[] all = sizes.ToArray();
        return Array.ConvertAll(Rows, row =>
            all[row] > 0 && double.IsFinite(all[row])
                ? all[row]
                : throw Require.Invalid(
                    name,
                    $"Row {row + 1} (counting from 1) has {all[row]} as its {name}, which must be positive."
                )
        );
    }
}
