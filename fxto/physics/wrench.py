"""Tractions on a surface that add up to a given force and moment.

Without a bearing the traction is linear in the place, like the motion of a rigid body: even for a
force at the centroid, and Saint-Venant's for a moment on the end of a round shaft. In a bearing, a
rigid pin moves by a little, and presses on the surface in proportion to how far it would enter. For
a force alone that is a cosine over half of the bore.
"""

import numpy as np

from fxto.errors import InputError
from fxto.mesh.distance import in_3d

_SLIDING = 1e-3  # a motion of the pin that presses less than this share of the most is free
_STEPS = 100
_BALANCE, _SETTLED = 1e-8, 1e-6
_LIFTED = 1e-9  # the stiffness that is left where a pin does not touch


class LoadedSurface:
    """Some facets, each with a constant traction. Vectors have three components, also in 2D."""

    def __init__(
        self,
        midpoints: np.ndarray,
        areas: np.ndarray,
        at: np.ndarray | None,
        normals: np.ndarray | None,
        key: str,
        exact: bool,
    ) -> None:
        """The force acts `at` a point, or at the centroid. A bearing has outward `normals`.

        Unless `exact`, a moment that the facets are too few to carry is left out.
        """
        centre = np.average(midpoints, axis=0, weights=areas)
        arms = in_3d(midpoints - centre)
        self._length = float(np.sqrt(np.average(np.sum(arms**2, axis=1), weights=areas)))
        self._length = max(self._length, 1e-3 * areas.sum() ** (1 / (len(centre) - 1)))
        self._lever = in_3d((centre if at is None else at) - centre)
        # (facets, 3, 6): how each facet follows a translation and a scaled rotation
        turning = np.cross(np.eye(3), arms[:, None] / self._length).swapaxes(1, 2)
        self._motions = np.concatenate([np.broadcast_to(np.eye(3), turning.shape), turning], axis=2)
        self._inward = None if normals is None else -in_3d(normals)
        self._areas, self._key, self._exact = areas, key, exact
        self._inertia = np.einsum("f,fik,fil->kl", areas, self._motions, self._motions)

    def traction(self, force: np.ndarray, moment: np.ndarray) -> np.ndarray:
        """(facets, 3). What pressure cannot carry in a bearing, as thrust, is spread out."""
        wrench = np.append(force, (moment + np.cross(self._lever, force)) / self._length)
        traction = np.zeros((len(self._areas), 3))
        if self._inward is not None and wrench.any():
            entering = np.einsum("fi,fik->fk", self._inward, self._motions)
            pressure, settled = pin_pressure(entering, self._areas, wrench)
            if not settled:
                raise InputError(
                    f"{self._key}.bearing: a pin cannot carry this load by pressing on the region; "
                    "select the whole bore, or remove `bearing`"
                )
            traction = np.maximum(pressure @ wrench, 0)[:, None] * self._inward
        rest = wrench - self._total(traction)
        traction = traction + self._motions @ np.linalg.pinv(self._inertia, 1e-10) @ rest
        missing = np.linalg.norm(wrench - self._total(traction))
        if self._exact and missing > _BALANCE * np.linalg.norm(wrench):
            raise InputError(
                f"{self._key}.where: its facets are too few, or all in one row, to carry the "
                "moment; widen the region, or use smaller cells"
            )
        return traction

    def _total(self, traction: np.ndarray) -> np.ndarray:
        return np.einsum("f,fik,fi->k", self._areas, self._motions, traction)


def pin_pressure(
    entering: np.ndarray, areas: np.ndarray, wrench: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Find where a pin presses, by Newton's method. `entering` (facets, m) is by its motions.

    Returns the pressure (facets, m) as a linear map of wrenches near this one, and whether that
    has settled.
    """
    stiffness, modes = np.linalg.eigh(areas * entering.T @ entering)
    resisted = modes[:, stiffness > _SLIDING * stiffness[-1]]
    entering, touching = entering @ resisted, np.ones(len(areas))
    wanted, enough = wrench @ resisted, _SETTLED * np.linalg.norm(wrench)
    for _ in range(_STEPS):
        depth = entering @ np.linalg.inv(areas * touching * entering.T @ entering)
        pressure = touching[:, None] * depth @ resisted.T
        if np.linalg.norm(areas * np.maximum(depth @ wanted, 0) @ entering - wanted) <= enough:
            return pressure, True
        touching = np.where(depth @ wanted > 0, 1, _LIFTED)
    return pressure, False
