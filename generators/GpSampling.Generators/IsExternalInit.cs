namespace System.Runtime.CompilerServices;

/// <summary>Lets records compile for netstandard2.0, which compilers require of a generator.</summary>
internal static class IsExternalInit;
