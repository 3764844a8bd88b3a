using System.Numerics;
using FftFlat;

namespace GpSampling;

/// <summary>
/// The discrete Fourier transform of any length, for one thread. FftFlat does powers of two, and
/// Bluestein's identity jk = (j² + k² − (k − j)²)/2 turns other lengths into a convolution of such a length.
/// </summary>
internal sealed class Dft
{
    private readonly FastFourierTransform? _fft;
    private readonly Complex[] _chirp = [];
    private readonly Complex[] _filter = [];
    private readonly Complex[] _padded = [];

    public Dft(int length)
    {
        if (int.IsPow2(length))
        {
            _fft = length > 1 ? new FastFourierTransform(length) : null;
            return;
        }

        int size = (int)BitOperations.RoundUpToPowerOf2((uint)(2 * length) - 1);
        _fft = new FastFourierTransform(size);
        _chirp = new Complex[length];
        _filter = new Complex[size];
        _padded = new Complex[size];
        for (int j = 0; j < length; j++)
        {
            (double sine, double cosine) = double.SinCosPi((double)((long)j * j % (2 * length)) / length);
            _chirp[j] = new Complex(cosine, -sine);
            _filter[j] = _filter[(size - j) % size] = new Complex(cosine, sine);
        }

        _fft.Forward(_filter);
    }

    /// <summary>The unscaled forward transform, in place.</summary>
    public void Forward(Span<Complex> line)
    {
        if (_chirp.Length == 0)
        {
            _fft?.Forward(line);
            return;
        }

        _padded.AsSpan(line.Length).Clear();
        for (int j = 0; j < line.Length; j++)
            _padded[j] = line[j] * _chirp[j];
        _fft!.Forward(_padded);
        for (int j = 0; j < _padded.Length; j++)
            _padded[j] *= _filter[j];
        _fft.Inverse(_padded);
        for (int j = 0; j < line.Length; j++)
            line[j] = _padded[j] * _chirp[j];
    }
}
