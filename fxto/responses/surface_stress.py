"""The stress of second-order elements, taken as it is, with no averaging."""

import numpy as np
from numba import njit

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data
from fxto.cutfem.samples import Points
from fxto.mesh.reference import inverses
from fxto.micro.tensors import VOIGT_PAIRS
from fxto.physics.system import System
from fxto.responses.recovery import von_mises
from fxto.runtime.chunks import chunks, in_chunks

_AT_A_TIME = 2000  # pieces


def nodal_stress(system: System[NestedCut], data: Data) -> np.ndarray:
    """(pieces, nodes, 6): that of each held piece, in Voigt's order, at all nodes of its cell.

    In plane strain σ_zz is as in `Forms.stress_moments`.
    """
    model, space, solid = system.model, system.space, system.solid
    dim, shapes = model.subdomain.dim, space.element.gradients(space.element.points)
    first, second = np.transpose(VOIGT_PAIRS[dim])
    columns = [VOIGT_PAIRS[3].index(pair) for pair in VOIGT_PAIRS[dim]]
    table = shapes.swapaxes(0, 1).reshape(len(shapes), -1)

    def slopes(values: np.ndarray) -> np.ndarray:
        """(n, nodes, component, reference axis), of vectors (n, nodes, dim)."""
        return (values.swapaxes(1, 2) @ table).reshape(len(values), dim, -1, dim).swapaxes(1, 2)

    stress = np.zeros((len(system.cut.cell), len(shapes), 6))
    for rows in chunks(np.arange(len(solid.cell)), _AT_A_TIME):
        cell, unknowns = solid.cell[rows], solid.unknowns[rows]
        _, one, family = np.unique(model.subdomain.family[cell], True, True)
        inverse = inverses(slopes(space.points[unknowns[one]]).reshape(-1, dim, dim))
        gradient = slopes(data["u"][unknowns]) @ inverse.reshape(len(one), -1, dim, dim)[family]
        strain = gradient[..., first, second] + gradient[..., second, first] * (first != second)
        found, C = np.zeros((len(rows), len(shapes), 6)), data["C"][cell]
        found[..., columns] = strain @ C.swapaxes(1, 2)
        if dim == 2 and model.domain.problem.material.plane == "strain":
            poisson = C[:, 0, 1] / ((C[:, 0, 0] + C[:, 1, 1]) / 2 + C[:, 0, 1])
            found[..., 2] = poisson[:, None] * (found[..., 0] + found[..., 1])
        stress[solid.piece[rows]] = found
    return stress


class Gauges:
    """Points of the solid at which many states are to be read."""

    def __init__(self, system: System[NestedCut], points: Points) -> None:
        values, self._piece = system.space.element.values, points.piece
        self._shapes = in_chunks(lambda local: values(local).astype(np.float32), points.local)

    def von_mises(self, nodal: np.ndarray) -> np.ndarray:
        """(points,), from `nodal_stress`."""

        def at(shapes: np.ndarray, piece: np.ndarray) -> np.ndarray:
            return von_mises(_interpolated(nodal, piece, shapes))

        return in_chunks(at, self._shapes, self._piece)


def stress_jumps(system: System[NestedCut], nodal: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """(pieces, nodes): measure how far the stress departs from the mean of some `pieces` there.

    The exact stress is continuous, so this estimates its error. It is infinite at a node that none
    of them holds, and right in the owned cells. Collective.
    """
    space, (row, node) = system.space, np.nonzero(system.cut.holds[pieces])
    unknown, own = space.of_piece[pieces[row], node], nodal[pieces[row], node]
    columns = [np.bincount(unknown, it, len(space.node)) for it in (*own.T, np.ones(len(own)))]
    sums = space.halo.extend(np.column_stack(columns)[: space.owned].astype(float))
    means = sums[:, :6] / np.maximum(sums[:, 6:], 1)
    jumps = in_chunks(lambda stress, at: von_mises(stress - means[at]), nodal, space.of_piece)
    return np.where(sums[space.of_piece, 6] > 0, jumps, np.inf)


@njit(cache=True)
def _interpolated(nodal: np.ndarray, piece: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """At point n, the sum over the nodes a of its piece, for each component k."""
    values = np.zeros((len(piece), 6))
    for n in range(len(piece)):
        for a in range(shapes.shape[1]):
            for k in range(6):
                values[n, k] += shapes[n, a] * nodal[piece[n], a, k]
    return values
