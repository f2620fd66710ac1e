"""From design variables θ in [−1, 1] to the nodal level set φ, and gradients back."""

from dataclasses import dataclass

import numpy as np

from fxto.design.filter import Linear, make_filter
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.mesh.subdomain import BAND
from fxto.runtime.state import PerNode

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

    filter: Linear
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
        return np.array([self.filter.transposed(self.band * free * row) for row in gradients])

    def reaching(self, nodes: np.ndarray) -> np.ndarray:
        """Mask of the variables on which φ depends at the nodes in a mask."""
        return self.filter.transposed(nodes.astype(float)) > 0

    def filtered(self, variables: Variables) -> np.ndarray:
        """φ before anything bounds it."""
        phi = self.band * self.filter.apply(variables.theta)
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
    """The filter's `radius` is in local cell sizes. Collective."""
    owned = ownership.mine
    size = mesh.node_size[owned]
    smoothing = make_filter(mesh, ownership, max(radius, 1e-6) * size)
    return Parametrization(smoothing, lower[owned], upper[owned], BAND * size)
