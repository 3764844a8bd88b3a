namespace GpSampling;

/// <summary>
/// A model reads one row for each unknown. So a prior with fixed unknowns gets rows for them after its own, which are tied
/// to nothing and have a standard deviation that is lost in the rounding of the others.
/// </summary>
internal static class PaddedPrior
{
    private const double Stiffer = 1e16;

    /// <summary>An empty factor of all unknowns.</summary>
    public static RaggedFactor Allocate(PinnedFactor pinned)
    {
        var free = (RaggedFactor)pinned.Inner;
        int[] rowOfSite = new int[pinned.Count];
        int[] lengths = new int[pinned.Count];
        for (int number = 0; number < free.Count; number++)
        {
            rowOfSite[pinned.Unknowns.UnknownOf(number)] = free.RowOfSite[number];
            lengths[number] = free.Pattern.Length(number);
        }

        foreach ((int number, int unknown) in pinned.Unknowns.Fixed.Index())
        {
            rowOfSite[unknown] = free.Count + number;
            lengths[free.Count + number] = 1;
        }

        var padded = RaggedFactor.Allocate(pinned.Sites, rowOfSite, lengths, averages: null);
        for (int row = 0; row < padded.Count; row++)
        {
            if (row < free.Count)
                free.Pattern[row].CopyTo(padded.Pattern[row]);
            padded.Pattern[row][^1] = row;
        }

        return padded;
    }

    /// <summary>Copies the values, without allocating.</summary>
    public static void Fill(PinnedFactor pinned, RaggedFactor padded)
    {
        var free = (RaggedFactor)pinned.Inner;
        using Factor.Access filling = padded.BeginFill();
        for (int row = 0; row < free.Count; row++)
            free.ValuesOf(row).CopyTo(padded.ValuesOf(row));
        for (int row = free.Count; row < padded.Count; row++)
            padded.ValuesOf(row)[0] = Stiffer * free.Pivot(0);
        padded.Complete(pinned.Report);
    }

    /// <summary>Writes the values of the free unknowns' matrix as entries of a filled factor's own, without allocating.</summary>
    public static void WriteMatrix(SparseMatrix free, FreeUnknowns unknowns, RaggedFactor padded, Span<double> entries)
    {
        SparseMatrix whole = padded.Precision!;
        for (int number = 0; number < free.RowCount; number++)
            free.ValuesOf(number).CopyTo(entries[whole.RowStarts[unknowns.UnknownOf(number)]..]);
        foreach (int unknown in unknowns.Fixed)
            entries[whole.RowStarts[unknown]] = Math.Pow(padded.Pivot(padded.RowOfSite[unknown]), 2);
    }

    /// <summary>Copies the values back, so that they can be checked against the solver.</summary>
    public static Factor Unpad(RaggedFactor padded, PinnedFactor pinned)
    {
        var free = (RaggedFactor)pinned.Inner;
        for (int row = 0; row < free.Count; row++)
            padded.ValuesOf(row).CopyTo(free.ValuesOf(row));
        pinned.Complete(padded.Report);
        return pinned;
    }
}
