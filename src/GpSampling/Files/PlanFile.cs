namespace GpSampling;

/// <summary>Saves and opens recovery plans, so that responses to exported probes stay usable on any machine and with any later release.</summary>
public static class PlanFile
{
    /// <summary>Saves a plan atomically.</summary>
    public static void Save(this RecoveryPlan plan, string path)
    {
        ArgumentNullException.ThrowIfNull(plan);
        using NativeBlock.Lease lease = plan.Memory.Acquire(plan);
        var file = new SectionWriter();
        file.Add(new Choices(plan.Options.Basis, plan.Options.Probing, plan.Options.Supernodes ? 1 : 0, plan.Options.Rank ?? 0));
        file.Add(plan.Options.Rho!.Value);
        file.Add(plan.Sites);
        file.Add(plan.LevelRanks.ToArray());
        PatternFormat.Write(file, plan.Pattern);
        file.Add(plan.Signs);
        AtomicFile.Write(path, stream => file.WriteTo(stream, FileKind.Plan));
    }

    /// <summary>Maps a saved plan into memory.</summary>
    /// <param name="path">The file. Nothing may write into it until the plan and its factors are disposed.</param>
    /// <param name="team">The threads of its workspaces. Null for all cores.</param>
    /// <exception cref="InvalidDataException">The file is not whole, or is too new.</exception>
    public static RecoveryPlan Open(string path, WorkerTeam? team = null) =>
        SectionReader.Adopt(SectionReader.Map(path), FileKind.Plan, $"'{path}'", (file, memory) =>
        {
            Choices choices = file.NextStruct<Choices>();
            double rho = file.NextArray<double>(1)[0];
            Sites sites = file.NextSites();
            int[] levels = file.NextArray<int>();
            Pattern pattern = PatternFormat.Read(file, sites.Count);
            sbyte[] signs = file.NextArray<sbyte>(pattern.Layout.Rows);
            TileLayout layout = pattern.Layout;
            file.Check(
                choices.Basis is Basis.Haar or Basis.Points && Enum.IsDefined(choices.Probing) && choices.Rank >= 0 && rho > 0,
                "its options are not valid"
            );

            // Exactly the first rows that hold a site are probed, and they reach into the last colour.
            int probed = 0;
            for (int row = 0; row < signs.Length; row++)
            {
                bool site = pattern.Transform.SiteOfRow[row] >= 0;
                bool column = site && probed < pattern.Rank;
                probed += site ? 1 : 0;
                file.Check(
                    (column ? signs[row] is 1 or -1 : signs[row] == 0)
                        && (!column || layout.ColorOf(row / layout.BlockSize) < layout.Colors),
                    "its probes are not valid"
                );
                file.Check(
                    row % layout.BlockSize == 0 ? site : !site || pattern.Transform.SiteOfRow[row - 1] >= 0,
                    "its tiles are not valid"
                );
            }

            file.Check(signs[layout.FirstTile[layout.Colors - 1] * layout.BlockSize] != 0, "its probes are not valid");
            var options = new RecoveryOptions
            {
                Rho = rho,
                Basis = choices.Basis,
                Probing = choices.Probing,
                Supernodes = choices.Supernodes != 0,
                Rank = choices.Rank > 0 ? choices.Rank : null,
                Team = team,
            };
            return new RecoveryPlan(sites, options, pattern, memory, signs, levels, seconds: 0);
        });

    private readonly record struct Choices(Basis Basis, Probing Probing, int Supernodes, int Rank);
}
