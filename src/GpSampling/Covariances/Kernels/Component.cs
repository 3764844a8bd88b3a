namespace GpSampling;

/// <summary>The kinds of component. The numbers are stored in model files.</summary>
internal enum Family
{
    Matern = 0,
    SquaredExponential = 1,
    RationalQuadratic = 2,
    Spherical = 3,
    Custom = 4,
    Periodic = 5,
    Linear = 6,

    /// <summary>A full matrix between outputs. The last two coordinates of a site are then its output and its record.</summary>
    Outputs = 7,

    /// <summary>The same, within one record only.</summary>
    OutputNoise = 8,
}

/// <summary>
/// One factor of a kernel. Most are radial: variance · ρ(scaled distance), with the parameters variance, lengths, angles,
/// and any shape.
/// </summary>
internal sealed record Component(
    Family Family,
    Parameter[] Parameters,
    Profile? Custom = null,
    Func<ReadOnlySpan<double>, double>? LocalScale = null
)
{
    private static readonly string[] s_angles = ["angle", "dip", "roll"];

    /// <summary>For each input, which length it has, or −1 if it is left out, as are any beyond. Null for all inputs.</summary>
    public int[]? Groups { get; init; }

    public int Lengths => Parameters.Count(parameter => parameter.Role == Role.Length);

    public int Angles => Parameters.Count(parameter => parameter.Role == Role.Angle);

    /// <summary>The order of a matrix between outputs, whose triangular root is its parameters. Otherwise 0.</summary>
    public int Outputs => Family is Family.Outputs or Family.OutputNoise ? (int)Math.Sqrt(2 * Parameters.Length) : 0;

    public bool IsRadial => Family <= Family.Custom;

    public bool HasShape => Family is Family.Matern or Family.RationalQuadratic;

    /// <summary>Whether its field keeps detail at every scale, so that near sites screen far ones. A custom one is taken to.</summary>
    public bool IsRough =>
        Family is Family.Spherical or Family.Custom || (Family == Family.Matern && Parameters[^1].Value <= 3.5);

    public static Component Create(Family family, double? length, double? variance, double? shape = null)
    {
        Parameter[] parameters = family switch
        {
            Family.Matern => [Length("length", length), new("nu", shape) { Role = Role.Nu, IsFixed = true }],
            Family.RationalQuadratic => [Length("length", length), new("alpha", shape) { Role = Role.Alpha }],
            Family.Periodic => [new("length", length) { Role = Role.Smoothness }, new("period", shape) { Role = Role.Period }],
            Family.Linear => [],
            _ => [Length("length", length)],
        };
        return new(
            family,
            [.. parameters.Prepend(new("variance", variance) { Role = Role.Variance }).Select(parameter => parameter.Validated())]
        );
    }

    /// <summary>A multiple of the identity between outputs, as a start.</summary>
    public static Component Between(Family family, int outputs, double variance) =>
        new(
            family,
            [
                .. from row in Enumerable.Range(0, outputs)
                from column in Enumerable.Range(0, row + 1)
                select new Parameter($"root_{row}_{column}", row == column ? Math.Sqrt(variance) : 0)
                {
                    Role = row == column ? Role.Pivot : Role.Loading,
                    IsPositive = false,
                },
            ]
        )
        {
            Groups = [],
        };

    /// <summary>The axes that it reads.</summary>
    public int[] Inputs(int dimension) =>
        [.. Enumerable.Range(0, Groups?.Length ?? dimension).Where(axis => Groups is null || Groups[axis] >= 0)];

    /// <summary>Which length one of its inputs has.</summary>
    public int LengthOf(int axis) => Lengths <= 1 ? 0 : Groups?[axis] ?? axis;

    /// <summary>What it needs to know of each single site, beyond differences.</summary>
    public IEnumerable<Func<ReadOnlySpan<double>, double>> Features(int dimension)
    {
        static Func<ReadOnlySpan<double>, double> Coordinate(int axis) => site => site[axis];
        return Family switch
        {
            Family.Linear => Inputs(dimension).Select(Coordinate),
            Family.Outputs => [Coordinate(dimension - 2)],
            Family.OutputNoise => [Coordinate(dimension - 2), Coordinate(dimension - 1)],
            _ => LocalScale is null ? [] : [site => Require.Positive(LocalScale(site), "the local scale")],
        };
    }

    /// <summary>Restricts it to groups of inputs. A radial component gets a length for each group, unless it has lengths for each input already.</summary>
    public Component On(int[][] groups)
    {
        int[] inputs = [.. groups.SelectMany(group => group)];
        if (groups.Length == 0 || groups.Any(group => group.Length == 0))
            throw new ArgumentException("Name at least one input in each group.", nameof(groups));
        if (
            inputs.GroupBy(input => Require.Between(input, 0, Sites.MostInputs - 1)).FirstOrDefault(same => same.Count() > 1) is
            { } twice
        )
            throw Require.Invalid(nameof(groups), $"Input {twice.Key} (from 0) is named twice.");
        bool keepsLengths = Lengths > 1;
        if (keepsLengths && (Groups is not null || inputs.Length != Lengths))
            throw Require.Invalid(nameof(groups), $"The kernel has {Lengths} lengths already. Choose its inputs first.");
        int[] places =
        [
            .. Enumerable
                .Range(0, inputs.Max() + 1)
                .Select(axis =>
                    keepsLengths ? Array.IndexOf(inputs, axis) : Array.FindIndex(groups, group => group.Contains(axis))
                ),
        ];
        Component restricted = this with { Groups = places };
        return keepsLengths || !IsRadial || groups.Length == 1
            ? restricted
            : restricted.WithGeometry(groups.Select(group => Parameters[1] with { Name = NumberedLength(group[0]) }), []);
    }

    /// <summary>Replaces the geometry by a length for each input and the given angles.</summary>
    public Component WithAxes(double?[] lengths, double[] angles)
    {
        int[] inputs = Inputs(Require.Between(lengths.Length, 2, Sites.MostInputs, "the number of lengths"));
        Require.Length(lengths.Length, inputs.Length, nameof(lengths));
        if (angles.Length > 0)
            Require.Length(
                angles.Length,
                Require.Between(lengths.Length, 2, 3, "the number of axes that turn") == 2 ? 1 : 3,
                nameof(angles)
            );
        bool inSpace = Groups is null && lengths.Length <= 3;
        Component apart = this with { Groups = Groups?.Select((_, axis) => Array.IndexOf(inputs, axis)).ToArray() };
        return apart.WithGeometry(
            lengths.Select((length, i) => Length(inSpace ? "length" + "XYZ"[i] : NumberedLength(inputs[i]), length)),
            angles
        );
    }

    /// <summary>A profile of its own for one evaluator. A ν that will change needs the table even at a half-integer.</summary>
    public Profile CreateProfile(bool nuVaries) =>
        Family switch
        {
            Family.Matern
                when !nuVaries && Parameters[^1].Value is <= HalfIntegerMatern.LargestNu and double nu && nu % 1 == 0.5 =>
                new HalfIntegerMatern(nu),
            Family.Matern => new MaternTable(),
            Family.SquaredExponential => new Profile<SquaredExponential>(default),
            Family.RationalQuadratic => new RationalQuadraticProfile(),
            Family.Spherical => new Profile<Spherical>(default),
            _ => Custom!,
        };

    public void RequireValidOn(Sites sites)
    {
        if (Groups is null ? Lengths > 1 && Lengths != sites.Dimension : Groups.Length > sites.Dimension)
            throw Require.Invalid(
                "kernel",
                $"The kernel has {Groups?.Length ?? Lengths} {(Groups is null ? "lengths" : "inputs")}, but the sites have dimension {sites.Dimension}."
            );
        int[] inputs = Inputs(sites.Dimension);
        if (
            inputs.Any(axis => sites.Periods[axis] > 0)
            && (Angles > 0 || LocalScale is not null || Family is Family.Spherical or Family.Periodic or Family.Linear)
        )
            throw Require.Invalid(
                "kernel",
                $"Rotation, local scales and the spherical, periodic and linear kernels are not positive definite on periodic sites."
            );
        if (
            inputs.Length
            > Family switch
            {
                Family.Periodic => 1,
                Family.Spherical => 3,
                _ => Sites.MostInputs,
            }
        )
            throw Require.Invalid(
                "kernel",
                $"The {Family} kernel is not positive definite on {inputs.Length} inputs. Put it on fewer, and multiply."
            );
    }

    public override string ToString()
    {
        string on = Groups is { Length: > 0 } ? $" on inputs {string.Join(", ", Inputs(0))}" : "";
        return $"{Family}({string.Join(", ", Parameters.Select(parameter => parameter.Describe()))}){on}";
    }

    private static string NumberedLength(int input) => $"length_{input}";

    private static Parameter Length(string name, double? value) => new Parameter(name, value) { Role = Role.Length }.Validated();

    private Component WithGeometry(IEnumerable<Parameter> lengths, double[] angles) =>
        this with
        {
            Parameters =
            [
                Parameters[0],
                .. lengths,
                .. angles.Select(
                    (angle, i) => new Parameter(s_angles[i], angle) { Role = Role.Angle, IsPositive = false }.Validated()
                ),
                .. HasShape ? Parameters[^1..] : [],
            ],
        };
}
