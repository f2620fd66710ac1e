"""What a region of the problem file selects on a mesh. `key` names the region in errors.

To select cells is collective, since each rank may have only an excerpt of them.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from fxto.errors import InputError
from fxto.formats.refusals import place
from fxto.mesh.ancestry import original_cells, original_facets
from fxto.mesh.distance import distance_to
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.problem.base import plain
from fxto.problem.structure import Region

PARALLEL = 0.99  # the cosine above which a facet lies in a plane
# In cell sizes:
_OFF_SURFACE = 0.25  # how far from the boundary a point or a line may lie
_LINE_RADIUS = 0.75  # the half width of a line's patch; that of a point's is 1
_FAR = 4.0  # beyond the reach of any level set


def tolerance(mesh: Mesh) -> float:
    """How far outside a region a point may lie and still count."""
    return 1e-3 * float((mesh.origin.mesh if mesh.origin else mesh).cell_size.min())


def signed_distance(region: Region, points: np.ndarray, key: str) -> np.ndarray:
    """Distance from the surface of a box, sphere or cylinder, negative inside."""
    dim = points.shape[1]
    if region.center is None:
        if region.z is not None and dim == 2:
            raise InputError(f"{key}: the mesh is 2D and has no z; remove z")
        spans = [(axis, s) for axis, s in enumerate((region.x, region.y, region.z)) if s]
        gaps = [np.maximum(low - points[:, i], points[:, i] - high) for i, (low, high) in spans]
    else:
        if len(region.center) != dim:
            raise InputError(f"{key}.center: the mesh is {dim}D; give {dim} coordinates")
        offset = np.pad(points - region.center, ((0, 0), (0, 3 - dim)))
        gaps = []
        if region.axis is not None:
            axis = np.array(region.axis) / np.linalg.norm(region.axis)
            along = offset @ axis
            offset = offset - along[:, None] * axis
            gaps = [np.abs(along) - region.length / 2] if region.length else []
        gaps.append(np.linalg.norm(offset, axis=1) - (region.radius or 0.0))
    return np.linalg.norm(np.maximum(gaps, 0), axis=0) + np.minimum(np.max(gaps, axis=0), 0)


def past_the_mesh(mesh: Mesh, region: Region) -> Region:
    """Carry a box or a cylinder on past the mesh, where it ends flush with that.

    Its distance would be zero all over that face, which would blur its other bounds there.
    """
    near, far = tolerance(mesh), 2 * _FAR * float(mesh.cell_size.max())

    def longer(span: tuple[float, float], heights: np.ndarray) -> tuple[float, float]:
        low, high = span
        return low - far * (low < heights.min() + near), high + far * (high > heights.max() - near)

    spans = zip("xyz", mesh.bounds.T, strict=False)
    changes: dict[str, object] = {
        axis: longer(span, heights) for axis, heights in spans if (span := getattr(region, axis))
    }
    if region.length and region.axis and region.center and len(region.center) == mesh.dim:
        axis = (np.array(region.axis) / np.linalg.norm(region.axis))[: mesh.dim]
        heights = (np.array(list(product(*mesh.bounds.T))) - region.center) @ axis
        low, high = longer((-region.length / 2, region.length / 2), heights)
        changes |= {"length": high - low, "center": tuple(region.center + (low + high) / 2 * axis)}
    return region.model_copy(update=changes)


@dataclass(frozen=True)
class Spot:
    """The small patch of boundary around a point, or along a line."""

    facets: np.ndarray  # (n,) numbers in the mesh's boundary, the nearest first
    places: np.ndarray  # (n, dim): the point, or for each facet the nearest point of the line


def select_facets(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """Numbers in `mesh.boundary` of all the facets that a region means."""
    facets, spots = select_boundary(mesh, region, key)
    return np.unique(np.concatenate([facets, *(spot.facets for spot in spots)]))


def select_boundary(mesh: Mesh, region: Region, key: str) -> tuple[np.ndarray, list[Spot]]:
    """The facets of the region's surfaces, and apart from those, its points and lines."""
    facets, spots = [np.zeros(0, dtype=np.int64)], []
    for name, member in region.members(key):
        if member.thickness is not None:
            raise InputError(f"{name}.thickness: this region must be a surface; remove it")
        found = facets_by_midpoints(mesh, member, name)
        # A mesh's set of nodes may have points beside its facets. Other regions have either.
        may_mix = member.group is not None and not isinstance(mesh, Grid)
        its_spots = [] if len(found) and not may_mix else _spots(mesh, member, name)
        if not len(found) and not its_spots:
            mend = _mend(mesh, member, "facet")
            raise InputError(f"{name}: selects nothing on the boundary; {mend}")
        facets.append(found)
        spots += its_spots
    return np.unique(np.concatenate(facets)), spots


def select_cells(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """Mask of a group's cells, of those behind a surface, or of those with a midpoint inside."""
    chosen = np.zeros(len(mesh.cells), dtype=bool)
    for name, member in region.members(key):
        inside: np.ndarray = np.zeros(len(mesh.cells), dtype=bool)
        if (group := cell_group(mesh, member, name)) is not None:
            inside[mesh.cell_groups[group]] = True
        elif member.group is None and member.faces is None:
            midpoints = original_cells(mesh)[1] if _inherits(mesh) else mesh.midpoints
            inside = signed_distance(member, midpoints, name) <= tolerance(mesh)
        else:
            inside[mesh.boundary.cell[surface_of(mesh, member, name)]] = True
            if member.thickness is not None:
                inside |= skin_distance(mesh, member, mesh.midpoints, name) < 0
        if not mesh.anywhere(inside):
            raise InputError(f"{name}: selects nothing; {_mend(mesh, member, 'cell')}")
        chosen |= inside
    return chosen


def covering_cells(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """Like `select_cells`, but on a grid with every cell that a named solid reaches into."""
    chosen = select_cells(mesh, region, key)
    if isinstance(mesh, Grid):
        for solid in solids_of(mesh, region, key).tolist():
            chosen |= mesh.filled_by(solid) >= 0
    return chosen


def solids_of(grid: Grid, region: Region, key: str) -> np.ndarray:
    """The solids of the envelope that a region names."""
    groups = [cell_group(grid, member, name) for name, member in region.members(key)]
    named = [grid.envelope.solid_groups[group] for group in groups if group is not None]
    return np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *named]))


def cell_group(mesh: Mesh, region: Region, key: str) -> str | None:
    """The mesh's name for a simple region, if that is a group of cells."""
    name = None if region.group is None else _group_name(mesh, region.group, key)
    if name not in mesh.cell_groups:
        return None
    if region.thickness is not None:
        raise InputError(f"{key}.thickness: the group '{name}' is no surface; remove it")
    return name


def surface_of(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """The facets of a simple region, whatever its thickness."""
    return select_facets(mesh, region.model_copy(update={"thickness": None}), key)


def skin_distance(mesh: Mesh, region: Region, points: np.ndarray, key: str) -> np.ndarray:
    """Distance from the layer that a surface with a `thickness` stands for, negative inside."""
    assert region.thickness is not None
    reach = np.full(len(points), region.thickness + _FAR * mesh.cell_size.max())
    surface = mesh.simplices_of(surface_of(mesh, region, key))
    return distance_to(surface, points, reach) - region.thickness


def is_surface(mesh: Mesh, region: Region, key: str) -> bool:
    """Whether the region is all faces, groups of facets, points, and boxes that are flat."""

    def is_thin(member: Region, name: str) -> bool:
        if member.group is not None:
            named = _group_name(mesh, member.group, name)
            return not member.thickness and (
                named in mesh.boundary_groups or named not in mesh.cell_groups
            )
        if member.faces is not None:
            return not member.thickness
        return bool(flat_axes(member)) or (member.center is not None and member.radius is None)

    return all(is_thin(member, name) for name, member in region.members(key))


def _inherits(mesh: Mesh) -> bool:
    """Whether cells keep the regions of those they were refined from. On a grid they do not."""
    return mesh.origin is not None and not isinstance(mesh, Grid)


def is_shape(region: Region) -> bool:
    """Whether a simple region is a box, sphere or cylinder with room in it."""
    if region.center is not None:
        return region.radius is not None
    return region.group is None and region.faces is None and not flat_axes(region)


def flat_axes(region: Region) -> list[int]:
    """The axes along which a box has no width."""
    return [i for i, s in enumerate((region.x, region.y, region.z)) if s and s[0] == s[1]]


def facets_by_midpoints(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """The facets of faces or a group, or those with a midpoint inside. There may be none."""
    boundary = mesh.boundary
    if mesh.origin:  # facets keep their regions, so that a response converges smoothly
        return np.flatnonzero(
            np.isin(original_facets(mesh), facets_by_midpoints(mesh.origin.mesh, region, key))
        )
    if region.faces is not None:
        return np.concatenate([_face(mesh, face, key) for face in region.faces])
    if region.group is not None:
        name = _group_name(mesh, region.group, key)
        if name in mesh.boundary_groups:
            return mesh.boundary_groups[name]
        if name in mesh.point_groups and not isinstance(mesh, Grid):  # also if cells have its name
            return np.zeros(0, dtype=np.int64)
        if isinstance(mesh, Grid):
            return np.flatnonzero(mesh.facets_of(solids_of(mesh, region, key)))
        return np.flatnonzero(np.isin(boundary.cell, mesh.cell_groups.get(name, [])))
    inside = signed_distance(region, boundary.midpoint, key) <= tolerance(mesh)
    if isinstance(mesh, Grid):  # there, specks of the faces beside a plane come very close to it
        for axis in flat_axes(region):
            inside &= np.abs(boundary.normal[:, axis]) > PARALLEL
    return np.flatnonzero(inside & (region.center is None or region.radius is not None))


def _face(mesh: Mesh, face: int, key: str) -> np.ndarray:
    known = mesh.boundary_faces
    if not known:
        raise InputError(
            f"{key}.faces: the mesh was not made from a CAD file; give a group or coordinates"
        )
    if not len(known.get(face, ())):
        raise InputError(
            f"{key}.faces: the part has no outer face {face}; its numbers go up to {max(known)}, "
            "and `fxto inspect` shows them"
        )
    return known[face]


def _spots(mesh: Mesh, region: Region, key: str) -> list[Spot]:
    """Those of a group of points, a point, or a box that is flat along two axes."""
    if region.group is not None:
        points = mesh.point_groups.get(_group_name(mesh, region.group, key), ())
        boxes = [np.array([point, point]) for point in points]
    elif region.center is not None:
        boxes = [] if region.radius else [np.array([region.center] * 2)]
    else:
        spans = [span or (-np.inf, np.inf) for span in (region.x, region.y, region.z)[: mesh.dim]]
        boxes = [np.array(spans).T] if len(flat_axes(region)) > 1 else []
    spots = [_spot(mesh, *box) for box in boxes]
    missed = [box[0] for box, spot in zip(boxes, spots, strict=True) if not len(spot.facets)]
    if missed and len(missed) < len(spots):
        raise InputError(f"{key}: its point {place(missed[0])} is not on the boundary; remove it")
    return [] if missed else spots


def _spot(mesh: Mesh, low: np.ndarray, high: np.ndarray) -> Spot:
    boundary, is_line = mesh.boundary, low < high
    places = boundary.midpoint.clip(low, high)
    size = mesh.cell_size[boundary.cell] * 2 ** (mesh.origin.level if mesh.origin else 0)
    away = places - boundary.midpoint
    distance = np.linalg.norm(away, axis=1)
    # The facet's plane must pass through the place, and along the line.
    on_plane = np.abs(np.sum(away * boundary.normal, axis=1)) < _OFF_SURFACE * size
    on_plane &= (np.abs(boundary.normal[:, is_line]) < _OFF_SURFACE).all(axis=1)
    radius = (_LINE_RADIUS if is_line.any() else 1.0) * size
    nearest = distance[on_plane].min(initial=np.inf)
    reach = _FAR * size
    if mesh.trim is None:  # a facet may be far longer than its cell's size
        reach = np.maximum(
            reach,
            np.linalg.norm(mesh.points[boundary.nodes[:, 0]] - boundary.midpoint, axis=1) * 1.01,
        )
    near = on_plane & (distance <= np.clip(nearest * (1 + 1e-6), radius, reach))
    facets = np.flatnonzero(near)[np.argsort(distance[near], kind="stable")]
    if len(facets):
        gap = distance_to(mesh.simplices_of(facets), places[facets], size[facets])
        facets = facets if (gap < _OFF_SURFACE * size[facets]).any() else facets[:0]
    return Spot(facets, places[facets])


def _group_name(mesh: Mesh, name: str, key: str) -> str:
    names = [*mesh.cell_groups, *mesh.boundary_groups, *mesh.point_groups]
    matches = {known for known in names if plain(known) == plain(name)}
    if name in names or len(matches) == 1:
        return name if name in names else matches.pop()
    mend = f"it has {', '.join(sorted(names))}" if names else "it has none, so give coordinates"
    raise InputError(f"{key}: the mesh has no group '{name}'; {mend}")


def _mend(mesh: Mesh, region: Region, entity: str) -> str:
    if region.group is not None:
        return f"the group '{region.group}' is empty or lies inside, so choose another"
    spans = zip("xyz", *mesh.bounds, strict=False)
    box = ", ".join(f"{axis} = [{low:g}, {high:g}]" for axis, low, high in spans)
    return (
        f"move or widen it to hold the midpoint of a {entity} "
        f"(the mesh spans {box}, with cells of about {np.median(mesh.cell_size):.3g})"
    )
