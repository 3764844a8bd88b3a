using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Finds responses that do not belong to their probes, without any further product. For a random mixture g of all
/// probes, Θg is the same mixture of the responses, and symmetry demands g·responseᵢ = probeᵢ·Θg for each i.
/// </summary>
internal static class ResponseAudit
{
    // With eight mixtures a bad response is all but sure to show in one. The limit lies above the rounding of single precision.
    private const int Mixtures = 8;
    private const double MostMismatch = 1e-4;

    /// <summary>Checks the responses to <paramref name="count"/> probes, which <paramref name="forEachProbe"/> lists with their numbers.</summary>
    public static void Run(
        int size,
        int count,
        Action<Action<int, ReadOnlySpan<double>>> forEachProbe,
        Action<int, Span<double>> read
    )
    {
        double[] response = new double[size];
        double[] mixed = new double[Mixtures * size];
        double[] answers = new double[Mixtures * size];
        double[] weights = new double[Mixtures];
        double[] mismatch = new double[count];
        forEachProbe(
            (number, probe) =>
            {
                read(number, response);
                Operators.RequireFinite(response, size, number);
                if (!(TensorPrimitives.Dot(probe, response) > 0))
                    throw new InvalidResponseException([number], "gives its probe no positive variance");
                Normals.Fill(seed: 3, number, weights);
                for (int k = 0; k < Mixtures; k++)
                {
                    double weight = weights[k] / TensorPrimitives.Norm<double>(response);
                    TensorPrimitives.MultiplyAdd(probe, weight, mixed.AsSpan(k * size, size), mixed.AsSpan(k * size, size));
                    TensorPrimitives.MultiplyAdd<double>(
                        response,
                        weight,
                        answers.AsSpan(k * size, size),
                        answers.AsSpan(k * size, size)
                    );
                }
            }
        );

        double mixedSize = TensorPrimitives.Norm<double>(mixed) / Math.Sqrt(size);
        double answerSize = TensorPrimitives.Norm<double>(answers) / Math.Sqrt(size);
        forEachProbe(
            (number, probe) =>
            {
                read(number, response);
                for (int k = 0; k < Mixtures; k++)
                    weights[k] =
                        TensorPrimitives.Dot<double>(mixed.AsSpan(k * size, size), response)
                        - TensorPrimitives.Dot(probe, answers.AsSpan(k * size, size));
                mismatch[number] =
                    TensorPrimitives.Norm<double>(weights)
                    / ((TensorPrimitives.Norm<double>(response) * mixedSize) + (TensorPrimitives.Norm(probe) * answerSize));
            }
        );

        // A bad response also disturbs the others' sums, but much less than its own.
        double worst = mismatch.Max();
        if (worst <= MostMismatch)
            return;
        int[] suspects =
        [
            .. Enumerable.Range(0, count).Where(i => mismatch[i] > 0.4 * worst).OrderByDescending(i => mismatch[i]),
        ];
        if (suspects.Length <= Math.Max(4, count / 10))
            throw new InvalidResponseException(
                suspects,
                "does not agree with the other responses, as a symmetric operator's would"
            );
        if (worst > 10 * CholeskyRecovery.MostAsymmetry)
            throw new NotSymmetricException(worst);
    }
}
