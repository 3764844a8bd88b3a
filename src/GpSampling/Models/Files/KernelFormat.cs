namespace GpSampling;

/// <summary>The shape of a kernel in a model file, without its values.</summary>
internal sealed record KernelFormat(KernelFormat.Shape[] Components, int[] Terms, KernelFormat.Detail[]? Details)
{
    /// <summary>Whether it needs code of the user's, which a file cannot hold.</summary>
    public bool HasCode => Components.Any(component => component.Family == Family.Custom || component.HasLocalScale != 0);

    public static KernelFormat Of(Kernel? kernel)
    {
        Component[] all = kernel?.Components ?? [];
        return new(
            Array.ConvertAll(all, component => new Shape(
                component.Family,
                component.Lengths,
                component.Angles,
                component.LocalScale is null ? 0 : 1
            )),
            kernel?.Terms ?? [],
            Array.ConvertAll(all, component => new Detail(
                component.Groups ?? [],
                string.Join('\0', component.Parameters.Select(parameter => parameter.Name))
            ))
        );
    }

    public static KernelFormat Read(SectionReader file) => new(file.NextArray<Shape>(), file.NextArray<int>(), null);

    public void Write(SectionWriter file)
    {
        file.Add(Components);
        file.Add(Terms);
    }

    /// <summary>Reads what version 2 adds for each component.</summary>
    public KernelFormat ReadDetails(SectionReader file) =>
        this with
        {
            Details = Array.ConvertAll(Components, _ => new Detail(file.NextArray<int>(), file.NextText())),
        };

    public void WriteDetails(SectionWriter file)
    {
        foreach (Detail detail in Details!)
        {
            file.Add(detail.Groups);
            file.Add(detail.Names);
        }
    }

    public bool Describes(Kernel? kernel)
    {
        KernelFormat other = Of(kernel);
        return other.Components.SequenceEqual(Components)
            && other.Terms.SequenceEqual(Terms)
            && other.Details!.Select((detail, i) => detail.Groups.SequenceEqual(Details?[i].Groups ?? [])).All(same => same);
    }

    /// <summary>The kernel with no values, or null for a black box.</summary>
    public Kernel? ToKernel(SectionReader file)
    {
        file.Check(
            Components.All(shape =>
                Enum.IsDefined(shape.Family) && shape.Lengths is >= 0 and <= Sites.MostInputs && shape.Angles is >= 0 and <= 3
            ),
            "its kernel is not valid"
        );
        file.Check(Terms.All(term => term > 0 && term < 1L << Math.Min(32, Components.Length)), "its kernel is not valid");
        return Components.Length == 0
            ? null
            : file.Guarded(() =>
                new Kernel([.. Components.Select((shape, i) => ToComponent(shape, Details?[i], file))], Terms, null)
            );
    }

    private static Component ToComponent(Shape shape, Detail? detail, SectionReader file)
    {
        string[]? names = detail?.Names.Split('\0');
        Component component = shape.Family is Family.Outputs or Family.OutputNoise
            ? Component.Between(shape.Family, (int)Math.Sqrt(2 * (names?.Length ?? 1)), 1)
            : Component.Create(shape.Family, null, null);
        component =
            shape.Lengths > 1 && component.IsRadial
                ? component.WithAxes(new double?[shape.Lengths], new double[shape.Angles])
                : component;
        if (detail is null)
            return component;

        int[] used = [.. detail.Groups.Where(group => group >= 0)];
        bool fits =
            detail.Groups.Length == 0
            || (
                used.Length > 0
                && (shape.Lengths <= 1 || used.Distinct().Order().SequenceEqual(Enumerable.Range(0, shape.Lengths)))
                && (shape.Angles == 0 || used.Length == shape.Lengths)
            );
        file.Check(
            fits && names!.Length == component.Parameters.Length && names.Distinct().Count() == names.Length,
            "its kernel is not valid"
        );
        return component with
        {
            Groups = detail.Groups.Length > 0 ? detail.Groups : component.Groups,
            Parameters = [.. component.Parameters.Zip(names!, (parameter, name) => parameter with { Name = name })],
        };
    }

    internal readonly record struct Shape(Family Family, int Lengths, int Angles, int HasLocalScale);

    /// <summary>A component's inputs, which are empty for all, and its parameters' names with zeros between them.</summary>
    internal sealed record Detail(int[] Groups, string Names);
}
