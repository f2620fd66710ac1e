"""How much of each facet or cell a region covers, so that it ends at its stated bounds.

With `snap`, a facet or cell counts whole if its midpoint lies in the region, as in older runs.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fxto.mesh.clipping import Bound, Simplices, clip, joined
from fxto.mesh.grid import Grid, cell_split
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import (
    PARALLEL,
    Spot,
    facets_by_midpoints,
    flat_axes,
    is_shape,
    select_boundary,
    select_cells,
    signed_distance,
    skin_distance,
    solids_of,
    tolerance,
)
from fxto.problem.structure import Region
from fxto.runtime.polygons import area_vectors

_ROUNDING = 1e-5  # of a facet or a cell
_PER_RADIUS = 12  # straight steps, by which a curved bound is followed
_SAGITTA = 0.02  # of a cell: how far the triangles of a CAD face may stray from it


@dataclass(frozen=True)
class Cover:
    """The facets or cells that a region reaches into."""

    rows: np.ndarray  # (n,) rising numbers in the mesh's boundary, or in its cells
    share: np.ndarray  # (n,) of each that is covered
    centre: np.ndarray  # (n, dim) of that share

    @property
    def partial(self) -> np.ndarray:
        """(n,) bool"""
        return self.share < 1

    def spread(self, count: int) -> np.ndarray:
        """(count,): the share of every facet or cell."""
        shares = np.zeros(count)
        shares[self.rows] = self.share
        return shares


def cover_boundary(mesh: Mesh, region: Region, key: str, snap: bool) -> tuple[Cover, list[Spot]]:
    """Find the region's surfaces, and apart from those, its points and lines."""
    boundary = mesh.boundary
    whole, spots, shapes = np.zeros(len(boundary.cell), dtype=bool), list[Spot](), {}
    for name, member in region.members(key):
        if snap or not _bounds_a_surface(mesh, member, name):
            facets, its_spots = select_boundary(mesh, member, name)
            whole[facets], spots = True, spots + its_spots
        else:
            shapes[name] = member
    reach = _diameters(mesh, mesh.surface_points[boundary.nodes] if mesh.trim is None else None)
    moments = _covered(mesh, shapes, whole, boundary.midpoint, reach, on_facets=True)
    return _as_cover(moments, whole, boundary.midpoint), spots


def cover_facets(mesh: Mesh, region: Region, key: str, snap: bool) -> Cover:
    """The same, with the whole facets around its points and lines."""
    cover, spots = cover_boundary(mesh, region, key, snap)
    share, centre = cover.spread(len(mesh.boundary.cell)), mesh.boundary.midpoint.copy()
    centre[cover.rows] = cover.centre
    for spot in spots:
        share[spot.facets], centre[spot.facets] = 1, mesh.boundary.midpoint[spot.facets]
    rows = np.flatnonzero(share)
    return Cover(rows, share[rows], centre[rows])


def cover_cells(mesh: Mesh, region: Region, key: str, snap: bool) -> Cover:
    """Find a region's cells. Collective."""
    whole, shapes, solids = np.zeros(len(mesh.cells), dtype=bool), {}, np.zeros(0, np.int64)
    for name, member in region.members(key):
        if not snap and (is_shape(member) or member.thickness):
            shapes[name] = member
        elif not snap and isinstance(mesh, Grid) and len(its := solids_of(mesh, member, name)):
            solids = np.union1d(solids, its)
        else:
            whole |= select_cells(mesh, member, name)
    reach = _diameters(mesh, mesh.points[mesh.cells] if mesh.spacing is None else None)
    moments = _covered(mesh, shapes, whole, mesh.midpoints, reach, on_facets=False)
    for solid in solids.tolist():
        assert isinstance(mesh, Grid)
        moments += _of_solid(mesh, solid)
    return _as_cover(moments, whole, mesh.midpoints)


def _as_cover(moments: np.ndarray, whole: np.ndarray, midpoints: np.ndarray) -> Cover:
    """From each one's covered share, and that times its centre."""
    whole = whole | (moments[:, 0] > 1 - _ROUNDING)
    rows = np.flatnonzero(whole | (moments[:, 0] > _ROUNDING))
    moments, whole = moments[rows], whole[rows, None]
    centre = np.where(whole, midpoints[rows], moments[:, 1:] / np.where(whole, 1, moments[:, :1]))
    return Cover(rows, np.where(whole[:, 0], 1.0, moments[:, 0]), centre)


def _bounds_a_surface(mesh: Mesh, region: Region, key: str) -> bool:
    """Whether a simple region is a shape with room in it, or a plane that facets lie in."""
    flat = flat_axes(region)
    if region.group is not None or region.faces is not None or len(flat) > 1:
        return False
    if region.center is not None:
        return region.radius is not None
    original = mesh.original
    normals = original.boundary.normal[facets_by_midpoints(original, region, key)]
    return bool((np.abs(normals[:, flat]) > PARALLEL).all())


def _diameters(mesh: Mesh, corners: np.ndarray | None) -> np.ndarray | float:
    """Of some cells or facets; without their corners, that of a lattice's cell."""
    if corners is None:
        assert mesh.spacing is not None
        return float(np.linalg.norm(mesh.spacing))
    return np.linalg.norm(np.ptp(corners, axis=1), axis=1)


def _covered(
    mesh: Mesh,
    shapes: dict[str, Region],
    whole: np.ndarray,
    midpoints: np.ndarray,
    reach: np.ndarray | float,
    on_facets: bool,
) -> np.ndarray:
    """(facets or cells, 1 + dim): the share that the shapes cover, and that times its centre."""
    moments = np.zeros((len(whole), 1 + mesh.dim))
    if not shapes:
        return moments
    distances = {
        name: (
            skin_distance(mesh, it, midpoints, name)
            if it.thickness
            else signed_distance(it, midpoints, name)
        )
        for name, it in shapes.items()
    }
    nearest = np.min(list(distances.values()), axis=0)
    deep = nearest < -reach
    moments[deep] = np.column_stack([np.ones(deep.sum()), midpoints[deep]])
    rows = np.flatnonzero(np.abs(nearest) <= reach)
    every = (_facet_simplices if on_facets else _cell_simplices)(mesh, rows)
    rest, sizes = every, every.moments(len(rows))[:, :1]
    for name, shape in shapes.items():
        bounds, distance = _bounds(mesh, shape, name), distances[name][rows]
        able = (distance <= np.broadcast_to(reach, len(whole))[rows]) & ~_grazed(
            every, bounds, distance
        )
        for axis in flat_axes(shape):  # specks of the faces beside a plane come very close to it
            able &= np.abs(mesh.boundary.normal[rows, axis]) > PARALLEL
        inside, outside = clip(rest[able[rest.owner]], bounds)
        rest = joined([outside, rest[~able[rest.owner]]])
        moments[rows] += inside.moments(len(rows)) / np.where(sizes > 0, sizes, np.inf)
        found = (distances[name] <= tolerance(mesh)).any() or (inside.size > 0).any()
        if not (found if on_facets else mesh.anywhere(bool(found))):
            (select_boundary if on_facets else select_cells)(mesh, shape, name)  # says why
    return moments


def _grazed(simplices: Simplices, bounds: list[Bound], distance: np.ndarray) -> np.ndarray:
    """The owners that lie outside a curved bound, but for a chord between corners on it."""
    grazed = np.zeros(len(distance), dtype=bool)
    for bound in (it for it in bounds if np.isfinite(it.resolution)):
        count, corners, dim = simplices.corners.shape
        values = bound.distance(simplices.corners.reshape(-1, dim)).reshape(count, corners)
        least = np.full(len(distance), np.inf)
        np.minimum.at(least, simplices.owner, values.min(axis=1))
        grazed |= (np.abs(least) <= bound.tolerance) & (distance > bound.tolerance)
    return grazed


def _bounds(mesh: Mesh, shape: Region, key: str) -> list[Bound]:
    near, cell = tolerance(mesh), mesh.typical_size
    if shape.thickness:
        return [Bound(partial(skin_distance, mesh, shape, key=key), near, cell / 2)]

    def plane(normal: np.ndarray, height: float) -> Bound:
        return Bound(lambda points: points @ normal[: mesh.dim] - height, near)

    if shape.center is None:
        spans = zip(np.eye(3), (shape.x, shape.y, shape.z), strict=True)
        return [b for n, s in spans if s for b in (plane(-n, -s[0]), plane(n, s[1]))]
    assert shape.radius is not None
    endless = shape.model_copy(update={"length": None})
    curved = Bound(
        partial(signed_distance, endless, key=key),
        near if mesh.trim is None else min(_SAGITTA * cell, _SAGITTA * shape.radius),
        max(shape.radius / _PER_RADIUS, cell / 16),
    )
    if shape.length is None or shape.axis is None:
        return [curved]
    axis = np.array(shape.axis) / np.linalg.norm(shape.axis)
    middle = axis[: mesh.dim] @ shape.center
    return [plane(axis, middle + shape.length / 2), plane(-axis, shape.length / 2 - middle), curved]


def _facet_simplices(mesh: Mesh, facets: np.ndarray) -> Simplices:
    corners, shards = mesh.simplices_of(facets), mesh.boundary.shards
    each = np.diff(shards.start)[facets] if shards else len(corners) // max(len(facets), 1)
    return Simplices(
        corners, np.linalg.norm(area_vectors(corners), axis=1), np.arange(len(facets)).repeat(each)
    )


def _cell_simplices(mesh: Mesh, cells: np.ndarray) -> Simplices:
    """On a grid they add up, with their signs, to the envelope's share of each cell."""
    dim, rows = mesh.dim, np.arange(len(cells))
    split = mesh.split[cells] if mesh.trim is None else np.tile(cell_split(dim), (len(cells), 1, 1))
    corners = mesh.points[mesh.cells[cells[:, None, None], split]]
    sizes = np.abs(np.linalg.det(np.diff(corners, axis=2)))
    whole = Simplices(corners.reshape(-1, dim + 1, dim), sizes.ravel(), rows.repeat(split.shape[1]))
    if mesh.trim is None:
        return whole
    shards = mesh.trim.shards.of(cells)
    (cones, shares), at = shards.cones(), (np.tile(shards.owner, 2), np.tile(shards.parent, 2))
    shadows = Simplices(cones @ corners[at], shares * sizes[at], at[0])
    return joined([whole[mesh.trim.inside[mesh.cells[cells, 0]][whole.owner]], shadows])


def _of_solid(grid: Grid, solid: int) -> np.ndarray:
    """The moments, as `_covered` gives them, of one of the envelope's solids."""
    centre, alone = grid.midpoints.copy(), grid.solids.get(solid)
    if alone is None:
        return np.column_stack([np.ones(len(centre)), centre]) * (solid in grid.envelope.solids)
    sites = [mesh.excerpt.sites.cells.members(mesh.cell_id) for mesh in (grid, alone)]
    _, here, there = np.intersect1d(sites[0], sites[1], True, True)
    centre[here] = alone.midpoints[there]
    share = grid.filled_by(solid).clip(0) / np.where(grid.volumes > 0, grid.volumes, np.inf)
    return share[:, None] * np.column_stack([np.ones(len(centre)), centre])
