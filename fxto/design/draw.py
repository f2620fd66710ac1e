"""The draw rule: along each line in the direction of draw, the solid is in one piece.

With one side, φ at a place becomes the least φ from there on towards the tool, so all that is
behind solid is solid too. With two, only what lies between two solids is filled, and the parting
surface is wherever the design puts it. The least value is a smooth one. That shares the gradient
among equal nodes, and gives the walls a slight draft.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from fxto.design.filter import Matrix
from fxto.design.interpolation import as_matrix, weights_at
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.problem.rules import Draw

_SOFTNESS = 0.15  # cells
_STEEPEST = 200.0  # of an exponent, on a mesh whose cells differ greatly
_SNAP = 1e-6  # of a step between the lines' points

PullBack = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Lines:
    """Points in rows along the direction, around this rank's nodes. The methods are collective."""

    sampling: Matrix  # from the owned nodes to the points
    present: np.ndarray  # (lines, points on each) bool: the point is in the domain
    back: sparse.csr_array  # from the points to the owned nodes
    alone: np.ndarray  # (owned nodes,) bool: no point is near
    softness: float
    sides: int

    def drawn(self, level_set: np.ndarray) -> tuple[np.ndarray, PullBack]:
        """Give φ without undercuts, and the map that takes a gradient back through that."""
        phi = self.sampling.apply(level_set).reshape(self.present.shape)
        own = self.present * np.exp(np.clip(-phi / self.softness, -_STEEPEST, _STEEPEST))
        ahead, behind = _sums_ahead(own) + 1e-300, own.cumsum(axis=1) + 1e-300
        # In a symmetric design the two are equal on its plane, where each counts half.
        share = (
            1.0
            if self.sides == 1
            else (1 + np.sign(np.round(np.log(behind) - np.log(ahead), 12))) / 2
        )
        sums = np.where(share, ahead, behind)

        def pull_back(gradient: np.ndarray) -> np.ndarray:
            by_sum = (self.back.T @ gradient).reshape(own.shape) / sums
            total = (by_sum * share).cumsum(axis=1) + _sums_ahead(by_sum * (1 - share))
            return self.sampling.transposed((own * total).ravel()) + self.alone * gradient

        return self.alone * level_set - self.softness * (
            self.back @ np.log(sums).ravel()
        ), pull_back


def make_lines(rule: Draw, mesh: Mesh, ownership: Ownership) -> Lines:
    """Along an axis of a lattice, the points are its nodes. Collective."""
    along = np.array(rule.direction[: mesh.dim]) / np.linalg.norm(rule.direction)
    axes = np.vstack([null_space(along[None]).T, along]) * mesh.typical_size
    if mesh.excerpt and np.abs(along).max() == 1:
        axes = np.vstack([np.eye(mesh.dim)[along == 0], along]) * mesh.excerpt.sites.spacing
    inverse, origin = np.linalg.inv(axes), mesh.lowest_node
    ends = np.sort((mesh.bounds - origin) * inverse[:, -1], axis=0).sum(axis=1)
    first, count = int(np.floor(ends[0])) - 2, int(np.ptp(ends)) + 7

    # The corners of the box of points around each owned node, and their weights.
    places = (mesh.points[ownership.mine] - origin) @ inverse
    places = np.where(np.abs(places - np.rint(places)) < _SNAP, np.rint(places), places)
    corners = np.floor(places)[:, None] + np.argwhere(np.ones((2,) * mesh.dim))
    weights = np.prod(1 - np.abs(corners - places[:, None]), axis=2)
    node, corners, weights = np.nonzero(weights)[0], corners[weights > 0], weights[weights > 0]
    feet, line = np.unique(corners[:, :-1], axis=0, return_inverse=True)
    point = line.ravel() * count + (corners[:, -1].astype(int) - first).clip(0, count - 1)

    heights = np.tile(first + np.arange(count), len(feet))
    nodes, shares = weights_at(
        mesh, origin + np.column_stack([feet.repeat(count, 0), heights]) @ axes
    )
    present = shares.any(axis=1)
    weights = weights * present[point]
    total = np.bincount(node, weights, len(places))
    entries = weights / np.where(total > 0, total, 1)[node], (node, point)
    return Lines(
        as_matrix(ownership, nodes, shares),
        present.reshape(len(feet), count),
        sparse.csr_array(entries, (len(places), len(present))),
        total == 0,
        _SOFTNESS * mesh.typical_size,
        rule.sides,
    )


def _sums_ahead(values: np.ndarray) -> np.ndarray:
    return values[:, ::-1].cumsum(axis=1)[:, ::-1]
