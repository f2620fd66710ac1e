"""Stress recovered from a solution, and its peaks.

Each unknown has the mean stress around it, ∫ N σ / ∫ N. Where stress is linear that is its value at
the centroid ∫ N x / ∫ N. So a linear fit through those of a piece carries the stress out to the
piece's corners, on the surface, where the peak is.
"""

from dataclasses import dataclass

import numpy as np

from fxto.geometry.corners import solid_corners
from fxto.geometry.cut import Cut
from fxto.mesh.reference import reference_coordinates, shape_values
from fxto.mesh.subdomain import Subdomain
from fxto.xfem.patch import Patch

_FIRST_LOOK = 32  # pieces, whose peak then rules most others out
_SLIVER = 1e-4  # of a cell: a mean over less solid than this has no say in the peak
_RIDGE = 0.01  # of a cell: centroids that spread less than this tell no slope
_REACH = 1.25  # the fit may pass the largest mean of its piece by this factor
# σ · this · σ is the square of the von Mises stress.
MISES = np.diag([1.5, 1.5, 1.5, 3, 3, 3]) - np.pad(np.full((3, 3), 0.5), (0, 3))


def von_mises(stress: np.ndarray) -> np.ndarray:
    """Of Voigt stresses (..., 6)."""
    return np.sqrt(np.maximum(np.sum(stress @ MISES * stress, axis=-1), 0))


@dataclass(frozen=True)
class Means:
    """At the local unknowns."""

    weight: np.ndarray  # ∫ N, or 0 where that is next to nothing
    stress: np.ndarray  # (unknowns, 6)
    square: np.ndarray  # of the von Mises stress


class Recovered:
    """The von Mises stress of one solution, outside the margin. Its methods are collective."""

    def __init__(
        self,
        subdomain: Subdomain,
        patch: Patch,
        means: Means,
        moments: np.ndarray,
        clearance: np.ndarray,
    ) -> None:
        """`moments` are ∫ N x at the unknowns, and `clearance` is negative in the margin."""
        self._subdomain, self._patch, self._clearance = subdomain, patch, clearance
        node = patch.enrichment.node
        sound = means.weight > _SLIVER * subdomain.node_size[node] ** subdomain.dim
        self._stress, self._weight = means.stress, means.weight * sound
        self._centroids = moments / np.where(sound, means.weight, np.inf)[:, None]
        largest = (von_mises(means.stress) * sound)[patch.unknowns].max(axis=1, initial=0)
        self._bound = _REACH * largest * (clearance[node] >= 0)[patch.unknowns].any(axis=1)

    def peak(self) -> tuple[float, list[float] | None]:
        """Its value and its place. Zero and None if the margin leaves nothing."""
        bound = self._bound * self._subdomain.owns[self._patch.cell]
        best: tuple[float, list[float] | None] = (0.0, None)
        waiting, count = np.argsort(-bound)[: np.count_nonzero(bound)], _FIRST_LOOK
        while len(some := np.sort(waiting[:count])):
            _, points, found = self._at_corners(some, best[0])
            if found.max(initial=0) > best[0]:
                best = float(found.max()), points[found.argmax()].tolist()
            waiting, count = waiting[count:][bound[waiting[count:]] > best[0]], 8 * count
        return max(self._subdomain.comm.allgather(best), key=lambda peak: peak[0])

    def local_peaks(self, least: float) -> np.ndarray:
        """For each owned node, the peak within its cells; or 0 if that is below `least`."""
        subdomain, cell = self._subdomain, self._patch.cell
        peaks = np.zeros(len(subdomain.points))
        if len(some := np.flatnonzero((self._bound > least) & subdomain.near[cell])):
            piece, _, found = self._at_corners(some, least)
            of_piece = np.zeros(len(cell))
            np.maximum.at(of_piece, piece, found * (found > least))
            np.maximum.at(peaks, subdomain.cells[cell[some]], of_piece[some, None])
        return peaks[: subdomain.owned_nodes]

    def _at_corners(self, some: np.ndarray, least: float) -> tuple[np.ndarray, ...]:
        """The piece, place and stress of each corner, in `some` pieces that may pass `least`."""
        pieces, at = self._patch[some], self._patch.unknowns[some]
        size = self._subdomain.cell_size[pieces.cell]
        centre, mean, slope = _linear_fit(
            self._centroids[at], self._stress[at], np.sqrt(self._weight[at]), size
        )
        # No corner of a piece has more than the vertices of its cell.
        at_vertices = von_mises(mean[:, None] + (pieces.corners - centre[:, None]) @ slope)
        hopeful = np.flatnonzero(at_vertices.max(axis=1) > least)
        row, points = self._counted_corners(pieces[hopeful])
        row = hopeful[row]
        found = von_mises(mean[row] + np.einsum("ni,nik->nk", points - centre[row], slope[row]))
        return some[row], points, np.minimum(found, self._bound[some[row]])

    def _counted_corners(self, pieces: Patch) -> tuple[np.ndarray, np.ndarray]:
        """As from `solid_corners`, but only those beyond the margin."""
        assert isinstance(pieces.cut, Cut)
        if not len(pieces.piece):
            return pieces.piece, np.zeros((0, self._subdomain.dim))
        row, points = solid_corners(self._subdomain, pieces.cut, pieces.piece)
        at_vertices, cell = (
            self._clearance[pieces.enrichment.node[pieces.unknowns]],
            self._subdomain.reference,
        )
        beyond = (at_vertices >= 0).all(axis=1)[row]
        if len(unsure := np.flatnonzero(~beyond)):
            local = reference_coordinates(cell, pieces.corners[row[unsure]], points[unsure])
            beyond[unsure] = (
                np.sum(shape_values(cell, local) * at_vertices[row[unsure]], axis=1) >= 0
            )
        return row[beyond], points[beyond]


def _linear_fit(
    places: np.ndarray, values: np.ndarray, weights: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of n sets of weighted points: their centre, the value there, and the slope."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    centre, mean = (np.einsum("nv,nvi->ni", weights, x) for x in (places, values))
    arms = places - centre[:, None]
    weighted = (weights[..., None] * arms).swapaxes(1, 2)
    ridge = (_RIDGE * size[:, None, None]) ** 2 * np.eye(places.shape[2])
    return centre, mean, np.linalg.solve(weighted @ arms + ridge, weighted @ values)
