using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Matheron's rule: a prior sample, less what its own noisy observations predict, is a deviation from the posterior mean.
/// With exact kriging weights w that is xₜ − wᵀ(x + e), and only the prior's compact factor is approximate.
/// </summary>
internal sealed class MatheronSampler : Sampler
{
    private const int Lanes = DenseCholesky.Lanes;

    private readonly ExactKriging _kriging;
    private readonly MergedData _data;
    private readonly Kernel _kernel;
    private readonly Sites _targets;
    private readonly int[] _placeOfRow;

    // The field at every row of the data, and then at the targets.
    private readonly KernelPrior _prior;

    public MatheronSampler(ExactKriging kriging, Sites targets, int neighbors)
    {
        _kriging = kriging;
        _data = kriging.Setting.Merged;
        _kernel = kriging.Setting.Kernel;
        _targets = targets;
        _placeOfRow = kriging.Setting.Problem.PlaceOfRow;
        Sites all = kriging.Setting.Problem.Inputs.Concat(targets);
        SiteIndex maximin = kriging.Setting.SamplingIndex(all);

        // On a grid the search tree settles ties between neighbours, so a seed's field depends on building it from the sorted sites.
        var index = SiteIndex.InOrder(maximin.Space, maximin.Order, Team);
        _prior = new KernelPrior(_kernel, new(all, index), [], neighbors, Team);
        _prior.DisposeOnFailure(prior => prior.Set(_kernel.Field.Values()));
    }

    private RaggedFactor Factor => _prior.Current;

    private WorkerTeam Team => _kriging.Setting.Team;

    public override int RowOf(int target) => Factor.RowOfSite[_placeOfRow.Length + target];

    /// <summary>‖Sᵀ(t − Hᵀw)‖² + wᵀRw, for the prior's factor S.</summary>
    public override double[] Variances(int[] targets)
    {
        const int Width = Bundle.Width;
        var table = new SiteTable(_kernel, _targets.Subset(targets));
        double[] variances = new double[targets.Length];
        Team.For(targets.Length, Lanes, (start, end, _) =>
        {
            using var block = NativeBlock.Allocate((long)_kriging.Order * Lanes * sizeof(double));
            using var bundle = NativeBlock.Allocate((long)Factor.Count * Width * sizeof(double));
            Span<double> weights = block.As<double>().Span;
            Span<double> errors = bundle.As<double>().Span;
            _kriging.Weights(table, start, block.As<double>());
            for (int first = start; first < end; first += Width)
            {
                Span<double> sums = variances.AsSpan(first, Math.Min(Width, end - first));
                errors.Clear();
                for (int lane = 0; lane < sums.Length; lane++)
                {
                    errors[(RowOf(targets[first + lane]) * Width) + lane] = 1;
                    for (int row = 0; row < _placeOfRow.Length; row++)
                    {
                        double weight = _data.Shares[row] * weights[(_placeOfRow[row] * Lanes) + first - start + lane];
                        errors[(Factor.RowOfSite[row] * Width) + lane] = -weight;
                        sums[lane] += weight * weight * _data.RowNoise[row];
                    }
                }

                Factor.Sweep(bundle.As<double>(), Width, solve: true, transposed: true, SimdWidth.Widest);
                for (int row = 0; row < Factor.Count; row++)
                {
                    ReadOnlySpan<double> loadings = errors.Slice(row * Width, sums.Length);
                    TensorPrimitives.MultiplyAdd(loadings, loadings, sums, sums);
                }
            }
        });
        return variances;
    }

    public override double[] Draw(Noise noise)
    {
        double[] samples = new double[noise.Count * _targets.Count];
        double[][] observed = new double[noise.Count][];
        Team.For(noise.Count, 1, (sample, _, _) =>
            observed[sample] = DrawPrior(noise, sample, samples.AsSpan(sample * _targets.Count, _targets.Count))
        );

        // wᵀy = kᵀΣ⁻¹y.
        double[][] solved = _kriging.Solve(observed);
        var table = new SiteTable(_kernel, _targets);
        Team.For(_targets.Count, 16 * Lanes, (start, end, _) =>
        {
            using var block = NativeBlock.Allocate((long)_kriging.Order * Lanes * sizeof(double));
            Span<double> covariances = block.As<double>().Span;
            Span<double> predicted = stackalloc double[Lanes];
            for (int first = start; first < end; first += Lanes)
            {
                _kriging.Covariances(table, first, covariances);
                for (int sample = 0; sample < noise.Count; sample++)
                {
                    Span<double> part = samples.AsSpan((sample * _targets.Count) + first, Math.Min(Lanes, end - first));
                    LaneSums.Weigh(covariances, solved[sample], predicted);
                    TensorPrimitives.Subtract(part, predicted[..part.Length], part);
                }
            }
        });
        return samples;
    }

    public override void Dispose() => _prior.Dispose();

    /// <summary>Writes a prior sample at the targets, and returns its noisy observations, merged by site.</summary>
    private double[] DrawPrior(Noise noise, int sample, Span<double> atTargets)
    {
        using var memory = NativeBlock.Allocate((long)Factor.Count * sizeof(double));
        Span<double> field = memory.As<double>().Span;
        noise.Fill(sample, field);
        Factor.Sweep(memory.As<double>(), lanes: 1, solve: true, transposed: false, SimdWidth.Widest);
        for (int target = 0; target < atTargets.Length; target++)
            atTargets[target] = field[RowOf(target)];

        double[] rows = new double[_placeOfRow.Length];
        noise.Substream(2).Fill(sample, rows);
        for (int row = 0; row < rows.Length; row++)
            rows[row] = field[Factor.RowOfSite[row]] + (Math.Sqrt(_data.RowNoise[row]) * rows[row]);
        return _data.Merge(rows);
    }
}
