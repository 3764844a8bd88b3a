namespace GpSampling;

/// <summary>What version 3 of a model file holds of groups, categories, priors and averaging.</summary>
/// <param name="Groups">The groups.</param>
/// <param name="Categories">The categorical covariates, whose indicators are among the covariates.</param>
/// <param name="CovariateNames">Those of the numeric covariates, or none.</param>
/// <param name="Variances">Those of the groups as tuned, and then as they were asked for.</param>
/// <param name="Beliefs">The prior and the interval of every parameter, by name.</param>
/// <param name="Average">Whether a refit averages.</param>
/// <param name="Members">A whole model file for each model that is averaged over.</param>
internal sealed record TermsFormat(
    Labeling[] Groups,
    Labeling[] Categories,
    string[] CovariateNames,
    StoredParameter[] Variances,
    Dictionary<string, TermsFormat.Belief> Beliefs,
    bool Average,
    byte[][] Members
)
{
    public static TermsFormat None { get; } = new([], [], [], [], [], false, []);

    public IEnumerable<StoredParameter> TunedVariances => Variances.Take(Groups.Length);

    public Dictionary<string, (double, double)> Intervals =>
        Beliefs
            .Where(named => !double.IsNaN(named.Value.Low))
            .ToDictionary(named => named.Key, named => (named.Value.Low, named.Value.High));

    public static TermsFormat Of(ModelState state, Func<ModelState, byte[]> save)
    {
        Problem problem = state.Problem;
        Parameter[] asked = [.. problem.Field.Parameters, .. problem.Options.Family?.Parameters ?? [], .. problem.AskedGroups()];
        Belief BeliefOf(Parameter tuned, Parameter own)
        {
            (double low, double high) = state.Outcome.Intervals.GetValueOrDefault(tuned.Name, (double.NaN, double.NaN));
            return new(StoredPrior.Of(tuned), StoredPrior.Of(own), low, high);
        }

        return new(
            problem.Given.Groups,
            problem.Given.Categories,
            [.. problem.Given.CovariateNames ?? []],
            StoredParameter.Of([.. state.Setting.Groups, .. problem.AskedGroups()], state.Outcome),
            state.Estimate.Named.Zip(asked).ToDictionary(pair => pair.First.Name, pair => BeliefOf(pair.First, pair.Second)),
            problem.Options.Average,
            Array.ConvertAll(state.Members, member => save(member))
        );
    }

    public static TermsFormat Read(SectionReader file, Observations data)
    {
        Labeling NextLabeling()
        {
            var column = new Labeling(file.NextText(), NextList(file, file.NextText), file.NextArray<int>(data.Count));
            file.Check(
                column.Codes.All(code => code >= 0 && code < column.Levels.Length)
                    && column.Levels.SequenceEqual(column.Levels.Distinct().Order(StringComparer.Ordinal)),
                "its levels are not valid"
            );
            return column;
        }

        Labeling[] groups = NextList(file, NextLabeling);
        Labeling[] categories = NextList(file, NextLabeling);
        string[] names = NextList(file, file.NextText);
        StoredParameter[] variances = file.NextArray<StoredParameter>(2L * groups.Length);
        (string Name, Belief Belief)[] beliefs = NextList(file, () => (file.NextText(), file.NextStruct<Belief>()));
        file.Check(
            groups.Concat(categories).DistinctBy(column => column.Name).Count() == groups.Length + categories.Length
                && categories.Sum(category => category.Levels.Length - 1) <= data.CovariateCount
                && variances.Take(groups.Length).All(variance => double.IsFinite(variance.Value))
                && beliefs.DistinctBy(named => named.Name).Count() == beliefs.Length,
            "its groups or priors are not valid"
        );
        return new(
            groups,
            categories,
            names,
            variances,
            beliefs.ToDictionary(),
            file.NextStruct<int>() != 0,
            NextList(file, () => file.NextArray<byte>())
        );
    }

    public void Write(SectionWriter file)
    {
        void AddList<T>(IReadOnlyCollection<T> list, Action<T> add)
        {
            file.Add(list.Count);
            foreach (T item in list)
                add(item);
        }

        void AddLabeling(Labeling column)
        {
            file.Add(column.Name);
            AddList(column.Levels, level => file.Add(level));
            file.Add(column.Codes);
        }

        AddList(Groups, AddLabeling);
        AddList(Categories, AddLabeling);
        AddList(CovariateNames, name => file.Add(name ?? ""));
        file.Add(Variances);
        AddList(Beliefs, named =>
        {
            file.Add(named.Key);
            file.Add(named.Value);
        });
        file.Add(Average ? 1 : 0);
        AddList(Members, member => file.Add(member));
    }

    public Observations Label(Observations data) =>
        data.WithLabels(Groups, Categories, CovariateNames.Length > 0 ? CovariateNames : null);

    /// <summary>The problem with the priors, the groups' variances and the averaging that were asked for.</summary>
    public Problem Asked(Problem problem)
    {
        FitOptions options = problem.Options with
        {
            Average = Average,
            GroupVariances = StoredParameter.Apply(problem.AskedGroups(), Variances.Skip(Groups.Length)),
        };
        return (problem with { Options = options }).WithEach(parameter =>
            Beliefs.GetValueOrDefault(parameter.Name).Asked.Apply(parameter)
        );
    }

    /// <summary>Tuned parameters with the priors that tuning used.</summary>
    public Parameter[] Tuned(IEnumerable<Parameter> parameters) =>
        [.. parameters.Select(parameter => Beliefs.GetValueOrDefault(parameter.Name).Tuned.Apply(parameter))];

    /// <summary>A count and so many items. The count allocates nothing, since it may be damaged.</summary>
    private static T[] NextList<T>(SectionReader file, Func<T> next)
    {
        List<T> items = [];
        for (int count = file.NextStruct<int>(); items.Count < count; )
            items.Add(next());
        return [.. items];
    }

    /// <summary>NaN stands for no interval.</summary>
    internal readonly record struct Belief(StoredPrior Tuned, StoredPrior Asked, double Low, double High);

    /// <summary>A median and the width of the logarithm, or from version 6 a mean and minus a standard deviation. Zeros stand for no prior.</summary>
    internal readonly record struct StoredPrior(double Center, double Width)
    {
        public static StoredPrior Of(Parameter parameter) =>
            parameter.Prior is { } prior ? new(prior.Median, prior.LogSd)
            : parameter.NormalPrior is { } normal ? new(normal.Mean, -normal.Sd)
            : default;

        /// <summary>Without its solver a file does not know which parameters are scales, but one with a log-normal prior is.</summary>
        public Parameter Apply(Parameter parameter)
        {
            parameter = parameter with { Prior = null, NormalPrior = null };
            return this == default ? parameter
                : Width < 0 ? (parameter with { NormalPrior = new(Center, -Width) }).Validated()
                : (parameter with { Prior = new(Center, Width), IsPositive = parameter.Role != Role.Nugget }).Validated();
        }
    }
}
