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

_PER_KINK = 0.1  # the error over the jump of the slope times a cell, as found at holes and notches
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


def stress_errors(system: System[NestedCut], nodal: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """(pieces, nodes): estimate the error of the stress, from some `pieces` that meet at a node.

    The exact stress and its slope are continuous. A cell's own is linear across it, and so misses a
    parabola that only the jump of the slope shows. The estimate is infinite at a node that none of
    the pieces holds, and right in the owned cells. Collective.
    """
    space, cut, subdomain = system.space, system.cut, system.model.subdomain
    _, one, family = np.unique(subdomain.family[cut.cell], True, True)
    points = space.points[space.of_piece[one]]
    fit = np.linalg.pinv(points - points.mean(axis=1, keepdims=True))
    slopes = in_chunks(lambda f, stress: fit[f] @ stress, family, nodal)  # (pieces, dim, 6)

    row, node = np.nonzero(cut.holds[pieces])
    piece, unknown = pieces[row], space.of_piece[pieces[row], node]
    columns = [
        *nodal[piece, node].T,
        *(it[piece] for it in slopes.reshape(len(slopes), 6 * subdomain.dim).T),
    ]
    totals = [np.bincount(unknown, it, len(space.node)) for it in (np.ones(len(piece)), *columns)]
    sums = space.halo.extend(np.column_stack(totals)[: space.owned].astype(float))
    means = (sums[:, 1:] / np.maximum(sums[:, :1], 1)).reshape(len(sums), 1 + subdomain.dim, 6)

    errors, size = np.full(cut.holds.shape, np.inf), subdomain.cell_size[cut.cell]
    for some in chunks(pieces, _AT_A_TIME):
        around = means[space.of_piece[some]]
        jump = von_mises(nodal[some] - around[:, :, 0])
        kink = np.linalg.norm(von_mises(slopes[some, None] - around[:, :, 1:]), axis=2)
        is_held = sums[space.of_piece[some], 0] > 0
        errors[some] = np.where(
            is_held, np.hypot(jump, _PER_KINK * size[some, None] * kink), np.inf
        )
    return errors


@njit(cache=True)
def _interpolated(nodal: np.ndarray, piece: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """At point n, the sum over the nodes a of its piece, for each component k."""
    values = np.zeros((len(piece), 6))
    for n in range(len(piece)):
        for a in range(shapes.shape[1]):
            for k in range(6):
                values[n, k] += shapes[n, a] * nodal[piece[n], a, k]
    return values
