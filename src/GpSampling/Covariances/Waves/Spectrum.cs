namespace GpSampling;

/// <summary>
/// The distribution p of wave vectors whose mean cosine is a component's correlation, by Bochner's theorem. Plain draws from it
/// hold too few short waves. So they are drawn from a wider q and weighed by p/q. No q depends on a shape or a smoothness:
/// those change the amplitudes alone, and lengths, angles and periods only map the inputs.
/// </summary>
internal abstract class Spectrum
{
    /// <summary>The spectrum of a component at its values, as one of so many factors of a product.</summary>
    public static Spectrum Of(Component component, double[] values, int dimension, int factors) =>
        component.Family == Family.Periodic
            ? new PeriodicSpectrum(component.Inputs(dimension)[0], length: values[1], period: values[2])
            : new RadialSpectrum(component, values, dimension, factors);

    /// <summary>Why a kernel cannot be drawn as waves. Null if it can.</summary>
    public static string? Refusal(Kernel kernel) => kernel.Components.Select(Refusal).FirstOrDefault(cause => cause is not null);

    /// <summary>Why a kernel's field has no gradient, apart from a nugget. Null if it has one.</summary>
    public static string? Roughness(Kernel kernel) =>
        kernel.Components.FirstOrDefault(component =>
            component is { Family: Family.Spherical } or { Family: Family.Matern, Parameters: [.., { Value: <= 1 }] }
        )
            is { } rough
            ? $"{rough} has none{(rough.Parameters[^1] is { Role: Role.Nu, Value: 0.5 } ? ", being the exponential kernel" : "")}. Matérn has one for nu above 1"
            : null;

    /// <summary>Makes some waves those of their kernel times this one.</summary>
    public abstract void Multiply(Waves waves, Lattice lattice);

    private static string? Refusal(Component component) =>
        component switch
        {
            { LocalScale: not null } => "A kernel with a local scale is not stationary, so it has no spectrum.",
            { Family: Family.Linear } => "The Linear kernel is not stationary, so it has no spectrum.",
            { Family: Family.Custom } => "A Custom kernel has no known spectrum.",
            { Family: Family.Outputs or Family.OutputNoise } => "A kernel between several outputs has no spectrum.",
            { Family: Family.RationalQuadratic, Parameters: [.., { Value: < RadialLaw.LeastAlpha }] } =>
                "The spectrum of the RationalQuadratic kernel is too wide to draw for alpha below 0.001.",
            { Family: Family.Periodic, Parameters: [_, { Value: < PeriodicSpectrum.LeastLength }, _] } =>
                "The spectrum of the Periodic kernel is too wide to draw for a length below 0.0001.",
            _ => null,
        };
}
