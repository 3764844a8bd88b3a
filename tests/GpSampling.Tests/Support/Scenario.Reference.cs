using MathNet.Numerics.Distributions;
using Gammas = MathNet.Numerics.Distributions.Gamma;

namespace GpSampling.Tests;

/// <summary>The dense model of a scenario.</summary>
internal sealed partial class Scenario
{
    /// <summary>The reference at a fit's values: its log-likelihood, and for the last replicate the targets of one output after another.</summary>
    public (double LogLikelihood, double[] Mean, Matrix Covariance, double[] ObservationSd) Reference(
        FitReport fit,
        double[][] b,
        double[][] n
    )
    {
        (int Row, int Output)[] seen = [.. Cells(0, Rows).Where(cell => !double.IsNaN(_values[cell.Row][cell.Output]))];

        // A target at a row that lacks its output is that row's value, with the nugget.
        int Owner(int target, int output) =>
            seen.Select(cell => cell.Row)
                .Where(row => Outputs > 1 && _cells[row] == _cells[target] && double.IsNaN(_values[row][output]))
                .FirstOrDefault(-1);
        (int Row, int Output)[] wanted = [.. Cells(Rows, TargetCount)];
        Matrix k = Correlation(fit.Parameters["length"]);
        Matrix Between((int Row, int Output)[] left, (int Row, int Output)[] right) =>
            Matrix.Build.Dense(left.Length, right.Length, (i, j) =>
            {
                int RowOf((int Row, int Output) cell) => cell.Row < Rows ? cell.Row : Owner(cell.Row, cell.Output);
                bool oneRow =
                    _cells[left[i].Row] == _cells[right[j].Row] && RowOf(left[i]) >= 0 && RowOf(left[i]) == RowOf(right[j]);
                return (b[left[i].Output][right[j].Output] * k[left[i].Row, right[j].Row])
                    + Shared(left[i].Row, right[j].Row, g => fit.Parameters[$"variance_g{g}"])
                    + (oneRow ? n[left[i].Output][right[j].Output] + _noise[RowOf(left[i])] : 0);
            });

        double[] Linked(int replicate) =>
            [
                .. seen.Select(cell =>
                    _values[cell.Row][cell.Output + replicate] is var y && Family == "" ? y : Math.Log(y / _sizes[cell.Row])
                ),
            ];

        DenseModel model = IsLaplace
            ? DenseModel.Laplace(
                Between(seen, seen),
                Design(seen),
                [.. fit.Trend],
                (i, predictor) => LogDensity(seen[i].Row, predictor, fit.Parameters),
                Family == "student" ? 5 / (7 * 0.25) : null
            )
            : new(Between(seen, seen), Design(seen), [.. Enumerable.Range(0, Replicates).Select(Linked)], Options.Reml);
        double jacobian =
            Family == "lognormal" ? -seen.Sum(cell => _values[cell.Row].Skip(cell.Output).Take(Replicates).Sum(Math.Log)) : 0;
        (var mean, Matrix covariance) = model.Predict(
            Between(seen, wanted),
            Between(wanted, wanted),
            Design(wanted),
            Replicates - 1
        );
        double Noise((int Row, int Output) cell) =>
            (Owner(cell.Row, cell.Output) < 0 ? n[cell.Output][cell.Output] : 0) + (Family == "student" ? 2 * 0.25 : 0);
        return (
            model.LogLikelihood + jacobian,
            [.. mean],
            covariance,
            [.. wanted.Select((cell, i) => Math.Sqrt(covariance[i, i] + Noise(cell)))]
        );
    }

    private IEnumerable<(int Row, int Output)> Cells(int first, int count) =>
        from output in Enumerable.Range(0, Outputs)
        from row in Enumerable.Range(first, count)
        select (row, output);

    /// <summary>The covariance that two rows have through their levels.</summary>
    private double Shared(int first, int second, Func<int, double> variance) =>
        _levels
            .Select(
                (levels, g) => first == second || (levels[first] is not null && levels[first] == levels[second]) ? variance(g) : 0
            )
            .Sum();

    private Matrix Correlation(double length)
    {
        if (!IsSolver)
            return DenseOperator.Matern(_sites, _nu, length).Matrix;
        Matrix all = DenseOperator.From(new MaternSpde(s_grid, 1, length)).Matrix;
        Matrix seen = Seen();
        Matrix product = seen * all * seen.Transpose();
        return (product + product.Transpose()) / 2;
    }

    private Matrix Seen() => Maps.Dense(_rays ?? Sensors.AtSites(s_grid, _cells));

    private Matrix Design((int Row, int Output)[] cells)
    {
        Matrix ofField = IsSolver ? Seen() * Matrix.Build.Dense(s_grid.Count, 3, (i, j) => j == 0 ? 1 : s_grid[i][j - 1]) : null;
        double[] Terms(int row) =>
            [
                .. Options.Trend == Trend.None ? [] : (double[])[ofField?[row, 0] ?? 1],
                .. Options.Trend == Trend.Linear ? ofField?.Row(row).ToArray()[1..] ?? _sites[row].ToArray() : [],
                .. _covariates[row],
                .. _category is null ? [] : (double[])[_category[row] == "b" ? 1 : 0, _category[row] == "c" ? 1 : 0],
            ];
        int width = Terms(0).Length;
        return Matrix.Build.Dense(cells.Length, Outputs * width, (i, j) =>
            j / width == cells[i].Output ? Terms(cells[i].Row)[j % width] : 0
        );
    }

    private double LogDensity(int row, double predictor, IReadOnlyDictionary<string, double> parameters)
    {
        double shape = parameters.GetValueOrDefault("shape");
        double y = _values[row][0];
        double mean = _sizes[row] * Math.Exp(predictor);
        return Family switch
        {
            "poisson" => Poisson.PMFLn(mean, (int)y),
            "binomial" => Binomial.PMFLn(1 / (1 + Math.Exp(-predictor)), (int)_sizes[row], (int)y),
            "gamma" => Gammas.PDFLn(shape, shape / mean, y),
            "negative-binomial" => NegativeBinomial.PMFLn(shape, shape / (shape + mean), (int)y),
            "tweedie" => CompoundPoisson.LogDensity(y, mean, parameters["dispersion"], parameters["power"]),
            _ => StudentT.PDFLn(predictor, 0.5, 4, y),
        };
    }
}
