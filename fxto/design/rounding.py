"""Rounding the inner corners of a part: its crotches, and where its members meet kept zones.

Each level of φ moves into the void wherever it is more sharply concave than a ball of the given
radius, as a fluid would that wets the corner. Flat and convex surfaces stay where they are.
"""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from fxto.cutfem.slopes import Slopes
from fxto.mesh.planes import Plane
from fxto.mesh.subdomain import Subdomain

# Subdivision gathers the bend of a lone node into a fraction of a cell. With this gain, second
# differences give the curvature that it has there on eighths of a cell.
_GAIN = 4
_PACE = 0.1  # of a cell's square: the step of the flow, which is stable up to 0.5 over the gain
_STEPS = 75  # for a radius of one cell; they grow with its square
_STILL = 5e-4  # of a cell: if the surface moves by less in a step, it has come to rest
_CORRECTIONS = 2  # of the slopes; see `Slopes.first`


def rounded(
    slopes: Slopes,
    level_set: np.ndarray,
    radius: float,
    lower: np.ndarray,
    mirrors: Sequence[Plane] = (),
    strictly: bool = True,
) -> np.ndarray:
    """Lower φ at the owned nodes, but not below `lower`. Collective.

    A member that meets one of the `mirrors` at a slant forms a corner with its own image.
    Unless the radius is to hold `strictly`, it holds only from node to node.
    """
    subdomain, size = slopes.subdomain, slopes.shortest_edge
    owned, comm = subdomain.owned_nodes, subdomain.comm
    smallest = comm.allreduce(subdomain.node_size.min(initial=np.inf), MPI.MIN)
    for _ in range(round(_STEPS * max(radius / smallest, 1) ** 2) if radius else 0):
        phi = subdomain.halo.extend(level_set)
        gradient = slopes.first(phi, _CORRECTIONS)
        hessian, gradient = (
            slopes.sharp_second(phi, gradient, _GAIN if strictly else 1),
            gradient[:owned],
        )
        steepness = np.linalg.norm(gradient, axis=1)
        excess = _concavity(gradient, hessian, steepness / radius)
        fall = _PACE * size**2 * excess
        for plane in mirrors:
            fall = np.maximum(fall, size * _slant(subdomain, plane, gradient, hessian) / 2)
        fall = np.minimum(fall, level_set - lower).clip(0)
        level_set = level_set - fall
        moves = (fall > _STILL * size * steepness) & (np.abs(level_set) < size * steepness)
        if not comm.allreduce(int(moves.sum())):
            break
    return level_set


def _concavity(gradient: np.ndarray, hessian: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Measure by how much φ bends down along its levels, beyond what is `allowed`."""
    normal = gradient / (np.linalg.norm(gradient, axis=1, keepdims=True) + 1e-300)
    turning = np.einsum("nij,nj->ni", hessian, normal)
    across = np.einsum("ni,ni->n", turning, normal)
    # The sum of the two curvatures along a level, and that of their squares.
    total = np.einsum("nii->n", hessian) - across
    squares = np.einsum("nij,nij->n", hessian, hessian) + across**2
    squares -= 2 * np.einsum("ni,ni->n", turning, turning)
    apart = np.sqrt((2 * squares - total**2).clip(0)) if len(normal.T) == 3 else np.abs(total)
    return ((apart - total) / 2 - allowed).clip(0)


def _slant(
    subdomain: Subdomain, plane: Plane, gradient: np.ndarray, hessian: np.ndarray
) -> np.ndarray:
    """Find how steeply φ rises through a plane, for the nodes on it or behind it."""
    dim, owned = subdomain.dim, subdomain.owned_nodes
    normal = plane.normal[:dim]
    behind = (subdomain.points[:owned] - plane.origin[:dim]) @ normal
    slope = gradient @ normal - behind * (hessian @ normal @ normal)
    return np.where(behind > -1e-3 * subdomain.node_size[:owned], slope, 0.0)
