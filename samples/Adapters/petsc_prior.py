"""Serves the covariance A⁻¹MA⁻¹, with A = 5 M + K on a grid of the unit square, from PETSc on any number of ranks.

    gpsample factor --grid 48x48 --method auto --out prior.gpf --solver mpirun \
        --solver-arg -n --solver-arg 2 --solver-arg python3 --solver-arg petsc_prior.py --solver-arg -cells --solver-arg 48
"""

import os
import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc

cells = PETSc.Options().getInt("cells", 48)
size = cells * cells
if int(os.environ.get("GPSAMPLE_SIZE", size)) != size:
    sys.exit(f"gpsample has {os.environ['GPSAMPLE_SIZE']} unknowns, and this grid {size}.")

# The unknowns are cell centres and the field is zero on the walls, so there are no boundary rows.
grid = PETSc.DMDA().create([cells, cells], stencil_width=1)
mass = 1 / size
matrix = grid.createMatrix()
(x0, x1), (y0, y1) = grid.getRanges()
row, column = PETSc.Mat.Stencil(), PETSc.Mat.Stencil()
for x in range(x0, x1):
    for y in range(y0, y1):
        row.index = (x, y)
        inside = [at for at in [(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)] if 0 <= min(at) and max(at) < cells]
        matrix.setValueStencil(row, row, 5 * mass + 8 - len(inside))
        for column.index in inside:
            matrix.setValueStencil(row, column, -1)
matrix.assemble()

# PETSc's default tolerance of 1e-5 can be too loose.
solver = PETSc.KSP().create()
solver.setOperators(matrix)
solver.setType("cg")
solver.getPC().setType("gamg")
solver.setTolerances(rtol=1e-10)
solver.setFromOptions()

# PETSc numbers unknowns rank by rank. The natural order is the same on any number of ranks, with x fastest.
natural, load, response = grid.createNaturalVec(), grid.createGlobalVec(), grid.createGlobalVec()
to_root, on_root = PETSc.Scatter.toZero(natural)
world = PETSc.COMM_WORLD.tompi4py()


def transposed(vector):
    """gpsample's grids have the last axis fastest."""
    return vector.reshape(cells, cells).T.ravel()


def solve():
    solver.solve(load, response)
    if solver.getConvergedReason() < 0:
        sys.exit("PETSc did not converge.")


# Only rank 0 has the standard input. A load is the right-hand side as it stands, with no mass matrix.
while header := world.bcast(sys.stdin.buffer.read(4) if world.rank == 0 else None):
    for _ in range(int.from_bytes(header, "little")):
        if world.rank == 0:
            on_root.array[:] = transposed(np.frombuffer(sys.stdin.buffer.read(8 * size), "<f8"))
        to_root.scatter(on_root, natural, mode=PETSc.ScatterMode.REVERSE)
        grid.naturalToGlobal(natural, load)
        solve()
        response.copy(load)
        load.scale(mass)
        solve()
        grid.globalToNatural(response, natural)
        to_root.scatter(natural, on_root)
        if world.rank == 0:
            sys.stdout.buffer.write(transposed(on_root.array).astype("<f8").tobytes())
            sys.stdout.buffer.flush()
