"""Starting each solve on a grid from the solutions before it.

A factorization of the mean tensor gets that far in one step, so solves with a matrix need none.
"""

import numpy as np

from fxto.physics.system import System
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
        self, solver: GridSolver, operator: Operator, load: np.ndarray, case: int
    ) -> np.ndarray:
        """The displacement at the owned unknowns. Collective."""
        mean, count = self._means.get(case, (None, 0))
        guess = self._carried_over(case) if mean is None else mean
        u = solver.solve_from(guess, operator, load)
        self._means[case] = (u if mean is None else mean + (u - mean) / (count + 1)), count + 1
        return u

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

    def _carried_over(self, case: int) -> np.ndarray | None:
        if 3 * case not in self.earlier:
            return None
        system, space = self._system, self._system.space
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
