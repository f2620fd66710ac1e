"""A smooth level set, through the values that it has at the nodes.

It is the limit of a subdivision: each halving of the cells gives the new nodes the value of a cubic
that has φ's values and slopes at the old ones. On a line of even cells that is Dubuc's four-point
scheme, whose limit has a continuous slope.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from fxto.cutfem.fitting import simplex_rule
from fxto.cutfem.marching import clip, crossing
from fxto.cutfem.subcells import Subcells
from fxto.runtime.chunks import chunks, in_chunks
from fxto.runtime.polygons import area_vectors

_NOISE = 1e-12  # of a cell: rounding differs with the ranks, and must not decide a node's side
_FITS = 4  # passes; the first takes out the chords' mean gap, and the others their ripples
_LEAST_AREA = 1e-3  # of a cell's side: a node with less of the surface around it hardly moves
_AT_A_TIME = 5000  # sub-cells


@dataclass(frozen=True)
class Subdivided:
    """φ at the nodes of the sub-cells."""

    values: np.ndarray
    # Cutting takes φ as linear on simplices, so its facets are chords of the surface. With these
    # values they fit it by least squares, and the solid has the right volume.
    for_cutting: np.ndarray
    in_cells: np.ndarray | None = None  # (cells, nodes of the element), if φ is smooth
    # (local nodes,): 0 far from the interface, where φ is taken as linear, so as to make no other.
    near: np.ndarray | None = None

    def pull_back(self, subcells: Subcells, cells: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Give ∂J/∂φ at the owned nodes, from ∂J/∂φ at the element's nodes in some cells.

        It is exact if the facets have not been fitted. Collective.
        """
        assert self.near is not None, "a faceted part has its gradients from its own cut"
        subdomain, shares = subcells.subdomain, subcells.element.from_vertices
        vertices, owned = subdomain.cells[cells], subdomain.owned_nodes
        corners = subdomain.points[vertices]
        curving = slopes * (self.near[vertices] @ shares.T > 0) / 2
        arms = subcells.node_points(cells) - corners[:, :1]
        by_slopes = shares.T @ (curving[:, :, None] * arms)
        by_slopes -= (curving @ shares)[:, :, None] * (corners - corners[:, :1])
        columns = [slopes @ shares, *np.moveaxis(by_slopes, 2, 0)]
        sums = np.array(
            [np.bincount(vertices.ravel(), it.ravel(), owned)[:owned] for it in columns]
        )
        return sums[0] + subcells.slopes.transposed(sums[1:].T.astype(float))


def subdivided(
    subcells: Subcells, level_set: np.ndarray, smooth: bool = True, fit: bool = True
) -> Subdivided:
    """Halve the cells of a φ that is given at the local nodes. Collective.

    Unless it is to be `smooth`, it stays linear on the cells' simplices. Without a `fit`, the
    facets are plain chords, which have exact derivatives.
    """
    subdomain, values = subcells.subdomain, np.ones(len(subcells.points))
    noise = _NOISE * subdomain.comm.allreduce(subdomain.cell_size.min(initial=np.inf), min)
    side = np.sign(0.5 - (level_set[: subdomain.owned_nodes] < 0))
    near = subdomain.halo.extend(subdomain.largest_nearby(side) + subdomain.largest_nearby(-side))
    quadratic = _cubic(subcells, level_set, near) if smooth else _linear(subcells, level_set)
    # A lattice's shell also has other ranks' nodes, which stay void.
    _to_subcells(values, subcells.cells, subcells.parent, subcells.node, quadratic)
    values[np.abs(values) < noise] = 0
    if not smooth:
        return Subdivided(values, values)
    for_cutting = _fitted(subcells, quadratic, values, noise) if fit else values
    return Subdivided(values, for_cutting, quadratic, near)


@njit(cache=True)
def _to_subcells(
    values: np.ndarray, cells: np.ndarray, parent: np.ndarray, node: np.ndarray, own: np.ndarray
) -> None:
    """Give each vertex v of each sub-cell c the value that its parent has there."""
    for c in range(len(cells)):
        for v in range(cells.shape[1]):
            values[cells[c, v]] = own[parent[c], node[c, v]]


def _cubic(subcells: Subcells, level_set: np.ndarray, near: np.ndarray) -> np.ndarray:
    """(cells, nodes of the element)"""
    subdomain, shares = subcells.subdomain, subcells.element.from_vertices
    slopes = subcells.slopes.first(level_set)

    def bulges(cells: np.ndarray) -> np.ndarray:
        vertices = subdomain.cells[cells]
        corners, slope = subdomain.points[vertices], slopes[vertices]
        origin = corners[:, :1]
        offsets = np.einsum("nvi,nvi->nv", slope, corners - origin) @ shares.T
        rises = np.einsum("nai,nai->na", shares @ slope, subcells.node_points(cells) - origin)
        is_near = near[vertices] @ shares.T > 0
        return is_near * (rises - offsets) / 2

    values, curved = level_set[subdomain.cells] @ shares.T, (near > 0)[subdomain.cells].any(axis=1)
    values[curved] += in_chunks(bulges, np.flatnonzero(curved))
    return values


def _linear(subcells: Subcells, level_set: np.ndarray) -> np.ndarray:
    """The same for a faceted part: each node lies midway on an edge of its cell's split."""
    subdomain, element = subcells.subdomain, subcells.element
    first, second = np.triu_indices(subdomain.dim + 1)

    def at_nodes(cells: np.ndarray) -> np.ndarray:
        at_vertices, split = level_set[subdomain.cells[cells]], subdomain.split[cells]
        a, b = (split[..., ends].reshape(len(cells), -1) for ends in (first, second))
        nodes = element.node_at((element.points[a] + element.points[b]) / 2)
        values, rows = at_vertices @ element.from_vertices.T, np.arange(len(cells))[:, None]
        values[rows, nodes] = (at_vertices[rows, a] + at_vertices[rows, b]) / 2
        return values

    return in_chunks(at_nodes, np.arange(len(subdomain.cells)))


def _fitted(
    subcells: Subcells, quadratic: np.ndarray, values: np.ndarray, noise: float
) -> np.ndarray:
    """Move each value by the mean, over the facets around it, of φ's second-order interpolant."""
    subdomain, values = subcells.subdomain, values.copy()
    mine = subdomain.owns[subcells.parent]
    for _ in range(_FITS):
        solid, sums = (values < 0)[subcells.cells], np.zeros((len(values), 3))
        crossed = np.flatnonzero(mine & solid.any(axis=1) & ~solid.all(axis=1))
        for some in chunks(crossed, _AT_A_TIME):
            nodes, areas, misfits = _misfits(subcells, quadratic, values, some)
            np.add.at(sums[:, 0], nodes, areas)
            np.add.at(sums[:, 1], nodes, misfits)
        subcells.sharing.add_up(sums)
        values += sums[:, 1] / (sums[:, 0] + _LEAST_AREA)
        values[np.abs(values) < noise] = 0
    return values


def _misfits(
    subcells: Subcells, quadratic: np.ndarray, values: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On the facets in some sub-cells, give the nodes, ∫ N and ∫ N φ, as (facets, corners, 2)."""
    facets, element = (
        clip(subcells.cells, subcells.split, values, chosen, solid=False),
        subcells.element,
    )
    nodes, dim = facets.nodes(subcells.cells), element.reference.dim
    along = crossing(values, nodes)
    shares = np.stack([1 - along, along], axis=2)
    ends = element.points[subcells.node[facets.cell[:, None, None], facets.ends]]
    corners = np.einsum("fce,fcei->fci", shares, ends)
    points, weights = simplex_rule(dim - 1, 2)
    shapes = element.values((points.T @ corners).reshape(-1, dim)).reshape(
        len(nodes), len(weights), -1
    )
    phi = np.einsum("fqa,fa->fq", shapes, quadratic[subcells.parent[facets.cell]])
    areas = shares * np.linalg.norm(area_vectors(corners), axis=1)[:, None, None]
    return nodes, areas / dim, areas * (phi * weights @ points.T / weights.sum())[:, :, None]
