"""Where a grid is too coarse for its envelope. The shape is exact, but the strains are not."""

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.flaws import place
from fxto.mesh.grid import Grid

# In cell sizes:
_THIN_WALL = 1.5
_NARROW_GAP = 2.0
_NARROW_FACE = 0.9
_BESIDE = 0.75  # facets face each other if they are no further apart sideways
_OPPOSED = 0.9  # the cosine between two opposite normals
_TURN = 4.0  # cell sizes that a difference of 1 between normals counts as, in the search
_NEIGHBOURS = 4


def too_coarse(grid: Grid, selected: dict[str, np.ndarray]) -> list[str]:
    """Warnings about walls, gaps, bores, and the `selected` facets of supports and loads."""
    boundary, h = grid.boundary, grid.lattice.spacing
    x, n = boundary.midpoint / h, boundary.normal
    tree = KDTree(np.hstack([x, _TURN * n]))
    distance, found = tree.query(
        np.hstack([x, -_TURN * n]), _NEIGHBOURS, distance_upper_bound=1.5 * _NARROW_GAP
    )
    this, other = np.nonzero(np.isfinite(distance))[0], found[np.isfinite(distance)]
    gap = np.sum((x[other] - x[this]) * n[this], axis=1)
    aside = np.linalg.norm(x[other] - x[this] - gap[:, None] * n[this], axis=1)
    facing = (aside < _BESIDE) & (np.sum(n[this] * n[other], axis=1) < -_OPPOSED)

    warnings = []
    for sign, limit, what, effect in (
        (-1, _THIN_WALL, "wall", "it comes out too stiff in bending"),
        (1, _NARROW_GAP, "gap or bore", "the cells that span it tie its sides together"),
    ):
        if len(rows := np.flatnonzero(facing & (sign * gap > 0) & (sign * gap < limit))):
            worst = rows[np.abs(gap[rows]).argmin()]
            width = abs(gap[worst]) * h
            warnings.append(
                f"mesh.grid: is too coarse for a {what} of {width:.3g} at "
                f"{place(boundary.midpoint[this[worst]])}: {effect}. If it matters, use cells of "
                f"{width / limit:.2g} or less"
            )
    for key, facets in selected.items():
        if len(facets) and (width := _width(grid, facets)) < _NARROW_FACE * h:
            warnings.append(
                f"mesh.grid: is too coarse for {key}, whose surface is only {width:.3g} wide: it "
                "acts on the whole cells behind it. If that matters, use cells of that size"
            )
    return warnings


def _width(grid: Grid, facets: np.ndarray) -> float:
    """The area over the longest extent: for a ring or a strip, about its breadth."""
    area = grid.boundary.area[facets].sum()
    if grid.dim == 2:
        return area
    return area / np.ptp(grid.simplices_of(facets).reshape(-1, 3), axis=0).max()
