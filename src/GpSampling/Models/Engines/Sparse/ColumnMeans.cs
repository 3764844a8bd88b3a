using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The posterior mean xₐ of each of a design's columns cₐ, and from them the sums of a likelihood:
/// cₐᵀΣ⁻¹c_b = (Uxₐ)·(Ux_b) + (cₐ − Hxₐ)ᵀR⁻¹(c_b − Hx_b).
/// </summary>
/// <remarks>With groups, x has their effects after the field. Where the precision Q itself is at hand, xₐ·Qx_b replaces the first product.</remarks>
internal sealed class ColumnMeans(Conditioner conditioner, double[][] columns, GroupedField? groups = null)
{
    private readonly int _length = groups?.StateLength ?? conditioner.Count;
    private readonly double[][] _whitened = Array.ConvertAll(columns, _ =>
        new double[(groups?.StateLength ?? conditioner.Count) + conditioner.Observed.Count]
    );
    private volatile bool _failed;

    /// <summary>By row of the factors. They are the starts of the next solve.</summary>
    public double[][] Means { get; } = Array.ConvertAll(columns, _ => new double[groups?.StateLength ?? conditioner.Count]);

    /// <summary>The means of a model's columns under a factored conditioner, with the effects of its levels if those are probed. Null if a solve fails.</summary>
    public static (ColumnMeans Means, ProbedEffects? Effects)? Of(
        Conditioner conditioner,
        Setting setting,
        int colors,
        Func<double[][]> columns
    )
    {
        ProbedEffects? effects =
            colors == 0 ? null : ProbedEffects.Of(new ConditionedField(conditioner), conditioner, setting, colors);
        var means = new ColumnMeans(conditioner, effects is null ? columns() : setting.Problem.Design.Columns, effects?.Levels);
        return means.Solve()
            ? (means, effects is null ? null : effects with { States = [.. means.Means, .. effects.States] })
            : null;
    }

    /// <summary>After a solve, R^(−1/2) (c − Hx).</summary>
    public ReadOnlySpan<double> Misfit(int column) => _whitened[column].AsSpan(_length);

    /// <summary>Solves for all columns with the conditioner as it is factored. Returns false if one does not converge.</summary>
    public bool Solve()
    {
        _failed = false;
        conditioner.Team.Run(columns.Length, new Job(this), groups is null && conditioner.SplitsColumns(columns.Length));
        return !_failed;
    }

    /// <summary>Writes the two parts of Σ⁻¹c for any column: Ux or Qx, and R^(−1/2) (c − Hx).</summary>
    public bool Solve(ReadOnlySpan<double> column, Span<double> mean, Span<double> ofPrior, Span<double> misfit, int worker = 0)
    {
        bool solved = groups?.Solve(column, mean) ?? conditioner.Solve(column, mean, worker);
        if (groups is null)
            conditioner.Observed.Apply(mean, misfit);
        groups?.Observe(mean, misfit);
        TensorPrimitives.Subtract(column, misfit, misfit);
        conditioner.Noise.Whiten(misfit);
        Span<double> own = mean[..conditioner.Count];
        (conditioner.UsesMatrix ? conditioner.Pull(own, worker) : conditioner.Whiten(own, worker)).CopyTo(ofPrior);
        groups?.Whiten(mean, ofPrior[conditioner.Count..]);
        return solved;
    }

    /// <summary>After a solve, Σ⁻¹r for the residual r of the first replicate, in a new array.</summary>
    public double[] Weights(TrendEstimate trend, Design design)
    {
        int p = columns.Length - (design.Columns.Length - design.Count);
        double[] weights = [.. Misfit(p)];
        for (int a = 0; a < Math.Min(columns.Length, p + 2); a++)
        {
            if (a != p)
                TensorPrimitives.MultiplyAdd(Misfit(a), a < p ? -trend.Correction[^(p - a)] : 1, weights, weights);
        }

        conditioner.Noise.Whiten(weights);
        return weights;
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
        group[Statistics.LogDeterminant] += conditioner.LogDeterminant() + (groups?.LevelGain ?? 0);
        for (int a = 0; a < columns.Length; a++)
        {
            for (int b = layout.FirstPartner(a); b <= a; b++)
                group[layout.Pair(a, b)] += Product(a, b);
        }
    }

    /// <summary>After a solve, cₐᵀΣ⁻¹c_b.</summary>
    public double Product(int a, int b)
    {
        int pulled = conditioner.UsesMatrix ? conditioner.Count : 0;
        return TensorPrimitives.Dot<double>(Means[a].AsSpan(..pulled), _whitened[b].AsSpan(..pulled))
            + TensorPrimitives.Dot<double>(_whitened[a].AsSpan(pulled), _whitened[b].AsSpan(pulled));
    }

    private void Solve(int column, int worker)
    {
        Span<double> parts = _whitened[column];
        if (!Solve(columns[column], Means[column], parts[.._length], parts[_length..], worker))
            _failed = true;
    }

    private readonly struct Job(ColumnMeans owner) : IJob
    {
        public void Run(int item, int worker) => owner.Solve(item, worker);
    }
}
