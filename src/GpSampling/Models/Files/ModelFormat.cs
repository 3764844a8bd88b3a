namespace GpSampling;

/// <summary>
/// The sections of a model file. It holds the data and the tuned values, from which predictions are rebuilt.
/// Version 2 adds how to predict, the family, the inputs of each component, and a black box's prior factor with the names of its parameters.
/// Version 3 adds the columns of rows and outputs, the parameters as they were asked for, the likelihood's errors, what tuning warned of, and <see cref="TermsFormat"/>.
/// Version 4 adds the grain of the posterior factor behind predictions.
/// Version 5 adds <see cref="Meanings"/>, and before a prior factor the sites of its unknowns and the matrix that it inverts.
/// Version 6 adds the tolerance of the probes behind a map's variances, the markov method, and whether the sites around a target mind rims.
/// </summary>
internal static class ModelFormat
{
    public static void Write(ModelState state, IDictionary<string, string> labels, Stream stream)
    {
        var file = new SectionWriter();
        (Problem problem, Setting setting, FitReport report) = (state.Problem, state.Setting, state.Outcome);
        Observations data = problem.NeedsLaplace ? problem.Data : problem.Given;
        FitOptions options = problem.Options;
        file.Add(
            new Counts(
                options.Trend,
                options.Reml ? 1 : 0,
                report.Method,
                options.Neighbors,
                options.PredictionNeighbors,
                report.Converged ? 1 : 0,
                report.Evaluations,
                data.LeftOut,
                data.Functionals?.ColumnCount ?? 0,
                labels.Count
            )
        );
        file.Add(new Measures(options.Tolerance, report.LogLikelihood, report.Seconds));
        DataFormat.Write(file, data);
        KernelFormat.Of((setting.Field as KernelTerm)?.Kernel).Write(file);
        file.Add(StoredParameter.Of(setting.Parameters, report));
        file.Add(state.Trend.Correction);
        file.Add(state.Trend.PrecisionFactor);
        foreach ((string key, string value) in labels)
        {
            file.Add(key);
            file.Add(value);
        }

        file.Add(
            new Choices(
                StoredApproximation.Of(state.How ?? default),
                options.PredictionTolerance,
                state.How is null ? 0 : 1,
                options.IsAutomatic ? 1 : 0,
                setting.Prior is null ? 0 : 1,
                report.Solves
            )
        );
        ResponseFormat.Of(state).Write(file);
        KernelFormat.Of((setting.Field as KernelTerm)?.Kernel).WriteDetails(file);
        DataFormat.WriteColumns(file, data, problem.Field.Scales);
        file.Add(report.Warning ?? "");
        file.Add(StoredParameter.Of([.. problem.Field.Parameters, .. options.Family?.Parameters ?? []], report));
        file.Add(new History(report.LikelihoodError ?? double.NaN, state.TunedRows, report.LaplaceError ?? double.NaN));
        TermsFormat.Of(state, Bytes).Write(file);
        file.Add(new StoredGrain(state.How?.Grain.Limit ?? 0, state.How?.Grain.Cuts ?? 0));
        file.Add(
            new Meanings(
                options.HasTrendOfRows ? 1 : 0,
                state.How?.Colors ?? 0,
                setting.Field is DiscreteTerm { IsNumbered: true } ? 1 : 0
            )
        );
        file.Add(state.How?.ProbeTolerance ?? 0);
        if (state.How is { Surroundings: > 0 } how)
            file.Add(how.MindsRims ? 1 : 0);
        if (setting.Prior is null)
        {
            file.WriteTo(stream, FileKind.Model);
            return;
        }

        using Factor.Access access = setting.Prior.Use();
        Array.ForEach(setting.Parameters, parameter => file.Add(parameter.Name));
        file.Add(setting.Field.Unknowns!);
        file.Add(setting.Prior.Precision?.ColumnCount ?? 0);
        DataFormat.WriteMatrix(file, setting.Prior.Precision);
        FactorFormat.Write(setting.Prior, file).WriteTo(stream, FileKind.Model);
    }

    /// <summary>Reads a model, and frees the memory. A prior factor in it keeps that alive for itself.</summary>
    /// <param name="memory">The file.</param>
    /// <param name="name">What messages call it.</param>
    /// <param name="ownKernel">The user's code, if the kernel has any.</param>
    /// <param name="box">The user's solver or matrix.</param>
    /// <param name="unsaved">The options that no file holds, and the user's own family.</param>
    /// <param name="isMember">Whether it is one that another model averages over.</param>
    public static (ModelState State, Dictionary<string, string> Labels) Read(
        NativeBlock memory,
        string name,
        Kernel? ownKernel,
        DiscreteTerm? box,
        FitOptions unsaved,
        bool isMember = false
    )
    {
        using NativeBlock owned = memory;
        var file = new SectionReader(memory.As<byte>(), FileKind.Model, name);
        Counts counts = file.NextStruct<Counts>();
        Measures measures = file.NextStruct<Measures>();
        Observations data = DataFormat.Read(file, counts.FunctionalColumns, counts.LeftOut);
        KernelFormat shape = KernelFormat.Read(file);
        StoredParameter[] stored = file.NextArray<StoredParameter>();
        var trend = new TrendEstimate(file.NextArray<double>(), file.NextArray<double>());
        var labels = new Dictionary<string, string>();
        for (int i = 0; i < counts.Labels; i++)
            labels[file.NextText()] = file.NextText();
        Choices choices =
            file.Version > 1 ? file.NextStruct<Choices>() : new() { PredictionTolerance = unsaved.PredictionTolerance };
        ResponseFormat storedResponse = file.Version > 1 ? ResponseFormat.Read(file) : ResponseFormat.Gaussian;
        shape = file.Version > 1 ? shape.ReadDetails(file) : shape;
        Kernel? kernel = shape.ToKernel(file);
        StoredParameter[] tuned = [.. stored, .. storedResponse.Parameters];
        file.Check(choices.AreValid(kernel) && Enum.IsDefined(counts.Method), "its method of prediction is not valid");
        file.Check(stored.Length > 0 && tuned.All(numbers => double.IsFinite(numbers.Value)), "its parameters are not valid");

        double[] scales = [1];
        (data, scales) = file.Version > 2 ? DataFormat.ReadColumns(file, data) : (data, scales);
        string warning = file.Version > 2 ? file.NextText() : "";
        StoredParameter[] asked = file.Version > 2 ? file.NextArray<StoredParameter>(tuned.Length) : tuned;
        History history =
            file.Version > 2
                ? file.NextStruct<History>()
                : new(counts.Method == FitMethod.Exact ? 0 : double.NaN, data.Count, double.NaN);
        TermsFormat terms = file.Version > 2 ? TermsFormat.Read(file, data) : TermsFormat.None;
        StoredGrain grain = file.Version > 3 ? file.NextStruct<StoredGrain>() : default;
        file.Check(grain is { Limit: >= 0 and < double.PositiveInfinity, Cuts: >= 0 and < 32 }, "its cells are not valid");
        Meanings meanings = file.Version > 4 ? file.NextStruct<Meanings>() : new(HasTrendOfRows: 1, Colors: 0, IsNumbered: 0);
        file.Check(
            meanings.Colors == 0
                || (
                    meanings.Colors is > 0 and <= LevelProbes.MostColors
                    && terms.Groups.Length > 0
                    && choices.How.Method == PredictionMethod.Posterior
                ),
            "its probes are not valid"
        );
        double probeTolerance = file.Version > 5 ? file.NextStruct<double>() : 0;
        file.Check(probeTolerance is >= 0 and < 1, "the tolerance of its variances is not valid");
        bool mindsRims = file.Version > 5 && choices.How.Surroundings > 0 && file.NextStruct<int>() != 0;
        file.Check(terms.Members.Length == 0 || (!isMember && choices.IsChosen != 0), "its average is not valid");
        data = terms.Label(data);
        Response? response = storedResponse.ToResponse(file, data, unsaved.Family);
        ResponseFamily? family = response?.Family;
        bool stacked = file.Version == 2 && kernel?.Components.Max(component => component.Outputs) > 0;
        if (stacked)
        {
            (data, scales, Trend own, bool isLog) = DataFormat.Unstack(
                file,
                data,
                kernel!.Components.Max(part => part.Outputs),
                labels
            );
            (counts, family) = (counts with { Trend = own }, isLog ? ResponseFamily.LogNormal : null);
        }

        bool lacksCode = kernel is null
            ? choices.HasPrior == 0 && box?.Parameters.Count != stored.Length
            : shape.HasCode && !shape.Describes(ownKernel);
        if (lacksCode)
            throw new ArgumentException(
                $"The model was fitted with your own {(kernel is null ? "black box" : "kernel code")}. Pass the same to Load."
            );
        kernel = (shape.HasCode ? ownKernel : kernel)?.WithNugget();
        box = kernel is null && box?.Parameters.Count == stored.Length ? box : null;
        IReadOnlyList<Parameter> named =
            choices.HasPrior != 0 ? ReadNames(file, stored.Length, box) : kernel?.Parameters ?? box!.Parameters;
        file.Check(
            stored.Length == named.Count && (kernel is null || choices.HasPrior == 0),
            "its parameters do not match its kernel"
        );
        Sites? unknowns = choices.HasPrior != 0 && file.Version > 4 ? file.NextSites() : null;
        RaggedFactor? prior = choices.HasPrior != 0 ? ReadPrior(file, memory, unknowns) : null;
        if (box is not null && prior is not null && box.Sites.Count != prior.Count)
        {
            prior.Dispose();
            throw new ArgumentException(
                $"The model has {prior.Count} unknowns, but what was passed with it has {box.Sites.Count}."
            );
        }

        ModelState state = file.Guarded(() =>
        {
            FitOptions options = unsaved with
            {
                Family = family?.With(StoredParameter.Apply(family.Parameters, asked.Skip(stored.Length))),
                Trend = counts.Trend,
                HasTrendOfRows = meanings.HasTrendOfRows != 0,
                Reml = counts.Reml != 0,
                Method = choices.IsAutomatic != 0 ? FitMethod.Auto : counts.Method,
                Neighbors = counts.Neighbors,
                PredictionNeighbors = counts.PredictionNeighbors,
                Tolerance = measures.Tolerance,
                PredictionTolerance = choices.PredictionTolerance,
            };
            FieldTerm field =
                kernel is not null ? new KernelTerm(kernel) { Scales = scales }
                : box is not null ? box
                : new SavedTerm(unknowns ?? prior!.Sites, named) { IsNumbered = meanings.IsNumbered != 0 };
            Problem problem = terms.Asked(
                new Problem(response?.Data ?? data, field.With(StoredParameter.Apply(named, asked)), options)
            );

            // Rows that lie off the unknowns are damage, and would else show only in the first prediction.
            _ = (problem.Field as DiscreteTerm)?.Seen(problem.Data);
            file.Check(
                choices.How.Method != PredictionMethod.Markov || (problem.Timeline is not null && choices.How.Neighbors > 0),
                "its kernel has no filter"
            );
            Parameter[] groups = StoredParameter.Apply(problem.AskedGroups(), terms.TunedVariances);
            int probed = meanings.Colors > 0 ? problem.Design.Levels.Count : 0;
            file.Check(trend.IsValid(problem.Design.Width - probed, probed), "its trend is not valid");
            (string Name, StoredParameter Numbers)[] all =
            [
                .. named
                    .Concat(family?.Parameters ?? [])
                    .Concat(groups)
                    .Select(p => p.Name)
                    .Zip(tuned.Concat(terms.TunedVariances)),
            ];
            var outcome = new FitReport
            {
                LogLikelihood = measures.LogLikelihood + (stacked ? problem.LogJacobian : 0),
                LikelihoodError = FactorFormat.Optional(history.LikelihoodError),
                LaplaceError = FactorFormat.Optional(history.LaplaceError),
                Warning = warning.Length > 0 ? warning : null,
                StandardErrors = all.Where(p => !double.IsNaN(p.Numbers.StandardError))
                    .ToDictionary(p => p.Name, p => p.Numbers.StandardError),
                Intervals = terms.Intervals,
                Converged = counts.Converged != 0,
                AtBounds = [.. all.Where(p => p.Numbers.IsAtBound != 0).Select(p => p.Name)],
                Evaluations = counts.Evaluations,
                Method = counts.Method,
                Solves = choices.Solves,
                Seconds = measures.Seconds,
            };
            var setting = new Setting(
                problem.NeedsLaplace ? problem.Linearized(data) : problem,
                terms.Tuned(StoredParameter.Apply(named, stored)),
                prior
            )
            {
                Groups = terms.Tuned(groups),
            };
            return new ModelState(
                setting,
                family?.With(terms.Tuned(family.Parameters)),
                trend,
                How(
                    choices,
                    choices.How.With(new(grain.Limit, (int)grain.Cuts), meanings.Colors, probeTolerance, mindsRims),
                    file.Version,
                    stacked,
                    prior
                ),
                (int)history.TunedRows,
                outcome
            );
        });
        try
        {
            foreach (byte[] member in terms.Members)
                state = state with
                {
                    Members =
                    [
                        .. state.Members,
                        Read(NativeBlock.Copy(member), name, ownKernel, box, unsaved, isMember: true).State,
                    ],
                };
            file.Check(state.Members.All(member => AreAlike(member, state)), "its average is not valid");
            return (state, labels);
        }
        catch
        {
            state.Release();
            throw;
        }
    }

    private static byte[] Bytes(ModelState member)
    {
        using var stream = new MemoryStream();
        Write(member, new Dictionary<string, string>(), stream);
        return stream.ToArray();
    }

    /// <summary>Whether two models take the same targets.</summary>
    private static bool AreAlike(ModelState first, ModelState second)
    {
        static (int, int, int, int, int, int, int?) Shape(ModelState state) =>
            (
                state.Problem.Inputs.Dimension,
                state.Problem.Data.CovariateCount,
                state.Problem.Data.Replicates,
                state.Problem.Data.OutputCount,
                state.Problem.Data.Groups.Length,
                state.Problem.Design.Levels.Count,
                state.Setting.Prior?.Count
            );
        return Shape(first) == Shape(second);
    }

    /// <summary>Version 2 left a prior factor's error out, and measured several outputs without the rare ones, so those are measured again.</summary>
    private static Approximation? How(Choices choices, Approximation stored, int version, bool stacked, RaggedFactor? prior) =>
        choices.IsChosen == 0 || (stacked && choices.How.Method != PredictionMethod.Exact)
            ? null
            : stored.Plus(version == 2 && prior is not null ? Audit.OfPredictions(prior) : 0);

    private static Parameter[] ReadNames(SectionReader file, int count, DiscreteTerm? box)
    {
        Parameter[] named =
        [
            .. Enumerable.Range(0, count).Select(_ => new Parameter(file.NextText(), null) { IsPositive = false }),
        ];
        return box is not null ? [.. box.Parameters] : NuggetLast.Join(named.Field(), named.Nugget() with { Role = Role.Nugget });
    }

    private static RaggedFactor ReadPrior(SectionReader file, NativeBlock memory, Sites? unknowns)
    {
        int order = unknowns is null ? 0 : file.NextStruct<int>();
        file.Check(order == 0 || order == unknowns!.Count, "its matrix is not valid");
        SparseMatrix? matrix = unknowns is null ? null : DataFormat.ReadMatrix(file, order, order);
        Factor factor = FactorFormat.Read(file, NativeBlock.Allocate(0).Holding(memory));
        if (
            factor is not RaggedFactor { Averages: null, UnknownsPerSite: 1 } prior
            || prior.Count != (unknowns?.Count ?? prior.Count)
        )
        {
            factor.Dispose();
            throw file.Damaged("its prior is not valid");
        }

        prior.Precision = matrix;
        return prior;
    }

    private readonly record struct Counts(
        Trend Trend,
        int Reml,
        FitMethod Method,
        int Neighbors,
        int PredictionNeighbors,
        int Converged,
        int Evaluations,
        int LeftOut,
        int FunctionalColumns,
        int Labels
    );

    private readonly record struct Measures(double Tolerance, double LogLikelihood, double Seconds);

    private readonly record struct History(double LikelihoodError, long TunedRows, double LaplaceError);

    private readonly record struct Meanings(int HasTrendOfRows, int Colors, int IsNumbered);

    private readonly record struct StoredGrain(double Limit, long Cuts);

    private readonly record struct StoredApproximation(
        PredictionMethod Method,
        int Neighbors,
        int Width,
        int Surroundings,
        int FarSurroundings,
        double Error
    )
    {
        public static StoredApproximation Of(Approximation how) =>
            new(how.Method, how.Neighbors, how.Width, how.Surroundings, how.FarSurroundings, how.Error);

        public Approximation With(Grain grain, int colors, double probeTolerance, bool mindsRims) =>
            new(Method, Neighbors, Width, Surroundings, FarSurroundings, Error)
            {
                Grain = grain,
                Colors = colors,
                ProbeTolerance = probeTolerance,
                MindsRims = mindsRims,
            };
    }

    private readonly record struct Choices(
        StoredApproximation How,
        double PredictionTolerance,
        int IsChosen,
        int IsAutomatic,
        int HasPrior,
        int Solves
    )
    {
        public bool AreValid(Kernel? kernel) =>
            Enum.IsDefined(How.Method)
            && How.Neighbors >= 0
            && How.Neighbors <= (How.Method == PredictionMethod.Markov ? TimeTerm.MostHarmonics : NeighborGraph.MaxNeighbors)
            && How.Width is >= 0 and <= FieldConditioning.MostWidth
            && How.Surroundings >= 0
            && How.Surroundings <= How.FarSurroundings
            && How.FarSurroundings <= NeighborGraph.MaxNeighbors
            && (
                kernel is null
                || How.Method is PredictionMethod.Exact or PredictionMethod.Markov
                || (How.Surroundings > 0 && (How.Neighbors > 0 || How.Method == PredictionMethod.Local))
            );
    }
}
