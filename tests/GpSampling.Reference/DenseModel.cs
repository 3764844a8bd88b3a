using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Reference;

/// <summary>Any model, by the textbook: values y = Xβ + field + noise, or a family's pseudo-data at its mode, and universal kriging of them.</summary>
public sealed class DenseModel
{
    private readonly Matrix<double> _covariance;
    private readonly Matrix<double> _design;
    private readonly double[][] _fields;
    private readonly Vector<double> _beta;
    private readonly Matrix<double> _betaCovariance;

    /// <summary>Gaussian data, with their whole covariance.</summary>
    public DenseModel(Matrix<double> covariance, Matrix<double> design, double[][] fields, bool reml)
    {
        (_covariance, _design, _fields) = (covariance, design, fields);
        var cholesky = covariance.Cholesky();
        int p = design.ColumnCount;
        Matrix<double> solved = cholesky.Solve(design);
        Matrix<double> precision = fields.Length * design.TransposeThisAndMultiply(solved);
        _betaCovariance = p == 0 ? precision : precision.Inverse();
        _beta = _betaCovariance * solved.TransposeThisAndMultiply(fields.Select(CreateVector.Dense).Aggregate((a, b) => a + b));
        double twice = fields
            .Select(field => CreateVector.Dense(field) - (design * _beta))
            .Sum(residual =>
                cholesky.DeterminantLn + (residual * cholesky.Solve(residual)) + (residual.Count * Math.Log(2 * Math.PI))
            );
        LogLikelihood = -(twice + (reml && p > 0 ? precision.Cholesky().DeterminantLn - (p * Math.Log(2 * Math.PI)) : 0)) / 2;
    }

    /// <summary>Laplace's approximation at given coefficients. The covariance is that of the linear predictor.</summary>
    public static DenseModel Laplace(
        Matrix<double> covariance,
        Matrix<double> design,
        double[] coefficients,
        Func<int, double, double> logDensity,
        double? fixedWeight
    )
    {
        var (value, mode, weights) = DenseLaplace.Solve(
            covariance,
            design * CreateVector.Dense(coefficients),
            logDensity,
            fixedWeight
        );
        double[] pseudo =
        [
            .. mode.Select((f, i) => f + ((logDensity(i, f + 1e-5) - logDensity(i, f - 1e-5)) / 2e-5 / weights[i])),
        ];
        var model = new DenseModel(covariance + CreateMatrix.DenseOfDiagonalVector(1 / weights), design, [pseudo], reml: false)
        {
            LogLikelihood = value,
        };
        model._beta.SetValues(coefficients);
        return model;
    }

    public double LogLikelihood { get; private init; }

    /// <summary>The posterior of some targets, from their covariance with the values and among themselves, and their rows of the design.</summary>
    public (Vector<double> Mean, Matrix<double> Covariance) Predict(
        Matrix<double> cross,
        Matrix<double> own,
        Matrix<double> design,
        int replicate
    )
    {
        Matrix<double> weights = _covariance.Cholesky().Solve(cross).Transpose();
        Matrix<double> rest = design - (weights * _design);
        return (
            (weights * CreateVector.Dense(_fields[replicate])) + (rest * _beta),
            own - (weights * cross) + (rest * _betaCovariance * rest.Transpose())
        );
    }
}
