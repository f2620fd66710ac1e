"""Which solver a design gets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fxto.physics.materials import Layout
from fxto.physics.matrices import Matrices
from fxto.physics.system import System
from fxto.runtime.tables import ABREAST
from fxto.solvers.linear import LinearSolver
from fxto.solvers.matrix_free.second_order.penalties import Supports
from fxto.solvers.matrix_free.second_order.stiffness import Stiffness as SecondOrder
from fxto.solvers.matrix_free.solver import GRID_FROM_WITH_MODES, GridSolver
from fxto.solvers.matrix_free.stiffness import MatrixFree

Solver = LinearSolver | GridSolver

GRID_FROM = 12_000
"""Unknowns from which multigrid is faster than a factorization, on a 3D grid with one load case."""


@dataclass(frozen=True)
class Stiffness:
    """That of one layout, with its solver, which aims at `tolerance`."""

    solver: Solver
    operator: Any
    tolerance: float

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.solver.apply(self.operator, x)

    def solve(self, loads: np.ndarray, closer: float = 1.0) -> np.ndarray:
        """Solve for some loads, to a tolerance that is `closer` by a factor."""
        if not len(loads):
            return loads
        self.solver.aim_at(closer * self.tolerance)
        solutions = self.solver.solve([self.operator] * len(loads), loads)
        self.solver.aim_at(self.tolerance)
        return solutions


def solvers_for(system: System) -> Callable[[dict[str, np.ndarray], float], Solver]:
    """Choose the method. The result makes a solver for a set of supports and a tolerance."""
    model = system.model
    settings = model.settings
    least = (
        GRID_FROM_WITH_MODES if model.seeks_modes else GRID_FROM / min(len(model.cases), ABREAST)
    )
    wanted = not settings.needs_matrix and (settings.method != "auto" or system.size >= least)
    if wanted and model.brick is not None and not _loads_an_island(system):
        stiffness = MatrixFree if model.degree == 1 else SecondOrder
        return partial(GridSolver, stiffness(system, model.brick))
    matrices = matrices_of(system)
    return lambda supports, tolerance: LinearSolver(matrices.for_supports(supports), tolerance)


def matrices_of(system: System) -> Matrices:
    """On bricks of second order, the many facets of a curved support are first added up."""
    brick = system.model.brick
    if brick is None or system.model.degree == 1 or not system.model.symmetric:
        return Matrices(system)

    def nitsche(data: dict[str, np.ndarray], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        supports = Supports(system.supported, data, brick)
        return supports.piece, supports.matrices(layout)

    return Matrices(system, nitsche)


def _loads_an_island(system: System) -> bool:
    return system.model.subdomain.comm.allreduce(int(system.loose[system.loaded.piece].sum())) > 0
