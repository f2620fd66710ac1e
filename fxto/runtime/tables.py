"""The vectors of a solve without a matrix, and the arithmetic on them.

A *table* is (rows, 4): three components and a zero. A *wide* one is (rows, 4, 4), and holds the
vectors of four solves abreast, so that indices and coefficients are read once for all. A factor or
a sum has one number for each solve.
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.runtime.lanes import ROW, buffers

ABREAST = 4
_LINE = 64  # bytes


def zeros(shape: tuple[int, ...], kind: Any) -> np.ndarray:
    """Make an array that starts on a cache line, so that no row of a table straddles two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    memory = np.zeros(size + _LINE, np.uint8)
    start = -memory.__array_interface__["data"][0] % _LINE
    return memory[start : start + size].view(kind).reshape(shape)


def zeros_like(table: np.ndarray) -> np.ndarray:
    return zeros(table.shape, table.dtype)


def converted(values: np.ndarray, kind: Any) -> np.ndarray:
    """Copy an array into such a one, of some precision."""
    copy = zeros(values.shape, kind)
    copy[...] = values
    return copy


def solves_in(table: np.ndarray) -> int:
    return 1 if table.ndim == 2 else ABREAST


def by_solve(table: np.ndarray) -> np.ndarray:
    """View a table of either kind as (rows, solves, 4)."""
    return table.reshape(len(table), solves_in(table), ROW)


def as_row(factors: np.ndarray | float, table: np.ndarray) -> np.ndarray:
    """Spread a factor for each solve, or one for all, over a row like the table's."""
    row = np.empty((solves_in(table), ROW), table.dtype)
    row.T[:] = factors
    return row.reshape(-1)


def combine(y: np.ndarray, kept: Any, x: np.ndarray, gain: Any) -> None:
    """y ← kept · y + gain · x"""
    _combine(y, as_row(kept, y), x, as_row(gain, y))


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(solves,): the products over this rank's rows."""
    return _dots(a, b).reshape(-1, ROW).sum(axis=1)


@intrinsic
def _combine_row(context: Any, y: Any, kept: Any, x: Any, gain: Any, n: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        y, kept, x, gain, n = buffers(context, builder, signature, arguments)
        y.set_row(n, kept.lanes(0, y.width) * y.row(n) + gain.lanes(0, y.width) * x.row(n))

    return types.void(y, kept, x, gain, n), generate


@njit(cache=True)
def _combine(y: np.ndarray, kept: np.ndarray, x: np.ndarray, gain: np.ndarray) -> None:
    for n in range(len(y)):
        _combine_row(y, kept, x, gain, n)  # type: ignore[call-arg]


@njit(cache=True)
def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Sixteen sums run side by side, of which a narrow table's are then added in fours."""
    x, y, sums = a.reshape(-1), b.reshape(-1), np.zeros(ROW * ABREAST)
    whole = len(x) - len(x) % len(sums)
    for first in range(0, whole, ROW * ABREAST):
        for k in range(ROW * ABREAST):
            sums[k] += np.float64(x[np.uint64(first + k)]) * y[np.uint64(first + k)]
    for k in range(whole, len(x)):
        sums[0] += np.float64(x[k]) * y[k]
    for k in range(ROW, ROW * ABREAST * (a.ndim == 2)):
        sums[0] += sums[k]
    return sums[: ROW ** (a.ndim - 1)]
