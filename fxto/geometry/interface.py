"""The interface in physical space: its area, and the distance from it."""

import numpy as np
from numba import njit

from fxto.geometry.cut import Cut
from fxto.geometry.marching import crossing, positions
from fxto.geometry.trimmed import envelope_shares
from fxto.mesh.distance import cross, distance_to, dot, from_to, in_3d
from fxto.mesh.subdomain import BAND, Subdomain


def interface_area(subdomain: Subdomain, cut: Cut) -> tuple[float, np.ndarray]:
    """The area in the owned cells, and the whole area's derivative by φ at the owned nodes."""
    phi, points = cut.level_set, subdomain.points
    ends = cut.interface.nodes(cut.cells)
    area, slopes = _areas(in_3d(positions(points, phi, ends)))

    if subdomain.trim is not None:  # each cell counts as far as it lies in the envelope
        share = envelope_shares(subdomain)[cut.interface.cell]
        area, slopes = share * area, share[:, None, None] * slopes
    inner, outer = ends[..., 0], ends[..., 1]
    edges = points[outer] - points[inner]
    rate = np.einsum("fci,fci->fc", slopes[:, : subdomain.dim, : subdomain.dim], edges)
    rate /= phi[inner] - phi[outer]
    along = crossing(phi, ends)
    gradient = np.bincount(inner.ravel(), (rate * (1 - along)).ravel(), len(phi))
    gradient += np.bincount(outer.ravel(), (rate * along).ravel(), len(phi))
    return area @ subdomain.owns[cut.interface.cell], gradient[: subdomain.owned_nodes]


def truncated_distance(subdomain: Subdomain, cut: Cut) -> np.ndarray:
    """The exact signed distance of the local nodes from the interface, clipped to the band."""
    fragments = cut.interface[np.argsort(subdomain.place[cut.interface.cell], kind="stable")]
    corners = positions(subdomain.points, cut.level_set, fragments.nodes(cut.cells))
    owned = subdomain.owned_nodes
    band = BAND * subdomain.node_size[:owned]
    distance = distance_to(corners, subdomain.points[:owned], band, ordered=True)
    return subdomain.halo.extend(np.where(cut.level_set[:owned] < 0, -distance, distance))


@njit(cache=True)
def _areas(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The measure of each fragment f, and its derivative by the position of each corner c."""
    area, slopes = np.zeros(len(corners)), np.zeros(corners.shape)
    for f in range(len(corners)):
        x = corners[f]
        edge = from_to(x[0], x[1])
        vector = edge if len(x) == 2 else cross(edge, from_to(x[0], x[2]))
        size = np.sqrt(dot(vector, vector))
        area[f] = size / (len(x) - 1)
        for c in range(len(x) if size > 0 else 0):
            if len(x) == 2:
                slope = from_to(x[1 - c], x[c])
            else:
                slope = cross(vector, from_to(x[(c + 1) % 3], x[(c + 2) % 3]))
            for i in range(3):
                slopes[f, c, i] = slope[i] / (size * (len(x) - 1))
    return area, slopes
