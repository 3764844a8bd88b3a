using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Finds out from responses whether the sites are in the order of the unknowns. Two banded orders keep some neighbours together,
/// so it is not enough that neighbours respond alike. In a wrong order, sites far away respond more alike than most neighbours do.
/// So they do along the strong direction of a medium, but there the sites between them respond alike too.
/// </summary>
internal sealed class OrderCheck(Regressor regressor)
{
    private const int Samples = 64;

    // The ratio is about 1 at most in the right order, also with slits, anisotropy or a nugget.
    private const double MostRatio = 2;

    private readonly RegressionOrder _order = regressor.Order;
    private readonly int _count = regressor.Order.Points.Length;
    private readonly int _alike = 4 * regressor.Sites.Dimension;

    public bool IsWrong(WorkerTeam team)
    {
        if (_count < 16 * _alike)
            return false;
        double[] ratios = new double[Samples];
        team.For(Samples, 1, (sample, _, _) => ratios[sample] = Ratio(EvenSample.InPart(sample, Samples, _count)));
        return ratios.Order().ElementAt(Samples / 2) > MostRatio;
    }

    /// <summary>The lesser of two ratios of squared differences: neighbours to the most alike sites, and the sites halfway there to neighbours.</summary>
    private double Ratio(int rank)
    {
        Point here = _order.Points[rank];
        int[] nearest = new int[4 * _alike];
        _order.Tree.Nearest(here, int.MaxValue, nearest, new double[nearest.Length]);
        double around = Difference(rank, MostAlike(rank, nearest)[^1]);
        int[] anywhere = MostAlike(rank, Enumerable.Range(0, _count));
        double between = anywhere.Max(other =>
        {
            Point there = _order.Points[other];
            var halfway = new Point((here.X + there.X) / 2, (here.Y + there.Y) / 2, (here.Z + there.Z) / 2);
            return Difference(rank, _order.Tree.Nearest(halfway).Id);
        });
        return Math.Min(around / Difference(rank, anywhere[^1]), between / around);
    }

    /// <summary>Those of some sites that respond most like one, the most alike first.</summary>
    private int[] MostAlike(int rank, IEnumerable<int> others)
    {
        int[] ranks = new int[_alike];
        double[] differences = new double[_alike];
        int found = 0;
        double reach = double.PositiveInfinity;
        foreach (int other in others)
        {
            double difference = Difference(rank, other);
            if (difference < reach && other != rank)
                reach = KdTree.Insert(other, difference, ranks, differences, ref found);
        }

        return ranks;
    }

    /// <summary>The squared distance between all responses of two sites.</summary>
    private double Difference(int rank, int other)
    {
        Region<double> table = regressor.Responses;
        int length = (int)(table.Length / _count);
        return Math.Pow(
            TensorPrimitives.Distance<double>(table[(long)rank * length, length], table[(long)other * length, length]),
            2
        );
    }
}
