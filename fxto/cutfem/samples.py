"""Points on the surface of a solid and within it, and the values of a field there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.nested_interface import find_interface, shard_corners
from fxto.cutfem.space import Space
from fxto.mesh.reference import shape_values
from fxto.runtime.chunks import chunks, in_chunks
from fxto.runtime.lanes import buffers

_AT_A_TIME = 2000  # cells
_FURTHEST = 0.05  # of a cell, that a facet strays from the surface
_ON_SURFACE = 0.2  # of a cell; the facets stop about this short of a sharp tip
_APART = 12  # corners count as one if they round to the same such share of their cell


@dataclass(frozen=True)
class Points:
    """Points of the solid."""

    piece: np.ndarray  # (n,)
    local: np.ndarray  # (n, dim): reference coordinates in the piece's cell

    def __getitem__(self, rows: np.ndarray) -> "Points":
        return Points(self.piece[rows], self.local[rows])

    def values(self, space: Space, field: np.ndarray) -> np.ndarray:
        """(n, components): interpolate a field that is given at the unknowns."""

        def at(piece: np.ndarray, local: np.ndarray) -> np.ndarray:
            some, row = np.unique(piece, return_inverse=True)
            return interpolated(field[space.of_piece[some]], row, space.element.values(local))

        return in_chunks(at, self.piece, self.local)


def sample_points(cut: NestedCut, pieces: np.ndarray) -> Points:
    """Cover some pieces and their surface with points that are at most half a cell apart.

    They are the nodes that a piece holds, and the corners of its surface's facets.
    """
    return joined([_held_nodes(cut, pieces), _on_surface(cut, pieces, moving=True)])


def fixed_points(cut: NestedCut, pieces: np.ndarray) -> Points:
    """Give those sample points that stay where they are as the interface moves."""
    return joined([_held_nodes(cut, pieces), _on_surface(cut, pieces, moving=False)])


def within_surface(cut: NestedCut, points: Points) -> Points:
    """Move points that lie outside a smooth surface on to it. Its facets' corners may."""
    element, in_cells = cut.subcells.element, cut.level_set.in_cells
    if in_cells is None:
        return points

    def moved(piece: np.ndarray, local: np.ndarray) -> np.ndarray:
        nodal, local = in_cells[cut.cell[piece]], local.copy()
        phi = np.sum(element.values(local) * nodal, axis=1)
        slope = np.einsum("na,nai->ni", nodal[phi > 0], element.gradients(local[phi > 0]))
        steepness = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300
        local[phi > 0] -= slope / steepness * np.minimum(phi[phi > 0, None] / steepness, _FURTHEST)
        return local

    return Points(points.piece, in_chunks(moved, points.piece, points.local))


def sharpness(cut: NestedCut, points: Points) -> np.ndarray:
    """(pieces,): the cell's size over the least inner radius of the surface, at some points."""
    element, in_cells = cut.subcells.element, cut.level_set.in_cells
    sharpest, dim = np.zeros(len(cut.cell)), element.reference.dim
    if in_cells is None:
        return sharpest
    middle, steps = element.points.mean(axis=0), 0.1 * np.eye(dim)
    seconds = (element.gradients(middle + steps) - element.gradients(middle - steps)) / 0.2
    for rows in chunks(np.flatnonzero(cut.partial[points.piece])):
        piece, local = points.piece[rows], points.local[rows]
        nodal = in_cells[cut.cell[piece]]
        slope = (nodal[:, None] @ element.gradients(local))[:, 0]
        steepness = np.linalg.norm(slope, axis=1)
        on = np.abs(np.sum(element.values(local) * nodal, axis=1)) < _ON_SURFACE * steepness
        normal = slope[on] / steepness[on, None]
        along = np.eye(dim) - normal[:, :, None] * normal[:, None]
        bending = along @ np.tensordot(nodal[on], seconds, (1, 1)) @ along
        np.maximum.at(sharpest, piece[on], -np.linalg.eigvalsh(bending)[:, 0] / steepness[on])
    return sharpest


def gauss_points(cut: NestedCut, subcells: np.ndarray) -> tuple[Points, np.ndarray]:
    """Give a rule with positive weights for the solid in some sub-cells, as shares of their cells.

    Where a sub-cell is cut, some of its points lie just outside the solid.
    """
    fine, cell = cut.fine, cut.subcells.reference
    parts = np.flatnonzero(np.isin(fine.cell, subcells))
    weights = (fine.weights[parts] * cell.weights).clip(0)
    weights *= (fine.fraction[parts] / (weights.sum(axis=1) + 1e-300))[:, None] / 2**cell.dim
    corners = cut.subcells.element.points[cut.subcells.node[fine.cell[parts]]]
    local = (shape_values(cell, cell.points) @ corners).reshape(-1, cell.dim)
    return Points(cut.piece[parts].repeat(len(cell.points)), local), weights.ravel()


def interpolated(nodal: np.ndarray, piece: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """At each point, sum a field (pieces, nodes, k) over the nodes of its piece."""
    values, lengths = np.empty((len(piece), nodal.shape[2])), [(0,) * it for it in nodal.shape[1:]]
    arrays = (
        np.ascontiguousarray(nodal, float),
        piece.astype(np.int64),
        np.ascontiguousarray(shapes),
    )
    _interpolate((*lengths,), *arrays, values)
    return values


@intrinsic
def _at_point(context: Any, lengths: Any, nodal: Any, shapes: Any, value: Any) -> Any:
    nodes, width = map(len, lengths)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, nodal, shapes, value = buffers(context, builder, signature, arguments)
        terms = [
            shapes.spread(a, width).double() * nodal.lanes(width * a, width) for a in range(nodes)
        ]
        value.set_lanes(0, sum(sum(terms[chain::3]) for chain in range(3)))

    return types.void(lengths, nodal, shapes, value), generate


@njit(cache=True)
def _interpolate(
    lengths: tuple, nodal: np.ndarray, piece: np.ndarray, shapes: np.ndarray, values: np.ndarray
) -> None:
    for n in range(len(piece)):
        _at_point(lengths, nodal[piece[n]], shapes[n], values[n])  # type: ignore[call-arg]


def joined(parts: Sequence[Points]) -> Points:
    return Points(
        np.concatenate([it.piece for it in parts]), np.concatenate([it.local for it in parts])
    )


def _held_nodes(cut: NestedCut, pieces: np.ndarray) -> Points:
    row, node = np.nonzero(cut.holds[pieces])
    return Points(pieces[row], cut.subcells.element.points[node])


def _on_surface(cut: NestedCut, pieces: np.ndarray, moving: bool) -> Points:
    """Find the distinct corners of the surface's facets, or only those that are not `moving`."""
    fine, subcells, found = cut.fine, cut.subcells, [_held_nodes(cut, pieces[:0])]
    wanted = np.zeros(len(cut.cell) + 1, dtype=bool)
    wanted[pieces] = True
    for cells in chunks(np.unique(cut.cell[pieces[cut.partial[pieces]]]), _AT_A_TIME):
        children, corners = cut.subcells_of(cells)[1], [found[0]]
        if moving:
            interface = find_interface(subcells, fine, cut.piece, children)
            corners.append(Points(interface.piece, interface.local)[interface.inside])
        if fine.trim is not None:
            part, local, is_zero = shard_corners(subcells, fine, children)
            on_envelope = Points(np.append(cut.piece, -1)[part], local)
            corners += [on_envelope[~is_zero], on_envelope[is_zero & moving]]
        points = joined(corners)
        found.append(_distinct(points[wanted[points.piece]]))
    return joined(found)


def _distinct(points: Points) -> Points:
    order = np.argsort(points.piece, kind="stable")
    places = np.rint(_APART * points.local) @ (_APART + 1.0) ** np.arange(points.local.shape[1])
    return points[_first_of_each(order, points.piece, places.astype(np.int64))]


@njit(cache=True)
def _first_of_each(order: np.ndarray, piece: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Keep the first point of each piece in each place. `order` goes piece by piece."""
    seen, kept, count = np.full((_APART + 1) ** 3, -1), np.empty_like(order), 0
    for n in order:
        kept[count] = n
        count += seen[place[n]] != piece[n]
        seen[place[n]] = piece[n]
    return kept[:count]
