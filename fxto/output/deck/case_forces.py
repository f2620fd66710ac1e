"""The forces of a deck's load case beyond its loads: those of masses, inertia and pins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import qr

from fxto.output.deck.cells import Cells
from fxto.output.deck.conditions import body_forces
from fxto.output.deck.pads import DeckPad, resultant
from fxto.physics.couplings import Couplings
from fxto.physics.loads import load_turn, on_body
from fxto.physics.rigid_motions import Frame, about
from fxto.problem.problem import Problem


@dataclass(frozen=True)
class Masses:
    """Those of a deck's cells and points."""

    cells: Cells
    density: np.ndarray  # (cells,)
    couplings: Couplings
    pads: Sequence[DeckPad]

    def weights(self, problem: Problem, case: str) -> np.ndarray:
        """(nodes, dim): those of the point masses, under a case's accelerations and spins."""
        found = np.zeros_like(self.cells.points)
        for load in problem.load:
            if load.on_mass and load.acts_in(case) and not load.where:
                found += self._of_points(*on_body(load, load_turn(load, 0.5, 0.5), self.cells.dim))
        return found

    def relief(self, frame: Frame, flying: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """(nodes, dim): the inertia that balances some forces in the `flying` motions."""
        fields, points = [frame.affine(it) for it in flying.T], self.cells.points
        if not fields:
            return 0 * forces
        inertia = [
            body_forces(self.cells, self.density[:, None], *it) + self._of_points(*it)
            for it in fields
        ]
        matrix = np.column_stack([resultant(frame, points, it) @ flying for it in inertia])
        return -np.tensordot(
            np.linalg.solve(matrix, resultant(frame, points, forces) @ flying), inertia, 1
        )

    def _of_points(self, at_origin: np.ndarray, slope: np.ndarray) -> np.ndarray:
        each = (
            self.pads[it.pad].weight(it, at_origin + slope @ it.place)
            for it in self.couplings.masses
        )
        return sum(each, np.zeros_like(self.cells.points))


def pin_pressures(
    problem: Problem, couplings: Couplings, pads: Sequence[DeckPad], case: Mapping[str, Any]
) -> np.ndarray | float:
    """Give forces without a resultant, which turn the joints' equations' own into a pin's pressure.

    `case` is that of the run's summary.
    """
    found, reactions = 0.0, {it["support"]: it for it in case.get("reactions", ())}
    for joint in couplings.joints:
        reaction, on = reactions.get(f"support.{joint.table}"), pads[joint.pad]
        if reaction and not problem.support[joint.table].rigid:
            couple = about(np.array(reaction["moment_about_center"]), on.cells.dim)
            wrench = np.append(reaction["force"], couple / on.pad.frame.length)
            wrench = on.pad.allowed @ (wrench @ on.pad.allowed)
            found = found + on.on_nodes(on.pad.spread(wrench) @ wrench) - on.measure() @ wrench
    return found


def anchors(cells: Cells, frame: Frame, flying: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """(k, 2): choose a node and a component for each flying motion, but none that is `taken`."""
    if not flying.size:
        return np.zeros((0, 2), int)
    grip = (frame.modes(cells.points) @ flying * ~taken[:, :, None]).reshape(-1, flying.shape[1])
    return np.column_stack(
        np.divmod(qr(grip.T, mode="r", pivoting=True)[1][: flying.shape[1]], cells.dim)
    )
