namespace GpSampling;

/// <summary>How finely a kernel's field is held. By default all sites are knots, in plain maximin order.</summary>
/// <param name="Limit">The largest t of any <see cref="Cells"/>. Above 0 the knots also come in patches, for threads.</param>
/// <param name="Cuts">How often the cells that meet it are halved besides.</param>
internal readonly record struct Grain(double Limit, int Cuts = 0)
{
    /// <summary>Twice the knots.</summary>
    public Grain Finer() => Limit > 0 ? this with { Cuts = Cuts + 1 } : this;
}
