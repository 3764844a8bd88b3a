using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The spectrum of ρ(‖Aδ‖): k = Aᵀω, where ω has a uniform direction and a size that follows a <see cref="RadialLaw"/>.</summary>
internal sealed class RadialSpectrum : Spectrum
{
    // The mass beyond each end of the shells goes to this share of the waves at that end.
    private const double EndShare = 1.0 / 16;

    private readonly RadialLaw _law;
    private readonly Shells _shells;
    private readonly int[] _inputs;

    // The column of A for each input.
    private readonly double[][] _columns;

    public RadialSpectrum(Component component, double[] values, int dimension, int factors)
    {
        _inputs = component.Inputs(dimension);
        _law = new RadialLaw(component.Family, component.Family == Family.Spherical ? 3 : _inputs.Length, shape: values[^1]);
        _shells = Shells.For(component.Family, _law.Dimension, factors);
        Scaling scaling = Scaling.Of(component, dimension);
        scaling.Set(values.AsSpan(1, component.Lengths + component.Angles));
        _columns = Array.ConvertAll(_inputs, input =>
        {
            double[] unit = new double[dimension];
            double[] column = new double[_inputs.Length];
            unit[input] = 1;
            scaling.Apply(unit, column);
            return column;
        });
    }

    public override void Multiply(Waves waves, Lattice lattice)
    {
        double[] directions = lattice.Directions(_law.Dimension);
        double below = _law.Beyond(_shells.Least, -1) / EndShare;
        double above = _law.Beyond(_shells.Most, 1) / EndShare;
        for (int j = 0; j < waves.Count; j++)
        {
            double rank = lattice.Rank(j);
            (double t, double density) = _shells.At(rank);
            waves.Weights[j] *= (_law.Density(t) / density) + (rank < EndShare ? below : 0) + (rank > 1 - EndShare ? above : 0);

            // A spherical field in fewer than three inputs is a slice of one in three.
            ReadOnlySpan<double> direction = directions.AsSpan(j * _law.Dimension, _inputs.Length);
            double turns = Math.Exp(t) / Math.Tau;
            Span<double> vector = waves.Vector(j);
            for (int i = 0; i < _inputs.Length; i++)
                vector[_inputs[i]] += turns * TensorPrimitives.Dot<double>(_columns[i], direction);
        }
    }
}
