using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Finds the mode of the latent values by Newton's method, and there Laplace's approximation of the log-likelihood.</summary>
/// <remarks>
/// The linear predictor is η = trend + Hx + ε, where the variance τ of ε is the nugget plus what H hides. The mode maximises
/// ψ = log p(y | η) − xᵀK⁻¹x/2 − εᵀε/2τ. With the slope g and a weight W at some η, a step is kriging of the
/// pseudo-data z = η + g/W with the noise 1/W + τ. The log-likelihood is ψ − ½ log det(I + (HKHᵀ + τ)W).
/// </remarks>
internal sealed class LaplaceMode(LatentField field, Response response, double unit, double[] start, WorkerTeam team)
{
    // Searches take 3 to 15 steps, or with outliers up to a hundred.
    private const int MostSteps = 300;
    private const int MostHalvings = 40;

    // Moves of η, in its units: one that counts as none, one that needs no check, and one that outdates the factor.
    private const double Settled = 1e-8;
    private const double Safe = 1e-4;
    private const double Large = 0.2;

    // A step may take any positive weights. Smaller ones than these would leave z no digits, or overshoot at outliers.
    private const double LeastWeight = 1e-7;
    private const double LeastShare = 0.01;

    // An observation that weighs less than this moves nothing, and its noise must stay finite.
    private const double Weightless = 1e-14;

    private readonly double[] _pseudo = team.Zeros<double>(start.Length);
    private readonly double[] _nuggets = team.Zeros<double>(start.Length);
    private Iterate _here = new(field.StateLength, start.Length, team);
    private Iterate _next = new(field.StateLength, start.Length, team);

    private enum Pass
    {
        Step,
        Mode,
        Propose,
        Height,
        Gain,
    }

    /// <summary>η: where the search starts, and after it the mode.</summary>
    public double[] Eta { get; } = [.. start];

    /// <summary>g at the mode, which is also (HKHᵀ + τ)⁻¹(η − trend).</summary>
    public double[] Slopes { get; } = team.Zeros<double>(start.Length);

    /// <summary>W at the mode.</summary>
    public double[] Weights { get; } = team.Zeros<double>(start.Length);

    /// <summary>z less the trend, at the mode.</summary>
    public ReadOnlySpan<double> Pseudo => _pseudo;

    /// <summary>The field's state at the mode, which is its mean for those pseudo-data.</summary>
    public ReadOnlySpan<double> State => _here.State;

    /// <summary>τ at each row.</summary>
    public ReadOnlySpan<double> Nuggets => _nuggets;

    /// <summary>After a search, log det(I + (HKHᵀ + τ)W).</summary>
    public double LogDeterminant { get; private set; }

    /// <summary>The log-likelihood, or −∞ if the search does not settle. A trial lies so near the last search that its factor still serves.</summary>
    public double Find(ReadOnlySpan<double> trend, double nugget, ReadOnlySpan<double> family, bool isTrial)
    {
        Array.Fill(_nuggets, nugget);
        if (field.Hidden.Length > 0)
            TensorPrimitives.Add<double>(field.Hidden, nugget, _nuggets);
        _here.State.CopyTo(_next.State, 0);
        _here.Reset(trend);
        double height = Height(_here, family);
        double before = 0;
        for (int step = 0; step < MostSteps; step++)
        {
            Interruption.Check();
            bool outdated = !field.Iterates || (step == 0 ? !isTrial : before > Large);
            if (!Linearize(trend, family, forStep: true) || (outdated && !field.Factor()) || !Propose(trend))
                break;
            double move = LargestMove();
            double reached = Climb(height, move, family);

            // The first step is taken from an old mode, and need not lead up from the trend.
            if (double.IsNaN(reached) && step > 0)
                break;
            if (!double.IsNaN(reached))
            {
                (_here, _next) = (_next, _here);
                height = reached;
            }

            _here.Eta.CopyTo(Eta, 0);
            _here.State.CopyTo(_next.State, 0);

            // The next move will shrink at least as this one did.
            double expected = move < before ? move * move / before : move;
            if (expected < Settled && move < Safe)
                return Finish(trend, family)
                    ? height + response.Constant(family) - (LogDeterminant / 2)
                    : double.NegativeInfinity;
            before = move;
        }

        Array.Clear(_here.State);
        return double.NegativeInfinity;
    }

    /// <summary>The positive weight that stands for a row's curvature in a step.</summary>
    public double StepWeight(in ResponseTerms terms) =>
        Math.Max(Math.Max(terms.Curvature, LeastShare * terms.Weight), LeastWeight / (unit * unit));

    private double Run(Work work) => team.Pass(Eta.Length, work);

    private bool Finish(ReadOnlySpan<double> trend, ReadOnlySpan<double> family)
    {
        if (!Linearize(trend, family, forStep: false) || !field.Factor())
            return false;
        LogDeterminant = field.LogGain + Run(new Work(this, Pass.Gain));
        return true;
    }

    private bool Linearize(ReadOnlySpan<double> trend, ReadOnlySpan<double> family, bool forStep) =>
        Run(new Work(this, forStep ? Pass.Step : Pass.Mode, trend, family)) == 0;

    /// <summary>Returns 0, or NaN if the family fails at a row.</summary>
    private double Linearize(int start, int end, ReadOnlySpan<double> trend, ReadOnlySpan<double> family, bool forStep)
    {
        double[] precisions = field.Precisions;
        for (int row = start; row < end; row++)
        {
            ResponseTerms terms = response.Varying(row, Eta[row], family);
            if (!(terms.Weight >= 0 && double.IsFinite(terms.Weight + terms.Slope)))
                return double.NaN;
            Weights[row] = forStep ? StepWeight(terms) : Math.Max(terms.Weight, Weightless / (unit * unit));
            Slopes[row] = terms.Slope;
            precisions[row] = Weights[row] / (1 + (_nuggets[row] * Weights[row]));
            _pseudo[row] = Eta[row] - trend[row] + (terms.Slope / Weights[row]);
        }

        return 0;
    }

    /// <summary>The whole step.</summary>
    private bool Propose(ReadOnlySpan<double> trend)
    {
        if (!field.Solve(_pseudo, _next.State))
            return false;
        field.Observe(_next.State, _next.Eta);
        Run(new Work(this, Pass.Propose, trend));
        return true;
    }

    /// <summary>The nugget takes its share τR⁻¹ of what the field leaves of z.</summary>
    private double Propose(int start, int end, ReadOnlySpan<double> trend)
    {
        double[] precisions = field.Precisions;
        for (int row = start; row < end; row++)
        {
            _next.Noise[row] = _nuggets[row] * precisions[row] * (_pseudo[row] - _next.Eta[row]);
            _next.Eta[row] += trend[row] + _next.Noise[row];
        }

        return 0;
    }

    private double LargestMove()
    {
        TensorPrimitives.Subtract<double>(_next.Eta, Eta, _pseudo);
        return Math.Abs(TensorPrimitives.MaxMagnitude<double>(_pseudo)) / unit;
    }

    /// <summary>Halves the step until it leads up. Returns ψ there, or NaN.</summary>
    private double Climb(double height, double move, ReadOnlySpan<double> family)
    {
        for (int halving = 0; halving < MostHalvings; halving++)
        {
            double reached = Height(_next, family);
            if (double.IsFinite(reached) && (move < Safe || !(reached < height - (1e-12 * Math.Abs(height)))))
                return reached;
            _next.MoveHalfwayTo(_here);
        }

        return double.NaN;
    }

    private double Height(Iterate at, ReadOnlySpan<double> family) =>
        Run(new Work(this, Pass.Height, family: family) { At = at }) - (field.Energy(at.State) / 2);

    /// <summary>Σ log p(y | η) − ε²/2τ.</summary>
    private double Height(int start, int end, Iterate at, ReadOnlySpan<double> family)
    {
        double sum = 0;
        for (int row = start; row < end; row++)
        {
            sum += response.Varying(row, at.Eta[row], family).LogDensity;
            sum -= _nuggets[row] > 0 ? at.Noise[row] * at.Noise[row] / (2 * _nuggets[row]) : 0;
        }

        return sum;
    }

    /// <summary>Σ log(1 + τW).</summary>
    private double NuggetGain(int start, int end)
    {
        double sum = 0;
        for (int row = start; row < end; row++)
            sum += _nuggets[row] > 0 ? Math.Log(1 + (_nuggets[row] * Weights[row])) : 0;
        return sum;
    }

    private readonly ref struct Work(
        LaplaceMode mode,
        Pass pass,
        ReadOnlySpan<double> trend = default,
        ReadOnlySpan<double> family = default
    ) : IRowWork
    {
        private readonly ReadOnlySpan<double> _trend = trend;
        private readonly ReadOnlySpan<double> _family = family;

        public Iterate? At { get; init; }

        public double Run(int start, int end) =>
            pass switch
            {
                Pass.Step or Pass.Mode => mode.Linearize(start, end, _trend, _family, forStep: pass == Pass.Step),
                Pass.Propose => mode.Propose(start, end, _trend),
                Pass.Height => mode.Height(start, end, At!, _family),
                _ => mode.NuggetGain(start, end),
            };
    }

    /// <summary>x, ε and the η that they give.</summary>
    private sealed class Iterate(int stateLength, int rows, WorkerTeam team)
    {
        public double[] State { get; } = new double[stateLength];

        public double[] Noise { get; } = team.Zeros<double>(rows);

        public double[] Eta { get; } = team.Zeros<double>(rows);

        public void Reset(ReadOnlySpan<double> trend)
        {
            Array.Clear(State);
            Array.Clear(Noise);
            trend.CopyTo(Eta);
        }

        public void MoveHalfwayTo(Iterate other)
        {
            TensorPrimitives.Lerp<double>(State, other.State, 0.5, State);
            TensorPrimitives.Lerp<double>(Noise, other.Noise, 0.5, Noise);
            TensorPrimitives.Lerp<double>(Eta, other.Eta, 0.5, Eta);
        }
    }
}
