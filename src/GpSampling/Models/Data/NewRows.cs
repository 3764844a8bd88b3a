namespace GpSampling;

/// <summary>Where to predict, with the covariates and the levels there. Immutable.</summary>
public sealed class NewRows
{
    private readonly double[] _covariates;
    private Dictionary<string, string?[]> _levels = [];

    /// <summary>Copies the covariates.</summary>
    /// <param name="sites">The site of each row.</param>
    /// <param name="covariates">The numeric ones, as in the observations, row after row.</param>
    public NewRows(Sites sites, ReadOnlySpan<double> covariates = default)
    {
        ArgumentNullException.ThrowIfNull(sites);
        Sites = sites;
        _covariates = covariates.ToArray();
    }

    /// <summary>The sites.</summary>
    public Sites Sites { get; }

    /// <summary>Which of the replicated fields, from 0.</summary>
    public int Replicate { get; init; }

    /// <summary>For a black box: what stands in place of the field at each site.</summary>
    public SparseMatrix? Functionals { get; init; }

    /// <summary>The same rows with their levels of a group or of a categorical covariate.</summary>
    /// <param name="name">As in the observations.</param>
    /// <param name="levels">
    /// One for each row. A level of a group that the data lack is new, and its rows share one unknown effect.
    /// A row with null, as all rows of a group that is not given, has a new level of its own.
    /// </param>
    public NewRows WithLevels(string name, IReadOnlyList<string?> levels)
    {
        ArgumentNullException.ThrowIfNull(name);
        ArgumentNullException.ThrowIfNull(levels);
        Require.Length(levels.Count, Sites.Count, nameof(levels));
        var copy = (NewRows)MemberwiseClone();
        copy._levels = new(_levels) { [name] = [.. levels] };
        return copy;
    }

    /// <summary>The rows in the columns of some observations.</summary>
    internal Targets For(Observations data)
    {
        foreach (string name in _levels.Keys)
            _ = data.Column(name);

        // Without any levels of categories, the covariates may hold their indicators, as they do in the calls that take spans.
        if (
            !data.Categories.Any(category => _levels.ContainsKey(category.Name))
            && _covariates.Length == (long)Sites.Count * data.CovariateCount
        )
            return new(Sites, _covariates, Replicate, Functionals) { Levels = Levels(data.Groups) };
        int numeric = data.NumericCount;
        Require.Length(_covariates.Length, (long)Sites.Count * numeric, "covariates");
        IEnumerable<double> Row(int row) =>
            _covariates
                .Skip(row * numeric)
                .Take(numeric)
                .Concat(data.Categories.SelectMany(category => category.Indicators(Known(category, row))));
        double[] covariates = [.. Enumerable.Range(0, Sites.Count).SelectMany(Row)];
        return new(Sites, covariates, Replicate, Functionals) { Levels = Levels(data.Groups) };
    }

    private int Known(Labeling category, int row)
    {
        string?[] labels = _levels.GetValueOrDefault(category.Name)
            ?? throw Require.Invalid("rows", $"The rows need their levels of '{category.Name}'.");
        return category.CodeOf(labels[row]) is >= 0 and int code
            ? code
            : throw Require.Invalid(
                "rows",
                $"Row {row + 1} (counting from 1) has '{labels[row]}' as its {category.Name}, but the model knows only {string.Join(", ", category.Levels)}."
            );
    }

    private int[] Levels(Labeling[] groups)
    {
        int[] levels = new int[Sites.Count * groups.Length];
        for (int g = 0, first = 0; g < groups.Length; first += groups[g++].Levels.Length)
        {
            string?[]? labels = _levels.GetValueOrDefault(groups[g].Name);
            Dictionary<string, int> firstRowOf = [];
            for (int row = 0; row < Sites.Count; row++)
            {
                // A new level is numbered by its first row.
                string? label = labels?[row];
                int code = groups[g].CodeOf(label);
                int number = code >= 0 || label is null || firstRowOf.TryAdd(label, row) ? row : firstRowOf[label];
                levels[(row * groups.Length) + g] = code >= 0 ? first + code : -1 - number;
            }
        }

        return levels;
    }
}
