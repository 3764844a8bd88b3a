using System.Numerics;

namespace GpSampling;

/// <summary>A symmetric convolution on a periodic box, applied to vectors that occupy some of its cells.</summary>
internal sealed class Circulant : IBlockWork
{
    // Eight complex numbers fill two cache lines.
    private const int LinesAtOnce = 8;
    private readonly int[] _shape;
    private readonly int[][] _cells;
    private readonly WorkerTeam _team;
    private readonly (Complex[] Field, Complex[] Lines, Dft[] Axes)[] _scratch;

    /// <param name="shape">The box.</param>
    /// <param name="cells">The cell of each element, and then any mirror images of them.</param>
    /// <param name="team">Shares out pairs of vectors.</param>
    public Circulant(int[] shape, int[][] cells, WorkerTeam team)
    {
        _shape = shape;
        _cells = cells;
        _team = team;
        Spectrum = new double[Volume(shape)];
        _scratch =
        [
            .. Enumerable
                .Range(0, Math.Min(team.Threads, TileKernels.PanelWidth / 2))
                .Select(_ =>
                    (
                        new Complex[Spectrum.Length],
                        new Complex[LinesAtOnce * shape.Max()],
                        Array.ConvertAll(shape, side => new Dft(side))
                    )
                ),
        ];
    }

    /// <summary>The eigenvalues, in the order of the transform.</summary>
    public double[] Spectrum { get; }

    public static int Volume(int[] shape) =>
        shape.Aggregate(1.0, (product, side) => product * side) is <= 1 << 30 and double volume
            ? (int)volume
            : throw Require.OutOfRange("grid", $"The grid is too large for an FFT, which takes at most 2^30 cells with padding.");

    /// <summary>The cell of a box that holds a cell of a smaller grid, reflected in the axes whose bit is set in <paramref name="mirror"/>.</summary>
    public static int Embed(int cell, ReadOnlySpan<int> grid, ReadOnlySpan<int> box, int mirror = 0)
    {
        int place = 0;
        for (int axis = grid.Length - 1, stride = 1; axis >= 0; cell /= grid[axis], stride *= box[axis--])
            place += stride * ((mirror >> axis & 1) == 0 ? cell % grid[axis] : box[axis] - 1 - (cell % grid[axis]));
        return place;
    }

    /// <summary>Replaces the convolution kernel that <see cref="Spectrum"/> holds by its eigenvalues.</summary>
    public void TransformKernel()
    {
        Complex[] field = _scratch[0].Field;
        for (int i = 0; i < field.Length; i++)
            field[i] = Spectrum[i];
        Transform(0);
        for (int i = 0; i < field.Length; i++)
            Spectrum[i] = field[i].Real;
    }

    public void Apply(ReadOnlySpan<double> input, Span<double> output) =>
        _team.Run(_scratch.Length, new BlockJob(this, input, output));

    public void Run(int item, int worker, ReadOnlySpan<double> input, Span<double> output)
    {
        // The operator is real, so two vectors ride in one complex transform. Conjugation turns forward into inverse.
        Complex[] field = _scratch[item].Field;
        int size = _cells[0].Length;
        for (int first = 2 * item * size; first < input.Length; first += 2 * _scratch.Length * size)
        {
            bool both = first + size < input.Length;
            Array.Clear(field);
            foreach (int[] image in _cells)
            {
                for (int i = 0; i < size; i++)
                    field[image[i]] += new Complex(input[first + i], both ? input[first + size + i] : 0);
            }

            Transform(item);
            for (int i = 0; i < field.Length; i++)
                field[i] = Complex.Conjugate(field[i]) * (Spectrum[i] * (1.0 / field.Length));
            Transform(item);
            for (int i = 0; i < size; i++)
            {
                output[first + i] = field[_cells[0][i]].Real;
                if (both)
                    output[first + size + i] = -field[_cells[0][i]].Imaginary;
            }
        }
    }

    private void Transform(int item)
    {
        (Complex[] field, Complex[] lines, Dft[] axes) = _scratch[item];
        for (int start = 0; start < field.Length; start += _shape[^1])
            axes[^1].Forward(field.AsSpan(start, _shape[^1]));
        for (int axis = _shape.Length - 2, stride = _shape[^1]; axis >= 0; stride *= _shape[axis--])
        {
            // Neighbouring lines are copied out together, so that every cache line is used whole.
            for (int line = 0, side = _shape[axis], group; line < field.Length / side; line += group)
            {
                int start = (line / stride * stride * side) + (line % stride);
                group = Math.Min(LinesAtOnce, stride - (line % stride));
                for (int i = 0; i < side; i++)
                {
                    for (int g = 0; g < group; g++)
                        lines[(g * side) + i] = field[start + (i * stride) + g];
                }

                for (int g = 0; g < group; g++)
                    axes[axis].Forward(lines.AsSpan(g * side, side));
                for (int i = 0; i < side; i++)
                {
                    for (int g = 0; g < group; g++)
                        field[start + (i * stride) + g] = lines[(g * side) + i];
                }
            }
        }
    }
}
