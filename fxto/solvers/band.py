"""Cholesky factors of a narrow band matrix. On a small mesh they take a third of MUMPS's time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from scipy.linalg.lapack import dpbtrf

from fxto.runtime.lanes import ROW, buffers

_RUN = 8  # entries of a column that are taken at once


@dataclass(frozen=True)
class Band:
    """The factor L of a matrix that is whole on this rank."""

    place: np.ndarray  # of each unknown in the band's order
    columns: np.ndarray  # (rows, 1 + band): each column of L, from its diagonal down

    def precondition(self, residuals: np.ndarray) -> np.ndarray:
        """Solve for (vectors, unknowns, dim)."""
        results = np.empty_like(residuals)
        for first in range(0, len(residuals), ROW):
            some = slice(first, first + ROW)
            _solve(self.columns, self.place, residuals[some], results[some])
        return results


class Skyline:
    """A band's factor without the zeros that start its rows, for one load at a time.

    Such a solve is bound by memory, so the entries are in single precision. The product of the
    rounded factors is still definite, and their error grows only with the root of the condition.
    """

    def __init__(self, band: Band) -> None:
        self._place, (self._start, self._entries) = band.place, _skyline(band.columns)
        self._inverse = (1 / band.columns[:, 0]).astype(np.float32)

    def solve(self, load: np.ndarray) -> np.ndarray:
        """Both are (unknowns, dim)."""
        x = np.empty(load.shape, np.float32)
        x[self._place] = load
        _solve_skyline(self._start, self._entries, self._inverse, x.reshape(-1))
        return x.take(self._place, axis=0)


def factorize_band(
    start: np.ndarray,
    indices: np.ndarray,
    assemble: Callable[[], np.ndarray],
    points: np.ndarray,
    widest: int,
) -> Band | None:
    """Of compressed rows of blocks, for unknowns at these points.

    None if more than `widest` diagonals lie below the main one, or if the matrix is not definite.
    """
    dim, place = points.shape[1], np.empty(len(points), np.int64)
    place[np.lexsort(points.T[np.ptp(points, axis=0).argsort()])] = np.arange(len(points))
    row, column = place.repeat(np.diff(start)), place[indices]
    width = dim * int((row - column).max() + 1) - 1
    if width > widest:
        return None
    columns = np.zeros((dim * len(points), 1 + -(-width // _RUN) * _RUN))
    _fill(columns, row, column, assemble())
    factor, failed_at = dpbtrf(columns.T, lower=True, overwrite_ab=True)
    return None if failed_at else Band(place, factor.T)


@njit(cache=True)
def _fill(columns: np.ndarray, row: np.ndarray, column: np.ndarray, blocks: np.ndarray) -> None:
    dim = blocks.shape[1]
    for slot in range(len(blocks)):
        if row[slot] >= column[slot]:
            for i in range(dim):
                for k in range(dim):
                    below = dim * (row[slot] - column[slot]) + i - k
                    if below >= 0:
                        columns[dim * column[slot] + k, below] = blocks[slot, i, k]


@intrinsic
def _eliminate(context: Any, columns: Any, at: Any, x: Any, row: Any, below: Any) -> Any:
    """A run of rows of x, from `below`, loses its `row` times the entries of L from `at`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        columns, at, x, row, below = buffers(context, builder, signature, arguments)
        entries, known, run = columns.after(at, 1), x.row(row), x.after(below, ROW)
        for k in range(_RUN):
            run.set_lanes(ROW * k, run.lanes(ROW * k, ROW) - entries.spread(k, ROW) * known)

    return types.void(columns, at, x, row, below), generate


@intrinsic
def _substitute(context: Any, columns: Any, at: Any, x: Any, row: Any, below: Any) -> Any:
    """The transpose of that."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        columns, at, x, row, below = buffers(context, builder, signature, arguments)
        entries, run = columns.after(at, 1), x.after(below, ROW)
        known = sum(entries.spread(k, ROW) * run.lanes(ROW * k, ROW) for k in range(_RUN))
        x.set_row(row, x.row(row) - known)

    return types.void(columns, at, x, row, below), generate


@njit(cache=True, error_model="numpy")
def _solve(columns: np.ndarray, place: np.ndarray, loads: np.ndarray, results: np.ndarray) -> None:
    """For up to four loads side by side."""
    (size, width), (count, _, dim) = columns.shape, loads.shape
    x = np.zeros((size + width, ROW))
    for v in range(count):
        for n in range(len(place)):
            for i in range(dim):
                x[dim * place[n] + i, v] = loads[v, n, i]
    for j in range(size):
        inverse = 1 / columns[j, 0]
        for v in range(ROW):
            x[j, v] *= inverse
        for k in range(1, width, _RUN):
            _eliminate(columns, j * width + k, x, j, j + k)  # type: ignore[call-arg]
    for j in range(size - 1, -1, -1):
        for k in range(width - _RUN, 0, -_RUN):
            _substitute(columns, j * width + k, x, j, j + k)  # type: ignore[call-arg]
        inverse = 1 / columns[j, 0]
        for v in range(ROW):
            x[j, v] *= inverse
    for v in range(count):
        for n in range(len(place)):
            for i in range(dim):
                results[v, n, i] = x[dim * place[n] + i, v]


@njit(cache=True)
def _skyline(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each row of L starts, and the rows, from their first entry to before the diagonal."""
    size, width = columns.shape
    start = np.zeros(size + 1, np.int64)
    for j in range(size - 1, -1, -1):
        for below in range(1, min(width, size - j)):
            if columns[j, below]:
                start[j + below + 1] = below
    start = np.cumsum(start)
    entries = np.empty(start[-1], np.float32)
    for i in range(size):
        for before in range(1, start[i + 1] - start[i] + 1):
            entries[start[i + 1] - before] = columns[i - before, before]
    return start, entries


@njit(cache=True, fastmath={"reassoc", "contract"})
def _solve_skyline(
    start: np.ndarray, entries: np.ndarray, inverse: np.ndarray, x: np.ndarray
) -> None:
    for i in range(len(x)):
        row = entries[start[i] : start[i + 1]]
        before, known = x[i - len(row) : i], np.float32(0)
        for k in range(len(row)):
            known += row[k] * before[k]
        x[i] = (x[i] - known) * inverse[i]
    for i in range(len(x) - 1, -1, -1):
        row = entries[start[i] : start[i + 1]]
        before, value = x[i - len(row) : i], x[i] * inverse[i]
        x[i] = value
        for k in range(len(row)):
            before[k] -= row[k] * value
