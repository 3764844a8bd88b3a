namespace GpSampling;

/// <summary>The families of correlation functions. The numbers are stored in model files.</summary>
internal enum Family
{
    Matern = 0,
    SquaredExponential = 1,
    RationalQuadratic = 2,
    Spherical = 3,
    Custom = 4,
}

/// <summary>One factor of a kernel: variance · ρ(scaled distance). Its parameters are the variance, the lengths, the angles, and any shape.</summary>
internal sealed record Component(
    Family Family,
    Parameter[] Parameters,
    Profile? Custom = null,
    Func<ReadOnlySpan<double>, double>? LocalScale = null
)
{
    public int Lengths => Parameters.Count(parameter => parameter.Role == Role.Length);

    public int Angles => Parameters.Count(parameter => parameter.Role == Role.Angle);

    public bool HasShape => Family is Family.Matern or Family.RationalQuadratic;

    public static Component Create(Family family, double? length, double? variance, double? shape = null) =>
        new(
            family,
            family switch
            {
                Family.Matern =>
                [
                    Variance(variance),
                    Length("length", length),
                    new Parameter("nu", shape) { Role = Role.Nu, IsFixed = true }.Validated(),
                ],
                Family.RationalQuadratic =>
                [
                    Variance(variance),
                    Length("length", length),
                    new Parameter("alpha", shape) { Role = Role.Alpha }.Validated(),
                ],
                _ => [Variance(variance), Length("length", length)],
            }
        );

    /// <summary>Replaces the geometry by a length for each axis and the given angles.</summary>
    public Component WithAxes(double?[] lengths, double[] angles)
    {
        Require.Between(lengths.Length, 2, 3, "the number of lengths");
        if (angles.Length > 0)
            Require.Length(angles.Length, lengths.Length == 2 ? 1 : 3, nameof(angles));
        string[] names = ["angle", "dip", "roll"];
        return this with
        {
            Parameters =
            [
                Parameters[0],
                .. lengths.Select((length, axis) => Length("length" + "XYZ"[axis], length)),
                .. angles.Select(
                    (angle, i) => new Parameter(names[i], angle) { Role = Role.Angle, IsPositive = false }.Validated()
                ),
                .. HasShape ? Parameters[^1..] : [],
            ],
        };
    }

    /// <summary>A profile of its own for one evaluator. A ν that will change needs the table even at a half-integer.</summary>
    public Profile CreateProfile(bool nuVaries) =>
        Family switch
        {
            Family.Matern
                when !nuVaries && Parameters[^1].Value is <= HalfIntegerMatern.LargestNu and double nu && nu % 1 == 0.5 =>
                new Profile<HalfIntegerMatern>(new HalfIntegerMatern(nu)),
            Family.Matern => new MaternTable(),
            Family.SquaredExponential => new Profile<SquaredExponential>(default),
            Family.RationalQuadratic => new RationalQuadraticProfile(),
            Family.Spherical => new Profile<Spherical>(default),
            _ => Custom!,
        };

    private static Parameter Variance(double? value) => new Parameter("variance", value) { Role = Role.Variance }.Validated();

    private static Parameter Length(string name, double? value) => new Parameter(name, value) { Role = Role.Length }.Validated();
}
