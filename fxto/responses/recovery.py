"""Stress recovered from a solution, and its peaks.

Each unknown has the mean stress around it, ∫ N σ / ∫ N. Where stress is linear that is its value at
the centroid ∫ N x / ∫ N. So a linear fit through those of a piece carries the stress out to the
piece's corners, on the surface, where the peak is.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numba import njit

from fxto.cutfem.corners import solid_corners
from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Patch
from fxto.mesh.reference import reference_coordinates, shape_values
from fxto.physics.materials import Layout
from fxto.responses.phase_stress import MISES, PLAIN, Equivalent

_FIRST_LOOK = 32  # pieces, whose peak then rules most others out
_SLIVER = 1e-4  # of a cell: a mean over less solid than this has no say in the peak
# Of a cell. A smaller piece has its centroids all to one side, so its slope is noise. It keeps its
# mean, and the larger pieces around it share its corners.
_SPECK = 0.01
_RIDGE = 0.01  # of a cell: centroids that spread less than this tell no slope


def von_mises(stress: np.ndarray) -> np.ndarray:
    """Of Voigt stresses (..., 6)."""
    return np.sqrt(np.maximum(np.einsum("...i,...i", stress @ MISES, stress), 0))


@dataclass(frozen=True)
class Means:
    """At the local unknowns."""

    weight: np.ndarray  # ∫ N, or 0 where that is next to nothing
    stress: np.ndarray  # (unknowns, 6)
    square: np.ndarray  # of the von Mises stress
    layout: Layout  # of the solution


class Corners:
    """Those of some pieces, which all solutions on a design share. Each is found when needed."""

    def __init__(self, patch: Patch, moments: np.ndarray, clearance: dict[str, np.ndarray]) -> None:
        """`moments` are ∫ N x at the unknowns. A case's `clearance` is negative in the margin."""
        self.patch, self.moments, self.clearance = patch, moments, clearance
        self.rows = np.full((len(patch.cell), 2), -1, np.int32)  # where each piece's begin and end
        self.points = np.zeros((0, patch.subdomain.dim))
        self.beyond = {case: np.zeros(0, dtype=bool) for case in clearance}  # the margin

    def find(self, some: np.ndarray) -> None:
        """Add those of some rising pieces."""
        if not len(some := some[self.rows[some, 0] < 0]):
            return
        pieces, cell = self.patch[some], self.patch.subdomain.reference
        assert isinstance(pieces.cut, Cut | NestedCut)
        row, points = solid_corners(pieces.subdomain, pieces.cut, pieces.piece)
        order = np.argsort(row, kind="stable")
        row, points = row[order], points[order]
        start = len(self.points) + np.searchsorted(row, np.arange(len(some) + 1))
        self.rows[some] = np.column_stack([start[:-1], start[1:]])
        self.points = np.concatenate([self.points, points])

        nodes = pieces.space.node[pieces.unknowns]
        at_vertices = np.array([it[nodes] for it in self.clearance.values()])
        unsure = np.flatnonzero((at_vertices < 0).any(axis=(0, 2))[row])
        local = reference_coordinates(cell, pieces.corners[row[unsure]], points[unsure])
        shapes = shape_values(cell, local)
        for case, clearance in zip(self.clearance, at_vertices, strict=True):
            beyond = (clearance >= 0).all(axis=1)[row]
            beyond[unsure] |= np.einsum("nv,nv->n", shapes, clearance[row[unsure]]) >= 0
            self.beyond[case] = np.append(self.beyond[case], beyond)


class Recovered:
    """The equivalent stress of one solution, outside the margin. Its methods are collective."""

    def __init__(self, corners: Corners, means: Means, case: str, equivalent: Equivalent) -> None:
        patch, subdomain = self._patch, self._subdomain = corners.patch, corners.patch.subdomain
        self._corners, self._case, node = corners, case, patch.space.node
        self._forms = partial(equivalent.in_cells, means.layout)
        sound = means.weight > _SLIVER * subdomain.node_size[node] ** subdomain.dim
        self._stress = means.stress
        self._weight = np.sqrt(means.weight * sound)
        self._centroids = corners.moments / np.where(sound, means.weight, np.inf)[:, None]
        counted = sound[patch.unknowns].any(axis=1)
        counted &= (corners.clearance[case][node] >= 0)[patch.unknowns].any(axis=1)
        # No corner of a piece has more than the vertices of its cell. −1 rules a piece out.
        self._bound = np.where(
            counted, self._fit(patch)[3] if equivalent is PLAIN else np.inf, -1.0
        )

    def peak(self) -> tuple[float, list[float] | None]:
        """Its value and its place. Zero and None if the margin leaves nothing."""
        bound = np.where(self._subdomain.owns[self._patch.cell], self._bound, -1.0)
        best: tuple[float, list[float] | None] = (-1.0, None)
        waiting, count = np.argsort(-bound)[: np.count_nonzero(bound >= 0)], _FIRST_LOOK
        while len(some := np.sort(waiting[:count])):
            found, corner = self._piece_peaks(some)
            if found.max() > best[0]:
                best = float(found.max()), self._corners.points[corner[found.argmax()]].tolist()
            waiting, count = waiting[count:][bound[waiting[count:]] > best[0]], 8 * count
        value, place = max(self._subdomain.comm.allgather(best), key=lambda peak: peak[0])
        return max(value, 0.0), place

    def local_peaks(self, least: float) -> np.ndarray:
        """For each owned node, the peak within its cells; or 0 if that is below `least`."""
        subdomain, cell = self._subdomain, self._patch.cell
        peaks = np.zeros(len(subdomain.points))
        if len(some := np.flatnonzero((self._bound > least) & subdomain.near[cell])):
            found, vertices = self._piece_peaks(some)[0], subdomain.cells[cell[some]]
            found = np.where(found > least, found, 0).repeat(vertices.shape[1])
            np.maximum.at(peaks, vertices.ravel(), found)
        return peaks[: subdomain.owned_nodes]

    def _piece_peaks(self, some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the highest stress of `some` pieces, or −1 if no corner counts; and its corner."""
        pieces, corners = self._patch[some], self._corners
        centre, mean, slope, _ = self._fit(pieces, slopes=True)
        assert isinstance(pieces.cut, Cut | NestedCut)
        slope[pieces.cut.fraction[pieces.piece] < _SPECK] = 0
        corners.find(some)
        places = corners.rows[some], corners.points, corners.beyond[self._case]
        return _highest(*places, centre, mean, slope, *self._forms(pieces.cell))

    def _fit(self, pieces: Patch, slopes: bool = False) -> tuple[np.ndarray, ...]:
        subdomain, at_unknowns = self._subdomain, (self._centroids, self._stress, self._weight)
        ridge = (_RIDGE * subdomain.cell_size[pieces.cell]) ** 2
        points = pieces.space.points
        return _linear_fit(pieces.unknowns, points, *at_unknowns, ridge, slopes)


@njit(cache=True, fastmath=True)
def _highest(
    rows: np.ndarray,
    points: np.ndarray,
    counts: np.ndarray,
    centre: np.ndarray,
    mean: np.ndarray,
    slope: np.ndarray,
    forms: np.ndarray,
    form: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Find the largest √(σ·M·σ) over the corners c of each piece n, whose stress is linear."""
    highest, corner, s = np.full(len(rows), -1.0), np.zeros(len(rows), np.int64), np.empty(6)
    for n in range(len(rows)):
        for c in range(rows[n, 0], rows[n, 1]):
            for k in range(6):
                s[k] = mean[n, k]
                for i in range(points.shape[1]):
                    s[k] += (points[c, i] - centre[n, i]) * slope[n, i, k]
            square = 0.0
            for k in range(6):
                for m in range(6):
                    square += s[k] * forms[form[n], k, m] * s[m]
            if counts[c] and max(square, 0.0) > highest[n]:
                highest[n], corner[n] = max(square, 0.0), c
        highest[n] = np.sqrt(highest[n]) if highest[n] > 0 else highest[n]
    return highest, corner


@njit(cache=True)
def _linear_fit(
    unknowns: np.ndarray,
    points: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    ridge: np.ndarray,
    keep: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fit a plane to the `values` at the `places` of each piece n's unknowns, by least squares.

    Returns its centre, its value there and its slope, if it is to `keep` them; and its largest von
    Mises stress at the `points` of those unknowns. i and j are axes, and k is a component.
    """
    count, dim = len(unknowns) if keep else 1, places.shape[1]
    centres, means, slopes = np.empty((count, dim)), np.empty((count, 6)), np.empty((count, dim, 6))
    largest, normal, s = np.zeros(len(unknowns)), np.empty((dim, dim)), np.empty(6)
    for n in range(len(unknowns)):
        centre, mean, slope = centres[n * keep], means[n * keep], slopes[n * keep]
        centre[:], mean[:], slope[:], normal[:], total = 0.0, 0.0, 0.0, 0.0, 1e-300
        for a in unknowns[n]:
            total += weights[a]
        for a in unknowns[n]:
            for i in range(dim):
                centre[i] += weights[a] / total * places[a, i]
            for k in range(6):
                mean[k] += weights[a] / total * values[a, k]
        for a in unknowns[n]:
            for i in range(dim):
                arm = weights[a] / total * (places[a, i] - centre[i])
                for j in range(dim):
                    normal[i, j] += arm * (places[a, j] - centre[j])
                for k in range(6):
                    slope[i, k] += arm * (values[a, k] - mean[k])
        for i in range(dim):
            normal[i, i] += ridge[n]
        for i in range(dim):  # Gauss and Jordan's elimination, on a definite matrix
            for j in range(dim):
                ratio = normal[j, i] / normal[i, i]
                if j != i:
                    for k in range(dim):
                        normal[j, k] -= ratio * normal[i, k]
                    for k in range(6):
                        slope[j, k] -= ratio * slope[i, k]
        for i in range(dim):
            for k in range(6):
                slope[i, k] /= normal[i, i]
        for a in unknowns[n]:
            for k in range(6):
                s[k] = mean[k]
                for i in range(dim):
                    s[k] += (points[a, i] - centre[i]) * slope[i, k]
            normals = (s[0] - s[1]) ** 2 + (s[1] - s[2]) ** 2 + (s[2] - s[0]) ** 2
            largest[n] = max(largest[n], normals / 2 + 3 * (s[3] ** 2 + s[4] ** 2 + s[5] ** 2))
    return centres, means, slopes, np.sqrt(largest)
