namespace GpSampling;

/// <summary>
/// A covariance formula: sums and products of correlation functions, and a nugget. Immutable.
/// Values left out are guessed from the data when a model is fitted. Everything else needs them all.
/// </summary>
public sealed class Kernel
{
    internal const int MaxComponents = 8;
    internal const int MaxTerms = 16;

    internal Kernel(Component[] components, int[] terms, Parameter? nugget)
    {
        Require.Between(components.Length, 1, MaxComponents, "the number of components");
        Require.Between(terms.Length, 1, MaxTerms, "the number of terms");
        Components = components;
        Terms = terms;
        Nugget = nugget;
        Parameters = NuggetLast.Join(
            components.SelectMany(
                (component, i) => component.Parameters.Select(p => i == 0 ? p : p with { Name = Numbered(p.Name, i) })
            ),
            nugget
        );
    }

    /// <summary>
    /// For each component <c>variance</c>, <c>length</c> (or <c>lengthX</c>, <c>lengthY</c>, <c>lengthZ</c> and <c>angle</c>, <c>dip</c>, <c>roll</c>)
    /// and <c>nu</c> or <c>alpha</c>; then <c>nugget</c>. From the second component on, names end in its number: <c>length2</c>.
    /// With more than three axes, or on chosen inputs, several lengths are named by their inputs: <c>length_0</c>, <c>length2_0</c>.
    /// </summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    internal Component[] Components { get; }

    /// <summary>The kernel is a sum of these terms. Each is the product of the components whose bit is set.</summary>
    internal int[] Terms { get; }

    internal Parameter? Nugget { get; }

    /// <summary>Whether any component is.</summary>
    internal bool IsPeriodic => Array.Exists(Components, component => component.Family == Family.Periodic);

    /// <summary>The kernel without its nugget.</summary>
    internal Kernel Field => new(Components, Terms, null);

    /// <summary>The sum of two kernels. At most one may have a nugget.</summary>
    public static Kernel operator +(Kernel left, Kernel right)
    {
        ArgumentNullException.ThrowIfNull(left);
        ArgumentNullException.ThrowIfNull(right);
        if (left.Nugget is not null && right.Nugget is not null)
            throw new ArgumentException("Both kernels have a nugget. Give the sum one.");
        return new Kernel(
            [.. left.Components, .. right.Components],
            [.. left.Terms, .. right.Terms.Select(term => term << left.Components.Length)],
            left.Nugget ?? right.Nugget
        );
    }

    /// <summary>The product of two kernels without nuggets. One variance is redundant in it, so the right one's first is fixed, by default at 1.</summary>
    public static Kernel operator *(Kernel left, Kernel right)
    {
        ArgumentNullException.ThrowIfNull(left);
        ArgumentNullException.ThrowIfNull(right);
        if ((left.Nugget ?? right.Nugget) is not null)
            throw new ArgumentException("A factor has a nugget. Multiply first, and add the nugget to the product.");
        Component[] scaled = right.Fix("variance", right.Parameters[0].Value ?? 1).Components;
        return new Kernel(
            [.. left.Components, .. scaled],
            [.. left.Terms.SelectMany(a => right.Terms.Select(b => a | (b << left.Components.Length)))],
            null
        );
    }

    /// <summary>Matérn, as in scikit-learn: the Bessel function's argument is √(2ν)·r / length. ν, from 0.01 to 100, is fixed until <see cref="Free"/>.</summary>
    public static Kernel Matern(double nu, double? length = null, double? variance = null) =>
        Single(Component.Create(Family.Matern, length, variance, nu));

    /// <summary>exp(−r / length), which is Matérn with ν = 1/2.</summary>
    public static Kernel Exponential(double? length = null, double? variance = null) => Matern(0.5, length, variance);

    /// <summary>exp(−r² / 2·length²). Its densities need a nugget unless sites are far apart.</summary>
    public static Kernel SquaredExponential(double? length = null, double? variance = null) =>
        Single(Component.Create(Family.SquaredExponential, length, variance));

    /// <summary>(1 + r² / 2α·length²)^−α.</summary>
    public static Kernel RationalQuadratic(double? alpha = null, double? length = null, double? variance = null) =>
        Single(Component.Create(Family.RationalQuadratic, length, variance, alpha));

    /// <summary>1 − 3t/2 + t³/2 for t = r / length up to 1, and 0 beyond.</summary>
    public static Kernel Spherical(double? length = null, double? variance = null) =>
        Single(Component.Create(Family.Spherical, length, variance));

    /// <summary>exp(−2 sin²(πr / period) / length²) on one input, as in scikit-learn. The length has no unit.</summary>
    public static Kernel Periodic(double? period = null, double? length = null, double? variance = null) =>
        Single(Component.Create(Family.Periodic, length, variance, period));

    /// <summary>variance · x·x′: a random slope along each input, through the origin.</summary>
    public static Kernel Linear(double? variance = null) => Single(Component.Create(Family.Linear, null, variance));

    /// <summary>Your own correlation function, with a length and a variance like any other.</summary>
    public static Kernel Custom<TCorrelation>(TCorrelation correlation, double? length = null, double? variance = null)
        where TCorrelation : struct, ICorrelation =>
        Single(Component.Create(Family.Custom, length, variance) with { Custom = new Profile<TCorrelation>(correlation) });

    /// <summary>Adds independent noise of this variance to each observation.</summary>
    public Kernel WithNugget(double? variance = null) => new(Components, Terms, NuggetParameter(variance));

    /// <summary>Lets the kernel read only some inputs, counted from 0. Space × time is <c>a.On(0, 1) * b.On(2)</c>.</summary>
    public Kernel On(params int[] inputs) => OnGroups(inputs);

    /// <summary>The same, with one length for each group of inputs. One for a sphere and one for time is <c>OnGroups([0, 1, 2], [3])</c>.</summary>
    public Kernel OnGroups(params int[][] groups)
    {
        ArgumentNullException.ThrowIfNull(groups);
        return Map(component => component.On(groups));
    }

    /// <summary>Names each length after its input: <c>length_0</c> becomes <c>length_depth</c>.</summary>
    public Kernel WithInputNames(params string[] names)
    {
        ArgumentNullException.ThrowIfNull(names);
        Parameter Named(Parameter parameter) =>
            Enumerable.Range(0, names.Length).FirstOrDefault(input => parameter.Name == $"length_{input}", -1)
                is int input
                    and >= 0
                ? parameter with
                {
                    Name = $"length_{names[input]}",
                }
                : parameter;
        Kernel named = Map(component => component with { Parameters = Array.ConvertAll(component.Parameters, Named) });
        return named.Parameters.DistinctBy(parameter => parameter.Name).Count() == Parameters.Count
            ? named
            : throw new ArgumentException("Two inputs have the same name.", nameof(names));
    }

    /// <summary>Gives every component a length for each axis.</summary>
    /// <param name="lengths">One for each input, and at least two.</param>
    /// <param name="angles">Empty, or in radians: one in 2-D, anticlockwise from x to the first axis; in 3-D that, then a turn about the new y, then one about the new x.</param>
    public Kernel WithAxes(ReadOnlySpan<double> lengths, ReadOnlySpan<double> angles = default)
    {
        double?[] given = Array.ConvertAll(lengths.ToArray(), length => (double?)length);
        double[] turns = angles.ToArray();
        return Map(component => component.IsRadial ? component.WithAxes(given, turns) : component);
    }

    /// <summary>Gives every component a length for each axis, each starting at its present length, for tuning to pull apart.</summary>
    /// <param name="dimension">The number of inputs, from 2 to 32.</param>
    /// <param name="rotated">Whether the axes may also turn, which two or three can.</param>
    public Kernel WithAnisotropy(int dimension, bool rotated = false) =>
        Map(component =>
        {
            int inputs = component.Inputs(Require.Between(dimension, 2, Sites.MostInputs)).Length;
            if (!component.IsRadial || inputs < 2)
                return component;
            double[] angles = new double[rotated ? (2 * inputs) - 3 : 0];
            return component.WithAxes([.. Enumerable.Repeat(component.Parameters[1].Value, inputs)], angles);
        });

    /// <summary>Lets lengths vary in space, by Paciorek's construction, which keeps the variance and stays positive definite.</summary>
    /// <param name="scale">A positive factor on the lengths at given coordinates. It is called once for each site.</param>
    public Kernel WithLocalScale(Func<ReadOnlySpan<double>, double> scale)
    {
        ArgumentNullException.ThrowIfNull(scale);
        return Map(component =>
            component.Family == Family.Spherical || !component.IsRadial
                ? throw new ArgumentException(
                    $"The {component.Family} kernel does not stay positive definite with varying lengths. Use Matérn.",
                    nameof(scale)
                )
                : component with
                {
                    LocalScale = scale,
                }
        );
    }

    /// <summary>Sets a parameter's value, or starting value.</summary>
    public Kernel With(string name, double value) => Change(name, parameter => parameter with { Value = value });

    /// <summary>Keeps tuning from changing a parameter.</summary>
    /// <param name="name">The parameter.</param>
    /// <param name="value">Its value. Null for the one that it has.</param>
    public Kernel Fix(string name, double? value = null) => Change(name, parameter => parameter.FixedAt(value));

    /// <summary>Lets tuning change a parameter, within bounds if they are given.</summary>
    public Kernel Free(string name, double? lower = null, double? upper = null) =>
        Change(name, parameter => parameter with { IsFixed = false, Lower = lower, Upper = upper });

    /// <summary>Gives a positive parameter a log-normal prior, by its median and the standard deviation of its logarithm.</summary>
    public Kernel WithPrior(string name, double median, double logSd) =>
        Change(name, parameter => parameter with { Prior = new(median, logSd) });

    /// <summary>Gives a parameter of any sign, such as an angle, a normal prior.</summary>
    public Kernel WithNormalPrior(string name, double mean, double sd) =>
        Change(name, parameter => parameter with { NormalPrior = new(mean, sd) });

    /// <summary>The covariance of the field between two points, without the nugget.</summary>
    public double Covariance(ReadOnlySpan<double> first, ReadOnlySpan<double> second)
    {
        Require.Length(second.Length, first.Length, nameof(second));
        var sites = Sites.FromPoints([.. first, .. second], first.Length);
        var evaluator = KernelEvaluator.At(this, sites);
        var table = new SiteTable(this, sites);
        var pairs = new Pairs(stackalloc double[Pairs.Doubles(evaluator.Columns)]);
        Span<double> values = stackalloc double[Pairs.Chunk];
        table.Pair(0, 1, table, 1, pairs);
        evaluator.Evaluate(pairs, values);
        return values[0];
    }

    /// <summary>The formula with its values.</summary>
    public override string ToString() =>
        string.Join(
            " + ",
            Terms
                .Select(term => string.Join(" × ", Components.Where((_, i) => (term >> i & 1) == 1)))
                .Concat(Nugget is null ? [] : [Nugget.Describe()])
        );

    /// <summary>The most features that a kernel may have: a local scale for each component, and one linear component.</summary>
    internal static int MostFeatures(int dimension) => MaxComponents + dimension;

    internal static Parameter NuggetParameter(double? variance) =>
        new Parameter("nugget", variance) { Role = Role.Nugget, IsPositive = false }.Validated();

    /// <summary>Whether no term is rough along every input that the kernel reads. A site's neighbours then all but determine it.</summary>
    internal bool IsSmooth(int dimension)
    {
        int Axes(Func<Component, int, bool> among) =>
            Components.Where(among).SelectMany(component => component.Inputs(dimension)).Distinct().Count();
        return !Terms.Any(term => Axes((component, i) => (term >> i & 1) == 1 && component.IsRough) == Axes((_, _) => true));
    }

    internal void RequireValidOn(Sites sites) => Array.ForEach(Components, component => component.RequireValidOn(sites));

    /// <summary>All values, which must be set. Only a variance has a default, which is 1.</summary>
    internal double[] Values() =>
        [
            .. Parameters.Select(p =>
                p.Value
                ?? (
                    p.Role == Role.Variance
                        ? 1
                        : throw Require.Invalid(
                            "kernel",
                            $"The kernel's {p.Name} has no value. Give one, or fit a model to find it."
                        )
                )
            ),
        ];

    /// <summary>The same formula with these parameters, in the order of <see cref="Parameters"/>.</summary>
    internal Kernel With(IReadOnlyList<Parameter> parameters)
    {
        int next = 0;
        Parameter Take(Parameter old) => parameters[next++].Validated() with { Name = old.Name };
        Component[] components = Array.ConvertAll(Components, component =>
            component with
            {
                Parameters = Array.ConvertAll(component.Parameters, Take),
            }
        );
        return new Kernel(components, Terms, Nugget is null ? null : Take(Nugget));
    }

    private static string Numbered(string name, int component) =>
        name.Insert(name.IndexOf('_') is int at and >= 0 ? at : name.Length, $"{component + 1}");

    private static Kernel Single(Component component) => new([component], [1], null);

    private Kernel Map(Converter<Component, Component> change) => new(Array.ConvertAll(Components, change), Terms, Nugget);

    private Kernel Change(string name, Func<Parameter, Parameter> change) =>
        With(Parameter.Change(Parameters, name, change, "kernel"));
}
