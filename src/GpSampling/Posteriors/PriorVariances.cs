using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// A prior's variances, from which data will take some off. The less an unknown keeps, the finer its own must be. So probes serve
/// those that keep enough, finer probes the next, and exact walks the rest. All are kept until the prior is refilled.
/// </summary>
internal sealed class PriorVariances : IDisposable
{
    private const double Finer = 8;

    private readonly Factor _prior;
    private readonly WorkerTeam _team;
    private readonly double[] _probed;
    private readonly int[] _open;

    // NaN where no walk has been.
    private double[] _exact;
    private MarginalVariances? _marginals;
    private RaggedFactor? _expanded;
    private int _filling = -1;

    // The tolerance that the probed ones were made for, and their measured error.
    private (double Tolerance, double Error) _within;

    /// <summary>After this, only a refilled prior without rows of its own allocates.</summary>
    public PriorVariances(Factor prior, WorkerTeam team)
    {
        _prior = prior;
        _team = team;
        _exact = GC.AllocateUninitializedArray<double>(prior.Count);
        _probed = GC.AllocateUninitializedArray<double>(prior.Count);
        _open = GC.AllocateUninitializedArray<int>(prior.Count);
        _marginals = prior is SweptFactor swept ? new MarginalVariances(swept, team) : null;
        Follow();
    }

    /// <summary>Turns what the data explain of each variance into what they leave. Returns the error that was measured.</summary>
    /// <param name="variances">What is explained, and then what is left.</param>
    /// <param name="tolerance">The share by which the root of what is left may be off.</param>
    public double Subtract(Span<double> variances, double tolerance)
    {
        Follow();
        if (_marginals is null)
        {
            TensorPrimitives.Subtract(_exact, variances, variances);
            return 0;
        }

        double error = 0;
        _marginals.Nearby.CopyTo(_open, 0);
        Span<int> open = Serve(_open, variances, tolerance, ref error);
        while (!open.IsEmpty && Probe(Math.Min(tolerance / 2, _within.Tolerance / Finer), walks: open.Length))
            open = Serve(open, variances, tolerance, ref error);
        _marginals.Walk(open, negligible: 0, _exact);
        Serve(open, variances, tolerance, ref error);
        return error;
    }

    public void Dispose()
    {
        _marginals?.Dispose();
        _expanded?.Dispose();
    }

    /// <summary>Finishes the unknowns whose prior variance is known finely enough, and returns the others.</summary>
    private Span<int> Serve(Span<int> open, Span<double> variances, double tolerance, ref double error)
    {
        int left = 0;
        foreach (int unknown in open)
        {
            double kept = double.IsFinite(_within.Tolerance) ? 1 - (variances[unknown] / _probed[unknown]) : 0;
            if (!double.IsNaN(_exact[unknown]))
                variances[unknown] = _exact[unknown] - variances[unknown];
            else if (_within.Tolerance <= kept * tolerance)
                (variances[unknown], error) = (_probed[unknown] - variances[unknown], Math.Max(error, _within.Error / kept));
            else
                open[left++] = unknown;
        }

        return open[..left];
    }

    private bool Probe(double tolerance, int walks)
    {
        if (_marginals!.Budget(tolerance, walks) is not (int passes and > 0))
            return false;
        _within = (double.PositiveInfinity, 0);
        if (_marginals.Probe(tolerance, _probed, passes) is not { } error)
            return false;
        _within = (tolerance, error);
        return true;
    }

    private void Follow()
    {
        if (_filling == _prior.Fillings)
            return;
        if (_prior is StencilFactor repeating)
        {
            Dispose();
            _expanded = repeating.Expand();
            _marginals = new MarginalVariances(_expanded, _team);
        }

        if (_marginals is null)
            _exact = _prior.Variances(_team);
        else
            Array.Fill(_exact, double.NaN);
        (_filling, _within) = (_prior.Fillings, (double.PositiveInfinity, 0));
    }
}
