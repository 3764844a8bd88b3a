namespace GpSampling;

/// <summary>
/// A kernel's state at some sites: that of each site in turn. Sites move alike, and their noise is Q ⊗ K for the kernel K in space.
/// So the field at the sites is Markov, exactly.
/// </summary>
/// <remarks>
/// A <i>whitened</i> state holds the independent numbers behind a <see cref="SpaceRoot"/> in place of the sites. Its K is I and its
/// readings are dense, which makes a filter several times dearer, but any other place is then one more reading.
/// </remarks>
internal sealed class StateSpace
{
    // For each kernel in space the lower triangle of K, row after row. None if whitened.
    private readonly double[][] _matrices;
    private bool _isSet;

    /// <summary>The sites have all the kernel's inputs, and their time is not read. <see cref="Set"/> must follow.</summary>
    public StateSpace(MarkovForm form, Sites sites, int harmonics, bool whitens = false)
    {
        Form = form;
        Count = sites.Count;
        IsWhitened = whitens;
        Time = new TimeModel(form, harmonics);
        Kernels = Array.ConvertAll(form.Spaces, bits => new SpaceKernel(form, bits, sites));
        _matrices = whitens ? [] : Array.ConvertAll(Kernels, _ => new double[RowStart(Count)]);
        Rows = new StateRows(Count, checked(Count * Time.MostBlocks * (whitens ? (Count / 2) + 1 : 1)));
    }

    public MarkovForm Form { get; }

    public TimeModel Time { get; }

    public SpaceKernel[] Kernels { get; }

    /// <summary>If it is whitened, one for each kernel.</summary>
    public SpaceRoot[] Roots { get; private set; } = [];

    /// <summary>The field at each site.</summary>
    public StateRows Rows { get; }

    public bool IsWhitened { get; }

    /// <summary>The number of sites.</summary>
    public int Count { get; }

    /// <summary>The numbers in the state, n.</summary>
    public int Size => Count * Time.Size;

    public int MostSize => Count * Time.MostSize;

    /// <summary>The largest variance of the field at a site.</summary>
    public double Variance { get; private set; }

    /// <summary>The state at the kernel's own values.</summary>
    public static StateSpace At(MarkovForm form, Sites sites, int harmonics, bool whitens)
    {
        var space = new StateSpace(form, sites, harmonics, whitens);
        space.Set(form.Kernel.Values(), isTrial: false);
        return space;
    }

    /// <summary>Takes the values of all the field's parameters. It allocates only if it is whitened.</summary>
    public void Set(ReadOnlySpan<double> values, bool isTrial)
    {
        Time.Set(values, isTrial);
        for (int k = 0; k < Kernels.Length; k++)
        {
            bool changed = Kernels[k].Set(values) || !_isSet;
            for (int site = 0; site < Count && changed && !IsWhitened; site++)
                Kernels[k].Evaluate(Kernels[k].Table, site, _matrices[k].AsSpan(RowStart(site), site + 1));
        }

        _isSet = true;
        Roots = IsWhitened ? Array.ConvertAll(Kernels, kernel => new SpaceRoot(kernel)) : [];
        Rows.Clear();
        Variance = 0;
        for (int site = 0; site < Count; site++)
        {
            AddRow(site);
            Variance = Math.Max(Variance, IsWhitened ? VarianceAt(site) : Covariance(site, site));
        }
    }

    /// <summary>A row of one K up to its diagonal, unless it is whitened.</summary>
    public ReadOnlySpan<double> RowOf(int kernel, int site) => _matrices[kernel].AsSpan(RowStart(site), site + 1);

    /// <summary>An entry of one K.</summary>
    public double Entry(int kernel, int first, int second) =>
        IsWhitened ? (first == second ? 1 : 0) : _matrices[kernel][RowStart(Math.Max(first, second)) + Math.Min(first, second)];

    /// <summary>That of the field at two sites at one time, unless it is whitened.</summary>
    public double Covariance(int first, int second)
    {
        double sum = 0;
        for (int k = 0; k < Kernels.Length; k++)
            sum += Time.Weights[k] * Entry(k, first, second);
        return sum;
    }

    /// <summary>hᵀP∞x, for a site's h and the stationary covariance.</summary>
    public double Stationary(int site, ReadOnlySpan<double> x)
    {
        ReadOnlySpan<int> places = Rows.Places(site);
        double sum = 0;
        for (int e = 0; e < places.Length; e++)
        {
            int entry = places[e] % Time.Size;
            double seen = IsWhitened ? x[places[e]] : 0;
            for (int other = 0; other < Count && !IsWhitened; other++)
                seen += Entry(Time.SpaceOf[entry], site, other) * x[(other * Time.Size) + entry];
            sum += Rows.Weights(site)[e] * Time.Variances[entry] * seen;
        }

        return sum;
    }

    private static int RowStart(int site) => checked((int)((long)site * (site + 1) / 2));

    private double VarianceAt(int site) =>
        Kernels.Select((kernel, k) => Time.Weights[k] * kernel.Variance(kernel.Table, site)).Sum();

    private void AddRow(int site)
    {
        foreach (int entry in Time.Seen)
        {
            ReadOnlySpan<double> loadings = IsWhitened ? Roots[Time.SpaceOf[entry]][site] : [1];
            for (int j = 0; j < loadings.Length; j++)
                Rows.Add(((IsWhitened ? j : site) * Time.Size) + entry, loadings[j]);
        }

        Rows.EndRow();
    }
}
