namespace GpSampling;

/// <summary>How far a fit, a prediction or a cross-validation has come.</summary>
/// <param name="Stage">What is being done: "start", "search", "check", "predict" or "fold".</param>
/// <param name="Done">The steps, sites or folds that are finished.</param>
/// <param name="Total">Their number, or null for a search, whose length is not known.</param>
public readonly record struct ModelProgress(string Stage, int Done, int? Total);
