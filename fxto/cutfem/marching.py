"""Clipping simplices at the zero of a linear level set, in any dimension."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit


@dataclass(frozen=True)
class Fragments:
    """Simplices inside cells. Each corner is a pair (a, b) of the cell's local vertices.

    Vertex a is solid. If b differs, it is void and the corner is the zero of φ on edge ab.
    """

    cell: np.ndarray  # (fragments,)
    parent: np.ndarray  # (fragments,): which simplex of the cell's split it lies in
    ends: np.ndarray  # (fragments, corners, 2) int8

    def __getitem__(self, rows: np.ndarray | slice) -> "Fragments":
        return Fragments(self.cell[rows], self.parent[rows], self.ends[rows])

    def nodes(self, cells: np.ndarray) -> np.ndarray:
        """`ends` as node numbers."""
        return cells[self.cell[:, None, None], self.ends]


def clip(
    cells: np.ndarray, split: np.ndarray, level_set: np.ndarray, chosen: np.ndarray, solid: bool
) -> Fragments:
    """The solid part of the `chosen` cells, or else the interface, as simplices."""
    counts, table = clipping_cases(split.shape[2] - 1, solid)
    return Fragments(*_march(cells, split, level_set < 0, chosen, counts, table))


def crossing(level_set: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """How far along its edge each corner lies, for node pairs `ends` (..., 2)."""
    inner, outer = level_set[ends[..., 0]], level_set[ends[..., 1]]
    return np.divide(inner, inner - outer, out=np.zeros_like(inner), where=outer >= 0)


def positions(points: np.ndarray, level_set: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The coordinates (..., dim) of corners given as node pairs (..., 2)."""
    start = points[ends[..., 0]]
    return start + crossing(level_set, ends)[..., None] * (points[ends[..., 1]] - start)


def edge_zeros(corners: np.ndarray, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find where φ (n, corners) changes sides on the edges of simplices (n, corners, dim).

    Returns the rising number of each zero's simplex, and its place.
    """
    row, a, b = np.nonzero((phi < 0)[:, :, None] & (phi >= 0)[:, None])
    along = phi[row, a] / (phi[row, a] - phi[row, b])
    return row, corners[row, a] + along[:, None] * (corners[row, b] - corners[row, a])


@cache
def clipping_cases(dim: int, solid: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each pattern of signs, the number of fragments and their corners.

    The corners form a grid, solid vertices by void vertices, and each monotone path through it
    is one simplex. Neighbours that order their vertices alike get matching faces.
    """
    counts = np.zeros(2 ** (dim + 1), dtype=np.int64)
    table = np.zeros((len(counts), 3, dim + solid, 2), dtype=np.int8)
    for signs in range(len(counts)):
        inside = [v for v in range(dim + 1) if signs >> v & 1]
        outside = [v for v in range(dim + 1) if v not in inside]
        grid = [[(a, b) for b in [a] * solid + outside] for a in inside]
        if not grid or not grid[0]:
            continue
        steps = dim + solid - 1
        for down in itertools.combinations(range(steps), len(inside) - 1):
            rows = np.cumsum([0, *(step in down for step in range(steps))])
            table[signs, counts[signs]] = [grid[row][i - row] for i, row in enumerate(rows)]
            counts[signs] += 1
    return counts, table


@njit(cache=True)
def _march(
    cells: np.ndarray,
    split: np.ndarray,
    negative: np.ndarray,
    chosen: np.ndarray,
    counts: np.ndarray,
    table: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    most = len(chosen) * split.shape[1] * counts.max()  # pages that stay unused cost no memory
    cell, parent = np.empty(most, np.int32), np.empty(most, np.int8)
    ends = np.empty((most, table.shape[2], 2), np.int8)
    n = 0
    for c in chosen:
        for s in range(split.shape[1]):
            signs = 0
            for v in range(split.shape[2]):
                signs |= negative[cells[c, split[c, s, v]]] * (1 << v)
            for fragment in range(counts[signs]):
                cell[n], parent[n] = c, s
                for corner in range(table.shape[2]):
                    for end in range(2):
                        ends[n, corner, end] = split[c, s, table[signs, fragment, corner, end]]
                n += 1
    return cell[:n], parent[:n], ends[:n]
