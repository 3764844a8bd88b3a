namespace GpSampling.Tests;

/// <summary>A kernel whose last input is time, beside its formula written out, for dense references.</summary>
internal sealed record TimeCase(Kernel Kernel, Func<double[], double[], double> Formula)
{
    public static TimeCase operator +(TimeCase a, TimeCase b) =>
        new(a.Kernel + b.Kernel, (x, y) => a.Formula(x, y) + b.Formula(x, y));

    public static TimeCase operator *(TimeCase a, TimeCase b) =>
        new(a.Kernel * b.Kernel, (x, y) => a.Formula(x, y) * b.Formula(x, y));

    /// <summary>A function of time, on an input.</summary>
    public static TimeCase InTime(string name, int t) =>
        name switch
        {
            "1/2" => Matern(0.5, 1, 2, t),
            "3/2" => Matern(1.5, 1, 2, t),
            "5/2" => Matern(2.5, 1, 2, t),
            "sum" => Matern(1.5, 3, 2, t) + Matern(0.5, 0.2, 0.5, t),
            "product" => Matern(2.5, 2, 2, t) * Matern(1.5, 1, 1, t),
            "large" => (Matern(2.5, 2, 2, t) * Matern(2.5, 1, 1, t)) + Matern(1.5, 9, 1, t),
            "cycle" => (Cycle(1.3, 1.5, t) * Matern(0.5, 8, 1, t)) + Matern(1.5, 0.5, 0.3, t),
            "smooth cycle" => Cycle(0.7, 2, t) * Matern(1.5, 8, 1, t),
            "lasting cycle" => Cycle(0.7, 2, t),
            _ => throw new ArgumentException(name),
        };

    /// <summary>A field in the plane that moves on in time.</summary>
    public static TimeCase InSpace(string name) =>
        name switch
        {
            "smooth" => new TimeCase(Kernel.SquaredExponential(0.6).On(0, 1), (x, y) =>
                Math.Exp(-Math.Pow(Distance(x, y, 0, 1) / 0.6, 2) / 2)
            ) * InTime("3/2", 2),
            "layers" => (Matern(0.5, 0.3, 1, 0, 1) * InTime("3/2", 2)) + Matern(1.5, 0.5, 0.7, 0, 1) + Matern(0.5, 4, 0.4, 2),
            _ => Matern(1.5, 0.3, 1.5, 0, 1) * InTime(name, 2),
        };

    /// <summary>The kernel with a nugget, and nothing to tune.</summary>
    public Kernel Fixed(double nugget) => MarkovForm.Held(Kernel.WithNugget(nugget));

    public Matrix Between(double[][] left, double[][] right) =>
        Matrix.Build.Dense(left.Length, right.Length, (i, j) => Formula(left[i], right[j]));

    public (double LogLikelihood, double[] Mean, Matrix Covariance) Dense(
        double[][] rows,
        double[] values,
        Func<int, double> noise,
        double[][] targets,
        Trend trend
    )
    {
        int width = trend switch
        {
            Trend.None => 0,
            Trend.Constant => 1,
            _ => 1 + rows[0].Length,
        };
        Matrix Design(double[][] at) => Matrix.Build.Dense(at.Length, width, (i, j) => j == 0 ? 1 : at[i][j - 1]);
        var model = new DenseModel(
            Between(rows, rows) + Matrix.Build.DenseDiagonal(rows.Length, rows.Length, noise),
            Design(rows),
            [values],
            reml: false
        );
        (var mean, Matrix covariance) = model.Predict(Between(rows, targets), Between(targets, targets), Design(targets), 0);
        return (model.LogLikelihood, [.. mean], covariance);
    }

    private static double Distance(double[] x, double[] y, params int[] inputs) =>
        Math.Sqrt(inputs.Sum(i => Math.Pow(x[i] - y[i], 2)));

    private static TimeCase Matern(double nu, double length, double variance, params int[] inputs) =>
        new(Kernel.Matern(nu, length, variance).On(inputs), (x, y) =>
        {
            double r = Math.Sqrt(2 * nu) * Distance(x, y, inputs) / length;
            return variance * Math.Exp(-r) * (1 + (nu > 1 ? r : 0) + (nu > 2 ? r * r / 3 : 0));
        });

    private static TimeCase Cycle(double period, double length, int t) =>
        new(Kernel.Periodic(period, length).On(t), (x, y) =>
            Math.Exp(-2 * Math.Pow(Math.Sin(Math.PI * (x[t] - y[t]) / period) / length, 2))
        );
}
