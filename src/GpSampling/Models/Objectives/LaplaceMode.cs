using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Finds the mode of the latent values by Newton's method, and there Laplace's approximation of the log-likelihood.</summary>
/// <remarks>
/// The linear predictor is η = trend + Hx + ε, where ε has the nugget τ as its variance. The mode maximises
/// ψ = log p(y | η) − xᵀK⁻¹x/2 − εᵀε/2τ. With the slope g and a weight W at some η, a step is kriging of the
/// pseudo-data z = η + g/W with the noise 1/W + τ. The log-likelihood is ψ − ½ log det(I + (HKHᵀ + τ)W).
/// </remarks>
internal sealed class LaplaceMode(LatentField field, Response response, double unit, double[] start)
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

    private readonly double[] _pseudo = new double[start.Length];
    private Iterate _here = new(field.StateLength, start.Length);
    private Iterate _next = new(field.StateLength, start.Length);

    /// <summary>η: where the search starts, and after it the mode.</summary>
    public double[] Eta { get; } = [.. start];

    /// <summary>g at the mode, which is also (HKHᵀ + τ)⁻¹(η − trend).</summary>
    public double[] Slopes { get; } = new double[start.Length];

    /// <summary>W at the mode.</summary>
    public double[] Weights { get; } = new double[start.Length];

    /// <summary>The log-likelihood, or −∞ if the search does not settle. A trial lies so near the last search that its factor still serves.</summary>
    public double Find(ReadOnlySpan<double> trend, double nugget, ReadOnlySpan<double> family, bool isTrial)
    {
        _here.State.CopyTo(_next.State, 0);
        _here.Reset(trend);
        double height = Height(_here, nugget, family);
        double before = 0;
        for (int step = 0; step < MostSteps; step++)
        {
            Interruption.Check();
            bool outdated = !field.Iterates || (step == 0 ? !isTrial : before > Large);
            if (!Linearize(trend, nugget, family, forStep: true) || (outdated && !field.Factor()) || !Propose(trend, nugget))
                break;
            double move = LargestMove();
            double reached = Climb(height, move, nugget, family);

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
                return Linearize(trend, nugget, family, forStep: false) && field.Factor()
                    ? height + response.Constant(family) - (LogDeterminant(nugget) / 2)
                    : double.NegativeInfinity;
            before = move;
        }

        Array.Clear(_here.State);
        return double.NegativeInfinity;
    }

    private bool Linearize(ReadOnlySpan<double> trend, double nugget, ReadOnlySpan<double> family, bool forStep)
    {
        double[] precisions = field.Precisions;
        for (int row = 0; row < Eta.Length; row++)
        {
            ResponseTerms terms = response.Varying(row, Eta[row], family);
            if (!(terms.Weight >= 0 && double.IsFinite(terms.Weight + terms.Slope)))
                return false;
            double weight = forStep ? Math.Max(terms.Curvature, LeastShare * terms.Weight) : terms.Weight;
            Weights[row] = Math.Max(weight, (forStep ? LeastWeight : Weightless) / (unit * unit));
            Slopes[row] = terms.Slope;
            precisions[row] = Weights[row] / (1 + (nugget * Weights[row]));
            _pseudo[row] = Eta[row] - trend[row] + (terms.Slope / Weights[row]);
        }

        return true;
    }

    /// <summary>The whole step. The nugget takes its share τR⁻¹ of what the field leaves of z.</summary>
    private bool Propose(ReadOnlySpan<double> trend, double nugget)
    {
        if (!field.Solve(_pseudo, _next.State))
            return false;
        field.Observe(_next.State, _next.Eta);
        double[] precisions = field.Precisions;
        for (int row = 0; row < _pseudo.Length; row++)
        {
            _next.Noise[row] = nugget * precisions[row] * (_pseudo[row] - _next.Eta[row]);
            _next.Eta[row] += trend[row] + _next.Noise[row];
        }

        return true;
    }

    private double LargestMove()
    {
        TensorPrimitives.Subtract<double>(_next.Eta, Eta, _pseudo);
        return Math.Abs(TensorPrimitives.MaxMagnitude<double>(_pseudo)) / unit;
    }

    /// <summary>Halves the step until it leads up. Returns ψ there, or NaN.</summary>
    private double Climb(double height, double move, double nugget, ReadOnlySpan<double> family)
    {
        for (int halving = 0; halving < MostHalvings; halving++)
        {
            double reached = Height(_next, nugget, family);
            if (double.IsFinite(reached) && (move < Safe || !(reached < height - (1e-12 * Math.Abs(height)))))
                return reached;
            _next.MoveHalfwayTo(_here);
        }

        return double.NaN;
    }

    private double Height(Iterate at, double nugget, ReadOnlySpan<double> family)
    {
        double sum = 0;
        for (int row = 0; row < at.Eta.Length; row++)
            sum += response.Varying(row, at.Eta[row], family).LogDensity;
        double noise = nugget > 0 ? TensorPrimitives.SumOfSquares<double>(at.Noise) / nugget : 0;
        return sum - ((field.Energy(at.State) + noise) / 2);
    }

    public double LogDeterminant(double nugget)
    {
        double sum = field.LogGain;
        for (int row = 0; row < Weights.Length && nugget > 0; row++)
            sum += Math.Log(1 + (nugget * Weights[row]));
        return sum;
    }

    /// <summary>x, ε and the η that they give.</summary>
    private sealed class Iterate(int stateLength, int rows)
    {
        public double[] State { get; } = new double[stateLength];

        public double[] Noise { get; } = new double[rows];

        public double[] Eta { get; } = new double[rows];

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
