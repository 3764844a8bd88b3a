using GpSampling.Reference;

namespace GpSampling.Harness;

/// <summary>Prints the bytes that each hot path allocates over all threads. No test runner shares this process, so the count is clean.</summary>
internal static class Allocations
{
    public static void Print()
    {
        // The rehearsal loads types and code. What counts is the first call on new objects and new threads, so no warm cache can hide an allocation.
        Run(TextWriter.Null);
        var counted = new Thread(() => Run(Console.Out));
        counted.Start();
        counted.Join();
    }

    private static void Run(TextWriter output)
    {
        void Measure(string name, Action work) => output.WriteLine($"{name} {Bytes(work)}");
        using var team = new WorkerTeam(3);
        var grid = Sites.Grid(40, 50);
        Kernel kernel = Kernel.Matern(1.5, 0.2).WithNugget(0.01);
        var spde = new MaternSpde(grid, 0.7, 0.2, team: team);
        double[] one = Problems.Gaussian(grid.Count);
        double[] block = Problems.Gaussian(20 * grid.Count);
        double[] result = new double[block.Length];
        double[] densities = new double[20];
        void Use(string name, Factor factor, Workspace workspace) => Measure(name, () =>
            {
                factor.Sample(1, 0, result.AsSpan(0, grid.Count), workspace);
                factor.Sample(1, 5, result, workspace);
                factor.LogDensity(block, densities, workspace);
                densities[0] = factor.LogDensity(one, workspace) + factor.LogDeterminant;
                for (var operation = FactorOperation.Sqrt; operation <= FactorOperation.Precision; operation++)
                {
                    factor.Apply(operation, one, result.AsSpan(0, grid.Count), workspace);
                    factor.Apply(operation, block, result, workspace);
                }
            });

        foreach (
            RecoveryOptions options in (RecoveryOptions[])
                [
                    new() { Rho = 6 },
                    new()
                    {
                        Rho = 9,
                        Probing = Probing.Batch,
                        Supernodes = true,
                    },
                ]
        )
        {
            using var plan = RecoveryPlan.Create(grid, options with { Team = team });
            using Factor factor = plan.CreateFactor();
            using Workspace workspace = plan.CreateWorkspace();
            Measure($"recover-{options.Probing}", () => plan.Recover(ref spde, factor, workspace));
            Use($"use-{options.Probing}", factor, workspace);
            using Factor single = factor.ToSinglePrecision();
            Use($"single-{options.Probing}", single, workspace);

            using var compactPlan = CompactPlan.Create(grid, new() { Neighbors = 10, Team = team });
            using Factor compact = compactPlan.CreateFactor();
            using Workspace compactWorkspace = compactPlan.CreateWorkspace();
            Measure($"refill-entries-{options.Probing}", () => compactPlan.Fill(factor, compact, compactWorkspace));

            // The first fill binds the plan to the kernel object, and is documented to allocate.
            compactPlan.Fill(kernel, compact, compactWorkspace);
            Measure("refill-kernel", () => compactPlan.Fill(kernel, [2, 0.1, 1.5, 0.02], compact, compactWorkspace));
            Use("use-compact", compact, compactWorkspace);
        }

        foreach (
            (IOperatorFamily family, double[] values) in new (IOperatorFamily, double[])[]
            {
                (spde, [1, 0.1, 1.2]),
                (new KernelOperator(grid, kernel, team: team), [2, 0.1, 1.5, 0]),
                (VariableSpde.WithBarriers(grid, new bool[grid.Count], 0.1, team: team), [2, 0.05]),
            }
        )
        {
            Measure(family.GetType().Name, () =>
            {
                family.SetParameters(values);
                family.Apply(block, result, 20);
            });
        }

        // A Kronecker product, a low rank and a dense factor.
        Sites anywhere = Problems.RandomSites(grid.Count, 2);
        foreach ((Sites sites, double length) in ((Sites, double)[])[(grid, 0.3), (anywhere, 0.3), (anywhere, 0.05)])
        {
            Kernel smooth = Kernel.SquaredExponential(length).WithNugget(0.01);
            using Factor factor = Prior.FromKernel(sites, smooth, options: new() { Team = team });
            using Workspace workspace = factor.CreateWorkspace(team);
            Use($"use-{factor.Report.Method}", factor, workspace);
        }

        using (var plan = RegressionPlan.Create(grid, new MaternSpde(grid, 0.7, 0.2), 0.05, new() { Team = team }))
        {
            using Factor factor = plan.CreateFactor();
            using Workspace workspace = plan.CreateWorkspace();
            Measure("regress", () => plan.Recover(spde, factor, workspace));
            Use("use-regression", factor, workspace);

            using var posterior = Posterior.Create(
                factor,
                Sensors.AtPoints(grid, Problems.RandomSites(300, 2)),
                one.AsSpan(0, 300),
                [0.1],
                new() { Team = team }
            );
            Measure("posterior", () =>
            {
                posterior.Update(one.AsSpan(300, 300), [0.2]);
                posterior.Variances(result.AsSpan(0, grid.Count));
                posterior.Sample(1, 0, result);
            });

            // Readings far more precise than planned take the way without a pattern.
            using var roaming = Posterior.CreateEmpty(factor, capacity: 40, noiseVariance: 1, new() { Team = team });
            double[] places = Problems.RandomSites(40, 2).Coordinates.ToArray();
            Measure("moving-sensors", () =>
            {
                foreach (double noise in (ReadOnlySpan<double>)[1, 1e-8])
                {
                    roaming.UpdateAt(places, one.AsSpan(0, 40), [noise]);
                    roaming.Variances(result.AsSpan(0, grid.Count));
                    roaming.Sample(1, 0, result);
                }

                roaming.UpdateAt([], [], []);
            });
        }

        var sparse = new MaternSpde(grid, 1, 0.1, team: team);
        foreach (
            int[] held in (int[][])
                [
                    [],
                    [3, 4, 5],
                ]
        )
        {
            SparseMatrix matrix = Problems.Laplacian(45, 2, rough: true);
            using var fromMatrix = EliminationPlan.FromPrecision(
                Sites.PeriodicGrid(45, 45),
                matrix,
                options: new() { Team = team, Fixed = held }
            );
            using Factor filled = fromMatrix.CreateFactor();
            using Workspace small = fromMatrix.CreateWorkspace();
            Measure($"eliminate-matrix-{held.Length}", () => fromMatrix.Fill(matrix, filled, small));

            var options = new SolverOptions { Team = team, Fixed = held };
            IOperator solver = held.Length == 0 ? sparse : new Fem.DirectSolver(Problems.Dirichlet([40, 50], held));
            using var plan = EliminationPlan.FromSolver(grid, solver, options: options);
            using Factor factor = plan.CreateFactor();
            using Workspace workspace = plan.CreateWorkspace();
            Measure($"eliminate-solver-{held.Length}", () => plan.Recover(solver, factor, workspace));
            Use($"use-elimination-{held.Length}", factor, workspace);

            // Many short rows go into the prior's matrix, and long ones into the space of the data.
            var square = Sites.PeriodicGrid(45, 45);
            using Factor prior = Prior.FromPrecision(square, matrix, options: options);
            SparseMatrix many = Sensors.AtSites(square, [.. Enumerable.Range(0, 1000)]);
            foreach (SparseMatrix rows in (SparseMatrix[])[many, Sensors.Averages(square, Problems.RandomSites(40, 2), 0.3)])
            {
                using var posterior = Posterior.Create(prior, rows, one.AsSpan(0, rows.RowCount), [0.1], new() { Team = team });
                Measure($"{posterior.Way!.GetType().Name}-{held.Length}", () =>
                {
                    posterior.Update(one.AsSpan(1, rows.RowCount), [0.2]);
                    posterior.Variances(result.AsSpan(0, square.Count));
                    posterior.Sample(1, 0, result.AsSpan(0, square.Count));
                });
            }
        }

        var data = new Observations(Problems.RandomSites(300, 2), one.AsSpan(0, 300));
        foreach (FitMethod method in (FitMethod[])[FitMethod.Exact, FitMethod.Compact, FitMethod.Recovery, FitMethod.Posterior])
        {
            using var likelihood = Likelihood.Create(
                data,
                kernel.Free("nu"),
                new()
                {
                    Method = method,
                    Reml = true,
                    Trend = Trend.Linear,
                    Team = team,
                }
            );
            double nu = 1;
            Measure($"likelihood-{method}", () =>
                likelihood.Evaluate([1, 0.1, nu += 0.1, 0.5], result.AsSpan(0, 4), result.AsSpan(4, 16))
            );
        }

        var box = new BlackBox(grid, spde, [new("variance", 1), new("length", 0.2), new("nu", 1) { IsFixed = true }]);
        using (var likelihood = Likelihood.Create(data, box, new() { Team = team }))
            Measure("likelihood-Regression", () => likelihood.Evaluate([1, 0.22, 0.5], result.AsSpan(0, 3), result.AsSpan(3, 9)));

        Kernel wide = (Kernel.Matern(2.5).WithAnisotropy(5) + Kernel.Periodic(0.3).On(1) + Kernel.Linear()).WithNugget();
        using (
            var likelihood = Likelihood.Create(
                new Observations(Problems.RandomSites(300, 5), one.AsSpan(0, 300)),
                wide,
                new() { Method = FitMethod.Compact, Team = team }
            )
        )
        {
            double[] start = likelihood.Parameters.Values();
            Measure("many-inputs", () => likelihood.Evaluate(start, result.AsSpan(0, start.Length)));
        }

        Sites crowd = Problems.RandomSites(12_000, 2);
        var crowded = new Observations(crowd, [.. Problems.Gaussian(crowd.Count).Select(z => Math.Floor(Math.Exp(z)))]);
        foreach (ResponseFamily family in (ResponseFamily[])[null, ResponseFamily.Poisson])
        {
            Kernel smooth = Kernel.Matern(1.5, 0.3, 1).WithNugget(1);
            var options = new FitOptions
            {
                Family = family,
                Method = FitMethod.Posterior,
                Team = team,
            };
            using var likelihood = Likelihood.Create(crowded, smooth, options);
            double[] start = likelihood.Parameters.Values();
            Measure($"cells-{family is null}", () =>
                likelihood.Evaluate(start, result.AsSpan(0, start.Length), result.AsSpan(5, start.Length * start.Length))
            );
        }

        var counts = new Observations(data.Sites, [.. one.Take(300).Select(z => Math.Floor(Math.Exp(z)))]);
        foreach (FitMethod method in (FitMethod[])[FitMethod.Exact, FitMethod.Posterior])
        {
            using var likelihood = Likelihood.Create(
                counts,
                kernel,
                new()
                {
                    Family = ResponseFamily.NegativeBinomial(),
                    Method = method,
                    Team = team,
                }
            );
            Measure($"laplace-{method}", () =>
                likelihood.Evaluate([1, 0.1, 0.1, 3, 0.2], result.AsSpan(0, 5), result.AsSpan(5, 25))
            );
        }

        Kernel known = kernel.Fix("variance", 1).Fix("length");
        foreach ((int rows, double nugget) in ((int, double)[])[(300, 1), (2100, 1), (2100, 0)])
        {
            var many = new Observations(Problems.RandomSites(rows, 1), block.AsSpan(0, rows));
            using var model = GpModel.Fit(
                many,
                known.With("nu", nugget + 0.5).WithNugget(nugget).Fix("nugget"),
                new() { Team = team }
            );
            using PredictionWorkspace workspace = model.CreateWorkspace();
            Measure($"predict-{model.Report.PredictionMethod}", () =>
                model.Predict(one.AsSpan(0, 200), result.AsSpan(0, 200), result.AsSpan(200, 200), workspace)
            );
            Measure("gradient", () => model.Gradient([0.3], result.AsSpan(0, 1), result.AsSpan(1, 1), workspace));
            Evaluate($"function-{model.Report.PredictionMethod}", model.SampleFunction(seed: 1), null);
        }

        Evaluate("function", RandomField.Create(kernel, dimension: 2, seed: 1), team);
        Evaluate("function-wide", RandomField.Create(Kernel.SquaredExponential(1), dimension: 5, seed: 1), team);
        void Evaluate(string name, RandomField field, WorkerTeam? threads) => Measure(name, () =>
            {
                field.Evaluate(block.AsSpan(0, 600 * field.Dimension), result.AsSpan(0, 600), threads);
                ReadOnlySpan<double> point = one.AsSpan(0, field.Dimension);
                result[9] = field.HasGradient ? field.Gradient(point, result.AsSpan(0, point.Length)) : field.Value(point);
            });

        using var first = GpModel.Fit(data.Subset([0, 1, 2, 3, 4, 5]), kernel, new() { Team = team });
        using PredictionWorkspace shared = first.CreateWorkspace();
        using GpModel grown = first.Add(data.Subset([6, 7]));
        Measure("grown-model", () =>
        {
            grown.Predict(one.AsSpan(0, 200), result.AsSpan(0, 100), result.AsSpan(100, 100), shared);
            grown.Gradient([0.3, 0.4], result.AsSpan(200, 2), result.AsSpan(202, 2), shared);
            Acquisition.ExpectedImprovement(result.AsSpan(0, 100), result.AsSpan(100, 100), 0, result.AsSpan(200, 100));
            Acquisition.ExpectedImprovement(
                result.AsSpan(0, 9),
                result.AsSpan(100, 9),
                1,
                result.AsSpan(0, 9),
                ResponseFamily.Poisson
            );
        });

        // A series, and three stations with a cycle.
        double[] stations = [.. Enumerable.Range(0, 60).SelectMany(row => (double[])[row % 3, row / 2])];
        foreach (
            Kernel markov in (Kernel[])[Kernel.Matern(2.5, 3).On(1), Kernel.Exponential(2).On(0) * Kernel.Periodic(7, 3).On(1)]
        )
        {
            foreach (ResponseFamily? family in (ResponseFamily?[])[null, ResponseFamily.Poisson])
            {
                var rows = new Observations(Sites.FromPoints(stations, 2), [.. one[..60].Select(z => Math.Round(z * z))]);
                var options = new FitOptions
                {
                    Method = FitMethod.Markov,
                    Family = family,
                    Team = team,
                };
                using var filter = Likelihood.Create(rows, markov.WithNugget(0.1), options);
                using var smoother = GpModel.Fit(rows, MarkovForm.Held(markov.WithNugget(0.1)), options);
                using PredictionWorkspace scratch = smoother.CreateWorkspace();
                double[] at = filter.Parameters.Values();
                Measure("markov", () =>
                {
                    filter.Evaluate(at, result.AsSpan(0, at.Length), result.AsSpan(100, at.Length * at.Length));
                    smoother.Predict(one.AsSpan(0, 200), result.AsSpan(0, 100), result.AsSpan(100, 100), scratch);
                });
            }
        }

        foreach (Kernel inTime in (Kernel[])[Kernel.Exponential(5), Kernel.Matern(1.5, 5) + Kernel.Periodic(3, 3)])
        {
            Kernel moving = Kernel.Matern(1.5, 0.2).On(0, 1) * inTime.On(2);
            int side = inTime.Components.Length > 1 ? 4 : 20;
            using var tracker = Tracker.Create(Sites.Grid(side, side), moving, 30, new() { Trend = Trend.Linear, Team = team });
            Measure("tracker", () =>
            {
                for (int step = 0; step < 3; step++)
                {
                    tracker.Observe(step, one.AsSpan(60 * step, 60), one.AsSpan(step, 30), [0.1]);
                    tracker.Observe(step + 0.5, tracker.Sites[step], [1], [0]);
                    tracker.Map(step + 1, result.AsSpan(0, side * side), result.AsSpan(500, side * side));
                    result[0] = tracker.LogLikelihood + tracker.Error;
                }
            });
        }

        Measure("control", () => GC.KeepAlive(new byte[100]));
    }

    private static long Bytes(Action work)
    {
        // Earlier garbage may leave work for the finalizer thread, which allocates.
        GC.Collect();
        GC.WaitForPendingFinalizers();
        long before = GC.GetTotalAllocatedBytes(precise: true);
        work();
        return GC.GetTotalAllocatedBytes(precise: true) - before;
    }
}
