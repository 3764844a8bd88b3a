namespace GpSampling;

/// <summary>
/// The rounding elimination of a <see cref="JointMatrix"/>. Its pattern and gains are found once, and then follow the values that
/// the matrix is given, without allocating.
/// </summary>
internal sealed class JointFactor : IDisposable
{
    /// <summary>Of probes for a log-determinant. They leave half the noise that the rounding has, and none of its bias.</summary>
    public const int Bundles = 4;

    private readonly SparseMatrix _joint;
    private readonly WorkerTeam _team;
    private readonly double[] _factored;
    private bool _isFilled = true;
    private LogDeterminantEstimate? _estimate;

    private JointFactor(SparseMatrix joint, RoundingSearch search, RaggedFactor factor, WorkerTeam team)
    {
        _joint = joint;
        _team = team;
        _factored = joint.Values.ToArray();
        Search = search;
        Factor = factor;
    }

    public RoundingSearch Search { get; }

    public RaggedFactor Factor { get; }

    /// <summary>Whether the factor is of the matrix's present values.</summary>
    public bool IsCurrent => _isFilled && _joint.Values.SequenceEqual(_factored);

    /// <summary>Plans for the present values. Null if the rows fill P in, or are so precise that Q is lost in its rounding.</summary>
    public static JointFactor? Plan(
        UnknownLayout layout,
        SparseMatrix joint,
        double whitenedBound,
        double operatorBound,
        WorkerTeam team,
        bool startsFromWhitenedError = false
    )
    {
        var search = new RoundingSearch(layout, joint, new() { Team = team }, Purpose.Posterior)
        {
            StartsFromWhitenedError = startsFromWhitenedError,
        };
        RaggedFactor? factor = null;
        try
        {
            search.DisposeOnFailure(_ => factor = search.Run(whitenedBound, operatorBound));
        }
        catch (GpSamplingException error) when (error is ToleranceNotMetException or NotPositiveDefiniteException)
        {
            return null;
        }

        return new(joint, search, factor!, team);
    }

    /// <summary>Eliminates the present values. Returns false if that breaks down.</summary>
    public bool Fill()
    {
        (_isFilled, _estimate) = (false, null);
        Search.Matrix.Read(_joint, _team);
        if (Search.Columns.Repeat(_team, SimdWidth.Widest) != Outcome.Done)
            return false;
        Thinning.Fill(Search.Columns, Factor, _team);
        Factor.Complete(default);
        _joint.Values.CopyTo(_factored);
        return _isFilled = double.IsFinite(Factor.LogDeterminant);
    }

    /// <summary>log det P⁻¹ of the matrix itself, which is found once for each fill.</summary>
    public LogDeterminantEstimate LogDeterminant(LogDeterminantProbes probes) =>
        _estimate ??= probes.Estimate(Factor, _joint, Bundles);

    public void Dispose()
    {
        Search.Dispose();
        Factor.Dispose();
    }
}
