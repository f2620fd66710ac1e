"""Quadratic tetrahedra or triangles that fill a curved boundary."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fxto.cutfem.fitting import simplex_rule
from fxto.errors import RunError
from fxto.formats.gmsh.process import ask_gmsh
from fxto.geometry.faces import unit
from fxto.output.deck.boundary import Boundary, Cut

EDGES = {
    1: np.array([(0, 1)]),
    2: np.array([(0, 1), (1, 2), (2, 0)]),
    3: np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]),
}
"""Of a simplex by its dimension, in the order in which a deck lists their middle nodes."""

_ALGORITHMS = 10, 1  # gmsh's numbers for HXT, which makes the better cells, and for Delaunay
_SQUASHED = 0.15  # of a straight cell's Jacobian: the least that curving may leave anywhere
_STRAIGHTENINGS = 12
_FLAT = 1e-10  # of the cube of a cell's length
_NEEDLE = 0.05  # of an edge: none is split nearer to its end


class Quadrature(NamedTuple):
    """Points in each of some simplices."""

    places: np.ndarray  # (simplices, points, dim)
    weights: np.ndarray  # (simplices, points)
    shapes: np.ndarray  # (points, nodes)
    normals: np.ndarray  # like `places`; only on facets


@dataclass(frozen=True)
class Cells:
    """A simplex lists its corners, and then the middles of its `EDGES`."""

    points: np.ndarray  # (nodes, dim)
    cells: np.ndarray
    facets: np.ndarray  # of the boundary
    label: np.ndarray  # (facets,)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def centres(self) -> np.ndarray:
        return self.points[self.cells[:, : self.dim + 1]].mean(axis=1)

    @cached_property
    def facet_centres(self) -> np.ndarray:
        return _shapes(np.full((1, self.dim), 1 / self.dim))[0][0] @ self.points[self.facets]

    def over_cells(self, rows: np.ndarray) -> Quadrature:
        return self._quadrature(self.cells[rows], self.dim, 2)

    def over_facets(self, rows: np.ndarray) -> Quadrature:
        return self._quadrature(self.facets[rows], self.dim - 1, 4)

    def node_normals(self, rows: np.ndarray) -> np.ndarray:
        """(facets, nodes, dim): the outward normals of some facets at their own nodes."""
        slopes = _shapes(_nodes(self.dim - 1))[1]
        return unit(_normals(np.einsum("qak,nai->nqki", slopes, self.points[self.facets[rows]])))

    def _quadrature(self, simplices: np.ndarray, dim: int, degree: int) -> Quadrature:
        shares, weights = simplex_rule(dim, degree)
        (shapes, slopes), nodes = _shapes(shares.T), self.points[simplices]
        tangents, weights = np.einsum("qak,nai->nqki", slopes, nodes), weights / weights.sum()
        normals = _normals(tangents) if dim < self.dim else np.linalg.det(tangents)[..., None]
        sizes = np.linalg.norm(normals, axis=2) / (1, 1, 2, 6)[dim]
        return Quadrature(shapes @ nodes, sizes * weights, shapes, unit(normals))


def filled(boundary: Boundary, size: float, cuts: Sequence[Cut] = ()) -> Cells:
    """Have gmsh fill a boundary with cells of at most that size, and curve those beside it."""
    points, corners = _straight_cells(boundary, size)
    for cut in cuts:
        points, corners = _split(points, corners, boundary.faces, cut)
    count, dim = points.shape
    inverted = np.linalg.det(np.diff(points[corners], axis=1)) < 0
    corners[inverted, :2] = corners[inverted, 1::-1]
    edges = np.unique(_edge_keys(corners, count))
    cells, facets = (
        np.hstack([it, count + np.searchsorted(edges, _edge_keys(it, count))])
        for it in (corners, boundary.faces)
    )
    straight = np.vstack([points, (points[edges // count] + points[edges % count]) / 2])
    curved = straight.copy()
    curved[facets[:, dim:]] = boundary.middles
    return Cells(_untangled(curved, straight, cells), cells, facets, boundary.label)


def _straight_cells(boundary: Boundary, size: float) -> tuple[np.ndarray, np.ndarray]:
    low, count, dim = boundary.points.min(axis=0), *boundary.points.shape
    given = {"points": (boundary.points - low) / size, "faces": boundary.faces, "size": 1.0}
    given |= {"loop": boundary.loop, "body": boundary.body}
    cause = "it changed the surface"
    for algorithm in _ALGORITHMS[: dim - 1]:
        try:
            found = ask_gmsh("fill", given | {"algorithm": algorithm})
        except RunError as error:
            cause = str(error)
            continue
        used, cells = np.unique(found["cells"], return_inverse=True)
        cells = cells.reshape(-1, dim + 1)
        sides = np.sort([np.delete(cells, k, axis=1) for k in range(dim + 1)], axis=2)
        sides, times = np.unique(sides.reshape(-1, dim), axis=0, return_counts=True)
        points = np.vstack([boundary.points, low + size * found["points"][used[count:]]])
        if np.array_equal(sides[times == 1], np.unique(np.sort(boundary.faces, axis=1), axis=0)):
            edges, cause = np.diff(points[cells], axis=1), "a cell is flat"
            if (np.abs(np.linalg.det(edges)) > _FLAT * np.abs(edges).max(axis=(1, 2)) ** dim).all():
                return points, cells
    raise RunError(f"the part could not be filled with cells ({cause}); export it as STEP instead")


def _split(
    points: np.ndarray, cells: np.ndarray, faces: np.ndarray, cut: Cut
) -> tuple[np.ndarray, np.ndarray]:
    """Split the inner edges that a cut crosses. All cells take them in one order, and so agree."""
    base, side, distance = 2**31, cut.side(points), cut.distance(points)
    keys = np.setdiff1d(_edge_keys(cells, base), _edge_keys(faces, base))
    start, end = np.divmod(keys, base)
    share = np.divide(
        side[start], side[start] - side[end], where=side[start] != side[end], out=0.0 * keys
    )
    steps = points[end] - points[start]
    is_near = np.minimum(distance[start], distance[end]) < np.linalg.norm(steps, axis=1)
    crossed = is_near & (np.minimum(share, 1 - share) > _NEEDLE)
    keys, new = keys[crossed], (points[start] + share[:, None] * steps)[crossed]
    while (is_split := np.isin(own := _edge_keys(cells, base), keys)).any():
        rows = np.flatnonzero(is_split.any(axis=1))
        first = np.where(is_split, own, base**2)[rows].argmin(axis=1)
        middle = len(points) + np.searchsorted(keys, own[rows, first])
        (a, b), halves = EDGES[points.shape[1]][first].T, cells[rows]
        cells[rows, a] = halves[np.arange(len(rows)), b] = middle
        cells = np.vstack([cells, halves])
    return np.vstack([points, new]), cells


def _edge_keys(simplices: np.ndarray, base: int) -> np.ndarray:
    """(simplices, edges): a number for each edge, whose two digits in that base are its ends."""
    return np.sort(simplices[:, EDGES[simplices.shape[1] - 1]], axis=2) @ np.array([base, 1])


def _untangled(points: np.ndarray, straight: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Straighten the edges of thin cells that their curving would turn inside out."""
    dim = points.shape[1]
    slopes = _shapes(_nodes(dim))[1]
    cells = cells[(points != straight).any(axis=1)[cells].any(axis=1)]
    sizes = np.linalg.det(straight[cells[:, 1 : dim + 1]] - straight[cells[:, :1]])
    for left in reversed(range(_STRAIGHTENINGS)):
        least = np.linalg.det(slopes.swapaxes(1, 2) @ points[cells][:, None]).min(axis=1)
        if not len(own := np.unique(cells[least < _SQUASHED * sizes])):
            break
        points[own] = straight[own] + 0.7 * (left > 3) * (points[own] - straight[own])
    return points


def _nodes(dim: int) -> np.ndarray:
    """(nodes, corners): the barycentric coordinates of a simplex's nodes."""
    return np.vstack([np.eye(dim + 1), np.eye(dim + 1)[EDGES[dim]].mean(axis=1)])


def _shapes(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the shape functions (points, nodes), and their slopes (points, nodes, dim)."""
    dim = shares.shape[1] - 1
    (a, b), by = EDGES[dim].T, np.vstack([-np.ones(dim), np.eye(dim)])
    values = np.hstack([shares * (2 * shares - 1), 4 * shares[:, a] * shares[:, b]])
    of_middles = 4 * (shares[:, a, None] * by[b] + shares[:, b, None] * by[a])
    return values, np.hstack([(4 * shares - 1)[..., None] * by, of_middles])


def _normals(tangents: np.ndarray) -> np.ndarray:
    if tangents.shape[-1] == 2:
        return tangents[..., 0, ::-1] * [1, -1]
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])
