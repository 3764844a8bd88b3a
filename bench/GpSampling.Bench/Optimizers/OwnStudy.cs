using System.Globalization;
using GpSampling.Optimization;

namespace GpSampling.Bench;

/// <summary>A <see cref="Study"/> of a test problem, with the defaults.</summary>
internal sealed class OwnStudy : IContender
{
    private readonly string[] _names;
    private readonly TestProblem _problem;

    public OwnStudy(TestProblem problem, int seed)
    {
        _problem = problem;
        _names = [.. problem.Inputs.Select((_, i) => $"x{i}")];
        var space = new SearchSpace();
        foreach ((string name, TestInput input) in _names.Zip(problem.Inputs))
        {
            _ = input.Kind switch
            {
                "real" => space.Real(name, input.Low, input.High, input.Log),
                "integer" => space.Integer(name, (int)input.Low, (int)input.High, input.Log),
                _ => space.Choice(name, Enumerable.Range(0, (int)input.High + 1).Select(option => $"{option}")),
            };
        }

        Study = new Study(space, seed);
    }

    public Study Study { get; }

    public double[] Ask()
    {
        IReadOnlyDictionary<string, object> inputs = Study.Ask().Inputs;
        return Array.ConvertAll(_names, name => Convert.ToDouble(inputs[name], CultureInfo.InvariantCulture));
    }

    public void Tell(int number, double value, double[] constraints) => Study.Tell(Study.Trials[number], value, constraints);

    public void Add(double[] point, double value, double[] constraints)
    {
        object Given(int i) => _problem.Inputs[i].Kind == "choice" ? $"{(int)point[i]}" : point[i];
        Study.Add(_names.Index().ToDictionary(each => each.Item, each => Given(each.Index)), value, constraints);
    }
}
