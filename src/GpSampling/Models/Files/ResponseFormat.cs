namespace GpSampling;

/// <summary>A family and the data on their own scale, in a model file. Under Laplace's approximation the file's observations are then the pseudo-data.</summary>
internal sealed record ResponseFormat(
    ResponseKind Kind,
    bool SizesAreTrials,
    double[] Values,
    double[] Sizes,
    StoredParameter[] Parameters
)
{
    public static ResponseFormat Gaussian { get; } = new(ResponseKind.Gaussian, false, [], [], []);

    public static ResponseFormat Of(ModelState state) =>
        (state.Family, state.Problem.Given) is ({ } family, var data)
            ? new(
                family.Kind,
                data.SizesAreTrials,
                data.Values,
                data.Sizes ?? [],
                StoredParameter.Of(family.Parameters, state.Outcome)
            )
            : Gaussian;

    public static ResponseFormat Read(SectionReader file)
    {
        Header header = file.NextStruct<Header>();
        file.Check(Enum.IsDefined(header.Kind), "its family is not valid");
        return new(
            header.Kind,
            header.SizesAreTrials != 0,
            file.NextArray<double>(),
            file.NextArray<double>(),
            file.NextArray<StoredParameter>()
        );
    }

    public void Write(SectionWriter file)
    {
        file.Add(new Header(Kind, SizesAreTrials ? 1 : 0));
        file.Add(Values);
        file.Add(Sizes);
        file.Add(Parameters);
    }

    /// <summary>Null for Gaussian data.</summary>
    public Response? ToResponse(SectionReader file, Observations standIns, ResponseFamily? own)
    {
        if (Kind == ResponseKind.Gaussian)
            return null;
        if (Kind == ResponseKind.Custom && own?.Parameters.Count != Parameters.Length)
            throw new ArgumentException("The model was fitted with your own family. Pass the same to LoadWithFamily.");
        ResponseFamily family = ResponseFamily.Of(Kind) ?? own!;
        bool fits = Values.Length == standIns.Values.Length && (Sizes.Length == 0 || Sizes.Length == standIns.Count);
        file.Check(
            fits && Parameters.Length == family.Parameters.Count && Array.TrueForAll(Sizes, size => size > 0),
            "its family does not match its data"
        );
        Observations data = standIns
            .WithValues(Values, family.NeedsLaplace ? null : standIns.Noise)
            .WithSizes(Sizes.Length == 0 ? null : Sizes, SizesAreTrials);
        return file.Guarded(() => new Response(family.With(StoredParameter.Apply(family.Parameters, Parameters)), data));
    }

    private readonly record struct Header(ResponseKind Kind, int SizesAreTrials);
}
