namespace GpSampling;

/// <summary>Gives a matrix whose pattern is known the values of another solver, from fixed loads and without allocating.</summary>
internal sealed class SolverRefit : IDisposable
{
    private const int Block = PairTable.Block;

    // A sum of earlier matrices must be far more exact than what a difference in a parameter changes.
    private const double ExactSum = 1e-9;

    private readonly PairTable _pairs;
    private readonly MatrixFit _fit;
    private readonly MatrixSpan? _span;
    private readonly FreeUnknowns.RestrictedOperator _restricted;
    private readonly double _mostNoise;
    private double _noise;

    /// <summary>An exact solver needs only the loads that determine the rows. A noisy one gets all that the search took.</summary>
    public SolverRefit(MatrixSearch search, FreeUnknowns unknowns, int searched, double tolerance, Purpose purpose, int threads)
    {
        SparseMatrix matrix = search.Matrix!;
        Probes = search.IsExact ? Enumerable.Range(1, searched).First(pairs => MatrixFit.Determines(matrix, pairs)) : searched;
        Tolerance = tolerance;
        _noise = search.Noise;
        _mostNoise = Math.Max(10 * search.Noise, 0.01 * RoundingSearch.Aim(tolerance));
        _pairs = new PairTable(matrix.RowCount);
        for (int first = 0; first < Probes; first += Block)
            _pairs.Add(Math.Min(Block, Probes - first));
        _fit = new MatrixFit(matrix, _pairs, search.Layout.Kinds, threads);
        _span = purpose == Purpose.Tuning && search.IsExact ? new MatrixSpan(matrix, search.Options.Remembered) : null;
        _restricted = new FreeUnknowns.RestrictedOperator(unknowns, Block);
    }

    /// <summary>The most solves that a run takes. While tuning, most take one.</summary>
    public int Probes { get; }

    private double Tolerance { get; }

    public long ScratchDoubles => 2L * Block * _pairs.Size;

    /// <summary>Returns what the rows leave of their loads.</summary>
    public double Run(IOperator solver, ref Meter meter, Region<double> scratch, Workspace workspace)
    {
        solver = _restricted.Of(solver);
        int size = _pairs.Size;
        Span<double> loads = scratch[0, Block * size];
        Span<double> responses = scratch[loads.Length, loads.Length];
        for (int block = 0; block < _pairs.Blocks; block++)
        {
            Interruption.Check();
            LoadSet.FillWhite(block, loads, workspace.Team);
            int solved = 0;
            if (block == 0 && _span is not null)
            {
                solved = size;
                meter.Apply(ref solver, loads[..size], responses[..size], workspace.Team);
                if (_span.Fit(loads[..size], responses[..size]) is double left && left <= Math.Max(ExactSum, 10 * _noise))
                    return left;
            }

            int length = Math.Min(Block, Probes - (block * Block)) * size;
            meter.Apply(ref solver, loads[solved..length], responses[solved..length], workspace.Team);
            _pairs.Write(block, loads[..length], responses[..length], workspace.Team);
        }

        (double noise, double rounding) = _fit.Run(workspace.Team, workspace.Simd);
        if (!(noise <= Math.Max(_mostNoise, 100 * rounding)))
            throw new ToleranceNotMetException(
                Tolerance,
                noise,
                "This solver does not fit the plan's pattern: its matrix may have entries that the typical one lacks, or it may be noisier. Plan again with it."
            );
        _noise = Math.Min(noise, MatrixSearch.Exact);
        _span?.Add();
        return noise;
    }

    public void Dispose()
    {
        _span?.Dispose();
        _fit.Dispose();
        _pairs.Dispose();
    }
}
