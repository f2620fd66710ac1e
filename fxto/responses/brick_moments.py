"""The kernels of `Forms.stress_moments` on bricks, with a piece's vertices or points in the lanes.

FFCx's find each cell's Jacobian at each point, and take many times as long. A test compares them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.cutfem.symbols import Input, Place
from fxto.mesh.reference import reference, shape_gradients, shape_values
from fxto.physics.forms import voigt_index
from fxto.runtime.lanes import Buffer, buffers

_U, _C, _W = Input("u", Place.UNKNOWNS), Input("C", Place.CELLS), Input("w", Place.WEIGHTS)
_KAPPA = Input("kappa", Place.UNKNOWNS)
_VOIGT = voigt_index(3)
_VERTICES, _POINTS = 8, 27


@dataclass(frozen=True)
class BrickKernel:
    """Like a `Kernel`: the derivative of the form by the one coefficient that it is not given."""

    tables: tuple[np.ndarray, ...]  # as `_Brick` takes them
    inputs: list[Input]
    shape: tuple[int]

    def __call__(self, corners: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        given = (np.ascontiguousarray(values[name], float) for name, _ in self.inputs)
        u, C, *others = (it.reshape(len(corners), -1) for it in given)
        tensors = np.empty((len(corners), *self.shape))
        _tabulate((0,) * self.shape[0], self.tables, (u, C, others[0], others[-1], tensors))
        return tensors


class BrickMoments:
    """The form's derivatives by κ, by u and by the weights."""

    def __init__(self, spacing: np.ndarray) -> None:
        cell = reference("hexahedron")
        shapes, slopes = shape_values(cell, cell.points), shape_gradients(cell, cell.vertices)
        slopes = slopes.transpose(2, 1, 0) / spacing[:, None, None]
        arrays = shapes.T, shapes, slopes, slopes.swapaxes(1, 2), spacing.prod() * cell.weights
        tables = tuple(it.ravel() for it in arrays)
        self.moments = BrickKernel(tables, [_U, _C, _W], (64,))
        self.by_displacement = BrickKernel(tables, [_U, _C, _W, _KAPPA], (24,))
        self.by_weight = BrickKernel(tables, [_U, _C, _KAPPA], (_POINTS,))


class _Brick:
    """Writes the code for one piece. Its `stress` has the points in the lanes."""

    def __init__(self, tables: list[Buffer], u: Buffer, C: Buffer) -> None:
        self._shapes, self._transposed, slopes, self._slopes_back, volumes = tables
        self._C, self._volumes = C, volumes.lanes(0, _POINTS)
        strain: list[Any] = [0] * 6
        for c, i, a in np.ndindex(3, 3, _VERTICES):
            slope = slopes.lanes(_VERTICES * (_VERTICES * i + a), _VERTICES)
            strain[_VOIGT[c, i]] += u.spread(3 * a + c, _VERTICES) * slope
        self.stress = [self._at_points(it.spread) for it in self._times_C(strain)]
        mean = sum(self.stress[:3]) * self.stress[0].like(1 / 3)
        # Half the derivative of the square of the von Mises stress.
        self.halves = [(it - mean) * it.like(1.5) for it in self.stress[:3]]
        self.halves += [it * it.like(3) for it in self.stress[3:]]
        square: Any = sum(a * b for a, b in zip(self.stress, self.halves, strict=True))
        self.integrands = [*self.stress, square.like(1), square]

    def moments(self, w: Buffer) -> list[Any]:
        weights = w.lanes(0, _POINTS) * self._volumes
        return [self._to_vertices(weights * it) for it in self.integrands]

    def by_weight(self, kappa: Buffer) -> Any:
        terms = zip(self._factors(kappa), self.integrands, strict=True)
        return self._volumes * sum(a * b for a, b in terms)

    def by_displacement(self, w: Buffer, kappa: Buffer) -> list[Any]:
        (*linear, _, on_square), weights = self._factors(kappa), w.lanes(0, _POINTS) * self._volumes
        by_stress = (
            a + (on_square + on_square) * b for a, b in zip(linear, self.halves, strict=True)
        )
        by_strain = self._times_C([self._to_vertices(weights * it) for it in by_stress], True)
        return [
            sum(
                by_strain[_VOIGT[c, i]].spread(v, _VERTICES)
                * self._slopes_back.lanes(_VERTICES * (_VERTICES * i + v), _VERTICES)
                for i, v in np.ndindex(3, _VERTICES)
            )
            for c in range(3)
        ]

    def _times_C(self, vector: list[Any], transposed: bool = False) -> list[Any]:
        places = np.arange(36).reshape(6, 6)
        return [
            sum(self._C.spread(int(at), _VERTICES) * it for at, it in zip(row, vector, strict=True))
            for row in (places.T if transposed else places)
        ]

    def _factors(self, kappa: Buffer) -> list[Any]:
        return [
            self._at_points(lambda v, count, k=k: kappa.spread(8 * v + k, count)) for k in range(8)
        ]

    def _at_points(self, spread: Any) -> Any:
        """Interpolate a field, whose value at a vertex `spread` gives."""
        rows = (self._shapes.lanes(_POINTS * v, _POINTS) for v in range(_VERTICES))
        return sum(spread(v, _POINTS) * row for v, row in enumerate(rows))

    def _to_vertices(self, values: Any) -> Any:
        """The transpose of that."""
        rows = (self._transposed.lanes(_VERTICES * q, _VERTICES) for q in range(_POINTS))
        return sum(values.spread(q, _VERTICES) * row for q, row in enumerate(rows))


@intrinsic
def _fill_tensor(context: Any, entries: Any, tables: Any, arrays: Any) -> Any:
    """For one piece. The number of the tensor's `entries` tells which derivative it is."""
    size = len(entries)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, tables, (u, C, w, kappa, tensor) = buffers(context, builder, signature, arguments)
        brick = _Brick(tables, u, C)
        if size == _POINTS:
            tensor.set_lanes(0, brick.by_weight(kappa))
            return
        columns = brick.by_displacement(w, kappa) if size == 3 * _VERTICES else brick.moments(w)
        for v, k in np.ndindex(_VERTICES, len(columns)):
            tensor.set_lanes(len(columns) * v + k, columns[k].spread(v, 1))

    return types.void(entries, tables, arrays), generate


@njit(cache=True)
def _tabulate(
    entries: tuple[int, ...], tables: tuple[np.ndarray, ...], arrays: tuple[np.ndarray, ...]
) -> None:
    u, C, w, kappa, tensors = arrays
    for n in range(len(tensors)):
        _fill_tensor(entries, tables, (u[n], C[n], w[n], kappa[n], tensors[n]))  # type: ignore[call-arg]
