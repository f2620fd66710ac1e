"""From design variables θ in [−1, 1] to the nodal level set φ, and gradients back."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.mesh.subdomain import BAND
from fxto.runtime.halo import Halo


@dataclass(frozen=True)
class Parametrization:
    """φ = clip(2.5 h · filter(θ), lower, upper), at the owned nodes."""

    matrix: sparse.csr_array  # (owned nodes, nodes in the filter's reach), times 2.5 h
    halo: Halo  # of the nodes in reach
    lower: np.ndarray  # above zero where the design is kept void
    upper: np.ndarray  # below zero where it is kept solid
    noise: np.ndarray  # below this, φ is a rounded zero

    def level_set(self, theta: np.ndarray) -> np.ndarray:
        phi = np.clip(self.filtered(theta), self.lower, self.upper)
        # Rounding differs with the ranks and the units, and must not decide a node's side.
        return np.where(np.abs(phi) < self.noise, 0.0, phi)

    def pull_back(self, theta: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """∂J/∂θ from ∂J/∂φ, both (functions, owned nodes)."""
        phi = self.filtered(theta)
        free = (phi >= self.lower - self.noise) & (phi <= self.upper + self.noise)
        return self.halo.collect(self.matrix.T @ (gradients * free).T).T.copy()

    def reaching(self, nodes: np.ndarray) -> np.ndarray:
        """Mask of the variables on which φ depends at the nodes in a mask."""
        return self.halo.collect(self.matrix.T @ nodes.astype(float)) > 0

    def filtered(self, theta: np.ndarray) -> np.ndarray:
        """φ before the keep zones bound it."""
        return self.matrix @ self.halo.extend(theta)


def parametrize(
    mesh: Mesh, ownership: Ownership, radius: float, lower: np.ndarray, upper: np.ndarray
) -> Parametrization:
    """The linear filter with weights max(0, r − distance), for r = `radius` local cell sizes."""
    owned = np.flatnonzero(ownership.mine)
    size = mesh.node_size[owned]
    reach = max(radius, 1e-6) * size
    found = KDTree(mesh.points).query_ball_point(mesh.points[owned], reach)
    rows = np.repeat(np.arange(len(owned)), [len(nodes) for nodes in found])
    columns = np.concatenate([np.zeros(0), *found]).astype(np.int64)
    weights = reach[rows] - np.linalg.norm(mesh.points[owned[rows]] - mesh.points[columns], axis=1)
    weights *= (BAND * size / np.bincount(rows, weights, len(owned)))[rows]

    nodes, halo = ownership.halo(columns)
    local = np.zeros(len(mesh.points), dtype=np.int64)
    local[nodes] = np.arange(len(nodes))
    matrix = sparse.csr_array((weights, (rows, local[columns])), shape=(len(owned), len(nodes)))
    return Parametrization(matrix, halo, lower[owned], upper[owned], 1e-12 * size)
