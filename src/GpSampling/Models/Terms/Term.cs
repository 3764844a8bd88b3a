namespace GpSampling;

/// <summary>
/// One latent part of a model: a family of priors, and the way that the rows see it. A model is the sum of a list of them,
/// of which the first is its field.
/// </summary>
/// <param name="Parameters">With the values and bounds that the user gave.</param>
internal abstract record Term(IReadOnlyList<Parameter> Parameters)
{
    /// <summary>Why the term cannot be fitted to some data with some options. Null if it can.</summary>
    public abstract string? Refusal(Observations data, FitOptions options);
}

/// <summary>The term that ties the rows by where they are. Its parameters are those of the field, and then the nugget.</summary>
internal abstract record FieldTerm(IReadOnlyList<Parameter> Parameters) : Term(Parameters)
{
    /// <summary>The unit of each output, in which the matrices between them are tuned.</summary>
    public double[] Scales { get; init; } = [1];

    /// <summary>Whether any entry of the covariance is cheap, so that dense likelihoods of a few rows can try many starts.</summary>
    public virtual bool HasEntries => false;

    /// <summary>Whether recovery from products can take over where no sparse prior factor is found.</summary>
    public virtual bool IsRecoverable => false;

    /// <summary>The parts of a formula, which say what each parameter means.</summary>
    public virtual Component[] Components => [];

    /// <summary>The components in each summand of a formula, as bits.</summary>
    public virtual int[] Summands => [1];

    /// <summary>Where the values lie that functionals weigh. Null if the field has a value everywhere.</summary>
    public virtual Sites? Unknowns => null;

    /// <summary>The vectors that were sent to a solver.</summary>
    public virtual int Solves => 0;

    /// <summary>What a field is evaluated at. The matrices between outputs read two columns after the coordinates, which only this writes.</summary>
    public static Sites Inputs(Sites sites, int[]? outputs, int[]? rows) =>
        outputs is null
            ? sites
            : sites.Beside(Sites.FromPoints([.. outputs.SelectMany((output, i) => (double[])[output, rows?[i] ?? -1])], 2));

    public virtual FieldTerm With(Parameter[] parameters) => this with { Parameters = parameters };

    /// <summary>The same term for a new fit, which counts its own solves.</summary>
    public virtual FieldTerm Recounted() => this;

    /// <summary>The same term with all parameters held at those of a prior factor, which belongs to another model.</summary>
    public virtual FieldTerm Holding(RaggedFactor? prior) => this;

    /// <summary>A start for a parameter that has no value and no role, for data of some variance.</summary>
    public virtual double Guess(int place, Observations data, double variance) => 1;

    /// <summary>Where the field is isotropic, if that is known.</summary>
    public virtual NeighborSpace? SpaceOn(Sites sites) => null;

    /// <summary>Throws unless the field can be predicted at some targets.</summary>
    public abstract void RequireTargets(Sites sites, SparseMatrix? functionals);

    /// <summary>Throws if the parameters cannot move.</summary>
    public virtual void RequireTunable() { }

    /// <summary>The covariance as products alone, and what the rows see of them.</summary>
    public abstract (BlackBox Box, SparseMatrix Seen) Products(Observations data, Sites inputs, WorkerTeam? team);
}
