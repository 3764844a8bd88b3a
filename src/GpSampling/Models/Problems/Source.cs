using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Where the field's covariance comes from: a kernel, a black box, or the factor that a black box gave earlier.</summary>
/// <param name="Kernel">The formula, or null.</param>
/// <param name="Box">The solver, or null.</param>
/// <param name="Parameters">Those of the field and then the nugget, with the values and bounds that the user gave.</param>
internal sealed record Source(Kernel? Kernel, BlackBox? Box, IReadOnlyList<Parameter> Parameters)
{
    private const double NuggetShare = 0.2;

    /// <summary>A black box's prior factor, where all parameters are held at its values. It belongs to another model.</summary>
    public RaggedFactor? Factor { get; init; }

    /// <summary>The unit of each output, in which the matrices between them are tuned.</summary>
    public double[] Scales { get; init; } = [1];

    /// <summary>Every model has a nugget, if only one that is fixed at zero.</summary>
    public static Source Of(Kernel kernel)
    {
        ArgumentNullException.ThrowIfNull(kernel);
        Kernel whole = kernel.Nugget is null ? kernel.WithNugget(0).Fix("nugget") : kernel;
        return new(whole, null, whole.Parameters);
    }

    public static Source Of(BlackBox blackBox)
    {
        ArgumentNullException.ThrowIfNull(blackBox);
        return new(null, blackBox, blackBox.Parameters);
    }

    /// <summary>k·B between several outputs, plus N within a row. The kernel's first variance gives way to B, and its nugget to N.</summary>
    public static Source Joint(Kernel kernel, Observations data, ResponseFamily? family)
    {
        ArgumentNullException.ThrowIfNull(kernel);
        kernel.RequireValidOn(data.Sites);
        Combinations.RequireEveryOutput(data, family);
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

    /// <summary>What a kernel is evaluated at. The matrices between outputs read two columns after the coordinates, which only this writes.</summary>
    public static Sites Inputs(Sites sites, int[]? outputs, int[]? rows) =>
        outputs is null
            ? sites
            : sites.Beside(Sites.FromPoints([.. outputs.SelectMany((output, i) => (double[])[output, rows?[i] ?? -1])], 2));

    public Source With(Parameter[] parameters) => this with { Kernel = Kernel?.With(parameters), Parameters = parameters };

    /// <summary>B or N in the outputs' own units, row after row. It is zero if the kernel has none.</summary>
    public double[][] Matrix(Family family)
    {
        int order = Scales.Length;
        Component component = Array.Find(Kernel!.Components, other => other.Family == family)
            ?? Component.Between(family, order, 0);
        var evaluator = new OutputsEvaluator(component, 0, 0);
        evaluator.Set(component.Parameters.Values());
        return [.. evaluator.Matrix.ToArray().Select((entry, i) => entry * Scales[i / order] * Scales[i % order]).Chunk(order)];
    }
}
