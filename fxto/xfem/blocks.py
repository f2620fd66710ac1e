"""The owned rows of the stiffness matrix, as dim × dim blocks in compressed rows."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from fxto.xfem.enrichment import Enrichment, incidence
from fxto.xfem.forms import voigt_index


@dataclass(frozen=True)
class Pattern:
    """What all layouts of one design share."""

    start: np.ndarray  # (owned unknowns + 1,)
    columns: np.ndarray  # (blocks,) local unknowns, in the order of their global numbers
    slots: np.ndarray  # (pieces, vertices, vertices): the block of each pair, or -1
    stabilization: np.ndarray  # (blocks,): the multiple of the identity that each starts from

    def add(self, blocks: np.ndarray, slots: np.ndarray, matrices: np.ndarray) -> None:
        """Add element matrices (n, vertices · dim, vertices · dim) to `blocks`."""
        n, vertices, dim = len(slots), slots.shape[1], blocks.shape[1]
        pairs = matrices.reshape(n, vertices, dim, vertices, dim).swapaxes(2, 3)
        np.add.at(blocks, slots[slots >= 0], pairs[slots >= 0])

    def elasticity(
        self, products: np.ndarray, product_of: np.ndarray, stiffness: np.ndarray, entry: np.ndarray
    ) -> np.ndarray:
        """Blocks with each piece p's K_ai,bk = C_ijkm G_aj,bm, on top of the stabilization.

        G is products[product_of[p]], and C is stiffness[entry[p]] in Voigt form.
        """
        dim = products.shape[1] // self.slots.shape[1]
        arrays = (products, product_of, stiffness, entry, voigt_index(dim))
        return _contract(tuple(range(dim)), self.slots, self.stabilization, *arrays)


def make_pattern(
    enrichment: Enrichment,
    pieces: np.ndarray,
    pairs: np.ndarray,
    matrices: np.ndarray,
    matrix_of: np.ndarray,
    factor: np.ndarray,
) -> Pattern:
    """`pieces` and `pairs` list coupled unknowns. Pair j adds factor[j] · matrices[matrix_of[j]]."""
    owned = enrichment.owned
    by_piece, by_pair = incidence(pieces, owned), incidence(pairs, owned)
    start, columns = _columns(enrichment.number, pieces, *by_piece, pairs, *by_pair)
    slots = _slots(start, columns, len(enrichment.node), pieces, *by_piece)
    pair_slots = _slots(start, columns, len(enrichment.node), pairs, *by_pair)
    stabilization = np.zeros(len(columns))
    add_scalars(stabilization, pair_slots, matrices, matrix_of, factor)
    return Pattern(start, columns, slots, stabilization)


@njit(cache=True)
def _columns(
    number: np.ndarray,
    pieces: np.ndarray,
    piece_start: np.ndarray,
    piece_places: np.ndarray,
    pairs: np.ndarray,
    pair_start: np.ndarray,
    pair_places: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    start = np.zeros(len(piece_start), np.int64)
    most = len(piece_places) * pieces.shape[1] + len(pair_places) * pairs.shape[1]
    columns, last_row = np.empty(most, np.int32), np.full(len(number), -1)
    n = 0
    for row in range(len(start) - 1):
        for table, first, places in ((pieces, piece_start, piece_places), (pairs, pair_start, pair_places)):
            for at in range(first[row], first[row + 1]):
                group = places[at] // table.shape[1]
                for v in range(table.shape[1]):
                    column = table[group, v]
                    if last_row[column] == row:
                        continue
                    last_row[column], i = row, n
                    while i > start[row] and number[columns[i - 1]] > number[column]:
                        columns[i] = columns[i - 1]
                        i -= 1
                    columns[i] = column
                    n += 1
        start[row + 1] = n
    return start, columns[:n].copy()


@njit(cache=True)
def _slots(
    start: np.ndarray,
    columns: np.ndarray,
    unknowns: int,
    table: np.ndarray,
    first: np.ndarray,
    places: np.ndarray,
) -> np.ndarray:
    """The block that couples unknowns a and b of each group in `table`, if a is owned."""
    width = table.shape[1]
    slots, slot_of = np.full((len(table), width, width), -1, np.int32), np.empty(unknowns, np.int32)
    for row in range(len(start) - 1):
        for slot in range(start[row], start[row + 1]):
            slot_of[columns[slot]] = slot
        for at in range(first[row], first[row + 1]):
            group, a = divmod(places[at], width)
            for b in range(width):
                slots[group, a, b] = slot_of[table[group, b]]
    return slots


@njit(cache=True)
def add_scalars(
    total: np.ndarray,
    slots: np.ndarray,
    matrices: np.ndarray,
    matrix_of: np.ndarray,
    factor: np.ndarray,
) -> None:
    """Add factor[g] · matrices[matrix_of[g]] to the slots of each group g."""
    for g in range(len(slots)):
        for a in range(slots.shape[1]):
            if slots[g, a, 0] >= 0:
                for b in range(slots.shape[1]):
                    total[slots[g, a, b]] += factor[g] * matrices[matrix_of[g], a, b]


@njit(cache=True, fastmath=True)
def _contract(
    axes: tuple[int, ...],
    slots: np.ndarray,
    stabilization: np.ndarray,
    products: np.ndarray,
    product_of: np.ndarray,
    stiffness: np.ndarray,
    entry: np.ndarray,
    voigt: np.ndarray,
) -> np.ndarray:
    dim = len(axes)  # a tuple's length is known when compiling, so the loops below unroll
    size = dim * dim
    blocks = np.zeros(len(stabilization) * size)
    for slot in range(len(stabilization)):
        for i in range(dim):
            blocks[slot * size + i * (dim + 1)] = stabilization[slot]
    tensor, block = np.empty(size * size), np.empty(size)
    for p in range(len(slots)):
        for i in range(dim):
            for j in range(dim):
                for k in range(dim):
                    for m in range(dim):
                        value = stiffness[entry[p], voigt[i, j], voigt[k, m]]
                        tensor[(j * dim + m) * size + i * dim + k] = value
        g = products[product_of[p]]
        for a in range(slots.shape[1]):
            if slots[p, a, 0] < 0:
                continue
            for b in range(slots.shape[1]):
                for ik in range(size):
                    total = 0.0
                    for j in range(dim):
                        for m in range(dim):
                            total += tensor[(j * dim + m) * size + ik] * g[a * dim + j, b * dim + m]
                    block[ik] = total
                at = np.uint64(slots[p, a, b]) * np.uint64(size)
                for ik in range(size):
                    blocks[at + np.uint64(ik)] += block[ik]
    return blocks.reshape(-1, dim, dim)
