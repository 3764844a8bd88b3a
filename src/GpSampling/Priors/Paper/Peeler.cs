using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// The steps that recover one panel of L in A ≈ LUᵀ, where U = L for a covariance.
/// E is the finished columns, R the rest, and M the panel's probes, which are zero on E.
/// </summary>
internal readonly struct Peeler
{
    private const int Lanes = TileKernels.PanelWidth;

    private readonly TileMatrix _lower;
    private readonly TileMatrix _upper;
    private readonly TileLayout _layout;
    private readonly BasisTransform _transform;
    private readonly sbyte[] _signs;
    private readonly Engine _engine;
    private readonly bool _adaptive;

    // Blocks: Z and later UᵀM; the probes in site order and later Y; the responses in site order.
    private readonly Region<double> _w;
    private readonly Region<double> _y;
    private readonly Region<double> _responses;

    public Peeler(
        RecoveryPlan plan,
        TileMatrix lower,
        TileMatrix upper,
        Workspace workspace,
        Region<double> scratch,
        int turn = 0
    )
    {
        _lower = lower;
        _upper = upper;
        _layout = plan.Layout;
        _transform = plan.Transform;
        _signs = plan.Signs;
        _adaptive = plan.Options.Probing == Probing.Adaptive;
        _engine = new Engine(plan.Kernels[workspace.Simd], workspace.Team, Lanes);
        long block = (long)_layout.Rows * Lanes;
        _w = scratch.Slice((1 + (2 * turn)) * block, block);
        _y = scratch.Slice((2 + (2 * turn)) * block, block);
        _responses = scratch.Slice(0, block);
    }

    private int Size => _transform.RowOfSite.Length;

    public int BlockSize => _layout.BlockSize;

    public TileMatrix Lower => _lower;

    public WorkerTeam Team => _engine.Team;

    /// <summary>Y, less what has been subtracted so far.</summary>
    public Region<double> Residual => _y;

    /// <summary>Room for two peelers, with turns 0 and 1. They share the block of responses.</summary>
    public static long ScratchDoubles(TileLayout layout) => 5L * layout.Rows * Lanes;

    /// <summary>The probes Z in site order. Z_R = M, and deflation adds Z_E = −U_EE⁻ᵀ U_REᵀ M.</summary>
    public ReadOnlySpan<double> Probes(in Panel panel)
    {
        Clear(_layout.Rows);
        for (int tile = panel.FirstTile; tile < panel.EndTile; tile++)
            WriteProbe(panel, tile, Rows(_w, tile));
        if (_adaptive)
        {
            _upper.AddTransposed(panel.FirstTile, panel.EndTile, panel.FirstColor, _w, _w, -1, _engine);
            _upper.SolveTransposed(_w, panel.FirstColor, _engine);
        }

        _transform.Synthesize(_w, Lanes, _engine.Kernels, _engine.Team);
        _transform.Scatter(_w, Lanes, _y[0, LanePacking.Width(panel) * Size], _engine.Team);
        return LanePacking.Pack(panel, _y, Size);
    }

    /// <summary>Where the operator's answers go.</summary>
    public Span<double> Responses(in Panel panel) => _responses[0, panel.Probes * Size];

    /// <summary>Takes in Y = AZ, and subtracts from the panel's own rows what the finished columns explain.</summary>
    public void SubtractFinished(in Panel panel)
    {
        _transform.Gather(LanePacking.Unpack(panel, _responses, Size), _y, Lanes, _engine.Team);
        _transform.Analyze(_y, Lanes, _engine.Kernels, _engine.Team);

        // The Schur complement times M is Y_R − L_RE X, where X = L_EE⁻¹ Y_E with deflation and U_REᵀ M without.
        if (_adaptive)
        {
            _lower.Solve(_y, panel.FirstColor, _engine);
        }
        else
        {
            Clear(panel.EndTile * BlockSize);
            for (int tile = panel.FirstTile; tile < panel.EndTile; tile++)
                WriteProbe(panel, tile, Rows(_w, tile));
            _upper.AddTransposed(panel.FirstTile, panel.EndTile, panel.FirstColor, _w, _w, 1, _engine);
        }

        this.SubtractFromOwnRows(panel);
    }

    /// <summary>Subtracts from one of the panel's own tiles, and makes room there for UᵀM.</summary>
    public void Begin(in Panel panel, int tile)
    {
        Debug.Assert(tile >= panel.FirstTile && tile < panel.EndTile);
        Subtract(panel, tile);
        Rows(_w, tile).Clear();
    }

    /// <summary>Gives the tiles of one colour their values for the panel's earlier colours.</summary>
    public void Scatter(in Panel panel, int color)
    {
        for (int tile = _layout.FirstTile[color]; color > panel.FirstColor && tile < _layout.FirstTile[color + 1]; tile++)
            Normalize(tile, panel.FirstColor * BlockSize, color * BlockSize);
    }

    /// <summary>Adds the part of UᵀM that lies in the rows of one supernodal colour and the columns of others.</summary>
    public void Couple(in Panel panel, int color, int fromColor, int toColor)
    {
        Span<double> probe = stackalloc double[BlockSize * Lanes];
        for (int tile = _layout.FirstTile[color]; toColor > fromColor && tile < _layout.FirstTile[color + 1]; tile++)
        {
            probe.Clear();
            WriteProbe(panel, tile, probe);
            _upper.AddTile(tile, fromColor * BlockSize, toColor * BlockSize, _w.Span, probe, 1, _engine, transposed: true);

            // An infinite pivot makes the values of a row that has no column zero.
            for (int slot = Active(tile); fromColor == color && slot < BlockSize; slot++)
                Rows(_w, tile)[(slot * Lanes) + ((color - panel.FirstColor) * BlockSize) + slot] = double.PositiveInfinity;
        }
    }

    /// <summary>Writes a tile's diagonal block of the Schur complement, column-major, where its factor will go.</summary>
    public Span<double> DiagonalBlock(in Panel panel, int tile)
    {
        int size = BlockSize;
        int color = _layout.ColorOf(tile);
        int lane = (color - panel.FirstColor) * size;
        Span<double> rows = Rows(_y, tile);
        Span<double> block = _lower.Values(tile, color * size, (color + 1) * size);
        _lower.AddTile(tile, panel.FirstColor * size, color * size, _w.Span, rows, -1, _engine);
        for (int column = 0; column < size; column++)
        {
            for (int row = 0; row < size; row++)
                block[(column * size) + row] = rows[(row * Lanes) + lane + column] * _signs[(tile * size) + column];
        }

        return block;
    }

    /// <summary>The number of a tile's rows that have columns. They come first.</summary>
    public int Active(int tile) =>
        _signs.AsSpan(tile * BlockSize, BlockSize).IndexOf((sbyte)0) is int count and >= 0 ? count : BlockSize;

    private Span<double> Rows(Region<double> block, int tile) => _lower.Rows(block, tile, Lanes);

    private void WriteProbe(in Panel panel, int tile, Span<double> rows)
    {
        int lane = (_layout.ColorOf(tile) - panel.FirstColor) * BlockSize;
        for (int slot = 0; slot < BlockSize; slot++)
            rows[(slot * Lanes) + lane + slot] = _signs[(tile * BlockSize) + slot];
    }

    private void Clear(int rows) => PanelPasses.Clear(_w.Slice(0, (long)rows * Lanes), Team);

    /// <summary>Y[tile] −= L[tile, E] X.</summary>
    public void Subtract(in Panel panel, int tile, Upcoming? upcoming = null) =>
        _lower.AddTile(
            tile,
            0,
            panel.FirstColor * BlockSize,
            (_adaptive ? _y : _w).Span,
            Rows(_y, tile),
            -1,
            _engine,
            upcoming: upcoming
        );

    /// <summary>L[tile, from..to] = Y[tile] (UᵀM)⁻¹, where each value goes to the column of its owner.</summary>
    [SkipLocalsInit]
    public void Normalize(int tile, int from, int to)
    {
        Debug.Assert(from % Lanes == 0 && to - from <= Lanes, "A panel starts at a multiple of its width.");
        Span<double> values = _lower.Values(tile, from, to);
        Span<double> whole = to - from == Lanes ? values : stackalloc double[BlockSize * Lanes];
        if (from < _layout[tile].Far)
            _engine.Kernels.Normalize(Rows(_y, tile), _lower.Owners(tile, from, to), _w.Span, whole);
        else
            _engine.Kernels.NormalizeNear(Rows(_y, tile), _lower.Owners(tile, from, to), _w.Span, whole);
        if (to - from < Lanes)
            whole[..values.Length].CopyTo(values);
    }
}
