namespace GpSampling;

/// <summary>The state of one site at a kernel's current values: the blocks of each term in turn. Setting it does not allocate.</summary>
internal sealed class TimeModel
{
    private readonly int[] _seen;
    private int _blocks;

    public TimeModel(MarkovForm form, int harmonics)
    {
        Terms = Array.ConvertAll(form.Terms, term => new TimeTerm(form, term, harmonics));
        Size = Terms.Sum(term => term.Blocks * term.Size);
        MostSize = Terms.Sum(term => term.MostBlocks * term.Size);
        MostBlocks = Terms.Sum(term => term.MostBlocks);
        Variances = new double[MostSize];
        SpaceOf = new int[MostSize];
        Weights = new double[form.Spaces.Length];
        _seen = new int[MostBlocks];
    }

    public TimeTerm[] Terms { get; }

    /// <summary>The numbers in the state, d.</summary>
    public int Size { get; private set; }

    public int MostSize { get; }

    public int MostBlocks { get; }

    /// <summary>The stationary variance of each entry, which are independent.</summary>
    public double[] Variances { get; }

    /// <summary>Each entry's kernel in space.</summary>
    public int[] SpaceOf { get; }

    /// <summary>For each kernel in space, the variance in time that multiplies it.</summary>
    public double[] Weights { get; }

    /// <summary>The entries whose sum is the field.</summary>
    public ReadOnlySpan<int> Seen => _seen.AsSpan(0, _blocks);

    /// <summary>As <see cref="TimeTerm.IsShort"/>, for any term.</summary>
    public bool IsShort => Array.Exists(Terms, term => term.IsShort);

    /// <summary>Changes with the values.</summary>
    public int Version { get; private set; }

    /// <summary>The fewest harmonics, by doubling, that serve a kernel whose values are fixed. If none do, it is the most.</summary>
    public static int Harmonics(MarkovForm form)
    {
        int harmonics = TimeTerm.UsualHarmonics;
        while (harmonics < TimeTerm.MostHarmonics && new TimeModel(form, harmonics).IsShort)
            harmonics *= 2;
        return harmonics;
    }

    public void Set(ReadOnlySpan<double> values, bool isTrial)
    {
        Version++;
        Size = _blocks = 0;
        Array.Clear(Weights);
        foreach (TimeTerm term in Terms)
        {
            term.Set(values, isTrial);
            term.Offset = Size;
            for (int block = 0; block < term.Blocks; block++, Size += term.Size)
            {
                _seen[_blocks++] = Size;
                Weights[term.Space] += term.Variance(block);
                Variances.AsSpan(Size, term.Size).Fill(term.Variance(block));
                SpaceOf.AsSpan(Size, term.Size).Fill(term.Space);
            }
        }
    }
}
