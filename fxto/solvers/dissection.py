"""Nested dissection by planes: an order of elimination that keeps a factor small."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import sparse

_LEAF = 48  # unknowns that are eliminated together, without a further cut


@dataclass(frozen=True)
class Separator:
    """Unknowns that are eliminated together, after those of the parts that they separate."""

    unknowns: np.ndarray
    parts: int  # 0 or 2


def dissected(
    graphs: list[sparse.sparray], points: np.ndarray, some: np.ndarray
) -> list[Separator]:
    """Order `some` unknowns, which any of the graphs may couple. A separator follows its parts."""
    sides = np.hstack([points, -points])
    reach, found = sides.copy(), []
    for graph in graphs:
        _extend_reach(reach, graph.indptr, graph.indices, sides)

    def dissect(unknowns: np.ndarray) -> None:
        plane = _best_plane(sides[unknowns], reach[unknowns]) if len(unknowns) > _LEAF else None
        if plane is None:
            found.append(Separator(unknowns, 0))
            return
        side, level = plane
        below, above = reach[unknowns, side] <= level, sides[unknowns, side] > level
        dissect(unknowns[below])
        dissect(unknowns[above])
        found.append(Separator(unknowns[~(below | above)], 2))

    dissect(some)
    return found


def _best_plane(sides: np.ndarray, reach: np.ndarray) -> tuple[int, float] | None:
    """Find the side and the level at which the fewest unknowns part the most, if any part two."""
    count, least, best = len(sides), np.inf, None
    for side, (levels, reached) in enumerate(zip(np.sort(sides.T), np.sort(reach.T), strict=True)):
        below = np.searchsorted(reached, levels, "right")
        above = count - np.searchsorted(levels, levels, "right")
        pairs = below * above
        costs = np.where(pairs > 0, (count + 1 - below - above) / pairs.clip(1), np.inf)
        if costs.min() < least:
            least, best = costs.min(), (side, levels[costs.argmin()])
    return best


@njit(cache=True)
def _extend_reach(
    reach: np.ndarray, start: np.ndarray, columns: np.ndarray, sides: np.ndarray
) -> None:
    """Raise each unknown's reach, towards each side, to the furthest that it is coupled to."""
    for row in range(len(reach)):
        for column in columns[start[row] : start[row + 1]]:
            for side in range(sides.shape[1]):
                reach[row, side] = max(reach[row, side], sides[column, side])
