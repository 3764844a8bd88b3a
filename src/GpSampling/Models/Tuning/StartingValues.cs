namespace GpSampling;

/// <summary>Guesses and default bounds, scaled by the data, so that a fit does not depend on its units.</summary>
internal static class StartingValues
{
    private static readonly double[] s_lengths = [0.1, 0.3, 0.03, 0.01, 0.003];
    private static readonly double[] s_nuggetShares = [0.2, 0.01, 0.7];

    /// <summary>Complete sets of parameters to start from, the most ordinary first.</summary>
    /// <param name="problem">The problem.</param>
    /// <param name="overrule">Whether to guess even the free values that the user gave.</param>
    public static IEnumerable<Parameter[]> Candidates(Problem problem, bool overrule = false)
    {
        Box box = Box.Around(Item.Number(problem.Data.Sites));
        double extent = box.Radius > 0 ? 2 * box.Radius : 1;
        double variance = problem.Design.Variance > 0 ? problem.Design.Variance : 1;
        bool axes = problem.Kernel?.Components.Any(component => component.Lengths > 1) ?? false;
        return (
            from byAxis in (bool[])(axes ? [true, false] : [false])
            from length in s_lengths
            from share in s_nuggetShares
            select Guess(byAxis, length, share)
        ).DistinctBy(parameters => string.Join(' ', parameters.Select(parameter => parameter.Value)));

        Parameter[] Guess(bool byAxis, double length, double share)
        {
            // Each further component starts eight times shorter than the one before, so that they can take different scales.
            int component = -1;
            int axis = 0;
            return
            [
                .. problem.Parameters.Select(parameter =>
                {
                    (component, axis) = parameter.Role == Role.Variance ? (component + 1, -1) : (component, axis + 1);
                    return parameter.Role switch
                    {
                        Role.Variance => Settle(
                            parameter,
                            variance * (1 - share) / (problem.Kernel?.Terms.Length ?? 1),
                            1e-10 * variance,
                            1e10 * variance
                        ),
                        Role.Length => Length(
                            parameter,
                            component,
                            axis,
                            length * Math.Pow(8, -component) * (byAxis ? Side(component, axis) : extent)
                        ),
                        Role.Nugget => Settle(parameter, variance * share, 0, double.PositiveInfinity),
                        Role.Nu => Settle(parameter, 1, 0.05, 20),
                        Role.Alpha => Settle(parameter, 1, 1e-3, 1e4),
                        _ when parameter.IsPositive => Settle(
                            parameter,
                            parameter.Value!.Value,
                            1e-8 * parameter.Value.Value,
                            1e8 * parameter.Value.Value
                        ),
                        _ => Settle(parameter, parameter.Value!.Value, null, null),
                    };
                }),
            ];
        }

        // What a length is measured against: its own axis if it has one, since axes may have units of their own.
        double Side(int component, int axis) =>
            problem.Kernel!.Components[component].Lengths > 1 && box.Half[axis] > 0 ? 2 * box.Half[axis] : extent;

        Parameter Length(Parameter parameter, int component, int axis, double guess)
        {
            bool turned = problem.Kernel?.Components[component].Angles > 0;
            double side = problem.Kernel is null ? extent : Side(component, axis);
            double lower = 1e-9 * side;
            double upper = 1e4 * (turned ? extent : side);
            return Settle(parameter, Math.Clamp(guess, lower, upper), lower, upper);
        }

        Parameter Settle(Parameter parameter, double guess, double? lower, double? upper)
        {
            double value =
                parameter.Value is { } given && (parameter.IsFixed || !overrule)
                    ? given
                    : Math.Clamp(guess, parameter.Lower ?? double.MinValue, parameter.Upper ?? double.MaxValue);
            return parameter with
            {
                Value = value,
                Lower = (parameter.IsPositive && parameter.Lower == 0 ? null : parameter.Lower)
                    ?? (lower > value ? value : lower),
                Upper = parameter.Upper ?? (upper < value ? value : upper),
            };
        }
    }
}
