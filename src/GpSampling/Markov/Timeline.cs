using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Rows in the order of time, each at one of some stations. A <i>moment</i> is the rows of one time, or with one station a single row.</summary>
internal sealed class Timeline
{
    /// <summary>A state of this many stations takes 100 MB, and a row a third of a millisecond.</summary>
    public const int MostStations = 5000;

    // Null where each row is a moment.
    private readonly int[]? _starts;

    /// <summary>The stations are the distinct places in the inputs that the kernel reads beside time.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public Timeline(Kernel kernel, Sites inputs, int axis)
    {
        Axis = axis;
        ReadOnlySpan<double> coordinates = inputs.Coordinates;
        double[] times = new double[inputs.Count];
        Order = new int[times.Length];
        IsInOrder = true;
        for (int row = 0; row < times.Length; row++)
        {
            (times[row], Order[row]) = (coordinates[(row * inputs.Dimension) + axis], row);
            IsInOrder &= row == 0 || times[row - 1] <= times[row];
        }

        if (!IsInOrder)
            Array.Sort(times, Order);
        (Stations, int[] stationOf) = Places(kernel, inputs, axis);
        StationOf = Sorted(stationOf);
        if (Stations.Count > 1)
            _starts = [.. Enumerable.Range(0, times.Length).Where(row => row == 0 || times[row] > times[row - 1]), times.Length];
        Times = _starts is null ? times : times.At(_starts.AsSpan(..^1));
        Steps = new double[Region<double>.Padded(Moments)];
        for (int moment = 0; moment < Moments; moment++)
            Steps[moment] = Times[moment] - Before(moment);
    }

    /// <summary>The input that is time.</summary>
    public int Axis { get; }

    /// <summary>The row at each place in the order.</summary>
    public int[] Order { get; }

    public Sites Stations { get; }

    /// <summary>In the order of time.</summary>
    public int[] StationOf { get; }

    /// <summary>Of each moment.</summary>
    public double[] Times { get; }

    /// <summary>The time before each moment, which for the first is infinite. Padded to whole vectors.</summary>
    public double[] Steps { get; }

    public int Count => Order.Length;

    public int Moments => Times.Length;

    private bool IsInOrder { get; }

    /// <summary>The timeline with the fewest stations among the inputs in which a kernel is Markov. Null if there is none, or they are too many.</summary>
    public static Timeline? Find(Kernel kernel, Sites inputs)
    {
        if (MarkovForm.Axes(kernel, inputs) is not [_, ..] axes)
            return null;

        // A sample tells scattered rows from stations.
        int count = Math.Min(inputs.Count, 2 * MostStations);
        Sites sample = inputs.Subset([
            .. Enumerable.Range(0, count).Select(part => EvenSample.InPart(part, count, inputs.Count)),
        ]);
        (int axis, int stations) = axes.Select(axis => (axis, Places(kernel, sample, axis).Places.Count))
            .MinBy(found => found.Count);
        return stations <= MostStations && new Timeline(kernel, inputs, axis) is { Stations.Count: <= MostStations } line
            ? line
            : null;
    }

    /// <summary>The distinct places of some rows, with 0 for time and for each input that the kernel does not read, and the place of each row.</summary>
    private static (Sites Places, int[] PlaceOfRow) Places(Kernel kernel, Sites inputs, int axis)
    {
        int dimension = inputs.Dimension;
        int[] read = [.. kernel.Components.SelectMany(part => part.Inputs(dimension)).Distinct().Where(input => input != axis)];
        ReadOnlySpan<double> coordinates = inputs.Coordinates;
        double[] places = new double[read.Length == 0 ? dimension : coordinates.Length];
        foreach (int input in read)
        {
            for (int at = input; at < places.Length; at += dimension)
                places[at] = coordinates[at];
        }

        var sites = new Sites(places, dimension, inputs.Periods.ToArray(), []);
        return read.Length == 0 ? (sites, new int[inputs.Count]) : sites.Distinct();
    }

    /// <summary>The first row of a moment, in the order of time.</summary>
    public int Start(int moment) => _starts is null ? moment : _starts[moment];

    /// <summary>The time of the moment before one.</summary>
    public double Before(int moment) => moment == 0 ? double.NegativeInfinity : Times[moment - 1];

    /// <summary>The number of moments up to a time.</summary>
    public int MomentsUntil(double time)
    {
        (int low, int high) = (0, Moments);
        while (low < high)
        {
            int middle = (low + high) >>> 1;
            (low, high) = Times[middle] <= time ? (middle + 1, high) : (low, middle);
        }

        return low;
    }

    /// <summary>A column in the order of time. It may be the column itself.</summary>
    public T[] Sorted<T>(T[] column) => IsInOrder ? column : column.At(Order);

    /// <summary>Writes a column in the order of time.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Sort(ReadOnlySpan<double> column, Span<double> sorted)
    {
        for (int i = 0; i < Order.Length; i++)
            sorted[i] = column[Order[i]];
    }

    /// <summary>Writes a column in the order of the rows again.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Unsort(ReadOnlySpan<double> sorted, Span<double> column)
    {
        for (int i = 0; i < Order.Length; i++)
            column[Order[i]] = sorted[i];
    }
}
