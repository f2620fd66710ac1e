"""From design variables θ in [−1, 1] to the nodal level set φ, and gradients back."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.mesh.subdomain import BAND
from fxto.runtime.halo import Halo
from fxto.runtime.state import PerNode

_ROWS = 10_000  # of the filter, which are built at a time
_SHARPENINGS = 4  # passes that undo the filter's blur; more would amplify noise


@dataclass
class Variables:
    """One design, at the owned nodes. The optimizer moves θ, and the loop the other two."""

    theta: PerNode
    offset: PerNode | None = None  # the detail of a stored start that the filter cannot give
    ceiling: PerNode | None = None  # finite where a link is held, which must not break


@dataclass(frozen=True)
class Parametrization:
    """φ = min(clip(2.5 h · filter(θ) + offset, lower, upper), ceiling), at the owned nodes."""

    matrix: sparse.csr_array  # (owned nodes, nodes in the filter's reach), times 2.5 h
    halo: Halo  # of the nodes in reach
    lower: np.ndarray  # above zero where the design is kept void
    upper: np.ndarray  # below zero where it is kept solid
    band: np.ndarray  # 2.5 h

    def level_set(self, variables: Variables) -> np.ndarray:
        phi = np.clip(self.filtered(variables), self.lower, self._upper(variables))
        # Rounding differs with the ranks and the units, and must not decide a node's side.
        return np.where(np.abs(phi) < self._noise, 0.0, phi)

    def pull_back(self, variables: Variables, gradients: np.ndarray) -> np.ndarray:
        """∂J/∂θ from ∂J/∂φ, both (functions, owned nodes)."""
        phi = self.filtered(variables)
        free = (phi >= self.lower - self._noise) & (phi <= self._upper(variables) + self._noise)
        return self.halo.collect(self.matrix.T @ (gradients * free).T).T.copy()

    def reaching(self, nodes: np.ndarray) -> np.ndarray:
        """Mask of the variables on which φ depends at the nodes in a mask."""
        return self.halo.collect(self.matrix.T @ nodes.astype(float)) > 0

    def filtered(self, variables: Variables) -> np.ndarray:
        """φ before anything bounds it."""
        phi = self.matrix @ self.halo.extend(variables.theta)
        return phi if variables.offset is None else phi + variables.offset

    def fit(self, level_set: np.ndarray, theta: np.ndarray) -> Variables:
        """Variables near `theta` that give exactly this level set."""

        def missing(variables: Variables) -> np.ndarray:
            wrong = np.abs(self.level_set(variables) - level_set) > self._noise
            return np.where(wrong, level_set - self.filtered(variables), 0.0)

        for _ in range(_SHARPENINGS):
            theta = np.clip(theta + missing(Variables(theta)) / self.band, -1, 1)
        return Variables(theta, offset=missing(Variables(theta)))

    def _upper(self, variables: Variables) -> np.ndarray:
        return (
            self.upper if variables.ceiling is None else np.minimum(self.upper, variables.ceiling)
        )

    @property
    def _noise(self) -> np.ndarray:
        """Below this, a difference of φ is rounding."""
        return 1e-12 / BAND * self.band


def parametrize(
    mesh: Mesh, ownership: Ownership, radius: float, lower: np.ndarray, upper: np.ndarray
) -> Parametrization:
    """The linear filter with weights max(0, r − distance), for r = `radius` local cell sizes."""
    owned = np.flatnonzero(ownership.mine)
    band, reach = BAND * mesh.node_size[owned], max(radius, 1e-6) * mesh.node_size[owned]
    tree, parts = KDTree(mesh.points), [sparse.csr_array((0, len(mesh.points)))]
    for first in range(0, len(owned), _ROWS):
        rows = slice(first, first + _ROWS)
        row, column, distance = _within(tree, mesh.points[owned[rows]], reach[rows])
        weights = reach[rows][row] - distance
        weights *= (band[rows] / np.bincount(row, weights))[row]
        index = row.astype(np.int32), column.astype(np.int32)
        parts.append(sparse.csr_array((weights, index), (len(band[rows]), len(mesh.points))))
    whole = sparse.vstack(parts, format="csr")
    del parts

    nodes, halo = ownership.halo(whole.indices)
    local = np.zeros(len(mesh.points), dtype=whole.indices.dtype)
    local[nodes] = np.arange(len(nodes))
    matrix = sparse.csr_array(
        (whole.data, local[whole.indices], whole.indptr), (len(owned), len(nodes))
    )
    return Parametrization(matrix, halo, lower[owned], upper[owned], band)


def _within(tree: KDTree, points: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each point, each node of the tree within its reach, and their distance."""
    if reach.max() < 1.01 * reach.min():  # one search serves all
        found = KDTree(points).sparse_distance_matrix(tree, reach.max(), output_type="ndarray")
        found = found[found["v"] <= reach[found["i"]]]
        return found["i"], found["j"], found["v"]
    lists = tree.query_ball_point(points, reach)
    row, column = np.repeat(np.arange(len(points)), list(map(len, lists))), np.concatenate(lists)
    return row, column, np.linalg.norm(points[row] - tree.data[column], axis=1)
