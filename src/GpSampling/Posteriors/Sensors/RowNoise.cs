using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>R, the independent noise of observations, as the diagonal of its inverse. A row with 0 is left out. Nothing here allocates.</summary>
internal readonly struct RowNoise(double[] precisions, WorkerTeam team)
{
    // Temporaries of this length stay in the first cache.
    private const int Piece = 1024;

    private enum Pass
    {
        Whiten,
        Color,
        Add,
        Logarithm,
    }

    /// <summary>Multiplies by R^(−1/2).</summary>
    public void Whiten(Span<double> values) => Run(Pass.Whiten, values);

    /// <summary>Multiplies by R^(1/2).</summary>
    public void Color(Span<double> values) => Run(Pass.Color, values);

    /// <summary>Adds a variance to each row of R, or nothing if there are none.</summary>
    public void Add(double[] variances) => Run(Pass.Add, variances);

    /// <summary>log det R, over the rows that are not left out.</summary>
    public double LogDeterminant() => -Run(Pass.Logarithm, precisions);

    private double Run(Pass pass, Span<double> values) => team.Pass(values.Length, new Work(pass, precisions, values));

    private readonly ref struct Work(Pass pass, double[] precisions, Span<double> values) : IRowWork
    {
        private readonly Span<double> _values = values;

        [SkipLocalsInit]
        public double Run(int start, int end)
        {
            Span<double> room = stackalloc double[Piece];
            double sum = 0;
            for (int first = start; first < end; first += Piece)
            {
                int count = Math.Min(Piece, end - first);
                sum += Run(precisions.AsSpan(first, count), _values.Slice(first, count), room[..count]);
            }

            return sum;
        }

        private double Run(Span<double> own, Span<double> piece, Span<double> room)
        {
            switch (pass)
            {
                case Pass.Whiten:
                    TensorPrimitives.Sqrt<double>(own, room);
                    TensorPrimitives.Multiply<double>(piece, room, piece);
                    return 0;
                case Pass.Color:
                    TensorPrimitives.Sqrt<double>(own, room);
                    TensorPrimitives.Divide<double>(piece, room, piece);
                    return 0;
                case Pass.Add:
                    TensorPrimitives.Reciprocal<double>(own, room);
                    TensorPrimitives.Add<double>(room, piece, room);
                    TensorPrimitives.Reciprocal<double>(room, own);
                    return 0;
                default:
                    return SumOfLogarithms(own);
            }
        }

        /// <summary>Of all but the zeros. One logarithm serves as many as can be multiplied within range.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private static double SumOfLogarithms(ReadOnlySpan<double> values)
        {
            double sum = 0;
            double product = 1;
            foreach (double value in values)
            {
                if (product * value is > 1e-300 and < 1e300)
                    product *= value;
                else if (value != 0)
                    (sum, product) = (sum + Math.Log(product) + Math.Log(value), 1);
            }

            return sum + Math.Log(product);
        }
    }
}
