namespace GpSampling;

/// <summary>The sections of a model file. It holds the data and the tuned values, from which predictions are rebuilt.</summary>
internal static class ModelFormat
{
    private const int NumbersPerParameter = 6;
    private const int NumbersPerComponent = 4;

    public static SectionWriter Write(GpModel model)
    {
        var file = new SectionWriter();
        Observations data = model.Observations;
        FitOptions options = model.Problem.Options;
        FitReport report = model.Report;
        file.Add(
            (int)options.Trend,
            options.Reml ? 1 : 0,
            (int)options.Method,
            options.Neighbors,
            options.PredictionNeighbors,
            report.Converged ? 1 : 0,
            report.Evaluations,
            data.LeftOut,
            data.Functionals?.ColumnCount ?? 0,
            model.Labels.Count
        );
        file.Add(options.Tolerance, report.LogLikelihood, report.Seconds);
        file.Add(data.Sites);
        file.Add(data.Values);
        file.Add(data.Covariates);
        file.Add(data.Noise ?? []);
        file.Add(data.Functionals is null ? [] : data.Functionals.RowStarts.ToArray());
        file.Add(data.Functionals is null ? [] : data.Functionals.Columns.ToArray());
        file.Add(data.Functionals is null ? [] : data.Functionals.Values.ToArray());
        file.Add(Structure(model.Kernel));
        file.Add(model.Kernel?.Terms ?? []);
        file.Add(
            model
                .Parameters.SelectMany(p =>
                    new[]
                    {
                        p.Value!.Value,
                        p.Lower ?? double.NaN,
                        p.Upper ?? double.NaN,
                        report.StandardErrors.GetValueOrDefault(p.Name, double.NaN),
                        p.IsFixed ? 1 : 0,
                        report.AtBounds.Contains(p.Name) ? 1 : 0,
                    }
                )
                .ToArray()
        );
        file.Add(model.Trend.Correction);
        file.Add(model.Trend.PrecisionFactor);
        foreach ((string key, string value) in model.Labels)
        {
            file.Add(key);
            file.Add(value);
        }

        return file;
    }

    public static GpModel Read(SectionReader file, Kernel? ownKernel, BlackBox? box, WorkerTeam? team)
    {
        int[] counts = file.NextArray<int>(10);
        double[] reals = file.NextArray<double>(3);
        Sites sites = file.NextSites();
        double[] values = file.NextArray<double>();
        double[] covariates = file.NextArray<double>();
        double[] noise = file.NextArray<double>();
        SparseMatrix? functionals = ReadFunctionals(file, sites.Count, counts[8]);
        int[] structure = file.NextArray<int>();
        int[] terms = file.NextArray<int>();
        double[] numbers = file.NextArray<double>();
        double[] correction = file.NextArray<double>();
        double[] precision = file.NextArray<double>();
        var labels = new Dictionary<string, string>();
        for (int i = 0; i < counts[9]; i++)
            labels[file.NextText()] = file.NextText();

        file.Check(
            structure.Length % NumbersPerComponent == 0 && numbers.Length % NumbersPerParameter == 0,
            "its kernel is not valid"
        );
        Kernel? stored = structure.Length == 0 ? null : Guarded(file, () => ReadKernel(file, structure, terms));
        bool hasCode = structure
            .Chunk(NumbersPerComponent)
            .Any(component => component[0] == (int)Family.Custom || component[3] != 0);
        if (
            stored is null
                ? box?.Parameters.Count != numbers.Length / NumbersPerParameter
                : hasCode && !(Structure(ownKernel).SequenceEqual(structure) && ownKernel!.Terms.SequenceEqual(terms))
        )
            throw new ArgumentException(
                $"The model was fitted with your own {(stored is null ? "black box" : "kernel code")}. Pass the same to Load."
            );
        return Guarded(file, () =>
        {
            Kernel? kernel = (hasCode ? ownKernel : stored)?.WithNugget();
            IReadOnlyList<Parameter> shape = kernel?.Parameters ?? box!.Parameters;
            double[][] rows = [.. numbers.Chunk(NumbersPerParameter)];
            file.Check(rows.Length == shape.Count, "its parameters do not match its kernel");
            static double? Optional(double value) => double.IsNaN(value) ? null : value;
            Parameter[] parameters =
            [
                .. shape.Zip(rows, (p, row) =>
                    p with
                    {
                        Value = row[0],
                        Lower = Optional(row[1]),
                        Upper = Optional(row[2]),
                        IsFixed = row[4] != 0,
                    }
                ),
            ];
            var options = new FitOptions
            {
                Trend = (Trend)counts[0],
                Reml = counts[1] != 0,
                Method = (FitMethod)counts[2],
                Neighbors = counts[3],
                PredictionNeighbors = counts[4],
                Tolerance = reals[0],
                Team = team,
            };
            var problem = new Problem(
                new Observations(sites, values, covariates, noise, functionals) { LeftOut = counts[7] },
                kernel?.With(parameters),
                kernel is null ? box!.With(parameters) : null,
                options
            );
            int p = problem.Design.Count;
            file.Check(
                correction.Length == p
                    && precision.Length == p * p
                    && Require.IndexOfNonFinite([.. correction, .. precision]) < 0
                    && Enumerable.Range(0, p).All(a => precision[a * (p + 1)] > 0),
                "its trend is not valid"
            );
            var report = new FitReport
            {
                LogLikelihood = reals[1],
                Parameters = parameters.ToDictionary(parameter => parameter.Name, parameter => parameter.Value!.Value),
                StandardErrors = parameters
                    .Zip(rows)
                    .Where(pair => !double.IsNaN(pair.Second[3]))
                    .ToDictionary(pair => pair.First.Name, pair => pair.Second[3]),
                Trend = problem.Design.InOwnUnits(correction),
                Converged = counts[5] != 0,
                AtBounds = [.. parameters.Where((_, i) => rows[i][5] != 0).Select(parameter => parameter.Name)],
                Evaluations = counts[6],
                Method = problem.Options.Method,
                Seconds = reals[2],
            };
            return new GpModel(problem, parameters, new TrendEstimate(correction, precision), report, labels);
        });
    }

    /// <summary>What would be a bad argument from a caller is damage when it comes from a file.</summary>
    private static T Guarded<T>(SectionReader file, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (ArgumentException error)
        {
            throw file.Damaged($"it holds an impossible value ({error.Message})");
        }
    }

    private static int[] Structure(Kernel? kernel) =>
        [
            .. (kernel?.Components ?? []).SelectMany(component =>
                new[] { (int)component.Family, component.Lengths, component.Angles, component.LocalScale is null ? 0 : 1 }
            ),
        ];

    private static Kernel ReadKernel(SectionReader file, int[] structure, int[] terms)
    {
        Component[] components =
        [
            .. structure
                .Chunk(NumbersPerComponent)
                .Select(numbers =>
                {
                    file.Check(
                        Enum.IsDefined((Family)numbers[0]) && numbers[1] is >= 1 and <= 3 && numbers[2] is >= 0 and <= 3,
                        "its kernel is not valid"
                    );
                    var component = Component.Create((Family)numbers[0], null, null);
                    return numbers[1] == 1 ? component : component.WithAxes(new double?[numbers[1]], new double[numbers[2]]);
                }),
        ];
        file.Check(terms.All(term => term > 0 && term < 1L << Math.Min(32, components.Length)), "its kernel is not valid");
        return new Kernel(components, terms, null);
    }

    private static SparseMatrix? ReadFunctionals(SectionReader file, int rows, int columnCount)
    {
        int[] starts = file.NextArray<int>(columnCount == 0 ? 0 : rows + 1);
        int[] columns = file.NextArray<int>();
        double[] values = file.NextArray<double>(columns.Length);
        file.Check(
            starts.All(start => start >= 0 && start <= columns.Length)
                && starts.Zip(starts.Skip(1)).All(pair => pair.First <= pair.Second),
            "its functionals are not valid"
        );
        return columnCount == 0
            ? null
            : Guarded(file, () =>
                SparseMatrix.FromEntries(
                    rows,
                    columnCount,
                    [
                        .. Enumerable
                            .Range(0, rows)
                            .SelectMany(row =>
                                Enumerable
                                    .Range(starts[row], starts[row + 1] - starts[row])
                                    .Select(i => (row, columns[i], values[i]))
                            ),
                    ]
                )
            );
    }
}
