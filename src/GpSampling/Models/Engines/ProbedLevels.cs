using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Any number of levels, at the cost of a few dozen solves. M is only probed.</summary>
/// <remarks>
/// Let G scale M by its diagonal without the field, and mend each group's constant, which the field mostly takes over. Then
/// A = GᵀMG is near the identity, and log det M = tr log A − 2 log det G. For each probe v, y = G A^(−1/2) v is a <i>root</i>:
/// Σ yyᵀ stands for M⁻¹. So Σ yᵀM′y stands for tr M⁻¹M′, which gives the gain at a trial nearby with no solve.
/// </remarks>
internal sealed class ProbedLevels : GroupedField
{
    // Lanczos's steps end when their last direction is worth this many levels, over all probes together.
    private const double Negligible = 0.01;

    private readonly LevelProbes _probes;
    private readonly InverseRoot _root;
    private readonly double[] _scaled;
    private readonly double[] _scratch;
    private readonly double[] _logs;

    // G = Δ^(−1/2) (I + Σ (λ^(−1/2) − 1) eeᵀ), where e is a group's part of √Δ at unit length, and λ its energy under the scaled M.
    private readonly double[] _sizes;
    private readonly double[] _totals;
    private readonly double[] _shares;

    // States. The first are the groups' constants, orthonormal under M, and exact. The probes' roots are orthogonal to them.
    private readonly double[][] _roots;
    private readonly double[][] _ofConstants;

    private bool _isTrial;
    private bool _isPrepared;
    private double? _gain;
    private double _logDeterminant;
    private double _energy;

    public ProbedLevels(LatentField inner, Problem problem, int colors)
        : base(inner, problem.Design.Levels)
    {
        int groups = problem.Data.Groups.Length;
        _probes = new LevelProbes(problem, colors);
        _root = new InverseRoot(MultiplyScaled, Count);
        _scaled = new double[Count];
        _scratch = new double[inner.StateLength];
        _logs = new double[Colors];
        _sizes = new double[Count];
        _totals = new double[groups];
        _shares = new double[groups];
        _roots = [.. Enumerable.Range(0, groups + Colors).Select(_ => new double[StateLength])];
        _ofConstants = Array.ConvertAll(_shares, _ => new double[Count]);
    }

    public int Colors => _probes.Colors;

    public override double LevelGain
    {
        get
        {
            _gain ??= _isTrial ? _logDeterminant + FrozenEnergy() - _energy : Probe();
            double sum = _gain.Value;
            foreach (double variance in LevelVariances)
                sum += Math.Log(variance);
            return sum;
        }
    }

    public override int RootCount => _roots.Length;

    protected override double Roughness => 1e-8;

    private int Groups => _shares.Length;

    public override bool Set(ReadOnlySpan<double> values, bool isTrial)
    {
        _isTrial = isTrial;
        return base.Set(values, isTrial);
    }

    public override void WriteRoot(int number, Span<double> state) => _roots[number].CopyTo(state);

    public override bool Factor()
    {
        _gain = null;
        _isPrepared &= _isTrial;
        return Inner.Factor();
    }

    /// <summary>The second set of signs measures the error. Its standard error should stay below the goal.</summary>
    public override Audit Finish(ReadOnlySpan<double> values)
    {
        double goal = Math.Max(0.2, 1.5e-5 * Precisions.Length);
        double squares = Set(NuggetLast.Field(values), isTrial: false) && Factor() && double.IsFinite(LevelGain) ? 0 : double.NaN;
        for (int color = 0; color < Colors && Colors < Count; color++)
            squares += Math.Pow(RootOf(color, set: 1, _roots[^1]) - _logs[color], 2);

        // A difference has twice the variance of one estimate, and the likelihood takes half of the log-determinant.
        double error = double.IsNaN(squares) ? double.PositiveInfinity : Math.Sqrt(squares / 2) / 2;
        return base.Finish(values) with { ProbeError = 2 * error, Colors = LevelProbes.Needed(Colors, error, goal) };
    }

    /// <summary>The field's own variance given the effects, plus the squares of what each row sees of the roots.</summary>
    public override double[] Variances(int[] rows)
    {
        if (!double.IsFinite(LevelGain))
            return Array.ConvertAll(rows, _ => double.NaN);
        return [.. Inner.Variances(rows).Zip(Squares(_roots, rows, rows), (own, more) => own + more)];
    }

    /// <summary>Roots from both sets of signs, and the worst share by which they may have a variance off. Null if a solve fails.</summary>
    /// <param name="rows">Near ones in a row. Each is tried as it is, with the levels of the next, and with new levels.</param>
    public (double[][] Roots, double Error)? Roots(int[] rows)
    {
        double[][] second = [.. Enumerable.Range(0, Colors).Select(_ => new double[StateLength])];
        if (!double.IsFinite(LevelGain + second.Select((state, color) => RootOf(color, set: 1, state)).Sum()))
            return null;
        double[] given = Inner.Variances(rows);
        double ofNewLevels = Levels.Ends.Sum(end => LevelVariances[end - 1]);
        double error = 0;
        foreach (int[]? levelsOf in (int[]?[])[rows, [.. rows[1..], rows[0]], null])
        {
            double[] one = Squares(_roots, rows, levelsOf);
            double[] other = Squares([.. _roots[..Groups], .. second], rows, levelsOf);
            for (int i = 0; i < rows.Length; i++)
                error = Math.Max(
                    error,
                    Math.Abs(one[i] - other[i]) / (one[i] + other[i] + (2 * (given[i] + (levelsOf is null ? ofNewLevels : 0))))
                );
        }

        double[][] probed = [.. _roots[Groups..], .. second];
        Array.ForEach(probed, root => TensorPrimitives.Multiply(root, Math.Sqrt(0.5), root));
        return ([.. _roots[..Groups], .. probed], error);
    }

    /// <summary>A state whose effects are drawn from N(0, M⁻¹), with the field's mean for them. The groups' constants are drawn exactly.</summary>
    public double[] Draw(Noise noise, int sample)
    {
        double[] z = new double[Count + Groups];
        double[] state = new double[StateLength];
        noise.Fill(sample, z);
        z.AsSpan(..Count).CopyTo(state.AsSpan(^Count));
        using NativeBlock.Lease lease = Acquire();
        if (double.IsNaN(ToRoot(state)))
            throw new NotConvergedException(
                $"The effects of the groups could not be drawn, since the solves for them did not converge."
            );
        for (int g = 0; g < Groups; g++)
        {
            TakeOut(g, state);
            TensorPrimitives.MultiplyAdd<double>(_roots[g], z[Count + g], state, state);
        }

        return state;
    }

    protected override bool Prepare()
    {
        if (_isPrepared)
            return true;
        Levels.Matrix.ApplyTransposed(Precisions, _sizes);
        Array.Clear(_totals);
        for (int level = 0; level < Count; level++)
        {
            _sizes[level] += 1 / LevelVariances[level];
            _totals[Levels.GroupOf[level]] += _sizes[level];
        }

        TensorPrimitives.Sqrt<double>(_sizes, _sizes);
        _isPrepared = true;
        for (int g = 0; g < Groups; g++)
            _isPrepared &= AddConstant(g);
        return _isPrepared;
    }

    protected override void Precondition(ReadOnlySpan<double> r, Span<double> z)
    {
        TensorPrimitives.Divide(r, _sizes, z);
        Mend(z);
        Mend(z);
        TensorPrimitives.Divide(z, _sizes, z);
    }

    /// <summary>Finds a group's λ, and makes its constant a root.</summary>
    private bool AddConstant(int group)
    {
        Span<double> effects = _roots[group].AsSpan(^Count);
        double[] product = _ofConstants[group];
        for (int level = 0; level < Count; level++)
            effects[level] = Levels.GroupOf[level] == group ? 1 : 0;

        // The field takes nearly all of this energy, so what is left needs an exact solve.
        MultiplyByPrecision(effects, _roots[group].AsSpan(..^Count), product, isRough: false);
        _shares[group] = TensorPrimitives.Dot<double>(effects, product) / _totals[group];
        for (int earlier = 0; earlier < group; earlier++)
            TensorPrimitives.MultiplyAdd<double>(_ofConstants[earlier], -TakeOut(earlier, _roots[group]), product, product);
        double length = Math.Sqrt(TensorPrimitives.Dot<double>(effects, product));
        TensorPrimitives.Divide<double>(_roots[group], length, _roots[group]);
        TensorPrimitives.Divide<double>(product, length, product);
        return _shares[group] > 0 && length > 0;
    }

    /// <summary>Takes a group's constant out of a state, and returns how much of it there was.</summary>
    private double TakeOut(int group, double[] state)
    {
        double part = TensorPrimitives.Dot<double>(_ofConstants[group], state.AsSpan(^Count));
        TensorPrimitives.MultiplyAdd<double>(_roots[group], -part, state, state);
        return part;
    }

    /// <summary>v += Σ (λ^(−1/2) − 1) eeᵀv.</summary>
    private void Mend(Span<double> v)
    {
        for (int g = 0, first = 0; g < Groups; g++)
        {
            Range own = first..(first = Levels.Ends[g]);
            double part = TensorPrimitives.Dot<double>(_sizes.AsSpan(own), v[own]) / _totals[g];
            TensorPrimitives.MultiplyAdd<double>(_sizes.AsSpan(own), ((1 / Math.Sqrt(_shares[g])) - 1) * part, v[own], v[own]);
        }
    }

    /// <summary>Av.</summary>
    private void MultiplyScaled(ReadOnlySpan<double> v, Span<double> product)
    {
        v.CopyTo(_scaled);
        Mend(_scaled);
        TensorPrimitives.Divide<double>(_scaled, _sizes, _scaled);
        MultiplyByPrecision(_scaled, _scratch, product);
        TensorPrimitives.Divide(product, _sizes, product);
        Mend(product);
    }

    /// <summary>log det M, which also makes the roots.</summary>
    private double Probe()
    {
        if (!Prepare())
            return double.NaN;
        _logDeterminant = 0;
        for (int color = 0; color < Colors; color++)
            _logDeterminant += _logs[color] = RootOf(color, set: 0, _roots[Groups + color]);
        foreach (double size in _sizes)
            _logDeterminant += 2 * Math.Log(size);
        foreach (double share in _shares)
            _logDeterminant += Math.Log(share);
        _energy = FrozenEnergy();
        return _logDeterminant;
    }

    /// <summary>Writes a probe's root, and returns vᵀ(log A)v.</summary>
    private double RootOf(int color, int set, double[] state)
    {
        _probes.Write(color, set, state.AsSpan(^Count));
        double logarithm = ToRoot(state);
        for (int g = 0; g < Groups; g++)
            TakeOut(g, state);
        return logarithm;
    }

    /// <summary>The same for any v, which a state holds in place of its effects.</summary>
    private double ToRoot(Span<double> state)
    {
        Span<double> effects = state[^Count..];
        double logarithm = _root.Apply(effects, Negligible / Count);
        Mend(effects);
        TensorPrimitives.Divide(effects, _sizes, effects);
        MultiplyByPrecision(effects, state[..^Count], _scaled);
        return double.IsNaN(_scaled[0]) ? double.NaN : logarithm;
    }

    /// <summary>Σ yᵀMy at the present values. The field's part of a root is at a minimum, so it need not follow them, if its state still means the same.</summary>
    private double FrozenEnergy()
    {
        double sum = 0;
        foreach (double[] root in _roots)
            sum +=
                Iterates || SolveRest(default, root.AsSpan(^Count), root.AsSpan(..^Count)) ? PosteriorEnergy(root) : double.NaN;
        return sum;
    }

    /// <summary>Σ over some states of the square of the field at each row, plus the effects at another.</summary>
    private double[] Squares(double[][] states, int[] rows, int[]? levelsOf)
    {
        double[] seen = new double[Precisions.Length];
        double[] sums = new double[rows.Length];
        foreach (double[] state in states)
        {
            Inner.Observe(state.AsSpan(..^Count), seen);
            for (int i = 0; i < rows.Length; i++)
                sums[i] += Math.Pow(
                    seen[rows[i]] + (levelsOf is null ? 0 : Levels.Matrix.Dot(levelsOf[i], state.AsSpan(^Count))),
                    2
                );
        }

        return sums;
    }
}
