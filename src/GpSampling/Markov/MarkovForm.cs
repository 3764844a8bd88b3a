namespace GpSampling;

/// <summary>One term of a kernel, split into what reads time and what reads the other inputs.</summary>
/// <param name="Decays">Its Matérn components in time.</param>
/// <param name="Cycle">Its periodic component in time, or −1.</param>
/// <param name="Space">Its place among <see cref="MarkovForm.Spaces"/>.</param>
internal sealed record MarkovTerm(int[] Decays, int Cycle, int Space);

/// <summary>A kernel as Σ space(x, x′) · time(t − t′), where each function of time is that of a small Markov state.</summary>
internal sealed class MarkovForm
{
    /// <summary>The largest state of a product of Matérn kernels: that of two with ν = 5/2.</summary>
    public const int MostDecay = 9;

    /// <summary>The kernel must have no <see cref="Refusal"/>.</summary>
    public MarkovForm(Kernel kernel, int dimension, int axis)
    {
        Kernel = kernel.Field;
        Axis = axis;
        int inTime = InTime(kernel, dimension, axis);
        Spaces = [.. kernel.Terms.Select(term => term & ~inTime).Distinct()];
        Terms = Array.ConvertAll(kernel.Terms, term => new MarkovTerm(
            Members(kernel, term & inTime, Family.Matern),
            Members(kernel, term & inTime, Family.Periodic) is [int cycle] ? cycle : -1,
            Array.IndexOf(Spaces, term & ~inTime)
        ));
    }

    /// <summary>Without its nugget.</summary>
    public Kernel Kernel { get; }

    /// <summary>The input that is time.</summary>
    public int Axis { get; }

    public MarkovTerm[] Terms { get; }

    /// <summary>The distinct products of components in space, each as a set of bits. The empty one is the constant 1.</summary>
    public int[] Spaces { get; }

    /// <summary>Whether the state is cut off, and so the kernel only approximated.</summary>
    public bool HasCycles => Array.Exists(Terms, term => term.Cycle >= 0);

    /// <summary>The inputs along which a kernel is Markov, from the last.</summary>
    public static int[] Axes(Kernel kernel, Sites inputs) =>
        [.. Enumerable.Range(0, inputs.Dimension).Reverse().Where(axis => Refusal(kernel, inputs, axis) is null)];

    /// <summary>Why a kernel is not Markov along an input, or null if it is.</summary>
    public static string? Refusal(Kernel kernel, Sites inputs, int axis)
    {
        int dimension = inputs.Dimension;
        int inTime = InTime(kernel, dimension, axis);
        if (inputs.Periods[axis] > 0)
            return "that input wraps around";
        if (inTime == 0)
            return "no component reads it";
        for (int i = 0; i < kernel.Components.Length; i++)
        {
            Component part = kernel.Components[i];
            if (part.Outputs > 0)
                return "it has several outputs";
            if (part.LocalScale is not null)
                return "it has a local scale";
            if ((inTime >> i & 1) == 0)
                continue;
            if (part.Inputs(dimension).Length > 1)
                return $"its {part.Family} component reads time together with other inputs";
            if (part.Family is not (Family.Matern or Family.Periodic))
                return $"its {part.Family} component in time has no finite state";
            if (part is { Family: Family.Matern, Parameters: [.., not { IsFixed: true, Value: 0.5 or 1.5 or 2.5 }] })
                return "the nu of its Matern component in time is not fixed at 0.5, 1.5 or 2.5";
        }

        foreach (int term in kernel.Terms)
        {
            if (Members(kernel, term & inTime, Family.Periodic).Length > 1)
                return "it multiplies two periodic components in time";
            if (DecaySize(kernel, Members(kernel, term & inTime, Family.Matern)) > MostDecay)
                return $"a product of its Matern components in time has a state of more than {MostDecay} numbers";
        }

        return null;
    }

    /// <summary>A kernel with all its values fixed, whose state is then no larger than these need.</summary>
    public static Kernel Held(Kernel kernel) =>
        kernel.With([.. kernel.Parameters.Zip(kernel.Values(), (parameter, value) => parameter.FixedAt(value))]);

    /// <summary>ν + 1/2: the size of a Matérn component's state.</summary>
    public static int Order(Component matern) => (int)matern.Parameters[^1].Value!.Value + 1;

    public static int DecaySize(Kernel kernel, int[] decays) =>
        decays.Aggregate(1, (size, i) => size * Order(kernel.Components[i]));

    /// <summary>Where a component's values start among the kernel's.</summary>
    public int FirstValue(int component) => Kernel.Components.Take(component).Sum(part => part.Parameters.Length);

    private static int InTime(Kernel kernel, int dimension, int axis) =>
        Enumerable
            .Range(0, kernel.Components.Length)
            .Sum(i => kernel.Components[i].Inputs(dimension).Contains(axis) ? 1 << i : 0);

    private static int[] Members(Kernel kernel, int bits, Family family) =>
        [
            .. Enumerable
                .Range(0, kernel.Components.Length)
                .Where(i => (bits >> i & 1) == 1 && kernel.Components[i].Family == family),
        ];
}
