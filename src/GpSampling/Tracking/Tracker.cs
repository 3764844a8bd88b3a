namespace GpSampling;

/// <summary>
/// A field that moves on in time, followed from readings as they come. It gives the map at its sites with its standard deviation,
/// now or ahead. Its memory is fixed, and neither a step nor a map allocates. Calls from several threads take turns.
/// </summary>
/// <remarks>
/// It is a Kalman filter, and exact for sensors at its sites. The kernel's last input is time, along which it must be Markov: sums and
/// products of Matérn components with ν of 1/2, 3/2 or 5/2, and periodic ones. Its components on the other inputs may be any.
/// </remarks>
public sealed partial class Tracker : IDisposable
{
    // More readings are taken in several batches, so that their own factor stays small.
    private const int MostBatch = 256;

    // Of the field's variance: a noise that may leave a reading determined by others, and the variance at which it is.
    private const double Precise = 1e-10;
    private const double Determined = 1e-13;

    private const int MostSites = 60_000;
    private const double Largest = 1e150;

    private readonly Lock _gate = new();
    private readonly StateSpace _space;
    private readonly KalmanFilter _filter;
    private readonly TimeStep _step;
    private readonly SitesAhead _ahead;
    private readonly SensorRows _sensors;
    private readonly TrackedTrend _trend;
    private readonly RestProbes _probes;
    private readonly double _nugget;
    private readonly bool _isSmooth;

    // For each reading of a step that is not missing: its number, its row, its nearest site, its rest's variance and all its noise.
    private readonly int[] _given;
    private readonly int[] _rows;
    private readonly int[] _nearest;
    private readonly double[] _rests;
    private readonly double[] _noise;
    private readonly double[] _values;
    private readonly int[] _precise;
    private readonly double[] _factor;
    private Clock _clock = new(double.NegativeInfinity, double.NegativeInfinity, 0, 0, 0);
    private bool _disposed;

    /// <summary>Its filter is yet to be set. The length of that one's state is told to a check before it is allocated.</summary>
    private Tracker(
        Sites sites,
        Kernel kernel,
        int capacity,
        TrackedTrend trend,
        TrackerOptions options,
        Action<long>? check = null
    )
    {
        Sites = sites;
        Kernel = kernel;
        Capacity = Require.Between(capacity, 1, int.MaxValue);
        _trend = trend;
        _nugget = kernel.Nugget is null ? 0 : NuggetLast.Nugget(kernel.Values());
        Sites inputs = sites.Beside(Sites.FromPoints(new double[sites.Count], 1));
        (MarkovForm form, int harmonics) = FormOf(kernel, inputs);
        _isSmooth = kernel.Components.Any(part => !part.IsRough && !part.Inputs(inputs.Dimension).Contains(form.Axis));
        var time = new TimeModel(form, harmonics);
        int batch = Math.Min(capacity, MostBatch);
        int precise = Math.Min(capacity, sites.Count + 1);
        Bytes = RequireMemory(time, form.Spaces.Length, options.MaxBytes);
        check?.Invoke(KalmanFilter.StateLength(checked(sites.Count * time.Size), time.Size, Columns));

        _space = StateSpace.At(form, inputs, harmonics, whitens: false);
        _step = new TimeStep(_space.Time);
        _sensors = new SensorRows(_space, capacity, _isSmooth);
        _probes = new RestProbes(sites.Count);
        (_given, _nearest, _rests, _noise) = (new int[capacity], new int[capacity], new double[capacity], new double[capacity]);
        _rows = [.. Enumerable.Range(0, capacity)];
        (_values, _precise, _factor) = (new double[batch * Columns], new int[precise], new double[(long)precise * precise]);
        _filter = new KalmanFilter(_space, Columns, batch, options.Team ?? WorkerTeam.Shared);
        _filter.Clear();
        _ahead = new SitesAhead(_space, _filter);
    }

    /// <summary>Where it maps the field.</summary>
    public Sites Sites { get; }

    /// <summary>The kernel. Any nugget is added to the noise of each reading.</summary>
    public Kernel Kernel { get; }

    /// <summary>The most sensors in one step.</summary>
    public int Capacity { get; }

    /// <summary>About the memory that it holds.</summary>
    public long Bytes { get; }

    /// <summary>The time of the last step, or −∞ before the first.</summary>
    public double Time => _clock.Last;

    /// <summary>The readings so far that were not missing.</summary>
    public long Count => _clock.Count;

    /// <summary>That of all readings so far, with the coefficients of any trend at their best, as a fit reports it. It is exact only for sensors at sites: see <see cref="LikelihoodError"/>.</summary>
    public double LogLikelihood => _clock.LogLikelihood;

    /// <summary>About how far readings between the sites may have moved <see cref="LogLikelihood"/>. It is 0 if all were at sites, and far too high for sensors that move fast.</summary>
    public double LikelihoodError => RestProbes.LikelihoodError(_clock.Divergence);

    /// <summary>
    /// About how far readings between the sites may have moved the present map at its worst site: in standard deviations of the mean, and a
    /// third of it as a share of those. It is 0 if all were at sites. To lower it, put the sites closer, or give fixed sensors sites of their own.
    /// It is mostly too high, but can be 5 times too low for moving sensors that are far more precise than the sites resolve.
    /// </summary>
    public double Error
    {
        get
        {
            using Lock.Scope alone = Enter();
            double worst = 0;
            SitesAhead now = _ahead.By(Lag(Time));
            for (int site = 0; site < Sites.Count && _probes.AreInUse; site++)
            {
                double squares = 0;
                for (int column = Columns - RestProbes.Count; column < Columns; column++)
                    squares += Math.Pow(now.Mean(column, site), 2);
                worst = squares > 0 ? Math.Max(worst, squares / now.Variance(site)) : worst;
            }

            return RestProbes.Error(worst / RestProbes.Count, _isSmooth);
        }
    }

    /// <summary>The filter's means are those of the trend's columns, the values and the probes.</summary>
    private int Columns => _trend.Unknowns + 1 + RestProbes.Count;

    /// <summary>Starts with no readings.</summary>
    /// <param name="sites">Where to map the field. Memory grows with the square of their number.</param>
    /// <param name="kernel">On the sites' coordinates and then time, as <c>a.On(0, 1) * b.On(2)</c>, with all its values.</param>
    /// <param name="capacity">The most sensors in one step.</param>
    /// <param name="options">Null for a mean of zero and all cores.</param>
    /// <exception cref="ArgumentException">The kernel is not Markov in time.</exception>
    /// <exception cref="MemoryLimitException">The state is too large.</exception>
    public static Tracker Create(Sites sites, Kernel kernel, int capacity, TrackerOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(kernel);
        options ??= new();
        if (!Enum.IsDefined(options.Trend))
            throw Require.OutOfRange(nameof(options), $"The trend {options.Trend} does not exist.");
        return new(sites, kernel, capacity, new(options.Trend, 0, sites, known: []), options);
    }

    /// <summary>Takes in the readings of one time. If it throws, nothing has changed.</summary>
    /// <param name="time">No earlier than <see cref="Time"/>.</param>
    /// <param name="points">Where each sensor is, one after another, without time. There may be none.</param>
    /// <param name="values">What each reads. NaN is a missing reading, whose point is not looked at.</param>
    /// <param name="noiseVariances">One for each sensor or one for all. It may be empty if the kernel has a nugget.</param>
    /// <param name="covariates">Each sensor's, if the tracker is from a model that has any.</param>
    /// <exception cref="ArgumentOutOfRangeException">The time is before the last, or there are more sensors than the capacity.</exception>
    /// <exception cref="NotPositiveDefiniteException">A reading without noise repeats what is known already.</exception>
    public void Observe(
        double time,
        ReadOnlySpan<double> points,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> noiseVariances = default,
        ReadOnlySpan<double> covariates = default
    )
    {
        using Lock.Scope alone = Enter();
        RequireTime(time);
        int count = Locate(points, values, noiseVariances, covariates);
        RequireIndependent(time, count);
        if (count > 0)
        {
            if (Count == 0)
                _trend.Start(time);
            if (_rests.AsSpan(0, count).ContainsAnyExcept(0))
                _probes.Advance(time, _ahead.By(_probes.Lag(time)).Correlation);
            _filter.Advance(_step.Over(Lag(time)));
            _clock = _clock with { Filtered = time };
        }

        _clock = _clock with { Last = time };
        for (int first = 0; first < count; first += MostBatch)
            TakeIn(first, Math.Min(MostBatch, count - first), points, values, covariates);
    }

    /// <summary>Writes the posterior of the field at the sites, with its trend and without noise. It changes nothing.</summary>
    /// <param name="time">No earlier than <see cref="Time"/>.</param>
    /// <param name="mean">Gets the means.</param>
    /// <param name="sd">Empty, or gets the standard deviations. They are infinite until the readings determine the trend.</param>
    /// <param name="covariates">Each site's, if the tracker is from a model that has any.</param>
    public void Map(double time, Span<double> mean, Span<double> sd = default, ReadOnlySpan<double> covariates = default)
    {
        using Lock.Scope alone = Enter();
        RequireTime(time);
        Require.Length(mean.Length, Sites.Count, nameof(mean));
        Require.Length(sd.IsEmpty ? Sites.Count : sd.Length, Sites.Count, nameof(sd));
        Require.Length(covariates.Length, (long)Sites.Count * _trend.Covariates, nameof(covariates));
        Require.Finite(covariates);
        Require.Apart(mean, sd);
        SitesAhead ahead = _ahead.By(Lag(time));
        Span<double> row = stackalloc double[_trend.Width];
        Span<double> carried = stackalloc double[_trend.Unknowns];
        for (int site = 0; site < Sites.Count; site++)
        {
            double known = _trend.Row(Sites[site], time, covariates.Slice(site * _trend.Covariates, _trend.Covariates), row);
            for (int a = 0; a < carried.Length; a++)
                carried[a] = ahead.Mean(a, site);
            (double learned, double variance) = _trend.Correction(row, carried);
            mean[site] = known + learned + ahead.Mean(_trend.Unknowns, site);
            if (!sd.IsEmpty)
                sd[site] = Math.Sqrt(variance + ahead.Variance(site));
        }
    }

    /// <summary>Frees the memory, after any call under way on another thread.</summary>
    public void Dispose()
    {
        using Lock.Scope alone = _gate.EnterScope();
        _disposed = true;
        _filter.Dispose();
    }

    private static (MarkovForm Form, int Harmonics) FormOf(Kernel kernel, Sites inputs)
    {
        int axis = inputs.Dimension - 1;
        if (kernel.Components.Max(part => part.Groups?.Length ?? 0) is int read && read > inputs.Dimension)
            throw Require.Invalid(
                nameof(kernel),
                $"The kernel has {read} inputs, but the sites' {axis} coordinates and time make {inputs.Dimension}. Give the sites without time."
            );
        Kernel held = MarkovForm.Held(kernel);
        if (MarkovForm.Refusal(held, inputs, axis) is { } cause)
            throw Require.Invalid(
                nameof(kernel),
                $"The kernel is not Markov in time, which is input {axis} (from 0): {cause}. Multiply a kernel on the other inputs by one such as Kernel.Exponential(length).On({axis})."
            );
        held.RequireValidOn(inputs);
        var form = new MarkovForm(held, inputs.Dimension, axis);
        int harmonics = TimeModel.Harmonics(form);
        return !new TimeModel(form, harmonics).IsShort
            ? (form, harmonics)
            : throw Require.Invalid(
                nameof(kernel),
                $"A periodic component in time is so sharp that it needs over {harmonics} harmonics. Give it a longer length."
            );
    }

    private long RequireMemory(TimeModel time, int kernels, long? limit)
    {
        double sites = Sites.Count;
        double entries = (double)Capacity * SensorRows.Neighbors(Sites.Dimension, _isSmooth) * time.MostBlocks;
        double bytes =
            KalmanFilter.Bytes(sites * time.Size, time.Size, Columns, Math.Min(Capacity, MostBatch))
            + (sizeof(double) * ((kernels * sites * sites / 2) + Math.Pow(Math.Min(Capacity, sites + 1), 2) + (2 * entries)));
        if (bytes > MemoryLimitException.Allowed(limit))
            throw new MemoryLimitException(
                (long)bytes,
                MemoryLimitException.Allowed(limit),
                FormattableString.Invariant(
                    $"The state has {time.Size} numbers at each of {Sites.Count} sites, for {Capacity} sensors"
                ),
                "Take fewer sites, or the exponential kernel in time, or raise the limit."
            );
        Require.Between(Sites.Count, 1, MostSites, "the number of sites");
        return entries < Array.MaxLength
            ? (long)bytes
            : throw Require.OutOfRange("capacity", $"The capacity {Capacity} is too large.");
    }

    private Lock.Scope Enter()
    {
        Lock.Scope alone = _gate.EnterScope();
        if (_disposed)
            alone.Dispose();
        ObjectDisposedException.ThrowIf(_disposed, this);
        return alone;
    }

    /// <summary>The time since the filter last moved. Before its first reading that is infinite, which gives the prior.</summary>
    private double Lag(double time) => Count == 0 ? double.PositiveInfinity : time - _clock.Filtered;

    private void RequireTime(double time)
    {
        if (!(Math.Abs(time) < Largest))
            throw Require.OutOfRange(nameof(time), $"The time is {time}; it must be finite and below {Largest}.");
        if (time < Time)
            throw Require.OutOfRange(
                nameof(time),
                $"The time {time} is before that of the last readings, {Time}. A tracker only moves on."
            );
    }

    /// <summary>Checks a step's readings, and finds the rows and the noise of those that are not missing. Returns their number.</summary>
    private int Locate(
        ReadOnlySpan<double> points,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> noiseVariances,
        ReadOnlySpan<double> covariates
    )
    {
        if (values.Length > Capacity)
            throw Require.OutOfRange(
                nameof(values),
                $"There are {values.Length} sensors, but the capacity is {Capacity}. Give them in several steps at the same time, or create a larger tracker."
            );
        Require.Length(points.Length, (long)values.Length * Sites.Dimension, nameof(points));
        Require.Length(covariates.Length, (long)values.Length * _trend.Covariates, nameof(covariates));
        if (noiseVariances.Length != 1 && !(noiseVariances.IsEmpty && Kernel.Nugget is not null))
            Require.Length(noiseVariances.Length, values.Length, nameof(noiseVariances));
        _sensors.Rows.Clear();
        int count = 0;
        for (int i = 0; i < values.Length; i++)
        {
            if (double.IsNaN(values[i]))
                continue;
            ReadOnlySpan<double> point = points.Slice(i * Sites.Dimension, Sites.Dimension);
            double noise = noiseVariances.IsEmpty ? 0 : noiseVariances[Math.Min(i, noiseVariances.Length - 1)];
            RequireNumbers(i, values.Slice(i, 1), -Largest, nameof(values));
            RequireNumbers(i, point, -Largest, nameof(points));
            RequireNumbers(i, covariates.Slice(i * _trend.Covariates, _trend.Covariates), -Largest, nameof(covariates));
            RequireNumbers(i, [noise], 0, nameof(noiseVariances));
            (_nearest[count], _rests[count]) = _sensors.Add(point, noise + _nugget);
            (_given[count], _noise[count]) = (i, noise + _nugget + _rests[count]);
            count++;
        }

        return count;
    }

    private static void RequireNumbers(int sensor, ReadOnlySpan<double> numbers, double least, string name)
    {
        foreach (double number in numbers)
        {
            if (!(number >= least && number <= Largest))
                throw Require.Invalid(
                    name,
                    $"Sensor {sensor} (from 0) has {number} among its {name}. For a missing reading, give NaN as its value."
                );
        }
    }

    /// <summary>Only readings with next to no noise can fail, so those are factored before anything changes. One more than there are sites is sure to.</summary>
    private void RequireIndependent(double time, int count)
    {
        int order = 0;
        for (int k = 0; k < count && order < _precise.Length; k++)
        {
            if (_noise[k] <= Precise * _space.Variance)
                _precise[order++] = k;
        }

        SitesAhead ahead = _ahead.By(Lag(time));
        for (int a = 0; a < order; a++)
        {
            for (int b = 0; b <= a; b++)
                _factor[(a * order) + b] =
                    ahead.Covariance(_sensors.Rows, _precise[a], _precise[b]) + (a == b ? _noise[_precise[a]] : 0);
        }

        int lost = SmallMatrix.Cholesky(_factor, order, least: 0);
        for (int a = 0; a < order; a++)
        {
            if (a == lost || !(Math.Pow(_factor[a * (order + 1)], 2) > Determined * _space.Variance))
                throw Repeats(_precise[a]);
        }
    }

    private NotPositiveDefiniteException Repeats(int reading) =>
        new(
            $"Sensor {_given[reading]} (from 0) has next to no noise, and the readings before it determine its value to within rounding",
            "Give it a noise variance, or leave it out."
        );

    /// <summary>Updates the filter, the trend and the likelihood with a batch of a step's readings.</summary>
    private void TakeIn(
        int first,
        int count,
        ReadOnlySpan<double> points,
        ReadOnlySpan<double> values,
        ReadOnlySpan<double> covariates
    )
    {
        int p = _trend.Unknowns;
        int columns = _probes.AreInUse ? Columns : p + 1;
        Span<double> row = stackalloc double[_trend.Width + 1];
        for (int k = 0; k < count; k++)
        {
            int i = _given[first + k];
            ReadOnlySpan<double> own = covariates.Slice(i * _trend.Covariates, _trend.Covariates);
            row[p] = values[i] - _trend.Row(points.Slice(i * Sites.Dimension, Sites.Dimension), Time, own, row);
            for (int c = 0; c < columns; c++)
                _values[(c * count) + k] =
                    c <= p ? row[c] : Math.Sqrt(_rests[first + k]) * _probes.At(_nearest[first + k], c - p - 1);
        }

        Span<double> innovations = _values.AsSpan(0, columns * count);
        if (
            _filter.Observe(_sensors.Rows, _rows.AsSpan(first, count), _noise.AsSpan(first, count), innovations, least: 0)
            is int lost
                and >= 0
        )
            throw Repeats(first + lost);
        (double sum, double divergence) = (0, 0);
        for (int k = 0; k < count; k++)
        {
            for (int c = 0; c <= p; c++)
                row[c] = innovations[(c * count) + k];
            double residual = _trend.Add(row);
            sum += Math.Log(_filter.Deviation(k)) + ((Math.Log(2 * Math.PI) + (residual * residual)) / 2);
            divergence += RestProbes.Divergence(_rests[first + k] / Math.Pow(_filter.Deviation(k), 2), _isSmooth);
        }

        _clock = _clock with
        {
            Count = Count + count,
            LogLikelihood = LogLikelihood - sum,
            Divergence = _clock.Divergence + divergence,
        };
    }

    /// <summary>The time of the last step and of the last with a reading, and the sums so far.</summary>
    private readonly record struct Clock(double Last, double Filtered, long Count, double LogLikelihood, double Divergence);
}
