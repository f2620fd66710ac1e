"""Cells that an envelope trims: which of their pieces exist, how those join, and their weights.

The solid is where φ < 0 inside the envelope, and both boundaries are exact. A vertex outside the
envelope may have φ < 0, but it holds nothing together.
"""

from weakref import WeakKeyDictionary

import numpy as np
from numba import njit

from fxto.cutfem.subsimplices import Subsimplices
from fxto.mesh.reference import Reference
from fxto.mesh.subdomain import Subdomain
from fxto.mesh.trim import Trim

_CHUNK = 5000  # cells whose cones are in memory at a time

_weights: WeakKeyDictionary[Trim, np.ndarray] = WeakKeyDictionary()


def shadows(
    cell: Reference, split: np.ndarray, trim: Trim, cells: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The signed cones of some cells: their places in `cells`, parents, corners and sizes."""
    shards = trim.shards.of(cells)
    corners, shares = shards.cones()
    owner, parent = np.tile(shards.owner, 2), np.tile(shards.parent, 2)
    return owner, split[cells[owner], parent], corners, shares / split.shape[1]


def trimmed_weights(
    cell: Reference, cells: np.ndarray, split: np.ndarray, trim: Trim
) -> np.ndarray:
    """(trimmed cells, points): the weights of the envelope's whole share. They are found once."""
    if trim not in _weights:
        trimmed = np.flatnonzero(trim.trimmed)
        weights = np.ones((len(trimmed), len(cell.weights))) * trim.inside[cells[trimmed, :1]]
        for first in range(0, len(trimmed), _CHUNK):
            some = trimmed[first : first + _CHUNK]
            owner, parents, corners, size = shadows(cell, split, trim, some)
            solid = np.full((len(some), cells.shape[1]), -1.0)
            cones = Subsimplices(cell, parents, corners, size, owner, solid)
            weights[first : first + _CHUNK] += cones.weights()
        _weights[trim] = weights
    return _weights[trim]


def envelope_shares(subdomain: Subdomain) -> np.ndarray:
    """(cells,): how much of each cell of a grid lies inside the envelope."""
    cell, trim, shares = subdomain.reference, subdomain.trim, np.ones(len(subdomain.cells))
    assert trim is not None
    shares[trim.trimmed] = (
        trimmed_weights(cell, subdomain.cells, subdomain.split, trim) @ cell.weights
    )
    return shares


def reach(
    cell: Reference,
    cells: np.ndarray,
    split: np.ndarray,
    trim: Trim,
    level_set: np.ndarray,
    chosen: np.ndarray,
) -> np.ndarray:
    """(chosen, vertices) bit masks of where a vertex's solid meets the envelope's surface.

    Bit f is set if it does so on facet f, and the bit after the last facet's if it does anywhere.
    φ is linear, so a shard has solid on it if it has at one of its corners.
    """
    facets = np.append((1 << cell.facets).sum(axis=1), 2 ** cells.shape[1] - 1)
    shards = trim.shards
    return _reach(
        cells, split, level_set, shards.start, shards.parent, shards.corners, facets, chosen
    )


@njit(cache=True)
def _reach(
    cells: np.ndarray,
    split: np.ndarray,
    level_set: np.ndarray,
    start: np.ndarray,
    parent: np.ndarray,
    corners: np.ndarray,
    facets: np.ndarray,
    chosen: np.ndarray,
) -> np.ndarray:
    """For each corner k of each shard s of each cell c, by the vertices v that it lies between."""
    found, phi = np.zeros((len(chosen), cells.shape[1]), np.uint8), np.empty(cells.shape[1])
    for row, c in enumerate(chosen):
        if start[c] == start[c + 1]:
            continue
        for v in range(len(phi)):
            phi[v] = level_set[cells[c, v]]
        for s in range(start[c], start[c + 1]):
            for k in range(corners.shape[1]):
                value, between, solid = 0.0, 0, 0
                for i in range(corners.shape[2]):
                    v = split[c, parent[s], i]
                    if corners[s, k, i] > 0:
                        value += corners[s, k, i] * phi[v]
                        between |= 1 << v
                        solid = v if phi[v] < 0 else solid
                for f in range(len(facets) if value < 0 else 0):
                    if between & ~facets[f] == 0:
                        found[row, solid] |= 1 << f
    return found


@njit(cache=True)
def links_of(
    cells: np.ndarray,
    neighbours: np.ndarray,
    piece_at: np.ndarray,
    chosen: np.ndarray,
    reached: np.ndarray,
) -> np.ndarray:
    """(links, 3): two pieces whose solids meet on the envelope's surface, and a node of both."""
    links = []
    for row, v in np.ndindex(reached.shape):
        c = chosen[row]
        for f in range(neighbours.shape[1] if reached[row, v] else 0):
            other = neighbours[c, f]
            if other >= 0 and reached[row, v] >> f & 1:
                for w in range(cells.shape[1]):
                    if cells[other, w] == cells[c, v] and piece_at[other, w] >= 0:
                        pair = np.int64(piece_at[c, v]), np.int64(piece_at[other, w])
                        links.append((*pair, np.int64(cells[c, v])))
    table = np.empty((len(links), 3), np.int64)
    for i, link in enumerate(links):
        table[i, 0], table[i, 1], table[i, 2] = link
    return table
