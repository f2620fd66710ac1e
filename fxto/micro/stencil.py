"""The stiffness of a periodic voxel grid, applied without a matrix.

Sums and differences of a voxel's corner values are the coefficients of 1, x, y, xy, … in its
displacement. Between these *modes* the element matrix has 45 entries in 3D, where it has 576
between corners. Modes and corners are numbered by bits, and the last axis is the lowest bit.
"""

import itertools
from functools import cache

import numpy as np
from numba import njit


class Stencil:
    """K for one Q1 element on each voxel, per volume of a voxel.

    Nodal fields have shape (dim, *image.shape).
    """

    def __init__(
        self, image: np.ndarray, lame: np.ndarray, sides: tuple[float, ...], dtype: np.dtype
    ) -> None:
        """`lame[phase]` is (λ, μ), `image` holds each voxel's phase, and `sides` are its edges."""
        self._sides = np.array(sides)
        self._dim = dim = image.ndim
        self._phases = image.reshape(-1, image.shape[-1])
        self._pairs, weights = _mode_couplings(sides)
        self._entries = (weights @ lame.T).astype(dtype)
        rows = np.arange(len(self._phases), dtype=np.uint32).reshape(image.shape[:-1])
        shifts = itertools.product((0, -1), repeat=dim - 1)
        self._corner_rows = np.stack(
            [np.roll(rows, shift, tuple(range(dim - 1))).ravel() for shift in shifts], axis=1
        )
        self._linear = 1 << np.arange(dim)[::-1]  # the modes x, y, z

    def apply(self, u: np.ndarray, out: np.ndarray) -> None:
        """out = K u."""
        self._run(u, out, np.zeros((self._dim, 2**self._dim), u.dtype), False)

    def apply_strained(self, u: np.ndarray, strain: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Put the nodal forces of strain·x + u in `out`, and return the mean stress (dim, dim)."""
        edges = 2 ** (self._dim - 1)  # a linear mode sums the differences along this many edges
        imposed = np.zeros((self._dim, 2**self._dim), u.dtype)
        imposed[:, self._linear] = edges * strain * self._sides
        totals = self._run(u, out, imposed, True).reshape(imposed.shape)
        return edges * totals[:, self._linear] * self._sides / self._phases.size

    def _run(self, u: np.ndarray, out: np.ndarray, imposed: np.ndarray, load: bool) -> np.ndarray:
        shape = (self._dim, *self._phases.shape)
        tables = (self._phases, self._corner_rows, self._pairs, self._entries)
        out.fill(0)
        return _add_forces(u.reshape(shape), out.reshape(shape), *tables, imposed.ravel(), load)


@cache
def _mode_couplings(sides: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The element matrix between modes: (row, column) pairs, and their factors of (λ, μ)."""
    dim = len(sides)
    n = 2**dim
    matrix = np.zeros((dim, n, dim, n, 2))
    # Along `axis`, a mode's derivative is the monomial `rest`. These monomials are orthogonal.
    slopes = [
        (component, axis, mode, mode ^ bit, 2.0 ** (mode.bit_count() - dim) / sides[axis])
        for component, axis, mode in np.ndindex(dim, dim, n)
        if mode & (bit := n >> (axis + 1))
    ]
    for (i, j, p, rest, a), (k, m, q, other, b) in itertools.product(slopes, repeat=2):
        if rest == other:
            hooke = [i == j and k == m, ((i, j) == (k, m)) + ((i, j) == (m, k))]
            matrix[i, p, k, q] += a * b / 12 ** rest.bit_count() * np.array(hooke)
    matrix = matrix.reshape(dim * n, dim * n, 2)
    coupled = matrix.any(axis=2)
    return np.argwhere(coupled).astype(np.uint32), matrix[coupled]


@njit(cache=True, fastmath=True)
def _add_forces(
    u: np.ndarray,
    out: np.ndarray,
    phases: np.ndarray,
    corner_rows: np.ndarray,
    pairs: np.ndarray,
    entries: np.ndarray,
    imposed: np.ndarray,
    load: bool,
) -> np.ndarray:
    """Work on one row of voxels at a time, so that every inner loop is a plain vector loop.

    `u` and `out` are [component, row, k], with k along the last axis of the grid. `corner_rows`
    gives the rows of nodes round a row of voxels, and `entries` is [pair, phase]. With `load`, the
    modes `imposed` are added in every voxel, and the summed force on each mode is returned.
    """
    dim, rows, n = u.shape
    around = corner_rows.shape[1]
    modes = np.empty((len(imposed), n), u.dtype)  # [component and mode, k]
    forces = np.empty_like(modes)
    is_stiff = np.empty(n, u.dtype)
    totals = np.zeros(len(imposed))
    for row in range(rows):
        for c in range(dim):
            for corner in range(around):
                r, m = corner_rows[row, corner], 2 * (c * around + corner)
                for k in range(n - 1):
                    here, ahead = u[c, r, k], u[c, r, k + 1]
                    modes[m, k], modes[m + 1, k] = ahead + here, ahead - here
                here, ahead = u[c, r, n - 1], u[c, r, 0]
                modes[m, n - 1], modes[m + 1, n - 1] = ahead + here, ahead - here
        _butterflies(modes, dim, False)
        if load:
            for m in range(len(imposed)):
                for k in range(n):
                    modes[m, k] += imposed[m]
        for k in range(n):
            is_stiff[k] = phases[row, k]
        for m in range(len(forces)):
            for k in range(n):
                forces[m, k] = 0
        for pair in range(len(pairs)):
            p, q = pairs[pair, 0], pairs[pair, 1]
            if entries.shape[1] == 2:  # a choice of two makes vector code, and a look-up may not
                soft, stiff = entries[pair, 0], entries[pair, 1]
                for k in range(n):
                    forces[p, k] += (stiff if is_stiff[k] else soft) * modes[q, k]
            else:
                for k in range(n):
                    forces[p, k] += entries[pair, phases[row, k]] * modes[q, k]
        if load:
            for m in range(len(imposed)):
                total = 0.0
                for k in range(n):
                    total += forces[m, k]
                totals[m] += total
        _butterflies(forces, dim, True)
        for c in range(dim):
            for corner in range(around):
                r, m = corner_rows[row, corner], 2 * (c * around + corner)
                for k in range(n - 1):
                    behind = forces[m, k] + forces[m + 1, k]
                    out[c, r, k + 1] += behind + (forces[m, k + 1] - forces[m + 1, k + 1])
                behind = forces[m, n - 1] + forces[m + 1, n - 1]
                out[c, r, 0] += behind + (forces[m, 0] - forces[m + 1, 0])
    return totals


@njit(cache=True, fastmath=True, inline="always")
def _butterflies(values: np.ndarray, dim: int, transposed: bool) -> None:
    """Sums and differences of values[mode, k], in place, along every axis but the last."""
    for axis in range(1, dim):
        for m in range(len(values)):
            if not m & (1 << axis):
                low, high = np.uint32(m), np.uint32(m | (1 << axis))
                plus, minus = (high, low) if transposed else (low, high)
                for k in range(values.shape[1]):
                    a, b = values[plus, k], values[minus, k]
                    values[plus, k], values[minus, k] = b + a, b - a
