"""The penalty that holds a design to `design.max_thickness`.

Every ball of that diameter must hold some void. So a smooth greatest φ is taken in the ball around
each node, and its shortfall from a margin is penalized. It never exceeds the true greatest, so a φ
that is only just solid does not pass. Deep in the solid its gradient raises φ, and so opens a hole.
"""

import numpy as np

from fxto.design.filter import make_filter
from fxto.design.thickness import ball_reach, depth_in_domain
from fxto.errors import InputError
from fxto.mesh.distance import distance_to
from fxto.mesh.planes import symmetry_facets
from fxto.mesh.subdomain import BAND
from fxto.physics.model import Model
from fxto.problem.goals import Quantity
from fxto.responses.base import Shape, ShapeResponse

_WEIGHT = 30.0  # against the volume
# In cell sizes:
_SOFTNESS = 0.12
_MARGIN = 0.5  # with none, φ would only near zero from below, and no hole would open
_LINEAR_FROM = 0.5  # a greater shortfall counts in proportion, and not by its square
_LEEWAY = 0.2  # by which a ball's radius may pass the limit, between the faces of the domain


class Bulk(ShapeResponse):
    """It counts as so much more volume, as a share of the design domain."""

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        domain, subdomain, mesh = model.domain, model.subdomain, model.domain.mesh
        if (thickness := domain.problem.design.max_thickness) is None:
            raise InputError(f"{key}: this response needs design.max_thickness; add it")
        owned, self._comm = subdomain.owned_nodes, subdomain.comm
        self._size = size = subdomain.node_size[:owned]
        self._ball = make_filter(mesh, domain.ownership, ball_reach(thickness, size))
        self._inside = np.ones(owned) if mesh.trim is None else domain.owned(mesh.trim.inside)

        # Only where the domain has room for a larger ball, at the node or half a cell from it.
        faces = np.flatnonzero(~symmetry_facets(domain.problem.support, mesh))
        least = thickness / 2 + _LEEWAY * size
        room = depth_in_domain(mesh, subdomain, faces, least + size)
        near, corners = (
            np.flatnonzero(np.abs(room - least + size / 2) < size / 2),
            mesh.simplices_of(faces),
        )
        for step in np.argwhere(np.ones((3,) * mesh.dim)) / 2 - 0.5:
            points = subdomain.points[near] + np.outer(size[near], step)
            room[near] = np.maximum(room[near], distance_to(corners, points, (least + size)[near]))
        self._weights = _WEIGHT * (room > least) * self._inside * size**mesh.dim / domain.volume

    def evaluate(self, shape: Shape) -> tuple[float, np.ndarray]:
        return self.of(shape.cut.level_set[: len(self._size)])

    def of(self, level_set: np.ndarray) -> tuple[float, np.ndarray]:
        """Give the same from φ at the owned nodes."""
        voids = self._inside * np.exp(np.minimum(level_set / self._size, 2 * BAND) / _SOFTNESS)
        means = self._ball.apply(voids) + 1e-30
        lack = np.maximum(_MARGIN - _SOFTNESS * np.log(means), 0)
        root = np.hypot(lack, _LINEAR_FROM)
        value = self._comm.allreduce(self._weights @ (root - _LINEAR_FROM))
        return value, -voids / self._size * self._ball.transposed(
            self._weights * lack / root / means
        )
