using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// How Laplace's log-determinant follows the mode, through the weights. One solve serves all parameters. Nothing here allocates.
/// </summary>
/// <remarks>
/// Half of it has the slope s = Var(η)·W′/2 in η. A change that would move η by w at fixed slopes moves the mode by
/// (I + CV)⁻¹w, for the prior covariance C of η and the family's curvature V. So it adds λᵀw, with λ = (I + VC)⁻¹s.
/// </remarks>
internal sealed class ModeDrift(LatentField field, LaplaceMode mode, Problem problem)
{
    // For W′, in the units of η.
    private const double Step = 1e-4;

    // The rounds converge as the search for the mode does.
    private const int MostRounds = 100;
    private const double Settled = 1e-6;

    private readonly Response _response = problem.Response!;
    private readonly double[] _pulls = new double[mode.Eta.Length];
    private readonly double[] _weights = new double[mode.Eta.Length];
    private readonly double[] _excess = new double[mode.Eta.Length];
    private readonly double[] _data = new double[mode.Eta.Length];
    private readonly double[] _held = new double[mode.Eta.Length];
    private readonly double[] _state = new double[field.StateLength];

    /// <summary>λ.</summary>
    public double[] Sensitivities { get; } = new double[mode.Eta.Length];

    /// <summary>Finds λ for a field that is factored at the mode. Returns false if a solve fails.</summary>
    /// <param name="leverages">Those of the pseudo-data.</param>
    /// <param name="family">The family's parameters.</param>
    public bool Find(ReadOnlySpan<double> leverages, ReadOnlySpan<double> family)
    {
        double step = Step * Math.Sqrt(problem.Scale);
        double[] precisions = field.Precisions;
        precisions.CopyTo(_held, 0);
        for (int row = 0; row < precisions.Length; row++)
        {
            (double eta, double weight) = (mode.Eta[row], mode.Weights[row]);
            double change = _response.Varying(row, eta + step, family).Weight - _response.Varying(row, eta - step, family).Weight;
            double share = precisions[row] / weight;
            double variance = share * (mode.Nuggets[row] + (leverages[row] / weight));
            ResponseTerms terms = _response.Varying(row, eta, family);
            _pulls[row] = variance * change / (4 * step);
            _weights[row] = mode.StepWeight(terms);
            _excess[row] = _weights[row] - terms.Curvature;
            precisions[row] = _weights[row] / (1 + (mode.Nuggets[row] * _weights[row]));
        }

        Array.Clear(Sensitivities);
        bool found = !_pulls.AsSpan().ContainsAnyExcept(0) || Solve();
        _held.CopyTo(precisions, 0);
        return found;
    }

    /// <summary>With the positive weights B of a step, λ = (C + B⁻¹)⁻¹B⁻¹(s + (B − V)Cλ). Where B is V, one round is exact.</summary>
    private bool Solve()
    {
        Array.Clear(_state);
        TensorPrimitives.Divide<double>(_pulls, _weights, _data);
        for (int round = 0; round < MostRounds; round++)
        {
            if (!field.Solve(_data, _state))
                return false;
            field.Observe(_state, Sensitivities);
            double moved = 0;
            for (int row = 0; row < _data.Length; row++)
            {
                Sensitivities[row] = field.Precisions[row] * (_data[row] - Sensitivities[row]);
                double next =
                    (_pulls[row] + (_excess[row] * (_data[row] - (Sensitivities[row] / _weights[row])))) / _weights[row];
                moved += Math.Abs(next - _data[row]) * _weights[row];
                _data[row] = next;
            }

            if (moved <= Settled * TensorPrimitives.SumOfMagnitudes<double>(_pulls))
                return true;
        }

        return false;
    }
}
