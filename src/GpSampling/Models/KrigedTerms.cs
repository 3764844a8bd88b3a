using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>The kriging of a value r for each row, by a dense model: Σ αᵢ k(x, xᵢ) with α = Σ⁻¹r. It outlives the model.</summary>
internal sealed class KernelSum : IFieldTerm
{
    private const int Lanes = TileKernels.BundleWidth;

    private readonly KernelEvaluator _kernel;
    private readonly double[] _steps;

    // Both are padded to whole bundles, with sites of no weight.
    private readonly double[][] _axes;
    private readonly double[] _weights;

    public KernelSum(ExactKriging kriging, double[] rows)
    {
        MergedData data = kriging.Setting.Merged;
        int count = data.Sites.Count;
        double[] Padded(double[] column) => [.. column.AsSpan(0, count), .. new double[-count & (Lanes - 1)]];
        _kernel = kriging.Evaluator;
        _steps = Slopes.Steps(kriging.Setting);
        _axes = Array.ConvertAll(new SiteTable(kriging.Setting.Kernel, data.Sites).Columns, Padded);
        _weights = Padded(kriging.Solve([data.Merge(rows)])[0]);
    }

    public void Add(ReadOnlySpan<double> points, Span<double> values)
    {
        for (int i = 0; i < values.Length; i++)
            values[i] += At(points.Slice(i * _axes.Length, _axes.Length));
    }

    /// <summary>By central differences, as <see cref="Slopes"/> takes them.</summary>
    public double AddGradient(ReadOnlySpan<double> point, Span<double> gradient)
    {
        Span<double> moved = stackalloc double[point.Length];
        for (int axis = 0; axis < point.Length; axis++)
        {
            point.CopyTo(moved);
            double high = moved[axis] = Math.BitIncrement(point[axis] + _steps[axis]);
            double above = At(moved);
            double low = moved[axis] = Math.BitDecrement(point[axis] - _steps[axis]);
            gradient[axis] += (above - At(moved)) / (high - low);
        }

        return At(point);
    }

    [SkipLocalsInit]
    private double At(ReadOnlySpan<double> point)
    {
        Span<double> differences = stackalloc double[Pairs.Doubles(_axes.Length)];
        Span<double> covariances = stackalloc double[Pairs.Chunk];
        double sum = 0;
        for (int first = 0; first < _weights.Length; first += Pairs.Chunk)
        {
            int count = Math.Min(Pairs.Chunk, _weights.Length - first);
            var pairs = new Pairs(differences, count: count);
            for (int axis = 0; axis < _axes.Length; axis++)
                TensorPrimitives.Subtract(_axes[axis].AsSpan(first, count), point[axis], pairs.Difference(axis));
            _kernel.Evaluate(pairs, covariances);

            sum += Dot(_weights.AsSpan(first, count), covariances);
        }

        return sum;
    }

    /// <summary>In an order that does not depend on where the spans lie in memory.</summary>
    private static double Dot(ReadOnlySpan<double> first, ReadOnlySpan<double> second)
    {
        Vector512<double> sum = Vector512<double>.Zero;
        for (int i = 0; i < first.Length; i += Lanes)
            sum += Vector512.Create(first[i..]) * Vector512.Create(second[i..]);
        return Vector512.Sum(sum);
    }
}

/// <summary>The same by a large model: its own approximation, conditioned anew on r with no trend. It outlives the model.</summary>
internal sealed class SparseKriged : IFieldTerm, IDisposable
{
    private static readonly WorkerTeam s_alone = new(1);

    private readonly Predictor _predictor;
    private readonly double[] _steps;

    // One is made for each thread that evaluates at the same time.
    private readonly Stack<PredictionWorkspace> _idle = [];

    public SparseKriged(Predictor model, double[] rows)
    {
        Setting setting = model.Kriging.Setting;
        Observations data = setting.Problem.Data;
        Problem plain = setting.Problem with { Options = setting.Options with { Trend = Trend.None, Family = null } };
        Problem residual = plain.Linearized(new Observations(data.Sites, rows, noiseVariances: data.Noise));
        _steps = Slopes.Steps(setting);
        Setting same = setting.For(residual, setting.Parameters, groups: []);
        _predictor = new TunedModel(same, new([], [])) { Chosen = model.How with { Colors = 0 } }.CreatePredictor();
        _idle.Push(new(_predictor, s_alone));
    }

    public void Add(ReadOnlySpan<double> points, Span<double> values)
    {
        Span<double> means = stackalloc double[Kriging.Batch];
        PredictionWorkspace workspace = Take();
        for (int first = 0; first < values.Length; first += means.Length)
        {
            Span<double> part = values.Slice(first, Math.Min(means.Length, values.Length - first));
            _predictor.Predict(
                new() { Coordinates = points[(first * _steps.Length)..], Means = means[..part.Length] },
                workspace
            );
            TensorPrimitives.Add<double>(part, means[..part.Length], part);
        }

        Return(workspace);
    }

    public double AddGradient(ReadOnlySpan<double> point, Span<double> gradient)
    {
        Span<double> slopes = stackalloc double[point.Length];
        PredictionWorkspace workspace = Take();
        double value = Slopes.At(_predictor, point, [], _steps, slopes, stackalloc double[point.Length], workspace).Mean;
        Return(workspace);
        TensorPrimitives.Add<double>(gradient, slopes, gradient);
        return value;
    }

    public void Dispose()
    {
        while (_idle.TryPop(out PredictionWorkspace? workspace))
            workspace.Dispose();
        _predictor.Dispose();
    }

    private PredictionWorkspace Take()
    {
        lock (_idle)
            return _idle.TryPop(out PredictionWorkspace? workspace) ? workspace : new(_predictor, s_alone);
    }

    private void Return(PredictionWorkspace workspace)
    {
        lock (_idle)
            _idle.Push(workspace);
    }
}
