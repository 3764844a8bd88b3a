using System;
using System.Diagnostics;
using System.IO;
using System.Linq;
using System.Runtime;
using System.Runtime.Intrinsics;
using GpSampling;

const int Side = 24;
const int Steps = 200;
const int SensorCount = 50;
const double NoiseSd = 0.2;
const double Level = 15;
using var team = new WorkerTeam(threads: 1);
var options = new TrackerOptions { Trend = Trend.Constant, Team = team };
string path = Path.Combine(Path.GetTempPath(), Path.GetRandomFileName() + ".gpt");

// The world: a field that drifts, around a level that the device does not know.
Kernel kernel = Kernel.Matern(1.5, length: 0.2).On(0, 1) * Kernel.Exponential(length: 20).On(2);
var world = RandomField.Create(kernel, dimension: 3, seed: 7, index: 0);
var grid = Sites.Grid(Side, Side);
var random = new Random(1);
double[] places = [.. Enumerable.Range(0, 2 * SensorCount).Select(_ => random.NextDouble())];
double[] readings = new double[SensorCount];
double[] mean = new double[grid.Count];
double[] sd = new double[grid.Count];
double squaredScores = 0;
double seconds = 0;
long allocated = 0;

// The device follows it, saves its state, is switched off, and goes on from the file.
double before;
using (var tracker = Tracker.Create(grid, kernel, SensorCount, options))
{
    Follow(tracker, 0, Steps / 2);
    tracker.Save(path);
    before = tracker.LogLikelihood;
}

long bytes = new FileInfo(path).Length;
using var restarted = Tracker.Load(path, options: options);
File.Delete(path);
bool isWhole = restarted.LogLikelihood == before && restarted.Time == (Steps / 2) - 1;
Follow(restarted, Steps / 2, Steps);

double calibration = squaredScores / Steps / grid.Count;
Console.WriteLine($"SIMD path        {Widest()}");
Console.WriteLine($"state            {restarted.Bytes / 1e6:F1} MB in memory, {bytes / 1e6:F1} MB on disk");
Console.WriteLine($"restart          {(isWhole ? "whole" : "NOT whole")}, after step {Steps / 2} of {Steps}");
Console.WriteLine($"maps a second    {Steps / seconds:F0}, with squared errors of {calibration:F2} times their variances");
Console.WriteLine(
    $"log-likelihood   {restarted.LogLikelihood:F1} ± {restarted.LikelihoodError:F1} of {restarted.Count} readings"
);
Console.WriteLine($"error            {restarted.Error:F2} standard deviations, from readings between the sites");
Console.WriteLine($"bytes allocated  {allocated}");
return isWhole && allocated == 0 && Math.Abs(calibration - 1) < 0.2 ? 0 : 1;

void Follow(Tracker tracker, int first, int end)
{
    for (int step = first; step < end; step++)
    {
        // Sensors come on one by one and wander about. Now and then one fails to report.
        int count = Math.Min(SensorCount, 10 + step);
        Normals.Fill(seed: 9, step, readings);
        for (int i = 0; i < places.Length; i++)
            places[i] = Math.Clamp(places[i] + (0.1 * (random.NextDouble() - 0.5)), 0, 1);
        for (int i = 0; i < count; i++)
            readings[i] = random.Next(20) == 0 ? double.NaN : Truth(places.AsSpan(2 * i, 2), step) + (NoiseSd * readings[i]);

        (long start, long compiled, long used) = (
            Stopwatch.GetTimestamp(),
            JitInfo.GetCompiledMethodCount(),
            GC.GetAllocatedBytesForCurrentThread()
        );
        tracker.Observe(step, places.AsSpan(0, 2 * count), readings.AsSpan(0, count), [NoiseSd * NoiseSd]);
        tracker.Map(step, mean, sd);
        seconds += Stopwatch.GetElapsedTime(start).TotalSeconds;

        // Without NativeAOT the JIT allocates too, so a step in which it ran does not count.
        allocated += JitInfo.GetCompiledMethodCount() == compiled ? GC.GetAllocatedBytesForCurrentThread() - used : 0;
        for (int site = 0; site < grid.Count; site++)
            squaredScores += Math.Pow((Truth(grid[site], step) - mean[site]) / sd[site], 2);
    }
}

double Truth(ReadOnlySpan<double> place, double time) => Level + world.Value([place[0], place[1], time]);

static SimdWidth Widest() =>
    Vector512.IsHardwareAccelerated ? SimdWidth.Vector512
    : Vector256.IsHardwareAccelerated ? SimdWidth.Vector256
    : SimdWidth.Vector128;
