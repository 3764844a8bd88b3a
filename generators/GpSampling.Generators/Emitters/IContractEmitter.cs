namespace GpSampling.Generators.Emitters;

/// <summary>Writes the kernels of one contract at one width.</summary>
internal interface IContractEmitter
{
    /// <summary>The kernels that do not depend on the size.</summary>
    void EmitShared();

    /// <summary>The kernels that are unrolled for a size.</summary>
    void EmitFor(int size);
}
