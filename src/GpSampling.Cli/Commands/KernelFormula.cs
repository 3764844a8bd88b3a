using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>Parses sums and products of components, such as <c>exponential(lon,lat)*exponential(day)</c>. A semicolon starts a group of inputs with a length of its own.</summary>
internal sealed partial class KernelFormula(Inputs inputs, double nu)
{
    public const string Names = "matern, exponential, squared-exponential, rational-quadratic, spherical, periodic or linear";

    public Kernel Parse(string formula) =>
        Split(formula, '+').Select(term => Split(term, '*').Select(Factor).Aggregate((a, b) => a * b)).Aggregate((a, b) => a + b);

    /// <summary>The parts between the signs that are outside all brackets.</summary>
    private static List<string> Split(string text, char sign)
    {
        List<string> parts = [""];
        int depth = 0;
        foreach (char c in text)
        {
            depth += c switch
            {
                '(' => 1,
                ')' => -1,
                _ => 0,
            };
            if (c == sign && depth == 0)
                parts.Add("");
            else
                parts[^1] += c;
        }

        return depth == 0 ? parts : throw new ArgumentException($"The brackets in the kernel '{text}' do not match.");
    }

    [GeneratedRegex(@"^([^(]*)(?:\((.*)\))?$", RegexOptions.Singleline)]
    private static partial Regex Call();

    private Kernel Factor(string text)
    {
        Match call = Call().Match(text.Trim());
        if (call.Groups[1].Length == 0 && call.Groups[2].Success)
            return Parse(call.Groups[2].Value);
        Kernel component = Component(call.Success ? call.Groups[1].Value : text);
        int[][] named = call.Groups[2].Success
            ? [.. call.Groups[2].Value.Split(';').Select(group => group.Split(',').Select(inputs.Find).ToArray())]
            :
            [
                [.. Enumerable.Range(0, inputs.Names.Length)],
            ];
        if (named.SelectMany(group => group).GroupBy(input => input).FirstOrDefault(same => same.Count() > 1) is { } twice)
            throw new ArgumentException($"The input '{inputs.Names[twice.Key]}' is named twice in '{text.Trim()}'.");
        int[][] groups = [.. named.SelectMany(inputs.Groups)];
        return groups is [int[] all] && all.Length == inputs.Dimension ? component : component.OnGroups(groups);
    }

    private Kernel Component(string name) =>
        name.Trim().ToLowerInvariant() switch
        {
            "matern" => Kernel.Matern(nu),
            "exponential" => Kernel.Exponential(),
            "squared-exponential" or "gaussian" or "rbf" => Kernel.SquaredExponential(),
            "rational-quadratic" => Kernel.RationalQuadratic(),
            "spherical" => Kernel.Spherical(),
            "periodic" => Kernel.Periodic(),
            "linear" => Kernel.Linear(),
            _ => throw new ArgumentException($"There is no kernel '{name}'. Choose from {Names}."),
        };
}
