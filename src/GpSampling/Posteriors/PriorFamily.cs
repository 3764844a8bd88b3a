using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Prior factors of one pattern, as a function of the field's parameters. A factor is filled again only if a parameter has
/// changed that does more than scale it.
/// </summary>
internal abstract class PriorFamily(double[] reference) : IDisposable
{
    private readonly double[] _values = new double[reference.Length];
    private readonly double[] _wanted = new double[reference.Length];
    private readonly double[][] _filled = [Unknown(reference.Length), Unknown(reference.Length)];

    /// <summary>The factor at the last values, apart from <see cref="Scale"/>.</summary>
    public RaggedFactor Current => Factors[Slot];

    /// <summary>Multiplies the covariance of <see cref="Current"/>.</summary>
    public double Scale { get; private set; } = 1;

    /// <summary>The power with which each parameter only scales the covariance, or 0 if it does more.</summary>
    public double[] Powers { get; } = new double[reference.Length];

    /// <summary>How often the pattern has had to grow.</summary>
    public int Growths { get; private set; }

    /// <summary>Whether a fill costs solves.</summary>
    public virtual bool CallsSolver => false;

    /// <summary>Whether the factors' matrices are the field's own, up to rounding.</summary>
    public virtual bool IsExact => false;

    /// <summary>One factor, or two where a fill is dear, so that trial values leave the first as it is.</summary>
    protected abstract RaggedFactor[] Factors { get; }

    /// <summary>Whether the factor that was just filled is good enough for a likelihood.</summary>
    protected virtual bool Serves => true;

    private int Slot { get; set; }

    /// <summary>Returns false if there is no factor at these values.</summary>
    public virtual bool Set(ReadOnlySpan<double> values, bool isTrial = false)
    {
        Scale = 1;
        values.CopyTo(_values);
        for (int j = 0; j < values.Length; j++)
        {
            _wanted[j] = Powers[j] == 0 ? values[j] : reference[j];
            Scale *= Powers[j] == 0 ? 1 : Math.Pow(values[j] / reference[j], Powers[j]);
        }

        Slot = 0;
        if (Current.IsUsable && _wanted.SequenceEqual(_filled[0]))
            return true;
        Slot = isTrial ? Factors.Length - 1 : 0;
        Array.Fill(_filled[Slot], double.NaN);
        bool filled = Fill(_wanted, Current);
        if (!isTrial && Grow(filled))
        {
            Growths++;
            Array.Fill(_filled[^1], double.NaN);
            filled = Fill(_wanted, Current);
        }

        if (!filled || !(isTrial || Serves))
            return false;
        _wanted.CopyTo(_filled[Slot], 0);
        return true;
    }

    /// <summary>For factors that know their matrix, the derivative of its entries at the last values, with the scale. Returns false if there is none.</summary>
    public bool Differentiate(int place, Span<double> slope)
    {
        if (Powers[place] != 0)
            TensorPrimitives.Multiply(Current.Precision!.Values, -Powers[place] / _values[place], slope);
        else if (!Slope(_wanted, place, slope))
            return false;
        TensorPrimitives.Divide(slope, Scale, slope);
        return true;
    }

    /// <summary>The narrowest conditioner of the current factor that meets a tolerance on the variances, or else the best.</summary>
    public abstract Conditioner Condition(double[] precisions, double tolerance);

    /// <summary>Hands over the factor at the final values, for a model to keep, with its errors measured. Null if there is none to keep.</summary>
    public virtual RaggedFactor? Finish(ReadOnlySpan<double> values) => null;

    public abstract void Dispose();

    protected abstract bool Fill(ReadOnlySpan<double> values, RaggedFactor factor);

    /// <summary>The derivative of the matrix of <see cref="Current"/>, whose values these are and stay.</summary>
    protected virtual bool Slope(Span<double> values, int place, Span<double> slope) =>
        throw new UnreachableException("These factors have no matrix that moves.");

    /// <summary>Replaces the factors by empty ones of a new pattern, if the last fill showed the old one to be too sparse.</summary>
    protected virtual bool Grow(bool filled) => false;

    private static double[] Unknown(int count) => [.. Enumerable.Repeat(double.NaN, count)];
}
