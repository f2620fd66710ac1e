"""Starting each solve on a grid from the solutions before it.

A factorization of the mean tensor gets that far in one step, so solves with a matrix need none.
"""

import numpy as np

from fxto.physics.system import System
from fxto.runtime.chunks import stacked
from fxto.runtime.state import PerNode
from fxto.solvers.matrix_free.solver import GridSolver, Operator

Displacements = dict[int, PerNode]
"""By 3 · case + component. Zero where a node has no unknown, or several."""

_SWEEPS = 2  # layers of new nodes that take their neighbours' mean


class WarmStart:
    """A case starts from the mean of its solutions on this design, and at first from `earlier`."""

    def __init__(self, system: System) -> None:
        self._system, self.earlier = system, Displacements()
        self._means: dict[int, tuple[np.ndarray, int]] = {}  # by case, with its count

    def solve(
        self, solver: GridSolver, operators: list[Operator], loads: np.ndarray, cases: list[int]
    ) -> np.ndarray:
        """Give the displacements (n, owned unknowns, 3), for loads of some cases. Collective."""
        solutions = np.empty_like(loads)
        for some in solver.groups(len(cases)):
            known = {case: self._guess(case) for case in dict.fromkeys(cases[some])}
            guesses = stacked([known[case] for case in cases[some]])
            is_known = any(case in self._means or 3 * case in self.earlier for case in known)
            del known
            solutions[some] = solver.solve_from(
                guesses if is_known else None, operators[some], loads[some]
            )
            for case, u in zip(cases[some], solutions[some], strict=True):
                mean, count = self._means.get(case, (0.0, 0))
                self._means[case] = mean + (u - mean) / (count + 1), count + 1
        return solutions

    def at_nodes(self) -> Displacements:
        """What the next design starts from."""
        space, found = self._system.space, Displacements()
        single = np.flatnonzero(self._is_single()[: space.owned])
        for case, (mean, _) in self._means.items():
            table = np.zeros((3, self._system.model.subdomain.owned_nodes))
            table[:, space.node[single]] = mean[single].T
            found |= dict(enumerate(table, 3 * case))
        return found

    def _is_single(self) -> np.ndarray:
        node = self._system.space.node
        return np.bincount(node)[node] == 1

    def _guess(self, case: int) -> np.ndarray:
        system, space = self._system, self._system.space
        if case in self._means:
            return self._means[case][0]
        if 3 * case not in self.earlier:
            return np.zeros((space.owned, 3))
        table = np.column_stack([self.earlier[3 * case + i] for i in range(3)])
        u = system.model.subdomain.halo.extend(table)[space.node] * self._is_single()[:, None]
        pieces = system.solid.unknowns
        for _ in range(_SWEEPS):
            known = u.any(axis=1)
            pieces = pieces[~known[pieces].all(axis=1)]
            sums = np.column_stack([u[pieces].sum(axis=1), known[pieces].sum(axis=1)])
            around = np.zeros((len(u), 4))
            np.add.at(around, pieces, sums[:, None])
            u[~known] = around[~known, :3] / np.maximum(around[~known, 3:], 1)
            u = space.halo.extend(u)
        return u[: space.owned]
