"""The owned rows of sparse matrices, with one entry or dim × dim block per pair of unknowns."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from fxto.cutfem.space import Space, incidence


@dataclass(frozen=True)
class Pattern:
    """Compressed rows for groups of coupled unknowns: pieces, or pairs of pieces."""

    start: np.ndarray  # (owned unknowns + 1,)
    columns: np.ndarray  # (slots,) local unknowns
    slots: np.ndarray  # (groups, width, width): where each pair goes, or -1 in a ghost's row

    def scalars(
        self, groups: np.ndarray, matrices: np.ndarray, matrix_of: np.ndarray, factor: np.ndarray
    ) -> np.ndarray:
        """(slots,): the sum of factor[i] · matrices[matrix_of[i]] over the groups[i]."""
        return _scalars(len(self.columns), self.slots, groups, matrices, matrix_of, factor)

    def contracted(
        self,
        products: np.ndarray,
        product_of: np.ndarray,
        tensors: np.ndarray,
        entry: np.ndarray,
        row_of: np.ndarray,
    ) -> np.ndarray:
        """(slots, dim, dim): the sum of K_ai,bk = C_ijkm G_jm,ab over the pieces p.

        G is products[product_of[p]], and C_ijkm is tensors[entry[p], row_of[i, j], row_of[k, m]].
        """
        dim = products.shape[1]
        flat = products.reshape(len(products), dim**2, self.slots.shape[1] ** 2)
        arrays = (self.slots, flat, product_of, tensors, entry, row_of)
        blocks = np.zeros((len(self.columns), dim, dim))
        _contract((0,) * dim, blocks.reshape(-1), *arrays)
        return blocks


def make_pattern(space: Space, groups: np.ndarray) -> Pattern:
    places = incidence(groups, space.owned)
    return Pattern(*_compress(groups, *places, len(space.node)))


def multiply(
    pattern: Pattern, blocks: np.ndarray, wide: Pattern, scalars: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """(blocks + scalars ⊗ I) x, from all local unknowns (n, dim) to the owned ones."""
    first = (pattern.start, pattern.columns, blocks.reshape(-1))
    return _multiply((0,) * x.shape[1], *first, wide.start, wide.columns, scalars, x.reshape(-1))


@njit(cache=True)
def add_matrices(blocks: np.ndarray, slots: np.ndarray, matrices: np.ndarray) -> None:
    """Add element matrices (n, vertices · dim, vertices · dim) to their slots."""
    dim = blocks.shape[1]
    for n, a, b in np.ndindex(slots.shape):
        if slots[n, a, b] >= 0:
            for i, k in np.ndindex(dim, dim):
                blocks[slots[n, a, b], i, k] += matrices[n, a * dim + i, b * dim + k]


@njit(cache=True)
def _compress(
    groups: np.ndarray, first: np.ndarray, places: np.ndarray, unknowns: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Walk each row's groups g, where it is member a, and give each new column a slot."""
    width = groups.shape[1]
    start, columns = np.zeros(len(first), np.int64), np.empty(len(places) * width, np.uint32)
    slots, slot_of = np.full((len(groups), width, width), -1, np.int32), np.full(unknowns, -1)
    n = 0
    for row in range(len(start) - 1):
        for at in range(first[row], first[row + 1]):
            g, a = divmod(places[at], width)
            for b in range(width):
                column = np.uint64(groups[g, b])
                if slot_of[column] < start[row]:
                    slot_of[column], columns[n] = n, column
                    n += 1
                slots[g, a, b] = slot_of[column]
        start[row + 1] = n
    return start, columns[:n].copy(), slots


@njit(cache=True)
def _scalars(
    size: int,
    slots: np.ndarray,
    groups: np.ndarray,
    matrices: np.ndarray,
    matrix_of: np.ndarray,
    factor: np.ndarray,
) -> np.ndarray:
    total = np.zeros(size)
    for i, g in enumerate(groups):
        for a in range(slots.shape[1]):
            if slots[g, a, 0] >= 0:
                for b in range(slots.shape[1]):
                    total[np.uint32(slots[g, a, b])] += factor[i] * matrices[matrix_of[i], a, b]
    return total


# Two habits make the next kernels fast. The dimension comes as the length of a tuple, which the
# compiler knows, so short loops unroll. Unsigned indices need no test for negative ones.


@njit(cache=True, fastmath=True)
def _contract(
    axes: tuple[int, ...],
    blocks: np.ndarray,
    slots: np.ndarray,
    products: np.ndarray,
    product_of: np.ndarray,
    stiffness: np.ndarray,
    entry: np.ndarray,
    voigt: np.ndarray,
) -> None:
    dim, pairs = len(axes), products.shape[2]
    size = dim * dim
    targets = slots.reshape(len(slots), pairs)
    local, row = np.empty((size, pairs)), np.empty(size)
    for p in range(len(slots)):
        g, e = np.uint64(product_of[p]), np.uint64(entry[p])
        for ik in range(size):
            for jm in range(size):
                row[jm] = stiffness[e, voigt[ik // dim, jm // dim], voigt[ik % dim, jm % dim]]
            for ab in range(pairs):
                total = 0.0
                for jm in range(size):
                    total += row[jm] * products[g, jm, ab]
                local[ik, ab] = total
        for ab in range(pairs):
            if targets[p, ab] >= 0:
                at = np.uint64(targets[p, ab]) * np.uint64(size)
                for ik in range(size):
                    blocks[at + np.uint64(ik)] += local[ik, ab]


@njit(cache=True, fastmath=True)
def _multiply(
    axes: tuple[int, ...],
    start: np.ndarray,
    columns: np.ndarray,
    blocks: np.ndarray,
    wide_start: np.ndarray,
    wide_columns: np.ndarray,
    scalars: np.ndarray,
    x: np.ndarray,
) -> np.ndarray:
    dim, u = len(axes), np.uint64
    y = np.empty((len(start) - 1, dim))
    for row in range(len(y)):
        y0 = y1 = y2 = 0.0
        for slot in range(u(start[row]), u(start[row + 1])):
            for k in range(dim):
                at, value = u(slot) * u(dim * dim) + u(k), x[columns[slot] * u(dim) + u(k)]
                y0 += blocks[at] * value
                y1 += blocks[at + u(dim)] * value
                if dim == 3:
                    y2 += blocks[at + u(6)] * value
        for slot in range(u(wide_start[row]), u(wide_start[row + 1])):
            at = wide_columns[slot] * u(dim)
            y0 += scalars[slot] * x[at]
            y1 += scalars[slot] * x[at + u(1)]
            if dim == 3:
                y2 += scalars[slot] * x[at + u(2)]
        y[row, 0], y[row, 1] = y0, y1
        if dim == 3:
            y[row, 2] = y2
    return y
