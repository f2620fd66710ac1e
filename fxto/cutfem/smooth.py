"""A smooth level set, through the values that it has at the nodes.

It is the limit of a subdivision: each halving of the cells gives the new nodes the value of a cubic
that has φ's values and slopes at the old ones. On a line of even cells that is Dubuc's four-point
scheme, whose limit has a continuous slope.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from fxto.cutfem.fitting import simplex_rule
from fxto.cutfem.marching import clip
from fxto.cutfem.subcells import Subcells
from fxto.mesh.distance import in_3d
from fxto.mesh.shape_functions import shape_functions
from fxto.runtime.chunks import chunks, in_chunks
from fxto.runtime.triples import dot, normal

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
        curving, arms = slopes * (self.near[vertices] @ shares.T > 0), _arms(subcells, cells)
        by_slopes = (
            curving @ arms[0].T if len(arms) == 1 else np.einsum("na,nka->nk", curving, arms)
        )
        by_slopes = by_slopes.reshape(*vertices.shape, subdomain.dim)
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
        vertices, arms = subdomain.cells[cells], _arms(subcells, cells)
        own = slopes[vertices].reshape(len(cells), arms.shape[1])
        found = own @ arms[0] if len(arms) == 1 else np.einsum("nk,nka->na", own, arms)
        return found * (near[vertices] @ shares.T > 0)

    values, curved = level_set[subdomain.cells] @ shares.T, (near > 0)[subdomain.cells].any(axis=1)
    values[curved] += in_chunks(bulges, np.flatnonzero(curved))
    return values


def _arms(subcells: Subcells, cells: np.ndarray) -> np.ndarray:
    """(cells, vertices · dim, nodes): what each vertex's slope adds to φ at the element's nodes.

    On a lattice, one cell stands for all.
    """
    subdomain, shares = subcells.subdomain, subcells.element.from_vertices
    cells = cells[:1] if subcells.mesh.excerpt else cells
    corners, nodes = subdomain.points[subdomain.cells[cells]], subcells.node_points(cells)
    arms = (nodes.swapaxes(1, 2)[:, None] - corners[..., None]) * shares.T[:, None] / 2
    return arms.reshape(len(cells), shares.shape[1] * subdomain.dim, len(shares))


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
    subdomain, values, element = subcells.subdomain, values.copy(), subcells.element
    mine, functions = subdomain.owns[subcells.parent], shape_functions(element.reference.name, 2)
    points, weights = simplex_rule(subdomain.dim - 1, 2)
    rule = points, weights / weights.sum()
    to_monomials = np.zeros((len(element.points), 27))
    to_monomials[:, functions.exponents @ 3 ** np.arange(subdomain.dim)] = functions.coefficients.T
    for _ in range(_FITS):
        solid, sums = (values < 0)[subcells.cells], np.zeros((len(values), 2))
        crossed = np.flatnonzero(mine & solid.any(axis=1) & ~solid.all(axis=1))
        for some in chunks(crossed, _AT_A_TIME):
            own = subcells.cells[some].astype(np.int64), subcells.node[some]
            facets = clip(subcells.cells, subcells.split, values, some, solid=False)
            places = np.searchsorted(some, facets.cell), facets.ends, in_3d(element.points)
            polynomials = quadratic[subcells.parent[some]] @ to_monomials
            _add_misfits(sums, values, *own, polynomials, *places, *rule)
        subcells.sharing.add_up(sums)
        values += sums[:, 1] / (sums[:, 0] + _LEAST_AREA)
        values[np.abs(values) < noise] = 0
    return values


@njit(cache=True, error_model="numpy")
def _add_misfits(
    sums: np.ndarray,
    values: np.ndarray,
    cells: np.ndarray,
    node: np.ndarray,
    polynomials: np.ndarray,
    cell: np.ndarray,
    ends: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add ∫ N and ∫ N φ over each facet f, for the nodes at both ends of each corner c's edge.

    A sub-cell's polynomial has the coefficient of x^i y^j z^k at i + 3j + 9k.
    """
    dim, corners, along, means = ends.shape[1], np.zeros((3, 3)), np.zeros(3), np.zeros(3)
    for f in range(len(cell)):
        s = cell[f]
        for c in range(dim):
            a, b = ends[f, c, 0], ends[f, c, 1]
            along[c] = values[cells[s, a]] / (values[cells[s, a]] - values[cells[s, b]])
            means[c] = 0.0
            for i in range(3):
                start = places[node[s, a], i]
                corners[c, i] = start + along[c] * (places[node[s, b], i] - start)
        for q in range(len(weights)):
            x = y = z = phi = 0.0
            for c in range(dim):
                x += points[c, q] * corners[c, 0]
                y += points[c, q] * corners[c, 1]
                z += points[c, q] * corners[c, 2]
            for k in range(2, -1, -1):
                plane = 0.0
                for j in range(2, -1, -1):
                    at = 9 * k + 3 * j
                    line = polynomials[s, at + 1] + x * polynomials[s, at + 2]
                    plane = y * plane + (polynomials[s, at] + x * line)
                phi = z * phi + plane
            for c in range(dim):
                means[c] += weights[q] * points[c, q] * phi
        vector = normal(corners, dim)
        area = np.sqrt(dot(vector, vector)) / (dim - 1)
        for c in range(dim):
            for end in range(2):
                at, share = cells[s, ends[f, c, end]], area * (along[c] if end else 1 - along[c])
                sums[at, 0] += share / dim
                sums[at, 1] += share * means[c]
