using System.CommandLine;
using GpSampling.Fem;

namespace GpSampling.Cli;

/// <summary>The options that say where a covariance comes from.</summary>
internal sealed class SourceOptions(Verb verb)
{
    private readonly Option<string?> _covariance = verb.Option<string?>(
        "--covariance",
        "The covariance matrix: .npy, .npz, .mtx or text."
    );
    private readonly Option<string?> _precision = verb.Option<string?>(
        "--precision",
        "A Matrix Market, SciPy .npz or dense .npy file whose inverse is the covariance."
    );
    private readonly ProgramOptions _program = new(verb);
    private readonly Option<string?> _operator = verb.Choice(
        "--operator",
        "On a mesh: the inverse Laplacian (the default), or the Matérn SPDE with --length and --variance.",
        "laplace",
        "spde"
    );
    private readonly Option<double?> _potential = verb.Option<double?>(
        "--potential",
        "Adds this multiple of the mass matrix to the Laplacian."
    );
    private readonly Option<string?> _robin = verb.Option<string?>(
        "--robin",
        "Robin boundaries of the Laplacian, such as wall=2,inlet=0.5."
    );
    private readonly Option<string?> _boundary = verb.Choice(
        "--boundary",
        "Of the SPDE, where the mesh is not fixed. With robin the variance at the edge stays near that inside. Default: neumann.",
        "neumann",
        "robin"
    );
    private readonly KernelOptions _kernel = new(verb);

    public Option[] All =>
        [
            _covariance,
            _precision,
            _program.Solver,
            _program.Arguments,
            _program.Timeout,
            _operator,
            _potential,
            _robin,
            _boundary,
            .. _kernel.All,
        ];

    public Option Precision => _precision;

    /// <summary>The matrix of --precision, of whatever size it is, where no sites are given.</summary>
    public SparseMatrix ReadAlone(Call call)
    {
        call.Refuse("with --precision", [.. All.Except([_precision])]);
        return MatrixFile.Read(call.Get(_precision)!, size: null);
    }

    /// <summary>Either a kernel, or an operator, which must be disposed if it can be.</summary>
    public (Kernel? Kernel, IOperator? Operator) Read(Call call, int size, FemSpace? space, Inputs inputs)
    {
        int sources = new Option[] { _covariance, _precision, _program.Solver, _kernel.Name, _operator }.Count(call.Has);
        if (sources > 1 || (space is null && (sources == 0 || call.Has(_operator))))
            throw new ArgumentException(
                "Give exactly one of --covariance, --precision, --kernel and --solver, or with --mesh, --operator."
            );
        if (!call.Has(_program.Solver))
            call.Refuse("without --solver", _program.Arguments, _program.Timeout);
        if (call.Get(_operator) == "spde")
            call.Refuse("to the SPDE, whose Robin boundary is --boundary robin", _robin);
        else
            call.Refuse("without --operator spde", _boundary);
        if (sources == 1 && call.Get(_operator) != "laplace")
            call.Refuse("without --operator laplace", _potential, _robin);
        if (call.Has(_kernel.Name))
            return (_kernel.Read(call, inputs), null);
        bool spde = call.Get(_operator) == "spde";
        call.Refuse("without --kernel", [.. _kernel.All.Except(spde ? [_kernel.Length, _kernel.Variance] : [])]);
        if (call.Get(_covariance) is { } covariance)
            return (null, ReadCovariance(call, covariance, size));
        if (call.Get(_precision) is { } precision)
            return (null, new InverseMatrix(MatrixFile.Read(precision, size)));
        if (call.Has(_program.Solver))
            return (null, _program.Start(call, size));
        return (null, spde ? Spde(call, space!) : InverseLaplacian(call, space!));
    }

    private static IOperator ReadCovariance(Call call, string path, int size)
    {
        using Npz? archive = InputFile.Kind(path) == ".npz" ? new Npz(path) : null;
        if (archive?.IsSparse ?? InputFile.Kind(path) is ".mtx" or ".mm")
            return MatrixFile.Read(path, size);
        NumberArray matrix = call.ReadArray(path);
        return matrix.Shape.SequenceEqual([size, size])
            ? Operators.FromMatrix(size, matrix.Values, call.Team)
            : throw new InvalidDataException($"{path} has shape {matrix.ShapeText}, but there are {size} sites.");
    }

    private MeshSpde Spde(Call call, FemSpace space)
    {
        if (call.Numbers(_kernel.Length) is not [double length])
            throw new ArgumentException("--operator spde needs one --length.");
        double variance = call.Get(_kernel.Variance) ?? 1;
        return call.Get(_boundary) == "robin"
            ? MeshSpde.WithRobinBoundary(space, length, variance)
            : new(space, length, variance);
    }

    private InverseMatrix InverseLaplacian(Call call, FemSpace space)
    {
        Coefficient? potential = call.Get(_potential) is { } value ? _ => value : null;
        var robin = KernelOptions
            .Assignments(call, _robin)
            .ToDictionary(term => term.Name, term => (Coefficient)(_ => term.Value));
        return new InverseMatrix(space.Laplace(potential: potential, robin: robin));
    }
}
