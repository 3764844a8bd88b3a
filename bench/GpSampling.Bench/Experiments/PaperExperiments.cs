using GpSampling.Fem;
using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Bench;

/// <summary>The paper's experiments, and the convergence of its extensions. It draws the plots of docs/accuracy.md.</summary>
internal static class PaperExperiments
{
    private static readonly (int Side, int Dimension)[] s_sizes = [(64, 2), (256, 2), (512, 2), (16, 3), (32, 3)];

    public static void Run()
    {
        List<Series> probes = [];
        Grids(
            "potential",
            "Random potential",
            (side, dimension) => new Cholmod(Problems.Laplacian(side, dimension, rough: false)),
            probes
        );
        Grids(
            "rough",
            "Rough coefficients",
            (side, dimension) => new Cholmod(Problems.Laplacian(side, dimension, rough: true)),
            []
        );
        Grids("order-0.5", "Order 0.5", (side, dimension) => SpectralOperator.Fractional(side, dimension, 0.5), []);
        Grids("order-1.5", "Order 1.5", (side, dimension) => SpectralOperator.Fractional(side, dimension, 1.5), []);
        if (Bracket() is var (space, stiffness))
        {
            using var solver = new Cholmod(stiffness);
            (Series Probes, Series Errors)[] sweeps =
            [
                .. new[] { Basis.Haar, Basis.Points }.Select(basis => Sweep($"bracket, {basis}", space.Sites, solver, basis)),
            ];
            probes.Add(sweeps[0].Probes);
            Charts.Save(
                "mesh.png",
                new Chart("Finite elements, 9,785 unknowns", "rho", "operator error", [.. sweeps.Select(sweep => sweep.Errors)])
            );
        }

        Charts.Save(
            "probes.png",
            new Chart("Probes, 2-D", "rho", "probes", probes[..3], Legend: ScottPlot.Alignment.LowerRight),
            new Chart("Probes, 3-D", "rho", "probes", probes[3..], Legend: ScottPlot.Alignment.LowerRight)
        );
        Charts.Save("extensions.png", LowRank(), Lu(), Green());
    }

    /// <summary>The paper's finite-element model, if the data are there.</summary>
    public static (FemSpace Space, SparseMatrix Stiffness)? Bracket()
    {
        if (Checkout.Data is null)
        {
            Console.WriteLine("The mesh is left out, since GPSAMPLING_DATA is not set.");
            return null;
        }

        var space = new FemSpace(Mesh.ReadGmsh(Path.Combine(Checkout.Data, "bracket.msh")), "boundary1", "boundary2");
        return (space, space.Stiffness());
    }

    private static void Grids(string name, string title, Func<int, int, IOperator> make, List<Series> probes)
    {
        Console.WriteLine(title);
        List<Series> errors = [];
        foreach ((int side, int dimension) in s_sizes)
        {
            IOperator covariance = make(side, dimension);
            (Series count, Series error) = Sweep(
                $"{side}^{dimension}",
                Sites.PeriodicGrid([.. Enumerable.Repeat(side, dimension)]),
                covariance,
                Basis.Haar
            );
            (covariance as IDisposable)?.Dispose();
            probes.Add(count);
            errors.Add(error);
        }

        Charts.Save(
            name + ".png",
            new Chart(title + ", 2-D", "rho", "operator error", errors[..3]),
            new Chart(title + ", 3-D", "rho", "operator error", errors[3..])
        );
    }

    /// <summary>Batch probes, as in the paper. If they break down at any ρ, the whole line is adaptive, and says so.</summary>
    private static (Series Probes, Series Errors) Sweep(string label, Sites sites, IOperator covariance, Basis basis)
    {
        double[] rhos =
            sites.Dimension == 3 ? [2, 2.52, 3.17, 4]
            : sites.Count > 100_000 ? [4, 5.66, 8]
            : sites.Count > 10_000 ? [4, 5.66, 8, 11.3]
            : [4, 5.66, 8, 11.3, 16];
        List<(double Rho, FactorReport Report)> runs = [];
        foreach (Probing probing in (Probing[])[Probing.Batch, Probing.Adaptive])
        {
            runs.Clear();
            foreach (double rho in rhos)
            {
                try
                {
                    using Factor factor = Prior.Recover(
                        sites,
                        covariance,
                        double.PositiveInfinity,
                        new()
                        {
                            Rho = rho,
                            Basis = basis,
                            Probing = probing,
                        }
                    );
                    runs.Add((rho, factor.Report));
                }
                catch (BreakdownException) when (probing == Probing.Adaptive)
                {
                    Console.WriteLine($"  {label}: breakdown at rho {rho}");
                }
                catch (BreakdownException)
                {
                    label += ", adaptive";
                    break;
                }
            }

            if (runs.Count == rhos.Length)
                break;
        }

        Console.WriteLine(
            $"  {label}: {string.Join("; ", runs.Select(run => $"rho {run.Rho}, {run.Report.Probes} probes, {run.Report.OperatorError:0.0e0}"))}"
        );
        Series Line(Func<FactorReport, double> value) =>
            new(label, [.. runs.Select(run => run.Rho)], [.. runs.Select(run => value(run.Report))]);
        return (Line(report => report.Probes), Line(report => report.OperatorError!.Value));
    }

    private static Chart LowRank()
    {
        double[] ranks = [16, 32, 64, 128, 256, 512];
        return new Chart(
            "Low rank, 128^2",
            "rank",
            "operator error",
            [
                .. ((double[])[1, 1.5]).SelectMany(order =>
                {
                    var covariance = SpectralOperator.Fractional(128, 2, order);
                    double[] spectrum = [.. covariance.Spectrum.OrderDescending()];
                    return new[] { Printed(new($"s = {order}", ranks, Array.ConvertAll(ranks, rank =>
                                {
                                    using Factor factor = Prior.Recover(
                                        covariance.Sites,
                                        covariance,
                                        options: new() { Rank = (int)rank, Rho = 8 }
                                    );
                                    return factor.Report.OperatorError!.Value;
                                }))), Printed(new($"s = {order}, best", ranks, Array.ConvertAll(ranks, rank => spectrum[(int)rank]))) };
                }),
            ],
            LogX: true
        );
    }

    private static Chart Lu()
    {
        double[] rhos = [4, 5.66, 8, 11.3];
        return new Chart(
            "LU, 40^2",
            "rho",
            "operator error",
            [
                .. new[] { ("advection-diffusion", 12.0, 0.0), ("Helmholtz", 0, -30) }.Select(problem =>
                {
                    Matrix<double> inverse = Problems.AdvectionDiffusion(40, problem.Item2, problem.Item3).Inverse();
                    DenseOperator forward = DenseOperator.From(inverse);
                    DenseOperator backward = DenseOperator.From(inverse.Transpose());
                    return Printed(new(problem.Item1, rhos, Array.ConvertAll(rhos, rho =>
                            {
                                using var factor = LuFactor.Recover(
                                    Sites.Grid(40, 40),
                                    forward,
                                    backward,
                                    double.PositiveInfinity,
                                    new() { Rho = rho, Basis = Basis.Haar }
                                );
                                return factor.Report.OperatorError!.Value;
                            })));
                }),
            ]
        );
    }

    private static Chart Green()
    {
        double[] pieces = [4, 8, 16, 32];
        return new Chart(
            "Green's function, 1-D",
            "pieces",
            "error",
            [
                .. ((bool[])[false, true]).SelectMany(linear =>
                {
                    (double Operator, double HilbertSchmidt)[] errors = Array.ConvertAll(pieces, count =>
                        linear ? GreenOnALine.Errors(64 * (int)count, (int)count) : GreenOnALine.Errors((int)count, null)
                    );
                    string name = linear ? "linear" : "constant";
                    return new[]
                    {
                        Printed(new(name + ", operator", pieces, [.. errors.Select(e => e.Operator)])),
                        Printed(new(name + ", Hilbert-Schmidt", pieces, [.. errors.Select(e => e.HilbertSchmidt)])),
                    };
                }),
            ],
            LogX: true
        );
    }

    private static Series Printed(Series series)
    {
        Console.WriteLine($"{series.Label}: {string.Join("; ", series.X.Zip(series.Y, (x, y) => $"{x}: {y:0.0e0}"))}");
        return series;
    }
}
