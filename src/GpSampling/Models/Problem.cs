namespace GpSampling;

/// <summary>Data, a kernel or a black box, and options, checked against each other.</summary>
internal sealed class Problem
{
    public Problem(Observations observations, Kernel? kernel, BlackBox? box, FitOptions? options)
    {
        ArgumentNullException.ThrowIfNull(observations);
        Data = observations;
        Kernel = kernel;
        Box = box;
        Options = (options ?? new()).For(observations, box is not null);

        // Every model has a nugget, if only one that is fixed at zero.
        if (kernel is { Nugget: null })
            Kernel = kernel.WithNugget(0).Fix("nugget");
        kernel?.RequireValidOn(observations.Sites);
        Design = new Design(observations, Options.Trend);
        if (!Parameters.Any(parameter => parameter.Role == Role.Nugget && !(parameter.IsFixed && parameter.Value == 0)))
            observations.RequireDistinctSites();
        if (Design.Variance == 0 && Design.Freedom > 0 && Parameters.Any(parameter => !parameter.IsFixed))
            throw new ArgumentException(
                "The values are constant, or lie exactly on the trend, so they say nothing of a covariance. Check the column, or fix all parameters.",
                nameof(observations)
            );
    }

    public Observations Data { get; }

    public Kernel? Kernel { get; }

    public BlackBox? Box { get; }

    public FitOptions Options { get; }

    public Design Design { get; }

    public IReadOnlyList<Parameter> Parameters => Kernel?.Parameters ?? Box!.Parameters;

    /// <summary>The black box at these parameters, or the kernel hidden in one.</summary>
    public BlackBox AsBlackBox(IReadOnlyList<Parameter> parameters)
    {
        if (Box is not null)
            return Box.With(parameters);
        Kernel kernel = Kernel!.With(parameters);
        Kernel field = new(kernel.Components, kernel.Terms, null);
        return new BlackBox(
            Data.Sites,
            new KernelOperator(Data.Sites, field, team: Options.Team),
            field.Parameters,
            kernel.Nugget
        );
    }
}
