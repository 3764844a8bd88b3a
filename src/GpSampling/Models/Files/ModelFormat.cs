namespace GpSampling;

/// <summary>
/// The sections of a model file. It holds the data and the tuned values, from which predictions are rebuilt.
/// Version 2 adds how to predict, and a black box's prior factor with the names of its parameters.
/// </summary>
internal static class ModelFormat
{
    public static void Write(GpModel model, Stream stream)
    {
        var file = new SectionWriter();
        ModelState state = model.State;
        Observations data = model.Observations;
        FitOptions options = state.Problem.Options;
        FitReport report = model.Report;
        file.Add(
            new Counts(
                options.Trend,
                options.Reml ? 1 : 0,
                options.Method,
                options.Neighbors,
                options.PredictionNeighbors,
                report.Converged ? 1 : 0,
                report.Evaluations,
                data.LeftOut,
                data.Functionals?.ColumnCount ?? 0,
                model.Labels.Count
            )
        );
        file.Add(new Measures(options.Tolerance, report.LogLikelihood, report.Seconds));
        DataFormat.Write(file, data);
        KernelFormat.Of(model.Kernel).Write(file);
        file.Add(Array.ConvertAll(state.Parameters, parameter => StoredParameter.Of(parameter, report)));
        file.Add(state.Trend.Correction);
        file.Add(state.Trend.PrecisionFactor);
        foreach ((string key, string value) in model.Labels)
        {
            file.Add(key);
            file.Add(value);
        }

        file.Add(
            new Choices(
                state.How ?? default,
                options.PredictionTolerance,
                state.How is null ? 0 : 1,
                options.IsAutomatic ? 1 : 0,
                state.Prior is null ? 0 : 1,
                report.Solves
            )
        );
        if (state.Prior is null)
        {
            file.WriteTo(stream, FileKind.Model);
            return;
        }

        using Factor.Access access = state.Prior.Use();
        Array.ForEach(state.Parameters, parameter => file.Add(parameter.Name));
        FactorFormat.Write(state.Prior, file).WriteTo(stream, FileKind.Model);
    }

    /// <summary>Reads a model, and frees the memory. A prior factor in it keeps that alive for itself.</summary>
    public static GpModel Read(NativeBlock memory, string name, Kernel? ownKernel, BlackBox? box, WorkerTeam? team)
    {
        using (memory)
            return Read(new SectionReader(memory.As<byte>(), FileKind.Model, name), memory, ownKernel, box, team);
    }

    private static GpModel Read(SectionReader file, NativeBlock memory, Kernel? ownKernel, BlackBox? box, WorkerTeam? team)
    {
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
            file.Version > 1
                ? file.NextStruct<Choices>()
                : new Choices { PredictionTolerance = new FitOptions().PredictionTolerance };
        file.Check(choices.AreValid && stored.Length > 0, "its method of prediction is not valid");

        Kernel? kernel = shape.ToKernel(file);
        bool lacksCode = kernel is null
            ? choices.HasPrior == 0 && box?.Parameters.Count != stored.Length
            : shape.HasCode && !shape.Describes(ownKernel);
        if (lacksCode)
            throw new ArgumentException(
                $"The model was fitted with your own {(kernel is null ? "black box" : "kernel code")}. Pass the same to Load."
            );
        kernel = (shape.HasCode ? ownKernel : kernel)?.WithNugget();
        IReadOnlyList<Parameter> named =
            choices.HasPrior != 0 ? ReadNames(file, stored.Length) : kernel?.Parameters ?? box!.Parameters;
        file.Check(
            stored.Length == named.Count && (kernel is null || choices.HasPrior == 0),
            "its parameters do not match its kernel"
        );
        RaggedFactor? prior = choices.HasPrior != 0 ? ReadPrior(file, memory) : null;

        return file.Guarded(() =>
        {
            Parameter[] parameters = [.. named.Zip(stored, (parameter, numbers) => numbers.Apply(parameter).Validated())];
            var options = new FitOptions
            {
                Trend = counts.Trend,
                Reml = counts.Reml != 0,
                Method = counts.Method,
                IsAutomatic = choices.IsAutomatic != 0,
                Neighbors = counts.Neighbors,
                PredictionNeighbors = counts.PredictionNeighbors,
                Tolerance = measures.Tolerance,
                PredictionTolerance = choices.PredictionTolerance,
                Team = team,
            };
            BlackBox? usable = kernel is null && box?.Parameters.Count == parameters.Length ? box : null;
            var problem = new Problem(
                data,
                kernel?.With(parameters),
                prior is null ? usable?.With(parameters) : usable,
                options,
                parameters
            );
            file.Check(trend.IsValid(problem.Design.Count), "its trend is not valid");
            var report = new FitReport
            {
                LogLikelihood = measures.LogLikelihood,
                Parameters = parameters.ToDictionary(parameter => parameter.Name, parameter => parameter.Value!.Value),
                StandardErrors = parameters
                    .Zip(stored)
                    .Where(pair => !double.IsNaN(pair.Second.StandardError))
                    .ToDictionary(pair => pair.First.Name, pair => pair.Second.StandardError),
                Trend = problem.Design.InOwnUnits(trend.Correction),
                Converged = counts.Converged != 0,
                AtBounds = [.. parameters.Where((_, i) => stored[i].IsAtBound != 0).Select(parameter => parameter.Name)],
                Evaluations = counts.Evaluations,
                Solves = choices.Solves,
                Method = problem.Options.Method,
                Seconds = measures.Seconds,
            };
            return new GpModel(
                new ModelState(problem, parameters, trend, choices.IsChosen != 0 ? choices.How : null, prior),
                report,
                null,
                labels
            );
        });
    }

    private static Parameter[] ReadNames(SectionReader file, int count)
    {
        Parameter[] named =
        [
            .. Enumerable.Range(0, count).Select(_ => new Parameter(file.NextText(), null) { IsPositive = false }),
        ];
        return NuggetLast.Join(named.Field(), named.Nugget() with { Role = Role.Nugget });
    }

    private static RaggedFactor ReadPrior(SectionReader file, NativeBlock memory) =>
        FactorFormat.Read(file, NativeBlock.Allocate(0).Holding(memory))
            is RaggedFactor { Averages: null, UnknownsPerSite: 1 } prior
            ? prior
            : throw file.Damaged("its prior is not valid");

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

    private readonly record struct Choices(
        Approximation How,
        double PredictionTolerance,
        int IsChosen,
        int IsAutomatic,
        int HasPrior,
        int Solves
    )
    {
        public bool AreValid =>
            Enum.IsDefined(How.Method)
            && How.Neighbors is >= 0 and <= NeighborGraph.MaxNeighbors
            && How.Width is >= 0 and <= FieldConditioning.MostWidth
            && How.Surroundings >= 0
            && How.Surroundings <= How.FarSurroundings
            && How.FarSurroundings <= NeighborGraph.MaxNeighbors
            && (
                HasPrior != 0
                || How.Method == PredictionMethod.Exact
                || (How.Surroundings > 0 && (How.Neighbors > 0 || How.Method == PredictionMethod.Local))
            );
    }

    /// <summary>NaN stands for a bound or a standard error that is absent.</summary>
    private readonly record struct StoredParameter(
        double Value,
        double Lower,
        double Upper,
        double StandardError,
        double IsFixed,
        double IsAtBound
    )
    {
        public static StoredParameter Of(Parameter parameter, FitReport report) =>
            new(
                parameter.Value!.Value,
                parameter.Lower ?? double.NaN,
                parameter.Upper ?? double.NaN,
                report.StandardErrors.GetValueOrDefault(parameter.Name, double.NaN),
                parameter.IsFixed ? 1 : 0,
                report.AtBounds.Contains(parameter.Name) ? 1 : 0
            );

        public Parameter Apply(Parameter parameter) =>
            parameter with
            {
                Value = Value,
                Lower = FactorFormat.Optional(Lower),
                Upper = FactorFormat.Optional(Upper),
                IsFixed = IsFixed != 0,
            };
    }
}
