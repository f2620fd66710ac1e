"""The interface in physical space: its area, and the distance from it."""

import numpy as np
from numba import njit

from fxto.cutfem.cut import Cut
from fxto.cutfem.trimmed import envelope_shares
from fxto.mesh.distance import distance_to_leaves, in_3d
from fxto.mesh.subdomain import BAND, Subdomain
from fxto.runtime.lanes import DOUBLES
from fxto.runtime.triples import Triple, cross, dot, from_to, normal


def interface_area(
    subdomain: Subdomain, cut: Cut, down: Triple = (0.0, 0.0, 0.0), cosine: float = -1.0
) -> tuple[float, np.ndarray]:
    """The area in the owned cells, and the whole area's derivative by φ at the owned nodes.

    With a unit vector `down`, each part counts max(0, n · down − cosine)² times.
    """
    # On a grid, each cell counts as far as it lies in the envelope.
    share = np.ones(len(cut.cells)) if subdomain.trim is None else envelope_shares(subdomain)
    fragments, points = cut.interface, in_3d(subdomain.points)
    arrays = (points, cut.cells, cut.level_set, fragments.cell, fragments.ends, share)
    area, gradient = _areas(*arrays, down, cosine)
    return area @ subdomain.owns[fragments.cell], gradient[: subdomain.owned_nodes]


def truncated_distance(subdomain: Subdomain, cut: Cut) -> np.ndarray:
    """The exact signed distance of the local nodes from the interface, clipped to the band."""
    cell, ends = cut.interface.cell, cut.interface.ends
    columns = np.empty((subdomain.dim, subdomain.dim, len(cell) + (DOUBLES - 1) * (len(cell) > 0)))
    _fill_corners(columns, subdomain.points, cut.cells, cut.level_set, cell, ends)
    start = np.flatnonzero(np.diff(cell, prepend=-1, append=-1))  # each cell is a leaf
    owned = subdomain.owned_nodes
    band = BAND * subdomain.node_size[:owned]
    distance = distance_to_leaves(columns, start, subdomain.points[:owned], band)
    return subdomain.halo.extend(np.where(cut.level_set[:owned] < 0, -distance, distance))


@njit(cache=True, error_model="numpy")
def _fill_corners(
    columns: np.ndarray,
    points: np.ndarray,
    cells: np.ndarray,
    phi: np.ndarray,
    cell: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Write the corners of the fragments, as `distance_to_leaves` takes them."""
    dim, u = points.shape[1], np.uint64
    for n in range(columns.shape[2]):
        f = u(min(n, len(cell) - 1))
        for c in range(dim):
            a, b = u(cells[u(cell[f]), u(ends[f, c, 0])]), u(cells[u(cell[f]), u(ends[f, c, 1])])
            along = phi[a] / (phi[a] - phi[b])
            for i in range(dim):
                columns[c, i, n] = points[a, i] + along * (points[b, i] - points[a, i])


@njit(cache=True, error_model="numpy")
def _areas(
    points: np.ndarray,
    cells: np.ndarray,
    phi: np.ndarray,
    cell: np.ndarray,
    ends: np.ndarray,
    share: np.ndarray,
    down: Triple,
    cosine: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The measure of each fragment f. Its corner c moves along the edge from node a to node b."""
    count = ends.shape[1]
    area, gradient = np.zeros(len(cell)), np.zeros(len(phi))
    x, along, nodes = np.zeros((3, 3)), np.zeros(3), np.zeros((3, 2), np.int64)
    for f in range(len(cell)):
        for c in range(count):
            a, b = cells[cell[f], ends[f, c, 0]], cells[cell[f], ends[f, c, 1]]
            nodes[c, 0], nodes[c, 1], along[c] = a, b, phi[a] / (phi[a] - phi[b])
            for i in range(3):
                x[c, i] = points[a, i] + along[c] * (points[b, i] - points[a, i])
        vector = normal(x, count)
        size, factor = np.sqrt(dot(vector, vector)), share[cell[f]] / (count - 1)
        if not size > 0:
            continue
        sign = np.sign(dot(vector, from_to(points, nodes[0, 0], nodes[0, 1])))
        facing = sign * dot(vector, down) / size
        excess = max(facing - cosine, 0.0)
        area[f] = factor * size * excess**2
        # The derivative of size · excess² by the vector.
        p, q = excess * (excess - 2 * facing) / size, 2 * excess * sign
        pull = (
            p * vector[0] + q * down[0],
            p * vector[1] + q * down[1],
            p * vector[2] + q * down[2],
        )
        for c in range(count):
            if count == 2:
                slope = cross((0.0, 0.0, 2.0 * c - 1), pull)
            else:
                slope = cross(pull, from_to(x, (c + 1) % 3, (c + 2) % 3))
            a, b = nodes[c, 0], nodes[c, 1]
            rate = factor * dot(slope, from_to(points, a, b)) / (phi[a] - phi[b])
            gradient[a] += rate * (1 - along[c])
            gradient[b] += rate * along[c]
    return area, gradient
