"""The stress of the elements, taken as it is, with no averaging."""

import numpy as np

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data
from fxto.cutfem.samples import Points, interpolated
from fxto.mesh.reference import inverses
from fxto.micro.tensors import VOIGT_PAIRS
from fxto.physics.forms import voigt_index
from fxto.physics.materials import Layout
from fxto.physics.system import System
from fxto.responses.phase_stress import PLAIN, Equivalent
from fxto.responses.recovery import von_mises
from fxto.runtime.chunks import chunks, in_chunks

_PER_KINK = 0.1  # the error over the jump of the slope times a cell, as found at holes and notches
_AT_A_TIME = 2000  # pieces


def nodal_stress(system: System[NestedCut], data: Data) -> np.ndarray:
    """(pieces, nodes, 6): that of each held piece, in Voigt's order, at all nodes of its cell."""
    solid, (first, second) = system.solid, np.transpose(VOIGT_PAIRS[system.model.subdomain.dim])
    stress = np.zeros((len(system.cut.cell), len(system.space.element.points), 6))
    for rows in chunks(np.arange(len(solid.cell)), _AT_A_TIME):
        inverse, tensors = _geometry_and_material(system, rows, data)
        gradient = _slopes(system, data["u"][solid.unknowns[rows]]) @ inverse
        strain = gradient[..., first, second] + gradient[..., second, first] * (first != second)
        piece, cell = solid.piece[rows], solid.cell[rows]
        stress[piece] = strain @ tensors.swapaxes(1, 2)
        if system.model.is_heated:
            swelling = data["swelling"][cell, None]
            stress[piece] -= swelling @ tensors.swapaxes(1, 2)
            if _holds_z(system):
                stress[piece, :, 2] -= data["C"][cell][:, 2, 2:] * swelling[..., :2].sum(axis=2)
    return stress


def stress_source(system: System[NestedCut], data: Data, by_stress: np.ndarray) -> np.ndarray:
    """Give ∂J/∂u at the owned unknowns, from ∂J by the `nodal_stress`."""
    solid, space, dim = system.solid, system.space, system.model.subdomain.dim
    shapes, source = space.element.gradients(space.element.points), np.zeros(space.points.shape)
    table = shapes.swapaxes(0, 1).reshape(len(shapes), -1)
    for rows in chunks(np.flatnonzero(by_stress.any(axis=(1, 2))[solid.piece]), _AT_A_TIME):
        inverse, tensors = _geometry_and_material(system, rows, data)
        by_slopes = (by_stress[solid.piece[rows]] @ tensors)[..., voigt_index(dim)]
        by_slopes = (by_slopes @ inverse.swapaxes(2, 3)).swapaxes(2, 3)
        np.add.at(source, solid.unknowns[rows], table @ by_slopes.reshape(len(rows), -1, dim))
    return source[: space.owned]


def _holds_z(system: System[NestedCut]) -> bool:
    return (
        system.model.subdomain.dim == 2 and system.model.domain.problem.material.plane == "strain"
    )


def _slopes(system: System[NestedCut], values: np.ndarray) -> np.ndarray:
    """(n, nodes, component, reference axis), of vectors (n, nodes, dim)."""
    element, dim = system.space.element, values.shape[2]
    table = element.gradients(element.points).swapaxes(0, 1).reshape(len(element.points), -1)
    return (values.swapaxes(1, 2) @ table).reshape(len(values), dim, -1, dim).swapaxes(1, 2)


def _geometry_and_material(
    system: System[NestedCut], rows: np.ndarray, data: Data
) -> tuple[np.ndarray, np.ndarray]:
    """For some held pieces: the inverse Jacobians at the nodes, and the six stresses per strain.

    In plane strain σ_zz is as in `Forms.stress_moments`.
    """
    model, cell, dim = system.model, system.solid.cell[rows], system.model.subdomain.dim
    _, one, family = np.unique(model.subdomain.family[cell], True, True)
    jacobians = _slopes(system, system.space.points[system.solid.unknowns[rows[one]]])
    inverse = inverses(jacobians.reshape(-1, dim, dim)).reshape(jacobians.shape)[family]
    C = data["C"][cell]
    tensors = np.zeros((len(rows), 6, C.shape[2]))
    tensors[:, [VOIGT_PAIRS[3].index(pair) for pair in VOIGT_PAIRS[dim]]] = C
    if _holds_z(system):
        poisson = C[:, 0, 1] / ((C[:, 0, 0] + C[:, 1, 1]) / 2 + C[:, 0, 1])
        tensors[:, 2] = poisson[:, None] * (C[:, 0] + C[:, 1])
    return inverse, tensors


class Gauges:
    """Points of the solid at which many states are to be read."""

    def __init__(self, system: System[NestedCut], points: Points) -> None:
        values, self._piece, self._cell = system.space.element.values, points.piece, system.cut.cell
        self._shapes = in_chunks(lambda local: values(local).astype(np.float32), points.local)

    def read(self, nodal: np.ndarray, layout: Layout, equivalent: Equivalent = PLAIN) -> np.ndarray:
        """(points,): the equivalent stress, from `nodal_stress`."""

        def at(shapes: np.ndarray, piece: np.ndarray) -> np.ndarray:
            return equivalent(interpolated(nodal, piece, shapes), layout, self._cell[piece])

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
