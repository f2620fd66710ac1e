"""The part on a grid: the design intersected with the CAD solid, whose faces and edges it keeps."""

from dataclasses import replace

import numpy as np
from manifold3d import CrossSection, Manifold, Mesh64
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fxto.errors import RunError
from fxto.formats.cad.envelope import Envelope
from fxto.geometry.needles import uncollapsed
from fxto.geometry.surface import Surface, interface_surface, without_flakes
from fxto.mesh.grid import Grid, Lattice
from fxto.mesh.mesh import Mesh
from fxto.mesh.runs import union

# In cell sizes:
_NEEDLE = 1e-4  # features below this are merged, so that corners stay apart in single precision
_FLAKE = 0.5  # the side of a cube; less solid than that, lying apart, is left out


def cad_part(
    grid: Grid,
    level_set: np.ndarray,
    thickness: float = 1.0,
    envelope: Envelope | None = None,
) -> Surface:
    """A 3D surface; a 2D part is extruded by `thickness`. `envelope` may be fewer solids."""
    envelope, size = envelope or grid.envelope, grid.original.typical_size
    shapes = [
        _design(grid, level_set),
        Surface(envelope.points, envelope.triangles[envelope.outer]),
    ]
    centre = grid.bounds.mean(axis=0)  # the library's tolerance grows with the coordinates
    design, space = (as_solid(Surface(s.points - centre, s.faces)) for s in shapes)
    # A cell's piece of the design may meet the envelope in a second, tiny place.
    part, flake = design ^ space, (_FLAKE * size) ** grid.dim
    if grid.dim == 2:
        outlines = [o for s in part.decompose() if s.area() > flake for o in s.to_polygons()]
        part = CrossSection(outlines).simplify(_NEEDLE * size).extrude(thickness)
    else:
        part = _without_needles(part.simplify(_NEEDLE * size), _NEEDLE * size)
    surface = as_surface(part)
    surface = Surface(surface.points + np.append(centre, 0)[:3], surface.faces)
    return surface if grid.dim == 2 else without_flakes(surface, flake)


def _without_needles(solid: Manifold, least: float) -> Manifold:
    """Merge the ends of short edges. Simplifying spares those along the envelope's faces."""
    surface = as_surface(solid)
    ends = surface.faces[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    ends = ends[np.linalg.norm(np.diff(surface.points[ends], axis=1)[:, 0], axis=1) < least]
    links = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), (len(surface.points),) * 2)
    _, first, group = np.unique(connected_components(links)[1], True, True)
    faces = uncollapsed(group[surface.faces]).astype(np.uint64)
    merged = Manifold(Mesh64(surface.points[first], faces))
    return solid if merged.is_empty() else merged.simplify(least)


def _design(grid: Grid, level_set: np.ndarray) -> Surface:
    """The closed surface of φ < 0, on a lattice that is void around the grid's own cells."""
    own, sites, solid = grid.lattice, grid.excerpt.sites, level_set < 0
    axes = Lattice(own.origin - own.spacing, own.spacing, own.counts + 2).axes
    folds = {axis: plane + 2 for axis, plane in sites.folds.items()}
    wider = replace(sites, axes=axes, shell=sites.shell[:0], folds=folds)
    nodes, sides = (sites.places(grid.node_id) + 1) @ wider.strides, solid[grid.cells]
    crossed = nodes[grid.cells[sides.any(axis=1) & ~sides.all(axis=1), 0]]

    beside = np.unique(nodes[solid & ~grid.inside, None] - wider.offsets)
    places = np.column_stack(np.unravel_index(beside, wider.shape)) - 1
    in_grid = ((places >= 0) & (places < own.counts)).all(axis=1)
    in_grid &= sites.cells.holds(places @ sites.strides)
    chosen = np.append(crossed, beside[~in_grid])
    wider = replace(wider, cells=union(chosen, chosen + 1))
    points, cells, excerpt = wider.excerpt(np.arange(len(chosen)))
    values = np.full(len(points), own.spacing)
    _, here, there = np.intersect1d(wider.nodes.members(excerpt.node_id), nodes, True, True)
    values[here] = level_set[there]
    return interface_surface(Mesh(grid.cell_type, points, cells, excerpt=excerpt), values)


def as_solid(surface: Surface) -> Manifold | CrossSection:
    if surface.points.shape[1] == 2:
        return CrossSection(_loops(surface))
    used, faces = np.unique(surface.faces, return_inverse=True)
    solid = Manifold(Mesh64(surface.points[used], faces.reshape(-1, 3).astype(np.uint64)))
    if solid.is_empty():
        raise RunError(f"the design cannot be intersected with the CAD solid ({solid.status()})")
    return solid


def _loops(outline: Surface) -> list[np.ndarray]:
    """Directed segments as closed polygons."""
    following: dict[int, list[int]] = {}
    for start, end in outline.faces.tolist():
        following.setdefault(start, []).append(end)
    loops = []
    for first in following:
        while following[first]:
            loop = [following[first].pop()]
            while loop[-1] != first:
                loop.append(following[loop[-1]].pop())
            loops.append(outline.points[loop])
    return loops


def as_surface(solid: Manifold) -> Surface:
    mesh = solid.to_mesh64()
    return Surface(np.array(mesh.vert_properties), np.array(mesh.tri_verts, dtype=np.int64))
