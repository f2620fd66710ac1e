"""What a region of the problem file selects on a mesh. `key` names the region in errors."""

import numpy as np

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.problem.base import plain
from fxto.problem.structure import Region


def tolerance(mesh: Mesh) -> float:
    """How far outside a region a point may lie and still count."""
    return 1e-3 * float(mesh.cell_size.min())


def signed_distance(region: Region, points: np.ndarray, key: str) -> np.ndarray:
    """Distance from the surface of a box, sphere or cylinder, negative inside."""
    dim = points.shape[1]
    if region.center is None or region.radius is None:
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
        gaps.append(np.linalg.norm(offset, axis=1) - region.radius)
    return np.linalg.norm(np.maximum(gaps, 0), axis=0) + np.minimum(np.max(gaps, axis=0), 0)


def select_facets(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """Numbers in `mesh.boundary` of the group's facets, or of those with a midpoint inside."""
    boundary = mesh.boundary
    if region.group is None:
        inside = signed_distance(region, boundary.midpoint, key) <= tolerance(mesh)
    else:
        name = _group_name(mesh, region.group, key)
        if name in mesh.facet_groups:
            members = {frozenset(nodes) for nodes in mesh.facet_groups[name].tolist()}
            inside = np.array([frozenset(nodes) in members for nodes in boundary.nodes.tolist()])
        else:
            inside = np.isin(boundary.cell, mesh.cell_groups[name])
    if not inside.any():
        raise InputError(f"{key}: selects nothing on the boundary; {_mend(mesh, region, 'facet')}")
    return np.flatnonzero(inside)


def select_cells(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """Mask of the group's cells or those behind its facets, or of those with a midpoint inside."""
    inside: np.ndarray = np.zeros(len(mesh.cells), dtype=bool)
    if region.group is None:
        inside = signed_distance(region, mesh.midpoints, key) <= tolerance(mesh)
    elif (name := _group_name(mesh, region.group, key)) in mesh.cell_groups:
        inside[mesh.cell_groups[name]] = True
    else:
        inside[mesh.boundary.cell[select_facets(mesh, region, key)]] = True
    if not inside.any():
        raise InputError(f"{key}: selects nothing; {_mend(mesh, region, 'cell')}")
    return inside


def is_surface(mesh: Mesh, region: Region, key: str) -> bool:
    """Whether the region is a group of facets, or a box that is flat along an axis."""
    if region.group is not None:
        return _group_name(mesh, region.group, key) in mesh.facet_groups
    return any(span and span[0] == span[1] for span in (region.x, region.y, region.z))


def _group_name(mesh: Mesh, name: str, key: str) -> str:
    names = [*mesh.cell_groups, *mesh.facet_groups]
    matches = {known for known in names if plain(known) == plain(name)}
    if name in names or len(matches) == 1:
        return name if name in names else matches.pop()
    mend = f"it has {', '.join(sorted(names))}" if names else "it has none, so give coordinates"
    raise InputError(f"{key}: the mesh has no group '{name}'; {mend}")


def _mend(mesh: Mesh, region: Region, entity: str) -> str:
    if region.group is not None:
        return f"the group '{region.group}' is empty there, so choose another"
    spans = zip("xyz", mesh.points.min(axis=0), mesh.points.max(axis=0), strict=False)
    box = ", ".join(f"{axis} = [{low:g}, {high:g}]" for axis, low, high in spans)
    return (
        f"move or widen it to hold the midpoint of a {entity} "
        f"(the mesh spans {box}, with cells of about {np.median(mesh.cell_size):.3g})"
    )
