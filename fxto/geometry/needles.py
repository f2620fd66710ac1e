"""Taking the tiny sides out of a 2D outline, which it has wherever it passes close by a node.

Another program's mesher makes slivers of them, and finds false peaks of stress in those.
"""

import numpy as np

# In sizes of the cells at a corner:
_NEEDLE = 0.1  # a shorter side is taken out,
_SHIFT = 0.02  # if the outline moves by no more than this


def without_needles(
    points: np.ndarray, sizes: np.ndarray, triangles: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The solid's anticlockwise triangles and its outline's sides, with some corners merged.

    `sizes` are those of the cells at the points, or zero where a point must stay.
    """
    at_outline = np.isin(triangles, sides).any(axis=1)
    rim: np.ndarray = triangles[at_outline]
    sides = sides.copy()
    lengths = np.linalg.norm(np.diff(points[sides], axis=1)[:, 0], axis=1)
    for side in np.flatnonzero(lengths < _NEEDLE * sizes[sides].max(axis=1)):
        for gone, kept in (map(int, sides[side]), map(int, sides[side, ::-1])):
            other = _is_moved(sides, gone, kept)
            if other.sum() != 1:
                continue
            ends = points[np.where(sides[other] == gone, kept, sides[other])[0]]
            moved = rim[_is_moved(rim, gone, kept)]
            lost = abs(_twice_the_area(np.vstack([ends, points[gone]])))
            if (
                lost < _SHIFT * sizes[gone] * np.linalg.norm(ends[1] - ends[0])
                and (_twice_the_area(points[np.where(moved == gone, kept, moved)]) > lost).all()
            ):
                rim[rim == gone], sides[sides == gone] = kept, kept
                break
    return np.vstack([triangles[~at_outline], uncollapsed(rim)]), uncollapsed(sides)


def _is_moved(simplices: np.ndarray, gone: int, kept: int) -> np.ndarray:
    """Mask of those that change, and do not vanish, when one corner is merged into another."""
    has_gone = simplices == gone
    return (has_gone.sum(axis=1) == 1) & ~(simplices == kept).any(axis=1)


def uncollapsed(simplices: np.ndarray) -> np.ndarray:
    """The sides or triangles whose corners are still distinct after a merge."""
    return simplices[(simplices != np.roll(simplices, 1, axis=1)).all(axis=1)]


def _twice_the_area(corners: np.ndarray) -> np.ndarray:
    return np.linalg.det(np.diff(corners, axis=-2))
