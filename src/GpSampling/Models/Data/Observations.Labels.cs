namespace GpSampling;

// The columns of text: groups and categorical covariates.
public sealed partial class Observations
{
    internal const int MostCovariates = 100;

    /// <summary>The names of the groups.</summary>
    public IReadOnlyList<string> GroupNames => Array.ConvertAll(Groups, group => group.Name);

    internal Labeling[] Groups { get; private set; } = [];

    /// <summary>The categorical covariates, whose indicators are the last of <see cref="Covariates"/>.</summary>
    internal Labeling[] Categories { get; private set; } = [];

    /// <summary>The covariates that were given as numbers.</summary>
    internal int NumericCount => CovariateCount - Categories.Sum(category => category.ContrastCount);

    /// <summary>The same rows with a random intercept for each level of a group, such as an observer. Their variance is the parameter <c>variance_</c> and the name.</summary>
    /// <param name="name">The group. Call this again for each further one, crossed or nested.</param>
    /// <param name="levels">The level of each row that was given.</param>
    public Observations WithGroups(string name, IReadOnlyList<string?> levels) =>
        Changed(copy => copy.Groups = [.. Groups, Label(name, levels)]);

    /// <summary>The same rows with a categorical covariate. Each level but the first in ordinal order gets a coefficient, named <c>name=level</c>.</summary>
    /// <param name="name">The covariate.</param>
    /// <param name="levels">The level of each row that was given.</param>
    public Observations WithCategories(string name, IReadOnlyList<string?> levels) =>
        Encoded([.. Categories, Label(name, levels)]);

    /// <summary>The different levels of a group or a categorical covariate, in ordinal order.</summary>
    public IReadOnlyList<string> LevelsOf(string name) => Array.AsReadOnly(Column(name).Levels);

    internal Labeling Column(string name) =>
        Groups.Concat(Categories).FirstOrDefault(column => column.Name == name)
        ?? throw Require.Invalid(nameof(name), $"The data have no group or categorical covariate '{name}'.");

    /// <summary>A covariate's name, or null if it has none.</summary>
    internal string? NameOfCovariate(int index) =>
        index < NumericCount
            ? CovariateNames?.ElementAtOrDefault(index)
            : Categories.SelectMany(category => category.Contrasts).ElementAt(index - NumericCount);

    /// <summary>The columns as a file holds them, where the covariates have the indicators already.</summary>
    internal Observations WithLabels(Labeling[] groups, Labeling[] categories, string[]? covariateNames) =>
        Changed(copy => (copy.Groups, copy.Categories, copy._covariateNames) = (groups, categories, covariateNames));

    internal Observations WithoutGroups() => Changed(copy => copy.Groups = []);

    /// <summary>The same numeric covariates, and then the indicators of these categories.</summary>
    private Observations Encoded(Labeling[] categories)
    {
        int numeric = NumericCount;
        int width = numeric + categories.Sum(category => category.ContrastCount);
        Require.Between(
            width,
            0,
            MostCovariates,
            "the number of covariates, with one for each level of a category but its first,"
        );
        IEnumerable<double> Row(int row) =>
            Covariates
                .Skip(row * CovariateCount)
                .Take(numeric)
                .Concat(categories.SelectMany(category => category.Indicators(category.Codes[row])));
        double[] covariates = [.. Enumerable.Range(0, Count).SelectMany(Row)];
        return Changed(copy => (copy.Categories, copy.Covariates, copy.CovariateCount) = (categories, covariates, width));
    }

    private Labeling Label(string name, IReadOnlyList<string?> levels)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        ArgumentNullException.ThrowIfNull(levels);
        Require.Length(levels.Count, GivenRows, nameof(levels));
        if (Groups.Concat(Categories).Any(column => column.Name == name))
            throw Require.Invalid(nameof(name), $"There is a group or a categorical covariate '{name}' already.");
        string Level(int row) =>
            levels[row]
            ?? throw Require.Invalid(
                nameof(levels),
                $"Row {row + 1} (counting from 1) has no level of '{name}'. Give it one, or the value NaN to leave it out."
            );
        return Labeling.Of(name, Array.ConvertAll(Rows, Level));
    }
}
