namespace GpSampling;

/// <summary>The sections of a factor file. The kernels check no bounds, so every index is checked here.</summary>
internal static class FactorFormat
{
    /// <summary>How a factor is stored, which is apart from how it was found. In version 1 the method decided it.</summary>
    private enum Layout
    {
        Tiles = 0,
        EqualRows = 1,
        RaggedRows = 2,

        /// <summary>The fixed unknowns, and then all sections of the factor of the free ones. From version 3.</summary>
        Pinned = 3,

        /// <summary>From version 4.</summary>
        Pivoted = 4,

        /// <summary>From version 4.</summary>
        Kronecker = 5,

        /// <summary>From version 4.</summary>
        RepeatingRows = 6,
    }

    public static SectionWriter Write(Factor factor, SectionWriter file)
    {
        FactorReport report = factor.Report;
        file.Add(Counts.Of(report));
        file.Add(Measures.Of(report));
        if (factor is StencilFactor)
            file.AddGrid(factor.Sites);
        else
            file.Add(factor.Sites);
        Layout layout = factor switch
        {
            RecoveredFactor => Layout.Tiles,
            CompactFactor => Layout.EqualRows,
            PinnedFactor => Layout.Pinned,
            PivotedFactor => Layout.Pivoted,
            KroneckerFactor => Layout.Kronecker,
            StencilFactor => Layout.RepeatingRows,
            _ => Layout.RaggedRows,
        };
        file.Add(new Shape(layout, factor.UnknownsPerSite, report.OperatorErrorIsEstimate ? 1 : 0));
        file.Add(report.Warning ?? "");
        if (factor is RecoveredFactor recovered)
        {
            file.Add(BytesEach(recovered.Matrix.AllValues));
            PatternFormat.Write(file, recovered.Pattern);
            file.Add(recovered.Matrix.AllValues.Bytes);
        }
        else if (factor is CompactFactor compact)
        {
            file.Add(new EqualRows(BytesEach(compact.Values), compact.Neighbors));
            file.Add(compact.RowOfSite);
            file.Add(compact.Graph.Cast<byte>());
            file.Add(compact.Values.Bytes);
        }
        else if (factor is PinnedFactor pinned)
        {
            file.Add(pinned.Unknowns.Fixed);
            Write(pinned.Inner, file);
        }
        else if (factor is PivotedFactor pivoted)
        {
            SmoothFormat.Write(file, pivoted);
        }
        else if (factor is KroneckerFactor kronecker)
        {
            SmoothFormat.Write(file, kronecker);
        }
        else if (factor is StencilFactor repeating)
        {
            StencilFormat.Write(file, repeating);
        }
        else
        {
            RaggedFormat.Write(file, (RaggedFactor)factor);
        }

        return file;
    }

    public static Factor Read(SectionReader file, NativeBlock memory) => Read(file, memory, mayBePinned: true);

    private static Factor Read(SectionReader file, NativeBlock memory, bool mayBePinned)
    {
        Counts counts = file.NextStruct<Counts>();
        Measures measures = file.NextStruct<Measures>();
        Sites sites = file.NextSites();
        Shape shape = file.Version > 1 ? file.NextStruct<Shape>() : new Shape((Layout)counts.Method, 1, 0);
        string warning = file.Version > 1 ? file.NextText() : "";
        file.Check(counts.AreValid && Enum.IsDefined(shape.Layout), "its report is not valid");
        file.Check(
            shape.Unknowns is >= 1 and <= FitKernels.Width && (long)sites.Count * shape.Unknowns <= Sites.MaxCount,
            "its unknowns are not valid"
        );

        file.Check(mayBePinned || shape.Layout != Layout.Pinned, "its fixed unknowns are not valid");
        file.Check(shape.Layout != Layout.RepeatingRows || shape.Unknowns == 1, "its unknowns are not valid");
        Sites places = sites.Repeat(shape.Unknowns);
        Factor factor = shape.Layout switch
        {
            Layout.Tiles => ReadTiles(file, places, memory),
            Layout.EqualRows => ReadEqualRows(file, places, memory),
            Layout.Pinned => ReadPinned(file, sites, shape.Unknowns, memory),
            Layout.Pivoted => SmoothFormat.ReadPivoted(file, places, memory),
            Layout.Kronecker => SmoothFormat.ReadKronecker(file, places, memory),
            Layout.RepeatingRows => StencilFormat.Read(file, places, memory),
            _ => RaggedFormat.Read(file, places, memory),
        };
        Factor stored = (factor as PinnedFactor)?.Inner ?? factor;
        factor
            .On(sites, shape.Unknowns)
            .Complete(
                new FactorReport
                {
                    Method = (FactorMethod)counts.Method,
                    Basis = (Basis)counts.Basis,
                    Probes = (int)counts.Probes,
                    TotalProbes = (int)counts.TotalProbes,
                    WhitenedErrorIsEstimate = counts.IsEstimate != 0,
                    OperatorErrorIsEstimate = shape.OperatorErrorIsEstimate != 0,
                    Threads = (int)counts.Threads,
                    Simd = (SimdWidth)counts.Simd,
                    Neighbors = stored switch
                    {
                        CompactFactor compact => compact.Neighbors,
                        RaggedFactor ragged => ragged.MostNeighbors,
                        StencilFactor repeating => repeating.Pattern.MostNeighbors,
                        _ => null,
                    },
                    StoredValues = stored switch
                    {
                        SweptFactor swept => swept.Values.Length,
                        StencilFactor repeating => repeating.Values.Length,
                        SmoothFactor smooth => smooth.ValueCount,
                        _ => ((RecoveredFactor)stored).Matrix.AllValues.Length,
                    },
                    Rho = Optional(measures.Rho),
                    WhitenedError = Optional(measures.WhitenedError),
                    OperatorError = Optional(measures.OperatorError),
                    RoundingError = Optional(measures.RoundingError),
                    PlanSeconds = measures.Plan,
                    OracleSeconds = measures.Oracle,
                    RecoverySeconds = measures.Recovery,
                    CheckSeconds = measures.Check,
                    Warning = warning.Length > 0 ? warning : null,
                }
            );
        file.Check(!factor.HasInverse || double.IsFinite(factor.LogDeterminant), "a pivot is not usable");
        return factor;
    }

    /// <summary>A file writes NaN for a number that is absent.</summary>
    public static double? Optional(double value) => double.IsNaN(value) ? null : value;

    public static int BytesEach(StoredValues values) => values.IsSingle ? sizeof(float) : sizeof(double);

    public static StoredValues ReadValues(SectionReader file, int bytesEach, long count)
    {
        file.Check(bytesEach is 4 or 8, "its precision is not valid");
        var values = new StoredValues(file.Next<byte>(count * bytesEach), IsSingle: bytesEach == 4);
        Span<double> room = stackalloc double[1024];
        for (long start = 0; start < count; start += room.Length)
            file.Check(
                Require.IndexOfNonFinite(values.Read(start, (int)Math.Min(room.Length, count - start), room)) < 0,
                "a value is not finite"
            );
        return values;
    }

    private static Factor ReadPinned(SectionReader file, Sites sites, int unknownsPerSite, NativeBlock memory)
    {
        FreeUnknowns unknowns = file.Guarded(() => new FreeUnknowns(sites.Count * unknownsPerSite, file.NextArray<int>()));
        Factor inner = Read(file, memory, mayBePinned: false);
        file.Check(unknowns.Free?.Length == inner.Count && inner is not SmoothFactor, "its fixed unknowns are not valid");
        return PinnedFactor.Around(inner, unknowns, sites, unknownsPerSite);
    }

    private static RecoveredFactor ReadTiles(SectionReader file, Sites places, NativeBlock memory)
    {
        int bytesEach = file.NextStruct<int>();
        Pattern pattern = PatternFormat.Read(file, places.Count);
        return new RecoveredFactor(places, memory, pattern, ReadValues(file, bytesEach, pattern.Layout.Values));
    }

    private static CompactFactor ReadEqualRows(SectionReader file, Sites places, NativeBlock memory)
    {
        (int bytesEach, int neighbors) = file.NextStruct<EqualRows>();
        int[] rowOfSite = PatternFormat.ReadRows(file, places.Count, places.Count);
        file.Check(neighbors is >= 1 and <= NeighborGraph.MaxNeighbors, "its number of neighbours is not valid");
        Region<int> graph = file.Next<int>((long)places.Count * neighbors);
        for (int row = 0; row < places.Count; row++)
            file.Check(!graph[(long)row * neighbors, neighbors].ContainsAnyExceptInRange(0, row), "a neighbour is out of range");
        return new CompactFactor(
            places,
            memory,
            rowOfSite,
            neighbors,
            graph,
            ReadValues(file, bytesEach, (long)places.Count * (neighbors + 1))
        );
    }

    private readonly record struct Shape(Layout Layout, int Unknowns, int OperatorErrorIsEstimate);

    private readonly record struct EqualRows(int BytesEach, int Neighbors);

    private readonly record struct Counts(
        long Method,
        long Basis,
        long Probes,
        long TotalProbes,
        long IsEstimate,
        long Threads,
        long Simd
    )
    {
        public bool AreValid =>
            Method is >= 0 and <= (long)FactorMethod.Kronecker
            && Basis is >= 1 and <= 3
            && (ulong)(Probes | TotalProbes | IsEstimate | Threads | Simd) <= int.MaxValue;

        public static Counts Of(in FactorReport report) =>
            new(
                (long)report.Method,
                (long)report.Basis,
                report.Probes,
                report.TotalProbes,
                report.WhitenedErrorIsEstimate ? 1 : 0,
                report.Threads,
                (long)report.Simd
            );
    }

    private readonly record struct Measures(
        double Rho,
        double WhitenedError,
        double OperatorError,
        double RoundingError,
        double Plan,
        double Oracle,
        double Recovery,
        double Check
    )
    {
        public static Measures Of(in FactorReport report) =>
            new(
                report.Rho ?? double.NaN,
                report.WhitenedError ?? double.NaN,
                report.OperatorError ?? double.NaN,
                report.RoundingError ?? double.NaN,
                report.PlanSeconds,
                report.OracleSeconds,
                report.RecoverySeconds,
                report.CheckSeconds
            );
    }
}
