"""Which solver a design gets."""

from fxto.solvers.grid import GridSolver
from fxto.solvers.linear import LinearSolver
from fxto.xfem.matrices import Matrices
from fxto.xfem.matrix_free import MatrixFree
from fxto.xfem.system import System

Solver = LinearSolver | GridSolver

GRID_FROM = 12_000
"""Unknowns from which multigrid is faster than a factorization, on a 3D grid."""


def make_solvers(system: System, tolerance: float) -> list[Solver]:
    """One for each set of supports. Collective."""
    model = system.model
    settings, sets = model.settings, range(len(model.support_data))
    wanted = not settings.needs_matrix and (settings.method != "auto" or system.size >= GRID_FROM)
    if wanted and model.brick is not None and not _loads_an_island(system):
        fine = MatrixFree(system, model.brick)
        return [GridSolver(fine, number, tolerance) for number in sets]
    matrices = Matrices(system)
    return [LinearSolver(matrices.for_supports(number), tolerance) for number in sets]


def _loads_an_island(system: System) -> bool:
    return system.model.subdomain.comm.allreduce(int(system.loose[system.loaded.piece].sum())) > 0
