namespace GpSampling;

/// <summary>The shape of a kernel in a model file, without its values.</summary>
internal sealed record KernelFormat(KernelFormat.Shape[] Components, int[] Terms)
{
    /// <summary>Whether it needs code of the user's, which a file cannot hold.</summary>
    public bool HasCode => Components.Any(component => component.Family == Family.Custom || component.HasLocalScale != 0);

    public static KernelFormat Of(Kernel? kernel) =>
        new(
            [
                .. (kernel?.Components ?? []).Select(component => new Shape(
                    component.Family,
                    component.Lengths,
                    component.Angles,
                    component.LocalScale is null ? 0 : 1
                )),
            ],
            kernel?.Terms ?? []
        );

    public static KernelFormat Read(SectionReader file) => new(file.NextArray<Shape>(), file.NextArray<int>());

    public void Write(SectionWriter file)
    {
        file.Add(Components);
        file.Add(Terms);
    }

    public void WriteInputs(SectionWriter file)
    {
        _ = Terms;
    }

    public KernelFormat ReadInputs(SectionReader file) => this;

    public bool Describes(Kernel? kernel) =>
        Of(kernel) is var other && other.Components.SequenceEqual(Components) && other.Terms.SequenceEqual(Terms);

    /// <summary>The kernel with no values, or null for a black box.</summary>
    public Kernel? ToKernel(SectionReader file)
    {
        file.Check(
            Components.All(shape =>
                Enum.IsDefined(shape.Family) && shape.Lengths is >= 1 and <= 3 && shape.Angles is >= 0 and <= 3
            ),
            "its kernel is not valid"
        );
        file.Check(Terms.All(term => term > 0 && term < 1L << Math.Min(32, Components.Length)), "its kernel is not valid");
        return Components.Length == 0
            ? null
            : file.Guarded(() => new Kernel(Array.ConvertAll(Components, shape => shape.ToComponent()), Terms, null));
    }

    internal readonly record struct Shape(Family Family, int Lengths, int Angles, int HasLocalScale)
    {
        public Component ToComponent()
        {
            var component = Component.Create(Family, null, null);
            return Lengths == 1 ? component : component.WithAxes(new double?[Lengths], new double[Angles]);
        }
    }
}
