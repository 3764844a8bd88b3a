namespace GpSampling.Reference;

[GpKernels(Dimension = 2, BlockSize = 1)]
public readonly partial struct Plane1;

[GpKernels(Dimension = 2, BlockSize = 2)]
public readonly partial struct Plane2;

[GpKernels(Dimension = 2, BlockSize = 4)]
public readonly partial struct Plane4;

[GpKernels(Dimension = 2, BlockSize = 16)]
public readonly partial struct Plane16;
