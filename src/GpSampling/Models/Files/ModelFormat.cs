namespace GpSampling;

/// <summary>
/// The sections of a model file. It holds the data and the tuned values, from which predictions are rebuilt.
/// Version 2 adds how to predict, the family, the inputs of each component, and a black box's prior factor with the names of its parameters.
/// </summary>
internal static class ModelFormat
{
    public static void Write(GpModel model, Stream stream)
    {
        var file = new SectionWriter();
        ModelState state = model.State;
        Observations data = state.Problem.Data;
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
        ResponseFormat.Of(state.Problem.Response, report).Write(file);
        KernelFormat.Of(model.Kernel).WriteDetails(file);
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
    public static GpModel Read(
        NativeBlock memory,
        string name,
        Kernel? ownKernel,
        BlackBox? box,
        WorkerTeam? team,
        ResponseFamily? family = null
    )
    {
        using (memory)
            return Read(new SectionReader(memory.As<byte>(), FileKind.Model, name), memory, ownKernel, box, team, family);
    }

    private static GpModel Read(
        SectionReader file,
        NativeBlock memory,
        Kernel? ownKernel,
        BlackBox? box,
        WorkerTeam? team,
        ResponseFamily? ownFamily
    )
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

        ResponseFormat storedResponse = file.Version > 1 ? ResponseFormat.Read(file) : ResponseFormat.Gaussian;
        Response? response = storedResponse.ToResponse(file, data, ownFamily);
        shape = file.Version > 1 ? shape.ReadDetails(file) : shape;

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
            choices.HasPrior != 0 ? ReadNames(file, stored.Length, box) : kernel?.Parameters ?? box!.Parameters;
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
                Family = response?.Family,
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
                response?.Data ?? data,
                kernel?.With(parameters),
                prior is null ? usable?.With(parameters) : usable,
                options,
                parameters
            );
            file.Check(trend.IsValid(problem.Design.Count), "its trend is not valid");
            problem = problem.NeedsLaplace ? problem.Linearized(data, response!.Family, _ => trend.Correction) : problem;
            var state = new ModelState(problem, parameters, trend, choices.IsChosen != 0 ? choices.How : null, prior);
            (string Name, StoredParameter Numbers)[] all =
            [
                .. state.AllParameters.Select(parameter => parameter.Name).Zip(stored.Concat(storedResponse.Parameters)),
            ];
            var report = new FitReport
            {
                LogLikelihood = measures.LogLikelihood,
                StandardErrors = all.Where(p => !double.IsNaN(p.Numbers.StandardError))
                    .ToDictionary(p => p.Name, p => p.Numbers.StandardError),
                Converged = counts.Converged != 0,
                AtBounds = [.. all.Where(p => p.Numbers.IsAtBound != 0).Select(p => p.Name)],
                Evaluations = counts.Evaluations,
                Solves = choices.Solves,

                Seconds = measures.Seconds,
            };
            return new GpModel(state, report, null, labels);
        });
    }

    private static Parameter[] ReadNames(SectionReader file, int count, BlackBox? box)
    {
        Parameter[] named =
        [
            .. Enumerable.Range(0, count).Select(_ => new Parameter(file.NextText(), null) { IsPositive = false }),
        ];
        return box?.Parameters.Count == count
            ? [.. box.Parameters]
            : NuggetLast.Join(named.Field(), named.Nugget() with { Role = Role.Nugget });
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
}
