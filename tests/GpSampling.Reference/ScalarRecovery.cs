namespace GpSampling.Reference;

/// <summary>
/// Algorithm 1 as the paper prints it: one colour at a time, on sparse columns, in scalar code.
/// With adaptive probes it is the deflated algorithm that CholeskyRecovery derives.
/// It borrows a plan's basis, colours and owners, so that its factor can be compared value by value.
/// </summary>
public sealed class ScalarRecovery
{
    private readonly RecoveryPlan _plan;
    private readonly TileLayout _layout;
    private readonly int[][] _rows;
    private readonly double[][] _values;

    public ScalarRecovery(RecoveryPlan plan)
    {
        _plan = plan;
        _layout = plan.Layout;
        List<int>[] rows = [.. Enumerable.Range(0, _layout.Rows).Select(_ => new List<int>())];
        foreach (int row in Enumerable.Range(0, _layout.Rows).Where(row => plan.Signs[row] != 0))
        {
            for (int color = 0; color <= _layout.PlainColorOf(row); color++)
                rows[Owner(row, color)].Add(row);
        }

        _rows = Array.ConvertAll(rows, list => list.ToArray());
        _values = Array.ConvertAll(_rows, list => new double[list.Length]);
    }

    public double this[int row, int column] =>
        Array.BinarySearch(_rows[column], row) is int at and >= 0 ? _values[column][at] : 0;

    /// <summary>Recovers the factor, and returns its log-determinant.</summary>
    public double Run(IOperator covariance)
    {
        double logDeterminant = 0;
        double[] probe = new double[_layout.Rows];
        double[] weights = new double[_layout.Rows];
        List<int> finished = [];
        foreach (
            IGrouping<int, int> color in Enumerable
                .Range(0, _layout.Rows)
                .Where(row => _plan.Signs[row] != 0)
                .GroupBy(_layout.PlainColorOf)
                .OrderBy(group => group.Key)
        )
        {
            // o − L(Lᵀm)
            Array.Clear(probe);
            Array.Clear(weights);
            foreach (int member in color)
            {
                probe[member] = _plan.Signs[member];
                for (int earlier = 0; earlier < color.Key; earlier++)
                    weights[Owner(member, earlier)] += this[member, Owner(member, earlier)] * probe[member];
            }

            bool deflated = _plan.Options.Probing == Probing.Adaptive;
            List<int> earlierPanels = deflated ? finished.FindAll(column => Panel(column) < Panel(color.First())) : [];
            if (deflated)
                Deflate(probe, earlierPanels);
            double[] residual = Observe(covariance, probe);
            if (deflated)
                SolveFinished(residual, weights, earlierPanels);
            foreach (int column in finished.Where(column => weights[column] != 0))
            {
                int[] rows = _rows[column];
                double[] values = _values[column];
                double weight = weights[column];
                for (int i = 0; i < rows.Length; i++)
                    residual[rows[i]] -= values[i] * weight;
            }

            // Scatter, and divide by the root of the diagonal.
            foreach (int member in color)
            {
                double pivot = residual[member] * _plan.Signs[member];
                double scale = _plan.Signs[member] / Math.Sqrt(pivot);
                for (int i = 0; i < _rows[member].Length; i++)
                    _values[member][i] = residual[_rows[member][i]] * scale;
                logDeterminant += Math.Log(pivot);
            }

            finished.AddRange(color);
        }

        return logDeterminant;
    }

    /// <summary>Z_E = −L_EE⁻ᵀ L_REᵀ M for the columns E of earlier panels, by back substitution.</summary>
    private void Deflate(double[] probe, List<int> finished)
    {
        foreach (int column in Enumerable.Reverse(finished))
        {
            double sum = 0;
            for (int i = 0; i < _rows[column].Length; i++)
                sum += _values[column][i] * probe[_rows[column][i]];
            probe[column] = -sum / this[column, column];
        }
    }

    /// <summary>X = L_EE⁻¹ Y_E, by forward substitution. It takes the place of L_REᵀ M.</summary>
    private void SolveFinished(double[] response, double[] weights, List<int> finished)
    {
        double[] rest = [.. response];
        foreach (int column in finished)
        {
            weights[column] = rest[column] / this[column, column];
            for (int i = 0; i < _rows[column].Length; i++)
                rest[_rows[column][i]] -= _values[column][i] * weights[column];
        }
    }

    private int Panel(int column) => _layout.PlainColorOf(column) / TileKernels.PanelWidth;

    private int Owner(int row, int color) =>
        _plan.Pattern.Owners[_layout[row / _layout.BlockSize].Owner(color, row % _layout.BlockSize)];

    private double[] Observe(IOperator covariance, double[] probe)
    {
        static void Rotate(double[] x, IEnumerable<Rotation> rotations)
        {
            foreach ((int a, int b, double c, double s) in rotations)
                (x[a], x[b]) = ((c * x[a]) + (s * x[b]), (s * x[a]) - (c * x[b]));
        }

        Rotate(probe, Enumerable.Reverse(_plan.Transform.Rotations));
        double[] response = covariance.Times(Array.ConvertAll(_plan.Transform.RowOfSite, row => probe[row]));
        double[] rows = Array.ConvertAll(_plan.Transform.SiteOfRow, site => site < 0 ? 0 : response[site]);
        Rotate(rows, _plan.Transform.Rotations);
        return rows;
    }
}
