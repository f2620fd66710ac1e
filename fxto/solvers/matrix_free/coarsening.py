"""From one level of the multigrid to the next. Each rank coarsens its own pieces.

A coarse node has one row for each connected solid around it, as an enriched node has unknowns.
With a single row it would weld narrow gaps shut, and CG would need many times the steps.

The moments of a coarse brick are the sums of its children's, which makes its stiffness that of
Galerkin's method without any matrix product.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numba import njit
from scipy import sparse

from fxto.runtime.forests import root
from fxto.runtime.lanes import ROW
from fxto.runtime.shared import SharedRows
from fxto.solvers.matrix_free.bricks import moments_in_parent, whole_moments

_BITS = np.array([1, 2, 4], np.int32)  # of a vertex's number, by axis


@dataclass(frozen=True)
class Pieces:
    """This rank's pieces on one level, before they are laid out for speed."""

    spacing: np.ndarray
    ids: np.ndarray  # (rows,): distinct, and the same on every rank that has the row
    places: np.ndarray  # (rows, 3) on the lattice
    sharing: SharedRows
    unknowns: np.ndarray  # (pieces, 8)
    partial: np.ndarray  # (pieces,) bool
    moments: np.ndarray  # (partial pieces, 27)
    material: np.ndarray  # (pieces,): the entry of the mean layout
    penalty: sparse.csr_array


def coarsened(fine: Pieces) -> tuple[Pieces, np.ndarray]:
    """The next level, and the eight rows of it whose mean each fine row takes. Collective."""
    odd = fine.places % 2 @ _BITS
    parents, ids, places = _coarse_rows(fine, odd)

    # One vertex of a piece is the centre of its coarse cell, whose corners are its parents.
    child = odd[fine.unknowns[:, 0]]
    centre = fine.unknowns[np.arange(len(child)), 7 - child].astype(np.int64)
    materials = fine.material.max(initial=0) + 1
    kinds, piece = np.unique(centre * materials + fine.material, return_inverse=True)
    centre, material = np.divmod(kinds, materials)

    moments = np.zeros((len(kinds), 27))
    row_of_cut, filled = np.cumsum(fine.partial) - 1, whole_moments(fine.spacing)
    for number, matrix in enumerate(moments_in_parent()):
        rows = np.flatnonzero(child == number)
        cut, whole = rows[fine.partial[rows]], rows[~fine.partial[rows]]
        _add_to_rows(moments, piece[cut], fine.moments[row_of_cut[cut]] @ matrix)
        moments += np.outer(np.bincount(piece[whole], minlength=len(kinds)), filled @ matrix)

    rows = np.unique(fine.penalty.indices)  # the few that have a penalty
    columns = (ROW * parents[rows // ROW] + rows[:, None] % ROW).astype(np.int32).ravel()
    entries = (
        np.full(columns.size, 1 / 8),
        (np.arange(len(rows), dtype=np.int32).repeat(8), columns),
    )
    prolongation = sparse.csr_array(entries, (len(rows), ROW * len(places)))
    return Pieces(
        2 * fine.spacing,
        ids,
        places,
        SharedRows(fine.sharing.comm, ids, places),
        parents[centre],
        np.ones(len(kinds), dtype=bool),
        moments,
        material,
        (prolongation.T @ fine.penalty[rows][:, rows] @ prolongation).tocsr(),
    ), parents


def _coarse_rows(fine: Pieces, odd: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parents of the fine rows; and the ids and places of the coarse ones."""
    parents, first, ids = _connected(fine.unknowns, odd, fine.ids.astype(np.int64))
    sharing = fine.sharing
    at_shared = parents[sharing.shared]
    while sharing.comm.size > 1:  # a solid may reach across several ranks
        known = ids[at_shared]
        least = sharing.lowest(known)
        np.minimum.at(ids, at_shared, least)
        if sharing.comm.allreduce(np.array_equal(known, least), MPI.LAND):
            break
    ids, kept, merged = np.unique(ids, return_index=True, return_inverse=True)
    row, vertex = np.divmod(first[kept], 8)
    places = (fine.places[row] + (vertex[:, None] & _BITS > 0)) // 2
    return merged.astype(np.uint32)[parents], ids, places


@njit(cache=True)
def _connected(
    unknowns: np.ndarray, odd: np.ndarray, ids: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Groups of the pairs 8 · row + v that pieces join, where v names one of a row's parents.

    Along an axis on which a row is `odd`, the bit of v picks the coarse node below or above it.
    Returns each pair's group, and each group's first pair and lowest 8 · id + v.
    """
    link = np.arange(8 * len(odd))
    for piece in unknowns:
        child = odd[piece[0]]
        centre = 8 * np.int64(piece[7 - child])
        for vertex in range(8):
            free = child ^ vertex  # the axes along which it lies between two coarse nodes
            for v in range(8 if free != 7 else 0):
                if v & free == v:
                    a = root(link, 8 * np.int64(piece[vertex]) + v)
                    b = root(link, centre + (v | (child & vertex)))
                    link[max(a, b)] = min(a, b)
    group, count = np.empty(len(link), np.uint32), 0
    first, lowest = np.empty(len(link), np.int64), np.empty(len(link), np.int64)
    for pair in range(len(link)):
        row, parent = pair >> 3, pair & odd[pair >> 3]
        leader, name = root(link, 8 * row + parent), 8 * ids[row] + parent
        if leader == pair:
            group[pair], first[count], lowest[count] = count, pair, name
            count += 1
        else:
            group[pair] = group[leader]
            lowest[group[pair]] = min(lowest[group[pair]], name)
    return group.reshape(-1, 8), first[:count].copy(), lowest[:count].copy()


@njit(cache=True)
def _add_to_rows(table: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    for n in range(len(rows)):
        for k in range(table.shape[1]):
            table[rows[n], k] += values[n, k]
