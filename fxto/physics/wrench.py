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
_BALANCE = 1e-8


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
            traction = self._pressure(self._inward, wrench)[:, None] * self._inward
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

    def _pressure(self, inward: np.ndarray, wrench: np.ndarray) -> np.ndarray:
        """Newton's method on the pin's motion, with the facets that it presses on at each step."""
        entering = np.einsum("fi,fik->fk", inward, self._motions)
        stiffness, modes = np.linalg.eigh(self._areas * entering.T @ entering)
        resisted = modes[:, stiffness > _SLIDING * stiffness[-1]]
        entering, wanted = entering @ resisted, wrench @ resisted
        weights = self._areas
        for _ in range(_STEPS):
            pressure = np.maximum(
                entering @ np.linalg.solve(weights * entering.T @ entering, wanted), 0
            )
            if np.linalg.norm(self._areas * pressure @ entering - wanted) < 1e-4 * np.linalg.norm(
                wrench
            ):
                return pressure
            weights = self._areas * np.where(pressure > 0, 1, 1e-9)
        raise InputError(
            f"{self._key}.bearing: a pin cannot carry this load by pressing on the region; select "
            "the whole bore, or remove `bearing`"
        )
