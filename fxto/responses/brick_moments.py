"""The kernels of `Forms.stress_moments` on bricks, as products of matrices for many at once.

FFCx's find each cell's Jacobian at each point, and take four times as long. A test compares them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fxto.cutfem.symbols import Input, Place
from fxto.mesh.reference import reference, shape_gradients, shape_values
from fxto.physics.forms import voigt_index
from fxto.responses.phase_stress import MISES

_AT_A_TIME = 128  # pieces, whose stresses stay in the processor's cache
_U, _C, _W = Input("u", Place.UNKNOWNS), Input("C", Place.CELLS), Input("w", Place.WEIGHTS)
_KAPPA = Input("kappa", Place.UNKNOWNS)


@dataclass(frozen=True)
class BrickKernel:
    """Like a `Kernel`. Its function takes the `inputs` in their order."""

    function: Callable[..., np.ndarray]
    inputs: list[Input]
    shape: tuple[int]

    def __call__(self, corners: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        tensors = np.empty((len(corners), *self.shape))
        for first in range(0, len(corners), _AT_A_TIME):
            rows = slice(first, first + _AT_A_TIME)
            tensors[rows] = self.function(*(values[name][rows] for name, _ in self.inputs))
        return tensors


class BrickMoments:
    """The form's derivatives by κ, by u and by the weights."""

    def __init__(self, spacing: np.ndarray) -> None:
        cell = reference("hexahedron")
        self._shapes, self._volumes = shape_values(cell, cell.points), spacing.prod() * cell.weights
        slopes = shape_gradients(cell, cell.points) / spacing
        strains = np.einsum("qai,cik->ackq", slopes, np.eye(6)[voigt_index(3)])
        self._strains = strains.reshape(24, -1)
        self.moments = BrickKernel(self._moments, [_U, _C, _W], (64,))
        self.by_displacement = BrickKernel(self._by_displacement, [_U, _C, _W, _KAPPA], (24,))
        self.by_weight = BrickKernel(self._by_weight, [_U, _C, _KAPPA], (27,))

    def _stress(self, u: np.ndarray, C: np.ndarray) -> np.ndarray:
        """(n, 6, points)"""
        return C @ (u.reshape(-1, 24) @ self._strains).reshape(len(u), 6, -1)

    def _integrands(self, u: np.ndarray, C: np.ndarray) -> np.ndarray:
        """(n, 8, points): the stress, 1, and the square of the von Mises stress."""
        stress, found = self._stress(u, C), np.ones((len(u), 8, len(self._volumes)))
        found[:, :6], found[:, 7] = stress, np.einsum("nkq,nkq->nq", MISES @ stress, stress)
        return found

    def _at_points(self, kappa: np.ndarray) -> np.ndarray:
        return kappa.swapaxes(1, 2) @ self._shapes.T

    def _moments(self, u: np.ndarray, C: np.ndarray, w: np.ndarray) -> np.ndarray:
        weighted = self._shapes.T * (w * self._volumes)[:, None]
        return (weighted @ self._integrands(u, C).swapaxes(1, 2)).reshape(len(u), -1)

    def _by_weight(self, u: np.ndarray, C: np.ndarray, kappa: np.ndarray) -> np.ndarray:
        sums = np.einsum("nkq,nkq->nq", self._at_points(kappa), self._integrands(u, C))
        return sums * self._volumes

    def _by_displacement(
        self, u: np.ndarray, C: np.ndarray, w: np.ndarray, kappa: np.ndarray
    ) -> np.ndarray:
        factors = self._at_points(kappa)
        by_stress = factors[:, :6] + factors[:, 7:] * (2 * MISES @ self._stress(u, C))
        by_stress *= (w * self._volumes)[:, None]
        return (C.swapaxes(1, 2) @ by_stress).reshape(len(u), -1) @ self._strains.T
