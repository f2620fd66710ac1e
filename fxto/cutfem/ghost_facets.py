"""Where the ghost penalty acts: between connected pieces, of which at least one is frail."""

import numpy as np
from numba import njit

from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.space import Space
from fxto.mesh.subdomain import Subdomain

_STURDY = 0.75  # a cell that only the envelope trims, to no less than this, needs no ghost penalty


def penalized_facets(
    subdomain: Subdomain,
    cut: Cut | NestedCut,
    space: Space,
    first_in: np.ndarray | None = None,
    left_out: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of pieces its facet, its cells (n, 2), and its unknowns (n, 2 · nodes).

    With a mask of cells, only the facets whose first cell is among them. A mask of pieces
    may be `left_out`.
    """
    interior = subdomain.interior
    frail = cut.crossed.copy()
    if cut.trim is not None:
        frail |= cut.fraction < _STURDY
    if left_out is not None:
        frail &= ~left_out
    has_frail = np.zeros(len(subdomain.cells), dtype=bool)
    has_frail[cut.cell[frail]] = True
    first, second = interior.cells.T
    wanted = has_frail[first] | has_frail[second]
    rows = np.flatnonzero(wanted if first_in is None else wanted & first_in[first])
    first_piece = np.searchsorted(cut.cell, np.arange(len(subdomain.cells) + 1))
    # With nodes within the facet, pieces that share their unknowns do touch.
    piece_at = cut.piece_at if isinstance(cut, Cut) else np.zeros((0, 0), np.int32)
    order = space.element.reordered(interior.orders).take(interior.kind[rows], axis=0)
    arrays = (space.element.on_facet, first_piece, piece_at, frail, space.of_piece)
    facet, unknowns = _joined(interior.cells[rows], order, *arrays)
    facet = rows[facet]
    return facet, interior.cells[facet], unknowns


@njit(cache=True)
def _joined(
    cells: np.ndarray,
    order: np.ndarray,
    on_facet: np.ndarray,
    first_piece: np.ndarray,
    piece_at: np.ndarray,
    frail: np.ndarray,
    of_piece: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of pieces a, b that share their unknowns on a facet j, at least one of them frail.

    If `piece_at` is given, they must share a solid vertex too. Returns the facet of each pair, and
    the unknowns of both pieces in the facet's order.
    """
    most = 0
    for c, d in cells:
        most += (first_piece[c + 1] - first_piece[c]) * (first_piece[d + 1] - first_piece[d])
    nodes, n = order.shape[2], 0
    facet, unknowns = np.empty(most, np.int64), np.empty((most, 2 * nodes), np.int32)
    for j, (c, d) in enumerate(cells):
        for a in range(first_piece[c], first_piece[c + 1]):
            for b in range(first_piece[d], first_piece[d + 1]):
                shared, touch = frail[a] or frail[b], len(piece_at) == 0
                for v in on_facet:
                    here, there = order[j, 0, v], order[j, 1, v]
                    shared &= of_piece[a, here] == of_piece[b, there]
                    touch = touch or (piece_at[c, here] == a and piece_at[d, there] == b)
                if shared and touch:
                    for v in range(nodes):
                        unknowns[n, v] = of_piece[a, order[j, 0, v]]
                        unknowns[n, nodes + v] = of_piece[b, order[j, 1, v]]
                    facet[n] = j
                    n += 1
    return facet[:n], unknowns[:n]
