using System.Text.Json;
using GpSampling.Optimization;

namespace GpSampling.Tests;

public class StudyTests
{
    internal static SearchSpace Space =>
        new SearchSpace().Real("rate", 1e-5, 1, log: true).Integer("depth", 1, 12).Choice("loss", "l1", "l2");

    internal static double Loss(Trial trial) =>
        Math.Pow(Math.Log10(trial.Real("rate")) + 3, 2) + Math.Cos(trial.Integer("depth")) + trial.Choice("loss")[1];

    [Fact]
    public void TheSameSeedAndHistoryGiveTheSameTrial()
    {
        var study = new Study(Space, seed: 1);
        study.Minimize(Loss, 14);
        var copy = new Study(Space, seed: 1UL);
        foreach (Trial trial in study.Trials)
            copy.Add(trial.Inputs, trial.Value);
        _ = (copy.Importance(), copy.Recommend());
        Assert.Equal(study.Ask().Inputs, copy.Ask().Inputs);
        Assert.NotEqual(study.Trials[0].Inputs, new Study(Space, seed: 2).Ask().Inputs);
    }

    [Fact]
    public void ThreadsShareAStudyAndDoNotDisturbOthers()
    {
        var shared = new Study(Space);
        Study[] own = [new(Space), new(Space), new(Space)];
        Parallel.ForEach(own, study =>
        {
            study.Minimize(Loss, 13);
            shared.Minimize(Loss, 5);
        });
        Assert.Single(own.DistinctBy(study => study.Trials[^1].Value));
        Assert.Equal(shared.Trials.Select(Loss), shared.Trials.Select(trial => trial.Value));
        Assert.Equal(Enumerable.Range(0, 15), shared.Trials.Select(trial => trial.Number));
    }

    [Fact]
    public void ACancelledLoopGoesOnFromItsCheckpointAsIfItHadNotStopped()
    {
        using var folder = new Scratch();
        var whole = new Study(Space);
        whole.Minimize(Loss, 14);

        var stopped = new Study(Space);
        var seen = new Seen();
        using var stop = new CancellationTokenSource();
        double Stopping(Trial trial)
        {
            if (trial.Number == 11)
                stop.Cancel();
            return Task.Run(() => Loss(trial), stop.Token).Result;
        }

        Assert.Throws<AggregateException>(() => stopped.Minimize(Stopping, 14, folder["s.json"], seen, stop.Token));
        Assert.Contains(
            "Study.Load",
            Assert.Throws<IOException>(() => new Study(Space).Minimize(Loss, 1, folder["s.json"])).Message
        );
        Assert.Equal(stopped.Trials.Take(11), seen);
        foreach (Study study in new[] { Study.Load(folder["s.json"]), stopped })
        {
            Assert.Throws<OperationCanceledException>(() => study.Minimize(Loss, 3, cancellation: new(canceled: true)));
            Assert.Equal(TrialState.Open, study.Trials[^1].State);
            study.Minimize(Loss, 3, study == stopped ? folder["s.json"] : null);
            Assert.Equal(whole.Trials.Select(trial => trial.Value), study.Trials.Select(trial => trial.Value));
        }
    }

    [Fact]
    public void AFunctionThatThrowsFailsItsTrial()
    {
        var study = new Study(Space);
        Assert.Throws<TaskCanceledException>(() =>
            study.Minimize(double (_) => throw new TaskCanceledException("A timeout."), 5)
        );
        Assert.Equal(TrialState.Failed, Assert.Single(study.Trials).State);
        Assert.Null(study.Best);
    }

    [Fact]
    public void OnlyAFeasibleTrialIsTheBest()
    {
        var study = new Study(Space);
        study.Tell(study.Ask(), 0.5);
        study.Tell(study.Ask(), 0.3, constraints: [0.0]);
        study.Tell(study.Ask(), 0.2, constraints: [1e-300]);
        study.Tell(study.Ask(), 0.1, constraints: [double.NaN]);
        Assert.Equal(0.3, study.Best.Value);
    }

    [Fact]
    public void EarlierResultsMayComeFromJsonOrAsFloats()
    {
        var study = new Study(Space);
        var inputs = JsonSerializer.Deserialize<Dictionary<string, object>>("""{ "rate": 0.25, "depth": 3, "loss": "l2" }""");
        Assert.Equal([0.25, 3, "l2"], study.Add(inputs, 1).Inputs.Values);
        inputs["rate"] = 1e-5f;
        Assert.Equal(1e-5, study.Add(inputs, 1).Real("rate"));
    }

    [Fact]
    public void ABadSpaceIsNamedAtOnce()
    {
        Refused("'a' is empty", () => Space.Real("a", 1, 1));
        Refused("'a' is empty", () => Space.Integer("a", 2, 1));
        Refused("'a' must be finite", () => Space.Real("a", 0, double.NaN));
        Refused("'a' has a log scale", () => Space.Real("a", 0, 1, log: true));
        Refused("'a' has a log scale", () => Space.Integer("a", -1, 1, log: true));
        Refused("'depth' is used twice", () => Space.Real("depth", 0, 1));
        Refused("'a' has no options", () => Space.Choice("a"));
        Refused("'a' has the option 'b' twice", () => Space.Choice("a", "b", "b"));
        Refused("surrogate", () => Space.Choice("a", "\ud800"));
        Refused("needs a name", () => Space.Real(" ", 0, 1));
        Refused("'x29' is one input too many", () =>
            _ = Enumerable.Range(0, 30).Aggregate(Space, (space, i) => space.Real($"x{i}", 0, 1))
        );
        Refused("no inputs", () => _ = new Study(new SearchSpace()));
    }

    [Fact]
    public void ABadCallIsNamedAtOnceAndChangesNothing()
    {
        var study = new Study(Space);
        (Trial told, Trial open) = (study.Ask(), study.Ask());
        study.Tell(told, 1, [0, 0]);
        Dictionary<string, object> With(string name, object value) => new(told.Inputs) { [name] = value };
        Refused("Trial 0 was told already", () => study.Tell(told, 2));
        Refused("Trial 0 is from another study", () => study.Tell(new Study(Space).Ask(), 2));
        Refused("constraints is 1, but was 2", () => study.Tell(open, 2, [0]));
        Refused("constraints is 1, but was 2", () => study.Add(told.Inputs, 2, [0]));
        Refused("no input 'dept'", () => told.Integer("dept"));
        Refused("Read it with Integer", () => told.Real("depth"));
        Refused("'depth' must be an integer from 1 to 12, but is the number 2.5", () => study.Add(With("depth", 2.5), 0));
        Refused("'rate' must be a real from 1E-05 to 1, but is the number 2", () => study.Add(With("rate", 2), 0));
        Refused("'loss' must be one of 'l1', 'l2', but is the text 'L1'", () => study.Ask(With("loss", "L1")));
        Refused("but is 'a' of the type Char", () => study.Ask(With("loss", 'a')));
        Refused("no input 'extra'", () => study.Add(With("extra", 1), 0));
        Refused("'rate' has no value", () => study.Add(new Dictionary<string, object>(), 0));
        Assert.Equal([1, double.NaN], study.Trials.Select(trial => trial.Value));
    }

    private static void Refused(string cause, Action call) =>
        Assert.Contains(cause, Assert.Throws<ArgumentException>(call).Message);

    private sealed class Seen : List<Trial>, IProgress<Trial>
    {
        public void Report(Trial value) => Add(value);
    }
}
