"""From design variables θ in [−1, 1] to the nodal level set φ, and gradients back."""

from dataclasses import dataclass

import numpy as np

from fxto.design.draw import Lines, make_lines
from fxto.design.filter import Linear, Twice, make_filter
from fxto.design.thickness import filter_reach
from fxto.design.ties import Ties, make_ties
from fxto.design.zones import Zones
from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.mesh.subdomain import BAND
from fxto.problem.rules import Design
from fxto.runtime.chunks import compact
from fxto.runtime.state import PerNode

_SHARPENINGS = 4  # passes that undo the filter's blur; more would amplify noise
_TOUCHING = 0.1  # of the band: zones whose images overlap by less than this only touch


@dataclass
class Variables:
    """One design, at the owned nodes. The optimizer moves θ, and the loop the others."""

    theta: PerNode
    offset: PerNode | None = None  # the detail of a stored start that the filter cannot give
    ceiling: PerNode | None = None  # finite where a link is held, which must not break
    floor: PerNode | None = None  # above zero in the vents of closed voids
    fillets: PerNode | None = None  # what rounding the inner corners adds to φ
    pinned: PerNode | None = None  # 1 where θ stays as it is
    erosion: float = 1.0  # the share of it that the core has so far

    @property
    def moves(self) -> np.ndarray | float:
        """1 where θ may move, and 0 where it is pinned."""
        return 1.0 if self.pinned is None else 1 - self.pinned


@dataclass(frozen=True)
class Parametrization:
    """φ = clip(ties(2.5 h · filter(θ) + offset), lower, upper) + fillets, at the owned nodes.

    A draw rule fills undercuts before the fillets. Floors and ceilings tighten the bounds.
    All methods are collective.
    """

    filter: Linear
    ties: Ties
    lower: np.ndarray  # above zero where the design is kept void
    upper: np.ndarray  # below zero where it is kept solid
    band: np.ndarray  # 2.5 h
    lines: Lines | None = None  # of a draw rule

    def level_set(self, variables: Variables) -> np.ndarray:
        lower, upper = self._bounds(variables)
        phi = np.clip(self.filtered(variables), lower, upper)
        if self.lines:
            phi = np.clip(self.lines.drawn(phi)[0], lower, upper)
        if variables.fillets is not None:
            phi = np.maximum(phi + variables.fillets, np.minimum(lower, upper))
        # Rounding differs with the ranks and the units, and must not decide a node's side.
        return np.where(np.abs(phi) < self._noise, 0.0, phi)

    def pull_back(self, variables: Variables, gradients: np.ndarray) -> np.ndarray:
        """∂J/∂θ from ∂J/∂φ, both (functions, owned nodes)."""
        phi, (lower, upper) = self.filtered(variables), self._bounds(variables)

        def within(phi: np.ndarray) -> np.ndarray:
            return (phi >= lower - self._noise) & (phi <= upper + self._noise)

        free, undo = within(phi), None
        if self.lines:
            phi, undo = self.lines.drawn(np.clip(phi, lower, upper))
        shown = within(phi)
        if variables.fillets is not None:
            shown &= phi + variables.fillets >= lower - self._noise
        rows = (shown * row if undo is None else free * undo(shown * row) for row in gradients)
        return np.array([self._back(row) for row in rows]) * variables.moves

    def outgrowing(self, variables: Variables, gradient: np.ndarray) -> np.ndarray:
        """Pull a gradient back from the nodes where it asks for more solid than a bound gives.

        There θ has no effect until φ has fallen to that bound, so `pull_back` gives nothing, and a
        kept zone's surface could never move.
        """
        is_bound = self.filtered(variables) > self._bounds(variables)[1] + self._noise
        return self._back(is_bound * gradient.clip(0)) * variables.moves

    def reaching(self, nodes: np.ndarray) -> np.ndarray:
        """Mask of the variables on which φ depends at the nodes in a mask."""
        return self._back(nodes.astype(float)) > 0

    def filtered(self, variables: Variables) -> np.ndarray:
        """φ before anything bounds it."""
        phi = self.band * self.filter.apply(variables.theta)
        return self.ties.apply(phi if variables.offset is None else phi + variables.offset)

    def fit(self, level_set: np.ndarray, theta: np.ndarray) -> Variables:
        """Variables near `theta` that give exactly this level set, if the rules allow it."""

        def missing(variables: Variables) -> np.ndarray:
            wrong = np.abs(self.level_set(variables) - level_set) > self._noise
            return np.where(wrong, level_set - self.filtered(variables), 0.0)

        for _ in range(_SHARPENINGS):
            theta = np.clip(theta + self.ties.apply(missing(Variables(theta))) / self.band, -1, 1)
        return Variables(theta, offset=missing(Variables(theta)))

    def _back(self, gradient: np.ndarray) -> np.ndarray:
        return self.filter.transposed(self.band * self.ties.transposed(gradient))

    def _bounds(self, variables: Variables) -> tuple[np.ndarray, np.ndarray]:
        lower = self.lower if variables.floor is None else np.maximum(self.lower, variables.floor)
        if variables.ceiling is None:
            return lower, self.upper
        return lower, np.minimum(self.upper, variables.ceiling)

    @property
    def _noise(self) -> np.ndarray:
        """Below this, a difference of φ is rounding."""
        return 1e-12 / BAND * self.band


def parametrize(design: Design, mesh: Mesh, ownership: Ownership, zones: Zones) -> Parametrization:
    """Zones are mirrored and extruded with the design. Collective."""
    owned, ties = ownership.mine, make_ties(design, mesh, ownership)
    size = mesh.node_size[owned]
    smoothing = make_filter(mesh, ownership, filter_reach(design, mesh.dim, size))
    if design.filter_passes == 2:
        smoothing = Twice(smoothing)
    lower, upper, band = (
        ties.highest(zones.lower[owned]),
        ties.lowest(zones.upper[owned]),
        compact(BAND * size),
    )
    if ownership.comm.allreduce(np.sum((lower > _TOUCHING * band) & (upper < 0))):
        rule = next(key for key in ("extrude", "cyclic", "symmetry") if getattr(design, key))
        raise InputError(
            f"design.{rule}: takes a zone that is kept "
            "solid into one that is kept void; move the zones, or remove the rule"
        )
    lines = make_lines(design.draw, mesh, ownership) if design.draw else None
    return Parametrization(smoothing, ties, compact(np.minimum(lower, upper)), upper, band, lines)
