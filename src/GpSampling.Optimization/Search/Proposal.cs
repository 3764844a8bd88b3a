namespace GpSampling.Optimization;

/// <summary>Finds the point of the highest promise: it scores random candidates, and climbs from the best of them.</summary>
internal sealed class Proposal
{
    // The trials of the quasi-random start, and the values that a model needs.
    private const int Start = 10;
    private const int FewestValues = 3;

    // Of each kind: anywhere, and near the best trial. Twice as many found no better minima.
    private const int Candidates = 256;
    private const int Climbs = 2;

    // Rounds of a climb along the fine inputs and a move of the others.
    private const int MostRounds = 6;

    private readonly History _history;
    private readonly Cube _cube;
    private readonly Promise _promise;
    private readonly Ascent _ascent;

    private Proposal(History history, Promise promise)
    {
        (_history, _cube, _promise) = (history, history.Cube, promise);
        double[] scales = new double[_cube.Dimension];
        foreach (int input in _cube.Fine)
            scales[_cube.Groups[input][0]] = Math.Min(promise.Lengths[input], 3);
        _ascent = new(promise.At, scales);
    }

    /// <summary>The values of the next trial.</summary>
    public static double[] Next(History history)
    {
        if (history.Trials.Count < Start || history.Complete.Length < FewestValues)
            return Spread.Next(history);
        using var promise = new Promise(history);
        return (promise.IsFlat ? null : new Proposal(history, promise).Search()) ?? Spread.Next(history);
    }

    /// <summary>Null if it finds no new point.</summary>
    private double[]? Search()
    {
        IEnumerable<double[]> starts = Ranked(Draw(Anywhere)).Take(Climbs);
        if (_promise.Best is not null)
            starts = starts.Concat(Ranked(Draw(NearBest)).Take(Climbs));
        double[][] origins = [.. starts];
        return Ranked([.. origins.Select(Climb), .. origins]).Select(_cube.Decode).FirstOrDefault();
    }

    private static double[][] Draw(Func<double[]> candidate) => [.. Enumerable.Range(0, Candidates).Select(_ => candidate())];

    private double[] Anywhere()
    {
        double[] point = new double[_cube.Dimension];
        for (int input = 0; input < _cube.Inputs.Length; input++)
            _cube.SetShare(point, input, _history.Draws.Uniform());
        return point;
    }

    /// <summary>The best point with its numbers moved by a thousandth to a half of their ranges, and now and then another option.</summary>
    private double[] NearBest()
    {
        double[] point = [.. _promise.Best!];
        double reach = 0.5 * Math.Pow(500, -_history.Draws.Uniform());
        for (int input = 0; input < _cube.Inputs.Length; input++)
        {
            int axis = _cube.Groups[input][0];
            if (_cube.Inputs[input].Kind != InputKind.Choice)
                _cube.SetShare(point, input, point[axis] + (reach * _history.Draws.Triangular()));
            else if (_history.Draws.Uniform() < reach)
                _cube.SetShare(point, input, _history.Draws.Uniform());
        }

        return point;
    }

    /// <summary>The points that have had no trial and are not beside an open one, the most promising first.</summary>
    private IEnumerable<double[]> Ranked(double[][] points) =>
        points
            .Zip(_promise.At([.. points.SelectMany(point => point)]))
            .OrderByDescending(each => each.Second)
            .Select(each => each.First)
            .Where(point => !_history.IsRepeat(_cube.Decode(point)) && !_history.IsNearOpen(point));

    private double[] Climb(double[] start)
    {
        double[] point = [.. start];
        for (int round = 0; round < MostRounds; round++)
        {
            if (_cube.Fine.Length > 0)
                _ascent.Climb(point);
            foreach (int input in _cube.Fine)
                _cube.SetShare(point, input, point[_cube.Groups[input][0]]);
            double[] before = point;
            for (int input = 0; input < _cube.Inputs.Length; input++)
            {
                if (_cube.Inputs[input].Kind != InputKind.Real)
                    point = Ranked([point, .. Moves(point, input)]).FirstOrDefault(point);
            }

            if (point == before)
                break;
        }

        return point;
    }

    /// <summary>The point with every other option of a choice, or with an integer moved by 1, 2, 4 and so on.</summary>
    private IEnumerable<double[]> Moves(double[] point, int input)
    {
        Input own = _cube.Inputs[input];
        double value = _cube.Get(point, input);
        for (double step = 1; step < own.Count; step = own.Kind == InputKind.Choice ? step + 1 : 2 * step)
        {
            foreach (double other in new[] { value - step, value + step }.Where(own.Holds))
            {
                double[] moved = [.. point];
                _cube.Set(moved, input, other);
                yield return moved;
            }
        }
    }
}
