using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Kriging through products alone. A recovered factor of K preconditions the solves with it.</summary>
internal sealed class BlackBoxKriging : IKriging
{
    private const int Block = TileKernels.PanelWidth;
    private const int MostIterations = 100;
    private readonly BlackBox _box;
    private readonly FitOptions _options;
    private readonly ObservedOperator _covariance;
    private readonly double[] _values;
    private readonly Factor _factor;
    private readonly Workspace _workspace;

    private Factor? _prior;

    public BlackBoxKriging(Observations data, BlackBox box, FitOptions options)
    {
        _box = box;
        _options = options;
        _covariance = new ObservedOperator(box, data);
        _values = [.. box.Parameters.Select(parameter => parameter.Value!.Value)];
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        _covariance.SetParameters(_values);
        _factor = Prior.Recover(data.Sites, _covariance, options.Tolerance, options.Recovery);
        _workspace = _factor.CreateWorkspace(options.Team);
    }

    private int Size => _covariance.Size;

    public double[][] Predict(Targets targets, double[][] columns, double[]? variances)
    {
        lock (_covariance.Gate)
        {
            _covariance.SetParameters(_values);
            SparseMatrix wanted = Functionals(targets);
            for (int first = 0; first < variances?.Length; first += Block)
                Variances(wanted, first, variances.AsSpan(first, Math.Min(Block, variances.Length - first)));
            return
            [
                .. columns
                    .Chunk(Block)
                    .SelectMany(group =>
                    {
                        double[] predicted = new double[group.Length * wanted.RowCount];
                        wanted.Apply(
                            _covariance.Spread(
                                _covariance.Functionals,
                                Solve([.. group.SelectMany(column => column)]),
                                group.Length
                            ),
                            predicted,
                            group.Length
                        );
                        return predicted.Chunk(wanted.RowCount);
                    }),
            ];
        }
    }

    public double[][] Fluctuations(Targets targets, double[]? variances, Noise noise)
    {
        lock (_covariance.Gate)
        {
            _covariance.SetParameters(_values);
            _prior ??= Prior.Recover(_box.Sites, _box.Family, _options.Tolerance, _options.Recovery);
            double[] fields = new double[checked(noise.Count * _prior.Count)];
            using (Workspace workspace = _prior.CreateWorkspace(_options.Team))
                _prior.Sample(noise.Seed, (long)noise.First, fields, workspace);
            double[][] Observe(SparseMatrix functionals)
            {
                double[] seen = new double[noise.Count * functionals.RowCount];
                functionals.Apply(fields, seen, noise.Count);
                return [.. seen.Chunk(functionals.RowCount)];
            }

            return Matheron.Condition(
                this,
                targets,
                Observe(Functionals(targets)),
                Observe(_covariance.Functionals),
                _covariance.Noise,
                noise
            );
        }
    }

    public void Dispose()
    {
        _workspace.Dispose();
        _factor.Dispose();
        _prior?.Dispose();
    }

    private SparseMatrix Functionals(Targets targets)
    {
        Require.Length(targets.Functionals?.ColumnCount ?? _box.Sites.Count, _box.Sites.Count, "each functional");
        return targets.Functionals ?? _box.Select(targets.Sites);
    }

    /// <summary>
    /// The variance of the error t − Hᵀw of the predictor with weights w = (SSᵀ)⁻¹HΘt. It is a sum of two quadratic
    /// forms, so it cannot cancel, and the factor's error enters only at second order.
    /// </summary>
    private void Variances(SparseMatrix wanted, int first, Span<double> variances)
    {
        // Always a whole block for the factor, so that its arithmetic does not depend on the batch.
        int count = variances.Length;
        int sites = _box.Sites.Count;
        double[] errors = new double[count * sites];
        double[] seen = new double[Block * Size];
        double[] weights = new double[Block * Size];
        for (int v = 0; v < count; v++)
            wanted.AddRow(first + v, 1, errors.AsSpan(v * sites, sites));
        _covariance.Functionals.Apply(_covariance.Prior(errors), seen.AsSpan(0, count * Size), count);
        _factor.Apply(FactorOperation.Precision, seen, weights, _workspace);
        variances.Clear();
        for (int i = 0; i < count * Size; i++)
        {
            _covariance.Functionals.AddRow(i % Size, -weights[i], errors.AsSpan(i / Size * sites, sites));
            variances[i / Size] += _covariance.Noise(i % Size) * weights[i] * weights[i];
        }

        ReadOnlySpan<double> products = _covariance.Prior(errors);
        for (int v = 0; v < count; v++)
            variances[v] += Math.Max(0, TensorPrimitives.Dot(errors.AsSpan(v * sites, sites), products.Slice(v * sites, sites)));
    }

    /// <summary>K⁻¹b for up to 16 vectors, by conjugate gradients. With the factor as preconditioner each step gains about two digits.</summary>
    private double[] Solve(double[] residual)
    {
        int count = residual.Length / Size;
        double[] x = new double[residual.Length];
        double[] direction = new double[residual.Length];
        double[] z = new double[residual.Length];
        double[] goal = new double[count];
        double[] rz = new double[count];
        for (int iteration = 0; ; iteration++)
        {
            _factor.Apply(FactorOperation.Precision, residual, z, _workspace);
            for (int v = 0; v < count; v++)
            {
                double next = TensorPrimitives.Dot<double>(Of(residual, v), Of(z, v));
                goal[v] = iteration == 0 ? 1e-20 * next : goal[v];
                TensorPrimitives.MultiplyAdd<double>(Of(direction, v), rz[v] > 0 ? next / rz[v] : 0, Of(z, v), Of(direction, v));
                rz[v] = next;
            }

            if (rz.Zip(goal).All(pair => pair.First <= pair.Second))
                return x;
            if (iteration == MostIterations)
                throw new NotConvergedException(iteration, 1e-10 * Math.Sqrt(rz.Sum() / goal.Sum()));
            _covariance.Apply(direction, z, count);
            for (int v = 0; v < count; v++)
            {
                double step = rz[v] > goal[v] ? rz[v] / TensorPrimitives.Dot<double>(Of(direction, v), Of(z, v)) : 0;
                TensorPrimitives.MultiplyAdd<double>(Of(direction, v), step, Of(x, v), Of(x, v));
                TensorPrimitives.MultiplyAdd<double>(Of(z, v), -step, Of(residual, v), Of(residual, v));
            }
        }
    }

    private Span<double> Of(double[] block, int vector) => block.AsSpan(vector * Size, Size);
}
