namespace GpSampling;

/// <summary>The τ that a search starts with. A good start saves whole eliminations, and a poor one costs only those.</summary>
internal static class FirstThreshold
{
    private const int SampledRows = 255;

    /// <summary>
    /// Rounding perturbs the energy by terms in (xᵢ − xⱼ)². For a Laplacian that is the energy itself. For an operator of higher
    /// order the entries cancel on smooth fields, by this factor: Σ|aᵢⱼ|d²ᵢⱼ / |Σ aᵢⱼd²ᵢⱼ|, for the median row.
    /// </summary>
    public static double Stiffness(UnknownLayout layout, SparseMatrix matrix)
    {
        double[] ratios = new double[Math.Min(SampledRows, layout.Count)];
        for (int sample = 0; sample < ratios.Length; sample++)
        {
            int row = EvenSample.InPart(sample, ratios.Length, layout.Count);
            Point own = layout.Places.PointAt(layout.PlaceOf[row]);
            double signed = 0;
            double total = 0;
            for (int e = 0; e < matrix.ColumnsOf(row).Length; e++)
            {
                int column = matrix.ColumnsOf(row)[e];
                double moment =
                    matrix.ValuesOf(row)[e] * layout.Places.Metric.Squared(own, layout.Places.PointAt(layout.PlaceOf[column]));
                signed += layout.Kinds[column] == layout.Kinds[row] ? moment : 0;
                total += Math.Abs(moment);
            }

            ratios[sample] = total > 0 ? total / Math.Abs(signed) : 1;
        }

        Array.Sort(ratios);

        // No field is smoother than the region is wide.
        return Math.Min(ratios[ratios.Length / 2], Math.Pow(layout.Places.Count, 2.0 / layout.Places.Dimension));
    }

    /// <summary>Leaves a Laplacian a third of a whitened error, and a stiff matrix as much where data hold its smooth fields down.</summary>
    public static double ForWhitenedError(double stiffness, double error) =>
        error / (15 * Math.Pow(Math.Max(1, stiffness), 0.35));

    public static double For(double stiffness, Sites places, double tolerance) =>
        (places.Dimension == 3 ? 1.8e-3 : 2.7e-3) * Math.Pow(tolerance / 0.01, 4.0 / 3) / Math.Pow(Math.Max(1, stiffness), 0.85);
}
