using GpSampling;

// Finds the parameters of an SPDE prior from noisy observations, through its solver alone.
// The domain spans many lengths. With only a few, variance and length trade off, and standard errors describe that poorly.
const int Count = 12_000;
var truth = new Dictionary<string, double>
{
    ["variance"] = 2,
    ["length"] = 0.03,
    ["nugget"] = 0.1,
};
var grid = Sites.PeriodicGrid(128, 128);
var solver = new MaternSpde(grid, nu: 1, truth["length"], truth["variance"]);

// The true field comes from a much tighter factor than the fit will use.
using Factor prior = Prior.Recover(grid, solver, tolerance: 1e-3);
double[] field = prior.Sample(seed: 1);
double[] noise = new double[Count];
Normals.Fill(seed: 2, index: 0, noise);
int[] cells = [.. Enumerable.Range(0, grid.Count)];
new Random(3).Shuffle(cells);
double[] values = [.. cells.Take(Count).Select((cell, i) => 5 + field[cell] + (Math.Sqrt(truth["nugget"]) * noise[i]))];

var family = new BlackBox(grid, solver, [new("variance", 0.5), new("length", 0.1), new("nu", 1) { IsFixed = true }]);
using var model = GpModel.Fit(new Observations(grid.Subset(cells.AsSpan(0, Count)), values), family);

FitReport fit = model.Report;
Console.WriteLine($"{Count:N0} observations, {fit.Evaluations} evaluations, {fit.Seconds:F0} s, converged: {fit.Converged}");
double worst = 0;
foreach ((string name, double value) in truth)
{
    double errors = Math.Abs(fit.Parameters[name] - value) / fit.StandardErrors[name];
    Console.WriteLine(
        $"{name, -9} {fit.Parameters[name]:F4} ± {fit.StandardErrors[name]:F4}   true {value:F4}, {errors:F1} standard errors away"
    );
    worst = Math.Max(worst, errors);
}

int[] unseen = cells[Count..(Count + 256)];
Prediction prediction = model.Predict(grid.Subset(unseen));
Console.WriteLine(
    $"At {unseen.Length} unseen cells the error is {prediction.Score(Array.ConvertAll(unseen, cell => 5 + field[cell])).Rmse:F3}, and the predicted sd {prediction.Sd.Average():F3}."
);
return fit.Converged && worst < 3 ? 0 : 1;
