using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A field whose covariance is a formula, and which so has a value everywhere. A row sees that at its site.</summary>
internal sealed record KernelTerm(Kernel Kernel) : FieldTerm(Kernel.Parameters)
{
    private const double NuggetShare = 0.2;

    private const string NoFunctionals = "Functionals work only with a black box or a precision matrix.";

    public override bool HasEntries => true;

    public override Component[] Components => Kernel.Components;

    public override int[] Summands => Kernel.Terms;

    /// <summary>Every model has a nugget, if only one that is fixed at zero.</summary>
    public static KernelTerm Of(Kernel kernel)
    {
        ArgumentNullException.ThrowIfNull(kernel);
        return new(kernel.Nugget is null ? kernel.WithNugget(0).Fix("nugget") : kernel);
    }

    /// <summary>k·B between several outputs, plus N within a row. The kernel's first variance gives way to B, and its nugget to N.</summary>
    public static KernelTerm Joint(Kernel kernel, Observations data, ResponseFamily? family)
    {
        ArgumentNullException.ThrowIfNull(kernel);
        kernel.RequireValidOn(data.Sites);
        RequireEveryOutput(data, family);
        if (kernel.Nugget is { IsFixed: true, Value: > 0 })
            throw new ArgumentException(
                "Co-kriging tunes the whole matrix of the nugget. Leave it free, or leave it out.",
                nameof(kernel)
            );
        int[] inputs =
        [
            .. Enumerable.Range(0, Require.Between(data.Sites.Dimension, 1, Sites.MostInputs - 2, "the number of inputs")),
        ];
        Component[] own =
        [
            .. kernel.Fix("variance", 1).Components.Select(part => part.Groups is null ? part.On([inputs]) : part),
        ];
        var joint = new Kernel(
            [.. own, Component.Between(Family.Outputs, data.OutputCount, 1 - NuggetShare)],
            [.. kernel.Terms.Select(term => term | (1 << own.Length))],
            null
        );
        if (kernel.Nugget is { IsFixed: false })
            joint += new Kernel([Component.Between(Family.OutputNoise, data.OutputCount, NuggetShare)], [1], null);

        double[] values = (family is null ? data : new Response(family, data).Linked()).Values;
        double Scale(int output) =>
            TensorPrimitives.StdDev<double>([.. values.Where((_, row) => data.OutputOf(row) == output)]) is > 0 and double scale
                ? scale
                : throw Require.Invalid(
                    "values",
                    $"Output {output} (from 0) is constant or has one value, so it says nothing of a covariance."
                );
        return Of(joint) with { Scales = [.. Enumerable.Range(0, data.OutputCount).Select(Scale)] };
    }

    public override FieldTerm With(Parameter[] parameters) =>
        this with
        {
            Kernel = Kernel.With(parameters),
            Parameters = parameters,
        };

    public override NeighborSpace SpaceOn(Sites sites) => KernelEvaluator.At(Kernel, sites).Space;

    public override string? Refusal(Observations data, FitOptions options)
    {
        RequireEveryOutput(data, options.Family);
        Kernel.RequireValidOn(data.Sites);
        return options.Method switch
        {
            FitMethod.Regression or FitMethod.Elimination =>
                "Regression and elimination are for a black box. For a kernel, the posterior method does the same without solves.",
            FitMethod.Recovery when data.Outputs is not null && data.Sites.Dimension > 1 =>
                "The recovery method cannot co-krige beyond one input.",
            FitMethod.Markov when data.Outputs is not null => "The markov method cannot co-krige.",
            FitMethod.Markov when MarkovForm.Axes(Kernel, data.Sites) is [] =>
                $"The markov method needs a kernel that is Markov along one input. Along the last it is not: {MarkovForm.Refusal(Kernel, data.Sites, data.Sites.Dimension - 1)}.",
            _ when data.Functionals is not null => NoFunctionals,
            _ => null,
        };
    }

    public override void RequireTargets(Sites sites, SparseMatrix? functionals)
    {
        if (functionals is not null)
            throw new ArgumentException(NoFunctionals, nameof(functionals));
    }

    public override (BlackBox, SparseMatrix) Products(Observations data, Sites inputs, WorkerTeam? team) =>
        (
            new(inputs, new KernelOperator(inputs, Kernel.Field, team: team), Kernel.Field.Parameters, Kernel.Nugget),
            Sensors.AtPoints(inputs, inputs)
        );

    /// <summary>B or N in the outputs' own units, row after row. It is zero if the kernel has none.</summary>
    public double[][] Matrix(Family family)
    {
        int order = Scales.Length;
        Component component = Array.Find(Components, other => other.Family == family) ?? Component.Between(family, order, 0);
        var evaluator = new OutputsEvaluator(component, 0, 0);
        evaluator.Set(component.Parameters.Values());
        return [.. evaluator.Matrix.ToArray().Select((entry, i) => entry * Scales[i / order] * Scales[i % order]).Chunk(order)];
    }

    private static void RequireEveryOutput(Observations data, ResponseFamily? family)
    {
        if (data.Outputs is null)
            return;
        if (family is { NeedsLaplace: true })
            throw new ArgumentException("Co-kriging is for Gaussian and log-normal data.", nameof(family));
        if (Enumerable.Range(0, data.OutputCount).Except(data.Outputs).FirstOrDefault(-1) is int output and >= 0)
            throw Require.Invalid("values", $"Output {output} (from 0) has no values.");
    }
}
