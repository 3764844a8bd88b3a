using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The posterior mean xₐ of each of a design's columns cₐ, and from them the sums of a likelihood:
/// cₐᵀΣ⁻¹c_b = (Uxₐ)·(Ux_b) + (cₐ − Hxₐ)ᵀR⁻¹(c_b − Hx_b).
/// </summary>
internal sealed class ColumnMeans(Conditioner conditioner, double[][] columns)
{
    private readonly double[][] _whitened = Array.ConvertAll(columns, _ =>
        new double[conditioner.Count + conditioner.Observed.Count]
    );
    private volatile bool _failed;

    /// <summary>By row of the factors. They are the starts of the next solve.</summary>
    public double[][] Means { get; } = Array.ConvertAll(columns, _ => new double[conditioner.Count]);

    /// <summary>After a solve, R^(−1/2) (c − Hx).</summary>
    public ReadOnlySpan<double> Misfit(int column) => _whitened[column].AsSpan(conditioner.Count);

    /// <summary>Solves for all columns with the conditioner as it is factored. Returns false if one does not converge.</summary>
    public bool Solve()
    {
        _failed = false;
        conditioner.Team.Run(columns.Length, new Job(this), conditioner.SplitsColumns(columns.Length));
        return !_failed;
    }

    /// <summary>Writes a combination of the columns, and the same of their means.</summary>
    public void Combine(ReadOnlySpan<double> weights, Span<double> column, Span<double> mean)
    {
        column.Clear();
        mean.Clear();
        for (int a = 0; a < weights.Length; a++)
        {
            TensorPrimitives.MultiplyAdd(columns[a], weights[a], column, column);
            TensorPrimitives.MultiplyAdd(Means[a], weights[a], mean, mean);
        }
    }

    public void Clear()
    {
        foreach (double[] mean in Means)
            Array.Clear(mean);
    }

    public void AddTo(Span<double> group, in Statistics layout)
    {
        group[Statistics.LogDeterminant] += conditioner.LogDeterminant();
        layout.AddProducts(group, _whitened);
    }

    private void Solve(int column, int worker)
    {
        if (!conditioner.Solve(columns[column], Means[column], worker))
            _failed = true;
        conditioner.Whiten(Means[column], worker).CopyTo(_whitened[column]);
        Span<double> misfit = _whitened[column].AsSpan(conditioner.Count);
        conditioner.Misfit(columns[column], Means[column], misfit);
    }

    private readonly struct Job(ColumnMeans owner) : IJob
    {
        public void Run(int item, int worker) => owner.Solve(item, worker);
    }
}
