"""Where a grid is too coarse for its envelope. The shape is exact, but the strains are not."""

import numpy as np
from scipy.spatial import KDTree

from fxto.formats.cad.envelope import Envelope
from fxto.formats.cad.shells import find_edges, pieces_of, rows_by
from fxto.mesh.flaws import place
from fxto.mesh.grid import Grid
from fxto.mesh.smooth import unit
from fxto.runtime.polygons import area_vectors

# In cell sizes:
THIN_WALL = 1.5
NARROW_GAP = 2.0
_NARROW_FACE = 0.9
_BESIDE = 0.75  # facets face each other if they are no further apart sideways
_STEP = 0.25  # between the samples of a rim, and of a surface that has very many facets
_LEVEL = 1e-3  # a smaller width may be rounding
_FOLD = 1e-5  # and a smaller one than this is, if one of its sides is a speck
_OPPOSED = 0.9  # the cosine between two opposite normals
_TURN = 4.0  # cell sizes that a difference of 1 between normals counts as, in the search
_NEIGHBOURS = 4
_RIM = np.cos(np.radians(15))  # an outer edge that bends by more may be the rim of a notch
_MANY = 20_000  # samples, above which those that are nearly equal count as one

type _Widths = tuple[np.ndarray, np.ndarray]  # in cells: widths (n,), and their places (n, dim)


def too_coarse(grid: Grid, selected: dict[str, np.ndarray]) -> list[str]:
    """Warn of walls, gaps, bores and notches, and of the `selected` held and loaded facets."""
    h, (walls, gaps), warnings = grid.lattice.spacing, narrow_places(grid), []
    for (widths, places), limit, what, effect in (
        (walls, THIN_WALL, "wall", "it comes out too stiff in bending"),
        (gaps, NARROW_GAP, "gap or bore", "the cells that span it tie its sides together"),
    ):
        if len(widths):
            worst = widths.argmin()
            width = widths[worst] * h
            warnings.append(
                f"mesh.grid: is too coarse for a {what} of {width:.3g} at "
                f"{place(places[worst] * h)}: {effect}. If it matters, use cells of "
                f"{width / limit:.2g} or less"
            )
    for key, facets in selected.items():
        if len(facets) and (width := _width(grid, facets)) < _NARROW_FACE * h:
            warnings.append(
                f"mesh.grid: is too coarse for {key}, whose surface is only {width:.3g} wide: it "
                "acts on the whole cells behind it. If that matters, use cells of that size"
            )
    return warnings


def narrow_places(grid: Grid) -> tuple[_Widths, _Widths]:
    """Find the walls that are too thin for a grid, and the hollows that are too narrow."""
    h, (across, at) = grid.lattice.spacing, _across(grid)
    hollows = (across, at), _notches(grid.envelope, h), _cavities(grid.envelope, h)
    gaps, places = map(np.concatenate, zip(*hollows, strict=True))
    thin, narrow = (across > -THIN_WALL) & (across < 0), (gaps > 0) & (gaps < NARROW_GAP)
    return (-across[thin], at[thin]), (gaps[narrow], places[narrow])


def _across(grid: Grid) -> _Widths:
    """Measure between facets that are opposite. Widths are negative across a wall."""
    boundary, h = grid.boundary, grid.lattice.spacing
    rows = _distinct(boundary.midpoint / h, boundary.normal)
    x, n = boundary.midpoint[rows] / h, boundary.normal[rows]
    # A wall must not hide the gap before it, so the search also starts ahead and behind.
    this, other, gap, start = _opposite(x, n, n[:, :0], (0, NARROW_GAP / 2, -THIN_WALL / 2))
    # Where one bar lies across another, two faces are opposite and level, but side by side.
    doubtful = np.flatnonzero((start != 0) | (np.abs(gap) < _LEVEL))
    corners = grid.surface_points[boundary.nodes[rows[other[doubtful]]]] / h
    aside = doubtful[~_is_over(x[this[doubtful]], corners)]
    # Rounding may also fold a speck of a face over on to its neighbours.
    specks = boundary.area[rows[np.array([this, other])]].min(axis=0) < _LEVEL * h ** (grid.dim - 1)
    aside = np.union1d(aside, np.flatnonzero(specks & (np.abs(gap) < _FOLD)))
    return np.delete(gap, aside), np.delete(x[this], aside, axis=0)


def _opposite(
    x: np.ndarray, ahead: np.ndarray, alike: np.ndarray, starts: tuple[float, ...]
) -> tuple[np.ndarray, ...]:
    """Pair samples that are near, and whose unit vectors are opposite (`ahead`) and `alike`.

    Returns both samples, their distance along `ahead`, and how far ahead the search started.
    """
    tree, pairs = KDTree(np.hstack([x, _TURN * ahead, _TURN * alike])), []
    asking = np.arange(len(x))
    for start in starts:
        wanted = np.hstack([x + start * ahead, -_TURN * ahead, _TURN * alike])[asking]
        found = tree.query(wanted, _NEIGHBOURS, distance_upper_bound=1.5 * NARROW_GAP)[1]
        this, other = asking[np.nonzero(found < len(x))[0]], found[found < len(x)]
        if not start:  # only a sample that found its fill may have missed some
            asking = asking[found[:, -1] < len(x)]
        gap = np.sum((x[other] - x[this]) * ahead[this], axis=1)
        aside = np.linalg.norm(x[other] - x[this] - gap[:, None] * ahead[this], axis=1)
        opposed = -np.sum(ahead[this] * ahead[other], axis=1)
        facing = (aside < _BESIDE) & (opposed > _OPPOSED)
        if alike.size:
            facing &= np.sum(alike[this] * alike[other], axis=1) > _OPPOSED
        if start or alike.size:  # these searches also find a bore's chords: take its diameter
            gap *= 2 / (1 + np.abs(opposed))
        pairs.append((this[facing], other[facing], gap[facing], np.full(facing.sum(), start)))
    return tuple(map(np.concatenate, zip(*pairs, strict=True)))


def _is_over(x: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Tell whether each point lies straight above or below its triangle, or its segment."""
    sides = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    along = (np.linalg.pinv(sides) @ (x - corners[:, 0])[..., None])[..., 0]
    return (along.min(axis=1) > 0) & (along.sum(axis=1) < 1)


def _notches(envelope: Envelope, h: float) -> _Widths:
    """Measure between the two rims of each notch, whose flanks need not be opposite.

    A V-notch counts by its mouth. So unlike a mere inner corner, a fine grid resolves it.
    """
    points, triangles = envelope.points / h, envelope.triangles[envelope.outer]
    corners, edges = points[triangles], find_edges(triangles)
    areas, centres, (a, b) = area_vectors(corners), corners.mean(axis=1), edges.pairs
    normals = areas / np.maximum(np.linalg.norm(areas, axis=1, keepdims=True), 1e-300)
    bend = np.sum(normals[a] * normals[b], axis=1)
    falls = np.sum((centres[b] - centres[a]) * normals[a], axis=1) < 0
    rims = falls & (bend < _RIM) & (bend > -_RIM)
    ends = points[edges.ends[edges.count == 2][rims]]
    counts = 1 + (np.linalg.norm(ends[:, -1] - ends[:, 0], axis=1) / _STEP).astype(np.int64)
    rim = np.repeat(np.arange(len(ends)), counts)
    along = (np.arange(len(rim)) - (np.cumsum(counts) - counts)[rim] + 0.5) / counts[rim]
    x = ends[rim, 0] + along[:, None] * (ends[rim, -1] - ends[rim, 0])
    # Either side of a rim may be the surface that the notch is cut into.
    sides = edges.pairs[:, rims][:, rim]
    surface, flank = normals[sides.ravel()], normals[sides[::-1].ravel()]
    onward = unit(flank - np.sum(flank * surface, axis=1, keepdims=True) * surface)
    x = np.tile(x, (2, 1))
    rows = _distinct(x, onward, surface)
    x, onward, surface = x[rows], onward[rows], surface[rows]
    this, other, gap, _ = _opposite(x, onward, surface, (0, NARROW_GAP / 2))
    # The rims of one notch are about level, and straight across from each other.
    offset = x[other] - x[this]
    is_level = np.abs(np.sum(offset * surface[this], axis=1)) < gap
    is_across = np.sum(offset**2, axis=1) < 2 * gap**2 + _STEP**2
    found = is_level & is_across & (gap > _LEVEL)
    return gap[found], x[this[found]]


def _cavities(envelope: Envelope, h: float) -> _Widths:
    """Measure the length of each closed hollow, whatever its shape."""
    triangles = envelope.triangles[envelope.outer]
    corners = envelope.points[triangles] / h
    cones = np.sum(area_vectors(corners) * (corners[:, 0] - corners[0, 0]), axis=1)
    shells = rows_by(pieces_of(triangles))
    voids = [corners[rows] for rows in shells if cones[rows].sum() < 0]
    sizes = np.array([np.ptp(void, axis=(0, 1)).max() for void in voids])
    return sizes, np.reshape([void.mean(axis=(0, 1)) for void in voids], (-1, envelope.dim))


def _distinct(x: np.ndarray, *vectors: np.ndarray) -> np.ndarray:
    """Number one of the samples that have about the same place and vectors, if there are many."""
    if len(x) <= _MANY:
        return np.arange(len(x))
    keys = np.rint(np.hstack([x, *(_TURN * v for v in vectors)]) / _STEP).astype(np.int64)
    order = np.lexsort(keys.T)
    return order[np.append(True, np.diff(keys[order], axis=0).any(axis=1))]


def _width(grid: Grid, facets: np.ndarray) -> float:
    """The area over the longest extent: for a ring or a strip, about its breadth."""
    area = grid.boundary.area[facets].sum()
    if grid.dim == 2:
        return area
    return area / np.ptp(grid.simplices_of(facets).reshape(-1, 3), axis=0).max()
